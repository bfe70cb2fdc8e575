"""All of fusion with its real estimator, driven only by messages and seen only through what it publishes."""

import json
from copy import deepcopy

from fusion.daemon.monitor import Monitor
from fusion.estimation.worker import InlineWorker
from fusion.record.journal import Journal
from rdz.messages import Acceptance, Report, SourceReading, TransmitterState
from rdz.mqtt import Delivery
from tests.fusion.kernel.world import NOISE_DBM, OFF, RECEIVERS, TRANSMITTERS


class WholeFusion:
    def __init__(self, zone, now):
        self._zone, self._stored, self._published = zone, {}, {}
        self._start(now)

    def twin(self, now):
        estimator = self._monitor.estimator
        shared = self._zone, self._monitor.site, estimator._fitting, estimator._mapping
        return deepcopy(self, {id(one): one for one in shared})

    def restart(self, now, is_crash=False):
        if not is_crash:
            self._monitor.close("stopped", now)
        self._start(now)

    def hear(self, now, heard):
        sources = {
            n: SourceReading(detected=is_in, power_db=db, sigma_db=0.1) for n, (db, is_in) in heard.pilots.items()
        }
        noise_db = NOISE_DBM + 30 * (not heard.is_dbm)
        report = Report(
            time=now.wall_s - (now.steady_s - heard.taken_s),
            unit="dBm" if heard.is_dbm else "dBFS",
            sources=sources,
            noise_db=noise_db,
            total_db=heard.rest_dbm,
            unexplained_db=heard.rest_dbm if heard.rest_dbm > noise_db + 3 else None,
            clipped=heard.clipped,
            lost_samples=heard.lost_samples,
        )
        self._deliver(now, f"node/{heard.sensor}/report", report.encode())

    def declare(self, now, name, said):
        powers = (
            {"power_dbm": said.power_dbm, "pilot_dbm": said.pilot_dbm, "center_hz": said.center_hz}
            if said.power_dbm > OFF
            else {"on": False}
        )
        state = TransmitterState(time=now.wall_s, wanted_dbm=said.wanted_dbm, x=said.at[0], y=said.at[1], **powers)
        self._deliver(now, f"tx/{name}/state", state.encode())

    def order(self, now, target, payload, is_retained=False):
        self._deliver(now, "operator/all" if target == "*" else f"operator/tx/{target}", payload, is_retained)

    def diagnose(self, now, name, finding):
        """It makes its own diagnosis."""

    def accept(self, now, sensor, transmitter):
        acceptance = Acceptance(time=now.wall_s, sensor=sensor, transmitter=transmitter, reason="checked")
        self._deliver(now, "operator/accept", acceptance.encode())

    def decide(self, now):
        """Gives the permits, the limits, and whether the checker has objected."""
        self._monitor.tick(now)
        if self._monitor.estimator.has_first_fit:
            self._monitor.tick(now)
        self._monitor.publish_maps()
        permits = {name: self._published[f"rdz/field/tx/{name}/permit"] for name in TRANSMITTERS}
        limits = {name: self._published[f"rdz/field/receiver/{name}"] for name in RECEIVERS}
        return permits, limits, "rdz/field/alert/checker.fusion" in self._published

    def _deliver(self, now, topic, payload, is_retained=False):
        self._monitor.inbox.handle(Delivery(f"rdz/field/{topic}", payload, is_retained), now)

    def _publish(self, topic, message):
        self._published[topic.name] = message

    def _write(self, table, row):
        self._stored |= dict([row]) if table == "memory" else {}

    def _start(self, now):
        remembered, journal = {key: json.loads(text) for key, text in self._stored.items()}, Journal(self._write)
        self._monitor = Monitor(self._zone, "joint", self._publish, InlineWorker, journal, remembered, now, False)
