"""What fusion does with each message and in each period. It has no clock or connection of its own."""

import logging
from concurrent.futures import Executor, Future, wait

import numpy as np

from fusion.links import AT_LEAST, MEASURED, Links
from fusion.live.drive_test import read_drive_test
from fusion.live.outlook import Outlook, judge
from fusion.live.refitter import Refitter, Round
from fusion.live.sensors import FRESH_PERIODS, Moment, SensorBook
from fusion.live.transmitters import TransmitterLog
from fusion.methods import Method, fit
from fusion.model.base import FitError, Model
from rdz.errors import InputError
from rdz.messages import BoundaryProfile, LeakageMap, ModelSummary, ReceiverEstimate, Report, TransmitterState
from rdz.mqtt import Delivery, Publish
from rdz.topics import ANY, Topics
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_COMPLAINTS = 60


class Monitor:
    """Protected receivers are judged every period, on the newest readings. Fits and maps follow as fast as they can."""

    def __init__(self, zone: Zone, method: Method, publish: Publish, worker: Executor) -> None:
        self._zone, self._method, self._publish, self._worker = zone, method, publish, worker
        self._topics = Topics(zone.name)
        self._transmitters = TransmitterLog(zone)
        self._sensors = SensorBook(zone, self._transmitters)
        self._drive_test = read_drive_test(zone)
        self._outlook = Outlook(zone)
        self._refitter = Refitter(lambda links: fit(links, method), self._outlook)
        self._running: Future[Round] | None = None
        self._latest: Round | None = None
        self._complained_s: dict[str | None, float] = {}

    def handle(self, delivery: Delivery, now: Moment) -> None:
        sensor_id = self._topics.report(ANY).id_in(delivery.topic)
        transmitter_id = self._topics.transmitter_state(ANY).id_in(delivery.topic)
        try:
            if sensor_id and delivery.retained:
                raise InputError("it was retained by the broker, and may be of any age")
            if sensor_id:
                self._sensors.record(sensor_id, Report.decode(delivery.payload), now)
            elif transmitter_id:
                # An empty message is how a retained state is withdrawn.
                self._transmitters.record(
                    transmitter_id, TransmitterState.decode(delivery.payload or b"{}"), now.wall_s
                )
        except InputError as error:
            is_known = sensor_id in self._zone.sensors or transmitter_id in self._zone.transmitters
            sender = delivery.topic if is_known else None
            if now.steady_s >= self._complained_s.get(sender, -np.inf) + _SECONDS_BETWEEN_COMPLAINTS:
                self._complained_s[sender] = now.steady_s
                log.warning("refused a message on %.120r: %s.", delivery.topic, error)

    def tick(self, now: Moment) -> None:
        live = self._sensors.links(now)
        if lack := _what_is_lacking(live):
            # What a round that is still running finds will be out of date when there is something to show again.
            self._running = None if self._running and self._running.done() else self._running
            return self.publish_unknown(lack, live)
        links = self._drive_test.joined_to(live) if self._drive_test else live
        radiating = [name for name, emission in self._sensors.emissions(now).items() if emission.on]
        self._collect(0)
        self._running = self._running or self._worker.submit(self._refitter.run, links, radiating)
        self._collect(self._zone.period_s / 2)
        if self._latest is None or self._latest.model is None:
            return self.publish_unknown(self._latest.failure if self._latest else "the first fit is under way.", live)
        try:
            model = self._latest.model
            self._publish_estimates(model if model.links is links else model.updated(links), live, radiating)
        except (FitError, np.linalg.LinAlgError) as error:
            self.publish_unknown(str(error), live)

    def _collect(self, timeout_s: float) -> None:
        if self._running and wait([self._running], timeout_s).done:
            self._latest, self._running = self._running.result(), None
            self._publish_pictures(*self._latest.pictures)

    def _publish_estimates(self, model: Model, live: Links, radiating: list[str]) -> None:
        failure = self._latest.failure if self._latest else None
        caveats = [f"The last good model is in use, since the fit failed: {failure}"] if failure else []
        caveats += _caveats(model, live, radiating)
        reason = " ".join(caveats[:6]) or None
        receivers = self._zone.receivers
        estimate = model.predict(np.array([r.position.xyz for r in receivers.values()]).reshape(-1, 3)).of(radiating)
        for index, (name, receiver) in enumerate(receivers.items()):
            self._publish(self._topics.receiver(name), judge(receiver, estimate.at(slice(index, index + 1)), reason))
        summary = ModelSummary(
            method=self._method,
            state="stale" if failure else "ok",
            reason=reason,
            sensors=len(live.sensor_ids),
            links=len(model.links),
            suspects={suspect.sensor_id: str(suspect) for suspect in model.suspects},
            **{name: round(value, 3) for name, value in model.parameters().items()},
        )
        self._publish(self._topics.model, summary)

    def publish_unknown(self, reason: str | None, live: Links | None = None) -> None:
        """Replace every retained figure, so that none outlives what supported it."""
        for name, receiver in self._zone.receivers.items():
            unknown = ReceiverEstimate(
                state="unknown", limit_dbm=receiver.limit_dbm, risk=receiver.protection.risk, reason=reason
            )
            self._publish(self._topics.receiver(name), unknown)
        sensors = 0 if live is None else len(live.sensor_ids)
        self._publish(
            self._topics.model, ModelSummary(method=self._method, state="none", reason=reason, sensors=sensors, links=0)
        )
        self._publish_pictures(*self._outlook.messages(None))

    def _publish_pictures(self, profile: BoundaryProfile, leakage: LeakageMap) -> None:
        self._publish(self._topics.boundary, profile)
        self._publish(self._topics.map, leakage)


def _what_is_lacking(live: Links) -> str | None:
    heard = live.bound >= MEASURED
    if not live.sensor_ids:
        return f"no sensor has reported in the last {FRESH_PERIODS} periods."
    if not heard.any():
        return "no sensor hears any pilot."
    if np.isinf(live.calibration_sigma_db[live.sensor[heard]]).all():
        return "no calibrated sensor hears a pilot, so no power can be given in dBm."
    return None


def _caveats(model: Model, live: Links, radiating: list[str]) -> list[str]:
    heard = {live.sources.ids[source] for source in np.unique(live.source)}
    caveats = [
        f"No sensor hears {name}, so it is taken at its declared power." for name in radiating if name not in heard
    ]
    if clipping := [live.sensor_ids[sensor] for sensor in np.unique(live.sensor[live.bound == AT_LEAST])]:
        caveats.append(f"Clipping, so giving only lower bounds: {', '.join(clipping[:8])}.")
    return caveats + [str(suspect) for suspect in model.suspects if suspect.offset_db > 0 and suspect.kind != "deaf"]
