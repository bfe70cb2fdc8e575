"""`rdz measure`."""

import logging
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from node.recordings import blocks_of, receiver_for
from rdz.errors import listed
from rdz.files import refuse_to_overwrite
from rdz.messages import Reading, SourceReading
from rdz.recording import FLAGS, Recording, open_recording
from rdz.terminal import JsonFlag, print_json, print_table, progress

log = logging.getLogger(__name__)


def measure(
    recording: Path,
    /,
    *,
    pilots: Path,
    max_offset_hz: float | None = None,
    rate: float | None = None,
    format: Literal["cu8", "cs8", "cs16", "cf32"] | None = None,
    center_hz: float | None = None,
    swap_iq: Annotated[bool | None, Parameter(negative="--no-swap-iq")] = None,
    plot: Path | None = None,
    json: JsonFlag = False,
) -> None:
    """Measure each pilot's power in a recording, in dBFS.

    Example: `rdz measure capture.sigmf-meta --pilots zone.yaml`

    Parameters
    ----------
    recording
        SigMF, IQ in a WAV file, or raw samples. It may be compressed.
    pilots
        A zone file, or a file that lists `pilots`.
    max_offset_hz
        How far from the channel a pilot may lie. By default 125 ppm of the centre frequency.
    rate
        Samples a second, for raw samples whose file name does not say it.
    format
        Of raw samples, unless the file's name says it.
    center_hz
        What the radio was tuned to, if the file does not say it, or says it wrongly.
    swap_iq
        Whether the recorder stored Q before I.
    plot
        Save the spectrum and each pilot's delay profile as this PNG.
    """
    opened = open_recording(recording, rate, format, center_hz, swap_iq=swap_iq)
    if plot:
        refuse_to_overwrite(plot, recording, opened.path, pilots)
    receiver = receiver_for(opened, pilots, max_offset_hz, options=FLAGS)
    log.info("%s: %s", recording, _summary(opened, receiver.channel_hz))
    with progress("Measuring") as advance:
        reading = receiver.measure_blocks(blocks_of(opened, receiver, advance))
    if json:
        print_json(
            {"v": 1} | reading.model_dump(mode="json") | ({"caveats": receiver.caveats} if receiver.caveats else {})
        )
    else:
        _print_reading(reading)
        if receiver.caveats:
            print("The bounds hold only if the recording's tuning and sample rate are as assumed. See the warnings.")
    if plot:
        from node.plots import plot_recording

        plot_recording(plot, opened, receiver, reading)


def _summary(recording: Recording, channel_hz: float | None) -> str:
    rate_hz = recording.sample_rate_hz
    samples = f"{recording.count / rate_hz:,.3f} s of {recording.format} IQ at {rate_hz / 1e6:.7g} MS/s"
    centres_hz = sorted({segment.center_hz for segment in recording.segments if segment.center_hz})
    if not centres_hz:
        return f"{samples}. It does not say its frequency, and is taken to be tuned to the pilots."
    tuned = f"{samples}, tuned to {listed([f'{centre_hz / 1e6:.9g}' for centre_hz in centres_hz])} MHz"
    if channel_hz and centres_hz != [channel_hz]:
        return f"{tuned} and shifted to the channel at {channel_hz / 1e6:.9g} MHz."
    return f"{tuned}."


def _print_reading(reading: Reading) -> None:
    columns = ("Pilot", f"Power, {reading.unit}", "Sigma, dB", "Offset, Hz", "Found")
    print_table(columns, [(name, *_cells(source)) for name, source in reading.sources.items()])
    unexplained = "none" if reading.unexplained_db is None else f"{reading.unexplained_db:.1f}"
    print(
        f"\nIn {reading.unit}: total {reading.total_db:.1f}, noise {reading.noise_db:.1f}, unexplained {unexplained}."
    )
    if reading.clipped:
        print("The samples clip, so the powers may read low. Record again with less gain.")


def _cells(source: SourceReading) -> tuple[str, ...]:
    if not source.detected:
        return f"under {source.power_db:.1f}", "", "", "no"
    found = "yes" if source.present is None else f"{source.present:.0%} of the time"
    return f"{source.power_db:.2f}", f"{source.sigma_db:.2f}", f"{source.offset_hz:+,.0f}", found
