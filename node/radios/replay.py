"""The `replay` radio: a recording, shifted onto the channel and played over and over."""

import logging
import math
import time
from pathlib import Path
from typing import Literal

from node.receiver.interference import is_clipped
from node.receiver.quantisation import gain_error_db
from node.retuning import detuning_hz, onto_channel, recorded_part
from rdz.errors import InputError
from rdz.radio import Capture, Radio, RadioSettings
from rdz.recording import KEYS, Segment, open_recording
from rdz.zone.schema import Frequency, Hertz
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

_LEAST_RECORDED = 0.98
"""Of each pilot's power. A node cannot allow for what is missing, as `rdz measure` does, and would read low by it."""
_MOST_CONVERTER_ERROR_DB = 1.0


class ReplaySettings(RadioSettings):
    path: Path
    sample_rate_hz: Frequency | None = None
    format: Literal["cu8", "cs8", "cs16", "cf32"] | None = None
    center_hz: Hertz | None = None
    """With the rate and the format, for a recording that does not say them."""


class ReplayRadio(Radio):
    """A capture never spans a gap or the end, so one from a short recording is shorter than was asked."""

    Settings = ReplaySettings
    isolated = False
    live = False

    def __init__(self, settings: ReplaySettings, zone: Zone, sensor_id: str) -> None:
        self._recording = open_recording(
            zone.path.parent / settings.path, settings.sample_rate_hz, settings.format, settings.center_hz, KEYS
        )
        if not math.isclose(self._recording.sample_rate_hz, zone.channel.sample_rate_hz, rel_tol=1e-6):
            raise InputError(
                f"{self._recording.path}: has {self._recording.sample_rate_hz:g} samples a second, but the zone's "
                f"channel.sample_rate_hz is {zone.channel.sample_rate_hz:g}. Make them the same."
            )
        self._channel_hz = zone.channel.center_hz
        self._segments = self._segments_with_pilots(zone)
        self._segment = 0
        self._start = 0

    def capture(self, count: int) -> Capture:
        segments = self._segments
        count = min(count, max(segment.count for segment in segments))
        while self._start + count > segments[self._segment].count:
            self._segment, self._start = (self._segment + 1) % len(segments), 0
        samples = self._recording.read(segments[self._segment], self._start, count)
        start, self._start = self._start, self._start + count
        if not (shift_hz := detuning_hz(segments[self._segment], self._channel_hz)):
            return Capture(samples, time.time())
        # Shifting hides the converter's steps and rails from the receiver.
        if gain_error_db(samples) > _MOST_CONVERTER_ERROR_DB:
            raise InputError(
                f"{self._recording.path}: is tuned off the channel, and too quiet for its converter's steps, so a node "
                "would misjudge weak pilots. Record with more gain, or use `rdz measure`."
            )
        shifted = onto_channel(samples, start, shift_hz / self._recording.sample_rate_hz)
        return Capture(shifted, time.time(), overloaded=is_clipped(samples))

    def _segments_with_pilots(self, zone: Zone) -> list[Segment]:
        recording, rate_hz = self._recording, self._recording.sample_rate_hz
        first_hz = recording.segments[0].center_hz
        if not first_hz:
            log.warning(
                "%s: does not say its frequency, and is taken to be tuned to the channel. If it is not, give %s.",
                *(recording.path, KEYS.center),
            )
            return list(recording.segments)
        usable_hz = {
            shift_hz
            for shift_hz in {detuning_hz(segment, self._channel_hz) for segment in recording.segments}
            if all(
                recorded_part(pilot, [shift_hz], rate_hz).power
                >= _LEAST_RECORDED * recorded_part(pilot, [0], rate_hz).power
                for pilot in zone.pilots.values()
            )
        }
        segments = [one for one in recording.segments if detuning_hz(one, self._channel_hz) in usable_hz]
        if not segments:
            raise InputError(
                f"{recording.path}: is tuned to {first_hz / 1e6:.9g} MHz, so a pilot on the channel at "
                f"{self._channel_hz / 1e6:.9g} MHz lies outside the recording, wholly or in part. Record nearer to the "
                f"channel. If the pilots are at its centre all the same, give {KEYS.center} the channel's frequency."
            )
        if skipped := len(recording.segments) - len(segments):
            log.warning("%s: skipped %d captures that are tuned too far from the channel", recording.path, skipped)
        return segments
