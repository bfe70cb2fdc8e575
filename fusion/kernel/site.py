"""What does not change while fusion runs."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from fusion.kernel.policy import Policy
from fusion.targets import Targets
from rdz.arrays import BoolArray, FloatArray
from rdz.zone.values import Zone


@dataclass(frozen=True, eq=False)
class Site:
    zone: Zone
    targets: Targets
    policy: Policy
    key_sensors: frozenset[str]
    """Those that stand by a receiver. They see what no other can."""
    has_own_sensor: BoolArray
    """For each protected place, whether it lies beyond the ring's reach and has a sensor."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the transmitters, in the order of every array."""
        return tuple(self.zone.transmitters)

    @cached_property
    def score(self) -> FloatArray:
        """For each place, as a column: how many sigmas its bound lies over the median."""
        return -ndtri(self.targets.risk)[:, None]

    @cached_property
    def sensors_m(self) -> FloatArray:
        return np.array([one.position.xyz for one in self.zone.sensors.values()]).reshape(-1, 3)

    @cached_property
    def layout(self) -> str:
        """A fit holds only for the layout that it was made for."""
        zone = self.zone
        paths = self.names, tuple(zone.sensors), zone.channel.center_hz, [one.path for one in zone.limits.values()]
        return hashlib.sha256(
            repr(paths).encode() + self.targets.places_m.tobytes() + self.sensors_m.tobytes()
        ).hexdigest()[:16]
