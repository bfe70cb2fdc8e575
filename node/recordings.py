"""Measuring a whole recording, a block at a time."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from os import PathLike
from pathlib import Path

from node.receiver.interference import is_clipped
from node.receiver.quantisation import gain_error_db, widened_bound
from node.receiver.tracker import Receiver
from node.retuning import detuning_hz, onto_channel, recorded_part
from rdz.arrays import ComplexArray
from rdz.decibels import to_db
from rdz.errors import InputError, listed
from rdz.messages import Reading, SourceReading
from rdz.pilots.waveform import Pilot
from rdz.recording import ARGUMENTS, OptionNames, Recording, Segment, open_recording
from rdz.recording.samples import swapped
from rdz.zone.loading import load_pilots
from rdz.zone.schema import usual_max_offset_hz

log = logging.getLogger(__name__)

_LEAST_RECORDED = 0.5
"""The share of each pilot's power that a recording must hold, as `Pilot.within` asks of one on the channel."""
_FLAT_WIDTH = 0.9
"""The share of the sample rate beyond which a radio's filter is taken to roll off."""
_SELF_DITHERING_DBFS = -36.0
"""A pilot this strong spans several steps of an 8-bit converter by itself."""


def measure_recording(
    path: str | PathLike[str],
    pilots: str | PathLike[str],
    *,
    max_offset_hz: float | None = None,
    sample_rate_hz: float | None = None,
    format: str | None = None,
    center_hz: float | None = None,
    swap_iq: bool | None = None,
) -> Reading:
    """One reading, in dBFS, of a recording. `pilots` is a zone file or a pilots file.

    The last four arguments supply what the file and its name do not say.
    """
    recording = open_recording(Path(path), sample_rate_hz, format, center_hz, ARGUMENTS, swap_iq)
    receiver = receiver_for(recording, Path(pilots), max_offset_hz)
    return receiver.measure_blocks(blocks_of(recording, receiver, lambda _: None))


class RecordingReceiver(Receiver):
    """A receiver for one recording, which may be tuned off the channel. Offsets are counted from the channel."""

    def __init__(
        self,
        recording: Recording,
        pilots: Mapping[str, Pilot],
        channel_hz: float | None,
        max_offset_hz: float,
        options: OptionNames,
    ) -> None:
        self.channel_hz = channel_hz
        self.detunings_hz = _usable_detunings(recording, pilots, channel_hz, options)
        """Those of the captures that are measured."""
        if any(self.detunings_hz):
            _warn_of_edges(recording, pilots, self.detunings_hz)
            rate_hz = recording.sample_rate_hz
            pilots = {name: recorded_part(pilot, self.detunings_hz, rate_hz) for name, pilot in pilots.items()}
        try:
            super().__init__(pilots, recording.sample_rate_hz, max_offset_hz)
        except InputError as error:
            raise InputError(f"{recording.path}: {error}") from error
        self._assumption = _tuning_assumption(recording, channel_hz, max_offset_hz, options)
        self._recording, self._options = recording, options
        self._fresh_receiver = partial(Receiver, pilots, recording.sample_rate_hz, max_offset_hz)
        self.caveats: list[str] = []
        """What the last reading's bounds rest on, beyond what the file says."""
        self._has_clipped = False
        self._coarsest: tuple[float, ComplexArray] | None = None
        """The converter's largest gain error in a shifted block, and that block as it was recorded."""

    def retuned(self, samples: ComplexArray, segment: Segment, start: int) -> ComplexArray:
        """A block on the channel. Shifting hides the converter's rails and steps, so they are judged here first."""
        if not (shift_hz := detuning_hz(segment, self.channel_hz)):
            return samples
        self._has_clipped |= is_clipped(samples)
        if (error_db := gain_error_db(samples)) > (self._coarsest[0] if self._coarsest else 0):
            self._coarsest = error_db, samples
        return onto_channel(samples, start, shift_hz / self.sample_rate_hz)

    def measure_blocks(self, blocks: Iterable[ComplexArray]) -> Reading:
        reading = super().measure_blocks(blocks)
        sources = {name: self._with_converter_error(source) for name, source in reading.sources.items()}
        self.caveats = []
        if sources and not any(source.detected for source in sources.values()):
            self._doubt_the_file()
        if self._assumption and (missing := [name for name, source in sources.items() if not source.detected]):
            self.caveats.append(f"{self._assumption} Not found: {listed(missing)}.")
        for caveat in self.caveats:
            log.warning("%s", caveat)
        return reading.model_copy(update={"sources": sources, "clipped": reading.clipped or self._has_clipped})

    def _doubt_the_file(self) -> None:
        """For when no pilot is found. A file that is misread gives just that, with bounds that are false."""
        recording, options = self._recording, self._options
        if recording.swap_iq is None and (found := self._found_if_swapped()):
            raise InputError(
                f"{recording.path}: has pilot {listed(found)} only with I and Q swapped. To swap them back, give "
                f"{options.swap}. If that is another signal, which mirrors the pilot, give {options.no_swap}."
            )
        if recording.is_rate_typed:
            self.caveats.append(
                f"{recording.path}: no pilot is found, and the bounds hold only if it was recorded at "
                f"{recording.sample_rate_hz / 1e6:.7g} MS/s. Check {options.rate}."
            )

    def _found_if_swapped(self) -> list[str]:
        """The pilots in the middle block of the longest capture."""
        segment = max(usable_segments(self._recording, self), key=lambda one: one.count)
        blocks = self.split(segment.count)
        start, stop = blocks[len(blocks) // 2]
        samples = swapped(self._recording.read(segment, start, stop - start))
        samples = onto_channel(samples, start, detuning_hz(segment, self.channel_hz) / self.sample_rate_hz)
        return [name for name, one in self._fresh_receiver().measure_blocks([samples]).sources.items() if one.detected]

    def _with_converter_error(self, source: SourceReading) -> SourceReading:
        if not self._coarsest or (source.detected and source.power_db > _SELF_DITHERING_DBFS):
            return source
        error_db, samples = self._coarsest
        if source.detected:
            return source.model_copy(update={"sigma_db": min(math.hypot(source.sigma_db or 0, error_db), 30.0)})
        bound = widened_bound(10 ** (source.power_db / 10), samples, error_db)
        return SourceReading(detected=False, power_db=to_db(bound))


def receiver_for(
    recording: Recording, pilots_path: Path, max_offset_hz: float | None, *, options: OptionNames = ARGUMENTS
) -> RecordingReceiver:
    rate_hz = recording.sample_rate_hz
    pilots, channel = load_pilots(pilots_path, rate_hz)
    if max_offset_hz is None:
        max_offset_hz = channel.search_reach_hz if channel else usual_max_offset_hz(recording.segments[0].center_hz)
        max_offset_hz = min(max_offset_hz, rate_hz / 4)
    return RecordingReceiver(recording, pilots, channel.center_hz if channel else None, max_offset_hz, options)


def blocks_of(recording: Recording, receiver: Receiver, on_progress: Callable[[float], None]) -> Iterator[ComplexArray]:
    """The recording in blocks that the receiver can take. None spans two captures."""
    usable = usable_segments(recording, receiver)
    if short := sum(segment.count < receiver.least_samples for segment in recording.segments):
        log.warning("%s: skipped %d captures that are too short to hold the pilots", recording.path, short)
    tuner = receiver if isinstance(receiver, RecordingReceiver) and receiver.channel_hz else None
    if not tuner and len({segment.center_hz for segment in usable} - {None}) > 1:
        log.warning(
            "%s: its captures are tuned to different frequencies, and the reading mixes them. "
            "Give the pilots file a `channel`, and each is shifted onto it.",
            recording.path,
        )
    done, total = 0, sum(segment.count for segment in usable)
    for segment in usable:
        for start, stop in receiver.split(segment.count):
            samples = recording.read(segment, start, stop - start)
            yield tuner.retuned(samples, segment, start) if tuner else samples
            done += stop - start
            on_progress(done / total)


def usable_segments(recording: Recording, receiver: Receiver) -> list[Segment]:
    """The captures that are long enough, and tuned near enough, to hold the pilots."""
    usable = [segment for segment in recording.segments if segment.count >= receiver.least_samples]
    if isinstance(receiver, RecordingReceiver):
        usable = [one for one in usable if detuning_hz(one, receiver.channel_hz) in receiver.detunings_hz]
    if not usable:
        raise InputError(
            f"{recording.path}: no capture of the channel is as long as the {receiver.least_samples:,} samples that "
            "the pilots need. Record for longer."
        )
    return usable


def _usable_detunings(
    recording: Recording, pilots: Mapping[str, Pilot], channel_hz: float | None, options: OptionNames
) -> list[float]:
    """The recording's tunings, nearest first, for as long as enough of each pilot lies in all of them."""
    detunings_hz = [detuning_hz(segment, channel_hz) for segment in recording.segments]
    if not channel_hz or not any(detunings_hz):
        return [0.0]

    def least_recorded(tunings_hz: list[float]) -> tuple[float, str]:
        shares = (
            (recorded_part(one, tunings_hz, recording.sample_rate_hz).power, name) for name, one in pilots.items()
        )
        return min(shares, default=(1.0, ""))

    usable: list[float] = []
    for one in sorted(set(detunings_hz), key=abs):
        if least_recorded([*usable, one])[0] >= _LEAST_RECORDED:
            usable.append(one)
    if not usable:
        nearest_hz = min(detunings_hz, key=abs)
        share, name = least_recorded([nearest_hz])
        raise InputError(
            f"{recording.path}: is tuned to {(channel_hz + nearest_hz) / 1e6:.9g} MHz and is "
            f"{recording.sample_rate_hz / 1e6:g} MHz wide, so {1 - share:.0%} of pilot {name}, on the channel at "
            f"{channel_hz / 1e6:.9g} MHz, lies outside the recording. Record nearer to the channel, or at a higher "
            "rate. If the pilots are at its centre all the same, as behind a converter or on a fallback channel, "
            f"give {options.center} as {channel_hz / 1e6:.9g}e6."
        )
    if skipped := sum(one not in usable for one in detunings_hz):
        log.warning("%s: skipped %d captures that are tuned too far from the channel", recording.path, skipped)
    return usable


def _warn_of_edges(recording: Recording, pilots: Mapping[str, Pilot], detunings_hz: list[float]) -> None:
    flat_hz = _FLAT_WIDTH * recording.sample_rate_hz
    for name, pilot in pilots.items():
        beyond = 1 - recorded_part(pilot, detunings_hz, flat_hz).power
        if beyond > 1.02 - recorded_part(pilot, [0], flat_hz).power:
            log.warning(
                "%s: %.0f%% of pilot %s lies at the recording's edge or outside it. What is outside is allowed for, "
                "but the radio's filter may make the rest read low. Record nearer to the channel, or at a higher rate.",
                *(recording.path, 100 * beyond, name),
            )


def _tuning_assumption(
    recording: Recording, channel_hz: float | None, max_offset_hz: float, options: OptionNames
) -> str | None:
    """What a bound rests on, where the recording's frequency or the pilots' is not known."""
    holds = f"so a bound holds only for a pilot within {max_offset_hz / 1e3:.3g} kHz of the recording's centre"
    if not channel_hz:
        return f"{recording.path}: the pilots file has no `channel`, {holds}. Add one to say where the pilots are."
    if not recording.segments[0].center_hz:
        return f"{recording.path}: does not say what it is tuned to, {holds}. Give its frequency with {options.center}."
    return None
