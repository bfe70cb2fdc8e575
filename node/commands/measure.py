"""`rdz measure`."""

from pathlib import Path
from typing import Literal

from node.recordings import blocks_of, receiver_for
from rdz.messages import Reading, SourceReading
from rdz.recording import open_recording
from rdz.terminal import JsonFlag, print_json, print_table, progress


def measure(
    recording: Path,
    /,
    *,
    pilots: Path,
    max_offset_hz: float | None = None,
    rate: float | None = None,
    format: Literal["cu8", "cs8", "cs16", "cf32"] | None = None,
    plot: Path | None = None,
    json: JsonFlag = False,
) -> None:
    """Measure each pilot's power in a recording, in dBFS.

    Example: `rdz measure capture.sigmf-meta --pilots zone.yaml`

    Parameters
    ----------
    recording
        A SigMF pair or archive, or raw samples.
    pilots
        A zone file, or a file that lists `pilots`.
    max_offset_hz
        How far from the centre a pilot may lie. By default 125 ppm of the centre frequency.
    rate
        Samples a second, for raw samples.
    format
        Of raw samples, unless the file's suffix is one of these.
    plot
        Save the spectrum and each pilot's delay profile as this PNG.
    """
    opened = open_recording(recording, rate, format)
    receiver = receiver_for(opened, pilots, max_offset_hz)
    with progress("Measuring") as advance:
        reading = receiver.measure_blocks(blocks_of(opened, receiver, advance))
    if json:
        print_json({"v": 1} | reading.model_dump(mode="json"))
    else:
        _print_reading(reading)
    if plot:
        from node.plots import plot_recording

        plot_recording(plot, opened, receiver, reading)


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
