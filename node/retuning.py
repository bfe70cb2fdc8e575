"""Moving a recording that is tuned off the channel onto it.

    y[n] = (x[n] − mean x) · exp(2πj · detuning_hz · n / sample_rate_hz) + mean x

`detuning_hz` is the recording's centre less the channel's. The mean is the radio's DC spike, which stays at 0 Hz, where
the receiver removes it. Shifted with the rest, it would be a carrier among the pilot's lines.
"""

from collections.abc import Collection

import numpy as np

from rdz.arrays import ComplexArray
from rdz.pilots.waveform import Pilot
from rdz.recording import Segment


def detuning_hz(segment: Segment, channel_hz: float | None) -> float:
    """0 where either frequency is not known."""
    return segment.center_hz - channel_hz if segment.center_hz and channel_hz else 0.0


def onto_channel(samples: ComplexArray, start: int, cycles_per_sample: float) -> ComplexArray:
    """`start` is the first sample's index in its capture, which keeps the phase running from one call to the next."""
    turns = cycles_per_sample * np.arange(start, start + len(samples))
    dc = samples.mean()
    return (samples - dc) * np.exp(2j * np.pi * (turns % 1)).astype(np.complex64) + dc


def recorded_part(pilot: Pilot, detunings_hz: Collection[float], width_hz: float) -> Pilot:
    """The pilot's lines that lie within a recording of this width at every one of these tunings."""
    frequencies_hz = pilot.harmonics / pilot.period_s
    kept = (max(detunings_hz) - width_hz / 2 <= frequencies_hz) & (frequencies_hz <= min(detunings_hz) + width_hz / 2)
    return Pilot(pilot.harmonics[kept], pilot.coefficients[kept], pilot.period_s)
