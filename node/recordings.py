"""Measuring a whole recording, a block at a time."""

import logging
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path

from node.receiver.tracker import Receiver
from rdz.arrays import ComplexArray
from rdz.errors import InputError
from rdz.messages import Reading
from rdz.recording import Recording, open_recording
from rdz.zone.loading import load_pilots
from rdz.zone.schema import usual_max_offset_hz

log = logging.getLogger(__name__)


def measure_recording(
    path: str | PathLike[str], pilots: str | PathLike[str], *, max_offset_hz: float | None = None
) -> Reading:
    """One reading, in dBFS, of a SigMF recording. `pilots` is a zone file or a pilots file."""
    recording = open_recording(Path(path))
    receiver = receiver_for(recording, Path(pilots), max_offset_hz)
    return receiver.measure_blocks(blocks_of(recording, receiver, lambda _: None))


def receiver_for(recording: Recording, pilots_path: Path, max_offset_hz: float | None) -> Receiver:
    rate_hz = recording.sample_rate_hz
    pilots, channel = load_pilots(pilots_path, rate_hz)
    if max_offset_hz is None:
        max_offset_hz = channel.search_reach_hz if channel else usual_max_offset_hz(recording.segments[0].center_hz)
        max_offset_hz = min(max_offset_hz, rate_hz / 4)
    try:
        return Receiver(pilots, rate_hz, max_offset_hz)
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from error


def blocks_of(recording: Recording, receiver: Receiver, on_progress: Callable[[float], None]) -> Iterator[ComplexArray]:
    """The recording in blocks that the receiver can take. None spans two captures."""
    usable = [segment for segment in recording.segments if segment.count >= receiver.least_samples]
    if not usable:
        raise InputError(
            f"{recording.path}: no capture in it is as long as the {receiver.least_samples:,} samples that the pilots "
            "need. Record for longer."
        )
    if skipped := len(recording.segments) - len(usable):
        log.warning("%s: skipped %d captures that are too short to hold the pilots", recording.path, skipped)
    if len({segment.center_hz for segment in usable} - {None}) > 1:
        log.warning("%s: its captures are tuned to different frequencies, and the reading mixes them", recording.path)
    done, total = 0, sum(segment.count for segment in usable)
    for segment in usable:
        for start, stop in receiver.split(segment.count):
            yield recording.read(segment, start, stop - start)
            done += stop - start
            on_progress(done / total)
