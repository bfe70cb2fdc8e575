"""Random zones as in the paper's Table I, as links with their truth and with no radios in between."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from fusion.links import Links, Sources, directions, distances_m
from fusion.model.shadowing import Shadowing
from rdz.arrays import FloatArray
from rdz.geometry import Circle, at_height
from rdz.seeds import generator_for
from rdz.zone.schema import DEFAULT_HEIGHT_M, Simulation
from sim_backend.worlds import World, make_world

POWER_DBM = 30.0
CENTER_HZ = 915e6
NOISE_DB = 0.5


@dataclass(frozen=True, eq=False)
class Trial:
    world: World
    links: Links
    radius_m: float

    @classmethod
    def on_a_ring(
        cls, settings: Simulation, sensors: int, radius_m: float = 500.0, sources: int = 3, guard: float = 0.1
    ) -> Self:
        """Evenly spaced sensors. Transmitters lie at a uniform radius and angle. `guard` is a share of the radius."""
        generator = generator_for("trial", settings.seed)
        places = (1 - guard) * radius_m * generator.random(sources) * np.exp(2j * np.pi * generator.random(sources))
        sources_m = at_height(np.column_stack([places.real, places.imag]), DEFAULT_HEIGHT_M)
        world = make_world(settings, CENTER_HZ, np.zeros(2), radius_m)
        sensors_m = at_height(Circle(0, 0, radius_m).outline(sensors), DEFAULT_HEIGHT_M)
        return cls(world, survey_of(world, sources_m, sensors_m), radius_m)

    def places_m(self, count: int, outside_m: float = 0.0) -> FloatArray:
        """Random places on the boundary, or at a distance outside it."""
        angle = generator_for("places", self.world.settings.seed).uniform(0, 2 * np.pi, count)
        return at_height(
            (self.radius_m + outside_m) * np.column_stack([np.cos(angle), np.sin(angle)]), DEFAULT_HEIGHT_M
        )

    def truth_dbm(self, places_m: FloatArray) -> FloatArray:
        """Places by sources."""
        return POWER_DBM + _gains_db(self.world, self.links.sources, places_m)

    def oracle_dbm(self, places_m: FloatArray) -> FloatArray:
        """Simple kriging with every true parameter of the shadowed world. On average, no estimator can do better."""
        links, settings = self.links, self.world.settings
        model = Shadowing(settings.sigma_db, settings.correlation_distance_m, settings.a, settings.b)

        def trend_db(tx_m: FloatArray, rx_m: FloatArray) -> FloatArray:
            return -self.world.loss_at_1m_db - 10 * settings.exponent * np.log10(distances_m(tx_m, rx_m))

        towards, sources_m = directions(links.tx_m, links.rx_m), links.sources.positions_m
        among = model.covariance(
            cdist(links.rx_m, links.rx_m), towards @ towards.T, links.source[:, None] == links.source
        )
        across = model.covariance(
            cdist(places_m, links.rx_m)[:, None],
            directions(sources_m, places_m[:, None]) @ towards.T,
            np.arange(len(sources_m))[:, None] == links.source,
        )
        weights = np.linalg.solve(among + np.diag(links.variance), links.gain_db - trend_db(links.tx_m, links.rx_m))
        return POWER_DBM + trend_db(sources_m, places_m[:, None]) + across @ weights


def survey_of(world: World, sources_m: FloatArray, sensors_m: FloatArray) -> Links:
    """One noisy reading of every source at every sensor."""
    sources = Sources(tuple(f"t{i + 1}" for i in range(len(sources_m))), sources_m, np.full(len(sources_m), POWER_DBM))
    sensor, source = np.divmod(np.arange(len(sensors_m) * len(sources_m)), len(sources_m))
    noise_db = generator_for("noise", world.settings.seed).normal(0, NOISE_DB, len(source))
    variance = np.full(len(source), NOISE_DB**2)
    return Links(
        sources=sources,
        sensor_ids=tuple(f"s{k + 1:02}" for k in range(len(sensors_m))),
        calibration_sigma_db=np.full(len(sensors_m), np.nan),
        source=source,
        sensor=sensor,
        tx_m=sources_m[source],
        rx_m=sensors_m[sensor],
        gain_db=_gains_db(world, sources, sensors_m).ravel() + noise_db,
        variance=variance,
        reading_variance=variance,
        bound=np.zeros(len(source), int),
        shared_sigma_db=np.zeros(len(source)),
    )


def _gains_db(world: World, sources: Sources, places_m: FloatArray) -> FloatArray:
    return np.column_stack(
        [world.gain_db(name, at_m, places_m) for name, at_m in zip(sources.ids, sources.positions_m, strict=True)]
    )
