"""The model's path gains for the kernel, from the newest links and the last fit that is ready."""

from concurrent.futures import Future
from copy import copy
from dataclasses import replace

import numpy as np

from fusion.estimation.basis import Bounder, Bounds, Evidence, LimitBasis
from fusion.estimation.coverage import Coverage
from fusion.estimation.drive_test import read_drive_test, with_drive_test
from fusion.estimation.refitter import FitResult, MapEncoder, RefitOutcome, Refitter
from fusion.estimation.worker import StartWorker
from fusion.ingest.observations import Observations
from fusion.kernel.events import Fit, Gains, Prior
from fusion.kernel.policy import Policy
from fusion.kernel.site import Site
from fusion.links import AT_LEAST, MEASURED, Links
from fusion.model.base import FixedPlaces
from fusion.model.methods import Method
from fusion.model.propagation.physics import Physics
from fusion.targets import Targets
from rdz.errors import InputError
from rdz.messages import ModelSummary
from rdz.zone.values import Zone

_MOST_LINKS_FITTED_AT_THE_START = 800
"""They take well under a second. A larger zone goes on with its stored fit until the worker's is ready."""


def site_of(zone: Zone) -> Site:
    coverage = Coverage(zone, targets := Targets(zone))
    return Site(zone, targets, Policy.for_period(zone.period_s), frozenset(coverage.nearby), coverage.has_own_sensor)


class Estimator:
    """Fits and maps are slow, so a worker makes them. No period waits for it."""

    def __init__(self, site: Site, method: Method, start_worker: StartWorker, maps: MapEncoder | None) -> None:
        self._site, self._method, zone = site, method, site.zone
        self._drive_test, self.physics = read_drive_test(zone), Physics.of(zone)
        # Each keeps the coverage of its own links.
        self._bounder = Bounder(zone, site.targets, self.physics)
        self._proven_bounder, self._prior_bounder = copy(self._bounder), copy(self._bounder)
        self.fit: FitResult | None = None
        self.model = self.no_model(None, 0, 0)
        self.bases: dict[str, LimitBasis] = {}
        self._proven_places: FixedPlaces | None = None
        self._prior: tuple[object, Bounds] | None = None
        self._failure: str | None = None
        self._links: Links | None = None
        self._fitting: Future[RefitOutcome] | None = None
        self._mapping: Future[list[bytes]] | None = None
        self._worker = start_worker(Refitter(method, site.targets.places_m, maps))

    def close(self) -> None:
        self._worker.close()

    def resume(self, observations: Observations) -> None:
        """Fit the links that an earlier run has left, so that a changed zone file costs no permit."""
        links = self._for_the_law(observations.evidence.links, observations)
        if links and len(links) <= _MOST_LINKS_FITTED_AT_THE_START:
            self.fit = Refitter(self._method, self._site.targets.places_m, None).refit(links).result

    def estimate(self, observations: Observations) -> list[Prior | Fit]:
        live, transmitters = observations.evidence.links, observations.state.control.transmitters
        channels_hz = {hz for one in self._site.zone.transmitters.values() for hz in one.fallback_hz}
        channels_hz |= {one.center_hz for one in observations.emissions.values()} - {self._site.zone.channel.center_hz}
        self._links = self._for_the_law(live, observations)
        if self._links and self._fitting and self._fitting.done():
            self._collect(self._fitting)
        bounds = None
        reason: str | None = self._failure or "the first fit is under way."
        try:
            if self._links and self.fit:
                bounds = self._bounds(self._bounder, self.fit.places, live, self._links, observations)
                reason = self._caveats(live, observations.radiating)
        except (InputError, np.linalg.LinAlgError) as error:
            reason = str(error)
        lack = _what_is_lacking(self._links, observations, self._site.policy.fresh_s)
        self.model = self._summary(None if lack or not bounds else self._links, lack or reason, observations)
        prior = self._by_the_prior(observations, is_needed=bounds is None)
        self.bases = dict(prior.bases)
        if not (bounds and self._links):
            return [Prior(_gains(prior, channels_hz))]
        proven = self._proven(observations, bounds) or prior
        measured = {live.sources.ids[source] for source in set(live.source.tolist()) & set(self._links.source.tolist())}
        self.bases = dict(proven.bases)
        upper_db, proven_db = (
            one.estimate.power_db + self._site.score * one.estimate.sigma_db for one in (bounds, proven)
        )
        places = {name: transmitters[name].place for name in self._site.names if name in measured}
        links_db, unproven_db = observations.evidence.links_db, np.maximum(proven_db - upper_db, 0)
        return [
            Prior(_gains(prior, channels_hz)),
            Fit(_gains(bounds, channels_hz), self._site.layout, places, links_db, unproven_db),
        ]

    def start_refit(self, observations: Observations) -> None:
        """Set the worker to this period's links, unless it is busy."""
        if self._links is not None and not (self._fitting or self._mapping):
            self._fitting = self._worker.submit("refit", self._links)
            self._mapping = self._worker.submit("maps", self._links, observations.radiating)

    @property
    def has_first_fit(self) -> bool:
        """Whether the first fit has just come, and is not yet in use."""
        return bool(self._links is not None and not self.fit and self._fitting and self._fitting.done())

    def new_maps(self) -> list[bytes]:
        """The encoded boundary profile and leakage map, if the worker has made them since the last call."""
        mapping = self._mapping
        if not (mapping and mapping.done()):
            return []
        self._mapping = None
        return [] if mapping.exception() or self.model.state == "none" else mapping.result()

    def no_model(self, reason: str | None, sensors: int, time_s: float) -> ModelSummary:
        return ModelSummary(time=time_s, method=self._method, state="none", reason=reason, sensors=sensors, links=0)

    def _for_the_law(self, live: Links, observations: Observations) -> Links | None:
        """None unless a calibrated sensor of the ring has heard a pilot."""
        ring = replace(self._bounder.coverage.fit_for_the_law(live), terrain=self.physics.terrain)
        if np.isinf(ring.calibration_sigma_db[ring.sensor[ring.bound >= MEASURED]]).all():
            return None
        return with_drive_test(ring, self._drive_test, observations.level_db)

    def _bounds(self, bounder: Bounder, places: FixedPlaces, live: Links, fitted: Links, seen: Observations) -> Bounds:
        assert self.fit
        discounted = [suspect.sensor_id for suspect in self.fit.suspects if suspect.kind == "high"]
        law = places.gains(fitted).of(list(live.sources.ids))
        return bounder.bounds(Evidence(law, live, fitted, self.fit.figures, seen.level_db, discounted))

    def _proven(self, observations: Observations, remembered: Bounds) -> Bounds | None:
        """The bounds without the links whose credit has run out. None if the others support no model."""
        evidence = observations.evidence
        if evidence.has_credit.all():
            return remembered
        assert self.fit
        live, self._proven_places = (
            evidence.links.take(evidence.has_credit),
            self._proven_places or copy(self.fit.places),
        )
        try:
            fitted = self._for_the_law(live, observations)
            return (
                self._bounds(self._proven_bounder, self._proven_places, live, fitted, observations) if fitted else None
            )
        except (InputError, np.linalg.LinAlgError):
            return None

    def _by_the_prior(self, observations: Observations, is_needed: bool) -> Bounds:
        """From each transmitter's place or, if that is worse, its experiment's. It is kept while a model is in use."""
        live, transmitters = observations.evidence.links, observations.state.control.transmitters
        others = [
            transmitters[name].history[-1][1].experiment_at or transmitters[name].place for name in self._site.names
        ]
        key = live.sources.positions_m.tobytes(), others, [round(level) for level in observations.level_db.values()]
        if is_needed or self._prior is None or key != self._prior[0]:
            bounder, others_m = self._prior_bounder, np.array([one.xyz for one in others])
            own, other = (
                bounder.bounds(
                    Evidence(bounder.prior(sources), replace(live, sources=sources), None, {}, observations.level_db)
                )
                for sources in (live.sources, replace(live.sources, positions_m=others_m))
            )
            upper_db = other.estimate.power_db + self._site.score * (other.estimate.sigma_db - own.estimate.sigma_db)
            estimate = replace(own.estimate, power_db=np.maximum(own.estimate.power_db, upper_db))
            self._prior = key, replace(own, estimate=estimate)
        return self._prior[1]

    def _summary(self, links: Links | None, reason: str | None, observations: Observations) -> ModelSummary:
        summary = self.no_model(reason, len(observations.evidence.alive), observations.now.wall_s)
        if links is None or self.fit is None:
            return summary
        return ModelSummary.model_validate(
            dict(summary)
            | {"state": "stale" if self._failure else "ok", "links": len(links)}
            | {"suspects": {suspect.sensor_id: str(suspect) for suspect in self.fit.suspects}}
            | {name: round(value, 3) for name, value in self.fit.figures.items()}
        )

    def _collect(self, fitting: Future[RefitOutcome]) -> None:
        error = fitting.exception()
        done = RefitOutcome(failure=str(error)) if error else fitting.result()
        self.fit, self._failure, self._fitting = done.result or self.fit, done.failure, None
        self._proven_places = None if done.result else self._proven_places

    def _caveats(self, live: Links, radiating: list[str]) -> str | None:
        caveats = [f"The last good model is in use, since the fit failed: {self._failure}"] if self._failure else []
        heard = {live.sources.ids[source] for source in np.unique(live.source)}
        caveats += [
            f"No sensor hears {name}, so it is taken at its declared power, and gets no credit for measured loss."
            for name in radiating
            if name not in heard
        ]
        if clipping := [live.sensor_ids[sensor] for sensor in np.unique(live.sensor[live.bound == AT_LEAST])]:
            caveats.append(f"Clipping or losing samples, so giving only lower bounds: {', '.join(clipping[:8])}.")
        suspects = self.fit.suspects if self.fit else ()
        caveats += [str(suspect) for suspect in suspects if suspect.offset_db > 0 and suspect.kind != "deaf"]
        return " ".join(caveats[:6]) or None


def _gains(bounds: Bounds, channels_hz: set[float]) -> Gains:
    retuned_db = {hz: bounds.retuned_db(hz) for hz in sorted(channels_hz)}
    return Gains(bounds.estimate.power_db, bounds.estimate.covariance, bounds.by_the_law.astype(float), retuned_db)


def _what_is_lacking(links: Links | None, observations: Observations, fresh_s: float) -> str | None:
    if not observations.evidence.alive:
        return f"no sensor has reported in the last {fresh_s:g} s."
    if not observations.evidence.has_seen:
        return "no sensor hears any pilot."
    if links is None or (observations.reports and all(one.unit != "dBm" for one in observations.reports.values())):
        return "no calibrated sensor hears a pilot, so no power can be given in dBm."
    return None
