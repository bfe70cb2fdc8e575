"""The path gains to the protected places in each period, from the newest readings and the last fit that is ready."""

from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from fusion.links import AT_LEAST, MEASURED, Links
from fusion.live.drive_test import read_drive_test, with_drive_test
from fusion.live.levels import Levels
from fusion.live.outlook import Outlook
from fusion.live.refitter import Findings, Refitter, Round
from fusion.live.sensors import FRESH_PERIODS
from fusion.live.worker import StartWorker
from fusion.methods import Method
from fusion.model.base import Estimate, FitError
from fusion.protection.prior import prior_gains
from rdz.arrays import FloatArray
from rdz.messages import ModelSummary
from rdz.zone.values import Zone


@dataclass(frozen=True, eq=False)
class Knowledge:
    gains: Estimate
    is_blind: bool
    """Whether the gains are only the prior."""
    reason: str | None
    """Why they are, or else what to beware of."""
    measured: frozenset[str] = frozenset()


class Modeller:
    def __init__(self, zone: Zone, method: Method, places_m: FloatArray, start_worker: StartWorker, maps: bool) -> None:
        self._zone, self._method, self._places_m = zone, method, places_m
        self._drive_test, self._outlook = read_drive_test(zone), Outlook(zone)
        self.levels = Levels(zone)
        self.findings: Findings | None = None
        self._failure: str | None = None
        self._links: Links | None = None
        self._fitting: Future[Round] | None = None
        self._mapping: Future[list[bytes]] | None = None
        self._worker = start_worker(Refitter(method, places_m, self._outlook if maps else None))

    def close(self) -> None:
        self._worker.close()

    def knowledge(self, live: Links, radiating: list[str]) -> Knowledge:
        """It never waits for the worker."""
        self.levels.follow(live)
        self._links = None
        if not (lack := _what_is_lacking(live)):
            self._links = links = with_drive_test(live, self._drive_test, self.levels.change_db)
            if self._fitting and self._fitting.done():
                self._collect(self._fitting)
            lack = self._failure or "the first fit is under way."
            try:
                if self.findings:
                    gains = self.findings.gauge.gains(links).of(list(live.sources.ids))
                    measured = frozenset(links.sources.ids[source] for source in np.unique(links.source))
                    return Knowledge(gains, False, self._caveats(live, radiating), measured)
            except (FitError, np.linalg.LinAlgError) as error:
                lack = str(error)
        return Knowledge(prior_gains(self._zone, live.sources, self._places_m), True, lack)

    def advance(self, radiating: list[str]) -> None:
        """Set the worker to the latest links, unless it is busy."""
        if self._links is not None and not (self._fitting or self._mapping):
            self._fitting = self._worker.submit("refit", self._links)
            self._mapping = self._worker.submit("pictures", self._links, radiating)

    @property
    def has_first_fit(self) -> bool:
        """Whether it has just come, and is not yet in use."""
        return bool(self._links is not None and not self.findings and self._fitting and self._fitting.done())

    def new_pictures(self) -> list[bytes]:
        mapping = self._mapping
        if not (mapping and mapping.done()):
            return []
        self._mapping = None
        return [] if mapping.exception() or self._links is None else mapping.result()

    def empty_pictures(self) -> list[bytes]:
        return [message.encode() for message in self._outlook.messages(None)]

    def summary(self, knowledge: Knowledge, sensors: int, time_s: float) -> ModelSummary:
        common = {"time": time_s, "method": self._method, "reason": knowledge.reason, "sensors": sensors}
        if knowledge.is_blind or self.findings is None or self._links is None:
            return ModelSummary.model_validate(common | {"state": "none", "links": 0})
        return ModelSummary.model_validate(
            common
            | {"state": "stale" if self._failure else "ok", "links": len(self._links)}
            | {"suspects": {suspect.sensor_id: str(suspect) for suspect in self.findings.suspects}}
            | {name: round(value, 3) for name, value in self.findings.figures.items()}
        )

    def _collect(self, fitting: Future[Round]) -> None:
        error = fitting.exception()
        done = Round(failure=str(error)) if error else fitting.result()
        self.findings, self._failure, self._fitting = done.findings or self.findings, done.failure, None

    def _caveats(self, live: Links, radiating: list[str]) -> str | None:
        caveats = [f"The last good model is in use, since the fit failed: {self._failure}"] if self._failure else []
        heard = {live.sources.ids[source] for source in np.unique(live.source)}
        caveats += [
            f"No sensor hears {name}, so it is taken at its declared power." for name in radiating if name not in heard
        ]
        if clipping := [live.sensor_ids[sensor] for sensor in np.unique(live.sensor[live.bound == AT_LEAST])]:
            caveats.append(f"Clipping or losing samples, so giving only lower bounds: {', '.join(clipping[:8])}.")
        suspects = self.findings.suspects if self.findings else ()
        caveats += [str(suspect) for suspect in suspects if suspect.offset_db > 0 and suspect.kind != "deaf"]
        return " ".join(caveats[:6]) or None


def _what_is_lacking(live: Links) -> str | None:
    heard = live.bound >= MEASURED
    if not live.sensor_ids:
        return f"no sensor has reported in the last {FRESH_PERIODS} periods."
    if not heard.any():
        return "no sensor hears any pilot."
    if np.isinf(live.calibration_sigma_db[live.sensor[heard]]).all():
        return "no calibrated sensor hears a pilot, so no power can be given in dBm."
    return None
