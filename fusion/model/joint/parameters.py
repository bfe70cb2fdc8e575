"""The covariance parameters, and their priors.

The correlation is a powered exponential, with a shape between 0 and 2:

    ρ(distance) = 2^(−(distance / correlation_distance)^shape)
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from fusion.links import Links, distances_m
from rdz.arrays import FloatArray

FREE_SIGMA_DB = 100.0
"""The prior of an offset about which nothing is known."""


class Parameters(NamedTuple):
    """Variances in dB², and the shape of the correlation over distance."""

    directional: float
    """Shadowing that depends on the direction of the transmitter: the paper's A · sigma²."""
    common: float
    """Shadowing that all transmitters share: B · sigma²."""
    own: float
    """Shadowing that is each transmitter's own."""
    nugget: float
    """Variation of a link that is uncorrelated in space."""
    gain: float
    """An offset that all of one sensor's links share."""
    correlation_distance_m: float
    """The distance at which the correlation is a half."""
    smoothness: float
    """At 1 the correlation is the paper's exponential. Above that it is rounder near zero, and below it sharper."""
    level: float
    """A transmitter's level against its declared power."""
    slope: float
    """A transmitter's exponent against the others'. It has no unit."""
    pattern: float
    """Each harmonic of a transmitter's gain over azimuth."""

    @classmethod
    def from_logs(cls, logs: FloatArray) -> Self:
        return cls(*np.exp(logs).tolist())

    @property
    def shape(self) -> float:
        return 2 * self.smoothness / (1 + self.smoothness)

    def halvings(self, distance_m: FloatArray) -> FloatArray:
        """The correlation is 2 to the minus this."""
        return (distance_m / self.correlation_distance_m) ** self.shape

    def decay(self, log_distance_m: FloatArray) -> FloatArray:
        """Minus the correlation's natural logarithm, from the distance's. For many distances this is the fast way."""
        exponent = log_distance_m * self.shape
        exponent += math.log(math.log(2)) - self.shape * math.log(self.correlation_distance_m)
        return np.exp(exponent, out=exponent)

    def correlation(self, log_distance_m: FloatArray) -> FloatArray:
        decay = self.decay(log_distance_m)
        return np.exp(np.negative(decay, out=decay), out=decay)

    def decay_slopes(self, log_distance_m: FloatArray, decay: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log-correlation's derivatives by the logarithms of the correlation distance and of the smoothness."""
        by_distance, by_smoothness = self.shape * decay, math.log(self.correlation_distance_m) - log_distance_m
        by_smoothness *= by_distance
        by_smoothness *= 1 / (1 + self.smoothness)
        return by_distance, by_smoothness


def log_distances_m(first_m: FloatArray, second_m: FloatArray) -> FloatArray:
    """The natural logarithm of each distance between two sets of places. It is finite where they coincide."""
    squares = cdist(first_m, second_m, "sqeuclidean")
    squares += 1e-200
    return np.multiply(np.log(squares, out=squares), 0.5, out=squares)


LOCAL_COUNT = 7
"""The first parameters belong to the local covariance, and the others to the effects."""
KERNEL = [Parameters._fields.index(name) for name in ("correlation_distance_m", "smoothness")]


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent normal distributions of the parameters' logarithms."""

    centre: FloatArray
    spread: FloatArray

    @classmethod
    def for_layout(cls, links: Links) -> Self:
        """Outdoor shadowing is 4 to 12 dB at any scale, while its correlation distance grows with the links' length."""
        length_m = float(np.median(distances_m(links.tx_m, links.rx_m)))
        # Where calibrations state their own errors, only the sites' offsets are left for the fit.
        gain_db = 0.7 if np.isfinite(links.calibration_sigma_db).any() else 1.4
        centre = Parameters(4.0**2, 4.0**2, 2.5**2, 0.7**2, gain_db**2, 0.15 * length_m, 1.0, 1.0**2, 0.1**2, 0.5**2)
        spread = Parameters(1.5, 1.5, 3.0, 3.0, 3.0, 1.2, 0.6, 2.5, 2.0, 2.5)
        return cls(np.log(centre), np.array(spread))

    def log_density(self, logs: FloatArray) -> float:
        return float(-0.5 * np.sum(((logs - self.centre) / self.spread) ** 2))

    def gradient(self, logs: FloatArray) -> FloatArray:
        return (self.centre - logs) / self.spread**2
