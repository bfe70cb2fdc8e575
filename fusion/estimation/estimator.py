"""The path gains to the protected places in each period, from the newest readings and the last fit that is ready."""

from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fusion.estimation.basis import Bounder, Evidence
from fusion.estimation.drive_test import read_drive_test, with_drive_test
from fusion.estimation.path_gains import PathGains
from fusion.estimation.real_power import RealPowerEstimator
from fusion.estimation.refitter import FitResult, MapEncoder, RefitOutcome, Refitter
from fusion.estimation.stranger import locate_stranger
from fusion.estimation.stray import stray_dbm
from fusion.estimation.worker import StartWorker
from fusion.ingest.observations import Observations
from fusion.ingest.sensors import FRESH_PERIODS
from fusion.links import AT_LEAST, MEASURED, Links
from fusion.model.base import Estimate
from fusion.model.methods import Method
from fusion.model.propagation.physics import Physics
from fusion.targets import Targets
from rdz.arrays import FloatArray
from rdz.errors import InputError
from rdz.messages import ModelSummary
from rdz.zone.values import Zone

_JITTER_SIGMAS, _CALM_SIGMA_DB = 2.0, 0.25
_PER_FADING_SIGMA = 0.2


class Estimator:
    """Fits and maps are slow, so a worker makes them. No period waits for it."""

    def __init__(
        self,
        zone: Zone,
        method: Method,
        targets: Targets,
        start_worker: StartWorker,
        maps: MapEncoder | None,
        remembered: Mapping[str, Any],
    ) -> None:
        self._zone, self._method, self._targets = zone, method, targets
        self._drive_test, self._bounder = read_drive_test(zone), Bounder(zone, targets, Physics.of(zone))
        self.real_power = RealPowerEstimator(zone, remembered.get("real_power", {}))
        self._fit: FitResult | None = None
        self._failure: str | None = None
        self._links: Links | None = None
        self._fitting: Future[RefitOutcome] | None = None
        self._mapping: Future[list[bytes]] | None = None
        self._worker = start_worker(Refitter(method, targets.places_m, maps))

    def close(self) -> None:
        self._worker.close()

    def memory(self) -> dict[str, Any]:
        return {"real_power": self.real_power.memory()}

    def estimate(self, observations: Observations, muted: str | None) -> PathGains:
        """`muted` is the transmitter that is under a test mute."""
        live, zone = observations.links, self._zone
        law, reason = self._from_links(observations)
        links, fit = self._links if law else None, self._fit
        suspects = fit.suspects if fit else ()
        evidence = Evidence(
            law=law or self._bounder.prior(live.sources),
            live=live,
            fitted=links,
            figures=fit.figures if fit else {},
            level_db=observations.level_db,
            discounted=[suspect.sensor_id for suspect in suspects if suspect.kind == "high"],
        )
        bounds, heard = self._bounder.bounds(evidence), live.take(live.bound >= MEASURED)
        key_sensors = frozenset(live.sensor_ids[k] for k in np.unique(heard.sensor)) & self._bounder.coverage.nearby
        locate = partial(
            locate_stranger,
            zone,
            self._targets,
            self._bounder.physics,
            live,
            bounds.by_the_law,
            time_s=observations.now.wall_s,
        )
        real = self.real_power.estimate(observations, muted, locate)
        return PathGains(
            real=real,
            estimate=bounds.estimate,
            is_prior=law is None,
            measured=frozenset(links.sources.ids[i] for i in np.unique(links.source)) if links else frozenset(),
            model=self._summary(links, reason, observations),
            suspects=suspects,
            sensor_offsets_db=fit.sensor_offsets_db if fit else {},
            bases=bounds.bases,
            retuned_db=bounds.retuned_db,
            key_sensors=key_sensors,
            stray_dbm=stray_dbm(zone, self._targets, bounds, live, real.unexplained),
            reserve_db=permit_reserve_db(observations, key_sensors) * (law is not None),
        )

    def start_refit(self, observations: Observations) -> None:
        """Set the worker to this period's links, unless it is busy."""
        if self._links is not None and not (self._fitting or self._mapping):
            self._fitting = self._worker.submit("refit", self._links)
            self._mapping = self._worker.submit("maps", self._links, observations.radiating)

    @property
    def has_first_fit(self) -> bool:
        """Whether the first fit has just come, and is not yet in use."""
        return bool(self._links is not None and not self._fit and self._fitting and self._fitting.done())

    def new_maps(self) -> list[bytes]:
        """The encoded boundary profile and leakage map, if the worker has made them since the last call."""
        mapping = self._mapping
        if not (mapping and mapping.done()):
            return []
        self._mapping = None
        return [] if mapping.exception() or self._links is None else mapping.result()

    def no_model(self, reason: str | None, sensors: int, time_s: float) -> ModelSummary:
        return ModelSummary(time=time_s, method=self._method, state="none", reason=reason, sensors=sensors, links=0)

    def _from_links(self, observations: Observations) -> tuple[Estimate | None, str | None]:
        """The path gains and their caveats, or else None and why the links give none."""
        self._links, live = None, observations.links
        ring = replace(self._bounder.coverage.fit_for_the_law(live), terrain=self._bounder.physics.terrain)
        if lack := _what_is_lacking(ring, observations, self._zone.period_s):
            return None, lack
        self._links = with_drive_test(ring, self._drive_test, observations.level_db)
        if self._fitting and self._fitting.done():
            self._collect(self._fitting)
        if self._fit is None:
            return None, self._failure or "the first fit is under way."
        try:
            return self._fit.places.gains(self._links).of(list(live.sources.ids)), self._caveats(
                live, observations.radiating
            )
        except (InputError, np.linalg.LinAlgError) as error:
            return None, str(error)

    def _summary(self, links: Links | None, reason: str | None, observations: Observations) -> ModelSummary:
        summary = self.no_model(reason, len(observations.reports), observations.now.wall_s)
        if links is None or self._fit is None:
            return summary
        return ModelSummary.model_validate(
            dict(summary)
            | {"state": "stale" if self._failure else "ok", "links": len(links)}
            | {"suspects": {suspect.sensor_id: str(suspect) for suspect in self._fit.suspects}}
            | {name: round(value, 3) for name, value in self._fit.figures.items()}
        )

    def _collect(self, fitting: Future[RefitOutcome]) -> None:
        error = fitting.exception()
        done = RefitOutcome(failure=str(error)) if error else fitting.result()
        self._fit, self._failure, self._fitting = done.result or self._fit, done.failure, None

    def _caveats(self, live: Links, radiating: list[str]) -> str | None:
        caveats = [f"The last good model is in use, since the fit failed: {self._failure}"] if self._failure else []
        heard = {live.sources.ids[source] for source in np.unique(live.source)}
        caveats += [
            f"No sensor hears {name}, so it is taken at its declared power." for name in radiating if name not in heard
        ]
        if clipping := [live.sensor_ids[sensor] for sensor in np.unique(live.sensor[live.bound == AT_LEAST])]:
            caveats.append(f"Clipping or losing samples, so giving only lower bounds: {', '.join(clipping[:8])}.")
        suspects = self._fit.suspects if self._fit else ()
        caveats += [str(suspect) for suspect in suspects if suspect.offset_db > 0 and suspect.kind != "deaf"]
        return " ".join(caveats[:6]) or None


def permit_reserve_db(observations: Observations, key_sensors: frozenset[str]) -> FloatArray:
    """Enough that fading does not carry the estimate over a limit, and that a slow fall raises no permit."""
    links = observations.links
    sag_db = np.maximum(observations.sag_db - np.sqrt(links.variance), 0)
    is_key, reserve_db = np.isin(links.sensor_ids, list(key_sensors))[links.sensor], np.zeros(len(links.sources.ids))
    for source in np.unique(links.source[links.bound == MEASURED]):
        own = (links.source == source) & (links.bound == MEASURED)
        jitter_db = _JITTER_SIGMAS * max(np.sqrt(np.median(links.variance[own])) - _CALM_SIGMA_DB, 0)
        jitter_db += _PER_FADING_SIGMA * max(np.sqrt(np.median(links.reading_variance[own])) - 1, 0)
        reserve_db[source] = jitter_db + max(np.median(sag_db[own]), sag_db[own & is_key].max(initial=0))
    return reserve_db


def _what_is_lacking(live: Links, observations: Observations, period_s: float) -> str | None:
    heard = live.bound >= MEASURED
    if not observations.reports:
        return f"no sensor has reported in the last {FRESH_PERIODS * period_s:g} s."
    if not heard.any():
        return "no sensor hears any pilot."
    has_dbm = any(report.unit == "dBm" for report in observations.reports.values())
    if not has_dbm or np.isinf(live.calibration_sigma_db[live.sensor[heard]]).all():
        return "no calibrated sensor hears a pilot, so no power can be given in dBm."
    return None
