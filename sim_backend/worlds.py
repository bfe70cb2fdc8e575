"""Simulated propagation. A world follows from its seed alone, so every process that has the zone file sees the same."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from rdz.arrays import FloatArray
from rdz.decibels import FLOOR_DB, loss_at_1m_db, sum_db
from rdz.geometry import Position
from rdz.seeds import generator_for
from rdz.zone.schema import Simulation
from rdz.zone.values import Zone

_WAVES = 2048
_CHUNK = 1024


class World(ABC):
    def __init__(self, settings: Simulation, center_hz: float, origin_m: FloatArray, radius_m: float) -> None:
        self.settings = settings
        self.loss_at_1m_db = loss_at_1m_db(center_hz)
        self._origin_m = np.append(origin_m, 0)
        self._radius_m = radius_m

    def gain_db(self, transmitter_id: str, transmitter_m: FloatArray, places_m: FloatArray) -> FloatArray:
        """The true path gain to each place. Positions are east, north and height."""
        source, places = transmitter_m - self._origin_m, places_m - self._origin_m
        distance_m = np.maximum(np.linalg.norm(places - source, axis=1), 1.0)
        chunks = [slice(start, start + _CHUNK) for start in range(0, len(places), _CHUNK)]
        gains = [self._beyond_1m_db(transmitter_id, source[:2], places[part, :2], distance_m[part]) for part in chunks]
        return np.concatenate(gains) - self.loss_at_1m_db

    @abstractmethod
    def _beyond_1m_db(
        self, name: str, source_m: FloatArray, places_m: FloatArray, distance_m: FloatArray
    ) -> FloatArray: ...


class ShadowedWorld(World):
    """Log-distance path loss, and Gaussian shadowing that is correlated across places and transmitters.

    The shadowing is a sum of independent fields: two that are projected on the direction of the transmitter, one
    shared by all transmitters, and one for each. A field is a sum of plane waves with Gaussian amplitudes, so that it
    can be asked anywhere, in any order.
    """

    @cached_property
    def _wavevectors(self) -> FloatArray:
        """One from each equal share of the exponential correlation's spectrum."""
        generator = generator_for("waves", self.settings.seed)
        share = (np.arange(_WAVES) + generator.uniform(0.05, 0.95, _WAVES)) / _WAVES
        wavenumber = np.sqrt((1 - share) ** -2 - 1) * np.log(2) / self.settings.correlation_distance_m
        angle = np.pi * (np.arange(_WAVES) * (np.sqrt(5) - 1) / 2 + generator.random())
        return wavenumber * np.array([np.cos(angle), np.sin(angle)])

    def _beyond_1m_db(
        self, name: str, source_m: FloatArray, places_m: FloatArray, distance_m: FloatArray
    ) -> FloatArray:
        settings = self.settings
        shared = generator_for("shared fields", settings.seed).normal(size=(_WAVES, 6)).view(np.complex128)
        generator = generator_for("own field", settings.seed, name)
        # A transmitter's own field changes as it moves, just as it does when the receiver moves.
        own = generator.normal(size=2 * _WAVES).view(np.complex128)
        own *= np.exp(1j * source_m @ self._wavevectors[:, generator.permutation(_WAVES)])
        amplitudes = np.column_stack([shared, own]).astype(np.complex64) / np.float32(np.sqrt(_WAVES))
        phase = (places_m @ self._wavevectors).astype(np.float32)
        east, north, common, single = (np.cos(phase) @ amplitudes.real + np.sin(phase) @ amplitudes.imag).T
        bearing = np.arctan2(*(source_m - places_m).T[::-1])
        shadowing = (
            np.sqrt(settings.a) * (np.cos(bearing) * east + np.sin(bearing) * north)
            + np.sqrt(settings.b) * common
            + np.sqrt(max(1 - settings.a - settings.b, 0)) * single
        )
        return settings.sigma_db * shadowing - 10 * settings.exponent * np.log10(distance_m)


class ObstructedWorld(World):
    """Other physics than the estimator's: round obstacles that cast shadows, sector antennas and a two-slope loss.

    Its shadowing is neither Gaussian nor stationary, and is stretched along the direction of travel.
    """

    _BREAKPOINT_M = 150.0
    _MOST_OBSTRUCTION_DB = 40.0
    _FRONT_TO_BACK_DB = 15.0

    @cached_property
    def _obstacles(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Centres, radii and the loss through the middle of each, out to three times the zone's radius."""
        generator = generator_for("obstacles", self.settings.seed)
        count = 500
        centres_m = generator.uniform(-3, 3, (count, 2)) * self._radius_m
        return centres_m, self._radius_m * generator.uniform(0.03, 0.16, count), generator.exponential(8, count)

    def _beyond_1m_db(
        self, name: str, source_m: FloatArray, places_m: FloatArray, distance_m: FloatArray
    ) -> FloatArray:
        centres_m, radii_m, losses_db = self._obstacles
        length_m = np.hypot(*(places_m - source_m).T)[:, None]
        bearing = np.arctan2(*(places_m - source_m).T[::-1])[:, None]
        east, north = (centres_m - source_m).T
        along = np.cos(bearing) * east + np.sin(bearing) * north
        across = np.cos(bearing) * north - np.sin(bearing) * east
        half_chord = np.sqrt(np.maximum(radii_m**2 - across**2, 0))
        inside_m = np.clip(along + half_chord, 0, length_m) - np.clip(along - half_chord, 0, length_m)
        # Behind enough obstacles, what arrives has gone over and around them.
        obstruction_db = self._MOST_OBSTRUCTION_DB * np.tanh(
            inside_m @ (losses_db / radii_m / 2) / self._MOST_OBSTRUCTION_DB
        )
        generator = generator_for("antenna", self.settings.seed, name)
        off_axis = np.angle(np.exp(1j * (bearing[:, 0] - generator.uniform(0, 2 * np.pi))))
        pattern_db = np.minimum(12 * (off_axis / np.radians(generator.uniform(65, 180))) ** 2, self._FRONT_TO_BACK_DB)
        spreading_db = 20 * np.log10(distance_m) + 15 * np.log10(np.maximum(distance_m / self._BREAKPOINT_M, 1))
        return -spreading_db - obstruction_db - pattern_db


def make_world(settings: Simulation, center_hz: float, origin_m: FloatArray, radius_m: float) -> World:
    return (ObstructedWorld if settings.world == "obstructed" else ShadowedWorld)(
        settings, center_hz, origin_m, radius_m
    )


def world_of(zone: Zone) -> World:
    outline_m = zone.boundary.shape.outline(64)
    origin_m = outline_m.mean(axis=0)
    return make_world(
        zone.simulation, zone.channel.center_hz, origin_m, float(np.hypot(*(outline_m - origin_m).T).max())
    )


def true_power_dbm(zone: Zone, places_m: FloatArray) -> FloatArray:
    """All of a simulated zone's transmitters together, at their declared powers, at each place."""
    return summed_dbm(world_of(zone), {n: (t.power_dbm, t.position) for n, t in zone.transmitters.items()}, places_m)


def summed_dbm(world: World, sent: Mapping[str, tuple[float, Position]], places_m: FloatArray) -> FloatArray:
    powers = [power_dbm + world.gain_db(name, at.xyz, places_m) for name, (power_dbm, at) in sent.items()]
    return sum_db(np.array([np.full(len(places_m), FLOOR_DB), *powers]), axis=0)
