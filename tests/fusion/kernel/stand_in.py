"""The bare kernel behind the interface of `whole_fusion.py`, with a cheap stand-in for the fit."""

import json
import math
from copy import copy
from functools import cache

import numpy as np

from fusion.emission import Emission
from fusion.estimation.estimator import site_of
from fusion.kernel import events
from fusion.kernel.state import PARTS, State, dump, load
from fusion.kernel.step import Kernel
from fusion.links import MEASURED
from rdz.geometry import Position
from rdz.messages import read_order
from tests.fusion.kernel.world import HOME_HZ, NOISE_DBM, OFF, PILOT_DBM, RECEIVERS, SENSORS, TRANSMITTERS, Said, law_db

RING_WEIGHTS = np.array([0.2, -0.2, 0.5, 0.3, 0.2, 0])
"""One is negative, as in kriging, so that a lower reading can raise the estimate and a higher one lower it."""


def gains_of(mean_db, sigma_db):
    covariance = sigma_db[:, :, None] * sigma_db[:, None] * (0.5 + 0.5 * np.eye(sigma_db.shape[1]))
    return events.Gains(mean_db, covariance, np.ones(len(mean_db)), {})


@cache
def prior_at(places):
    lengths_m = np.array([[math.dist(place, at) for place in places] for at, _ in RECEIVERS.values()])
    return events.Prior(gains_of(-31.7 - 20 * np.log10(lengths_m), np.full(lengths_m.shape, 4.0)))


@cache
def laws_db(places):
    ends = [*SENSORS.values(), *(at for at, _ in RECEIVERS.values())]
    return np.split(np.array([[law_db(place, end) for place in places] for end in ends]), [len(SENSORS)])


def predicted(places, links_db):
    """The mean and the sigma. The dish goes by its own sensor if that is heard, and otherwise by the ring."""
    to_sensors_db, to_receivers_db = laws_db(places)
    is_heard = np.isfinite(links_db)
    residuals_db, weights = np.where(is_heard, links_db - to_sensors_db, 0), RING_WEIGHTS[:, None] * is_heard
    level_db = residuals_db.sum(axis=0) / np.maximum(is_heard.sum(axis=0), 1)
    ring_db = level_db + (weights * (residuals_db - level_db)).sum(axis=0)
    ring_sigma_db = 10 - 0.5 * is_heard.sum(axis=0)
    mean_db = to_receivers_db + np.array([np.where(is_heard[-1], residuals_db[-1], ring_db), ring_db])
    return mean_db, np.array([np.where(is_heard[-1], 4.0, ring_sigma_db), ring_sigma_db])


def emission_of(name, said):
    is_on = said.power_dbm > OFF
    powers_dbm = (said.power_dbm, said.pilot_dbm) if is_on else (60.0, PILOT_DBM[name])
    rest = said.center_hz, said.wanted_dbm, Position(*said.at, 2.0), 2.048e6
    return Emission(is_on, is_on and said.center_hz == HOME_HZ, *map(float, powers_dbm), *rest)


def saved_and_loaded(state):
    return load({part: json.loads(dump(state, part)) for part in PARTS})


class BareKernel:
    steps = decisions = 0
    """Of all instances."""

    def __init__(self, zone, now):
        self.kernel, self.log, self._fitted = Kernel(site_of(zone), State()), [], None
        self._taken_s = {}
        self.step(now, events.Start("boot"))
        for name, at in TRANSMITTERS.items():
            self.step(now, events.Declaration(name, emission_of(name, Said(60, PILOT_DBM[name], 60, at)), math.inf))

    def step(self, now, event):
        decision = self.kernel.step(now, event)
        self.log.append((now, event, decision))
        BareKernel.steps += 1
        BareKernel.decisions += decision is not None
        return decision

    def twin(self, now):
        other = copy(self)
        other.log = []
        other.restart(now)
        return other

    def restart(self, now, is_crash=False):
        self.kernel = Kernel(self.kernel.site, saved_and_loaded(self.kernel.state))
        self.step(now, events.Start("boot"))

    def hear(self, now, heard):
        """Like ingest, it passes on no report that is doubled or overtaken."""
        if heard.taken_s <= self._taken_s.get(heard.sensor, -1):
            return
        self._taken_s = self._taken_s | {heard.sensor: heard.taken_s}
        pilots = {
            name: events.Pilot(is_detected, power_db, 0.1) for name, (power_db, is_detected) in heard.pilots.items()
        }
        band = events.Band(NOISE_DBM + 30 * (not heard.is_dbm), heard.rest_dbm, heard.rest_dbm, 0.0)
        sigma_db, flags = 1.0 if heard.is_dbm else math.inf, (heard.clipped, heard.lost_samples)
        self.step(now, events.Reading(heard.sensor, now.steady_s - heard.taken_s, sigma_db, pilots, band, *flags))

    def declare(self, now, name, said):
        self.step(now, events.Declaration(name, emission_of(name, said), 0.0))

    def order(self, now, target, payload, is_retained=False):
        order = read_order(payload)
        self.step(now, events.Command(target, order.stop, "", order.time if order.is_dated else None, is_retained))

    def diagnose(self, now, name, finding):
        """Whatever it finds, right or wrong."""
        declared_dbm = self.kernel.state.control.transmitters[name].declared.power_dbm
        power = events.PowerMeasured(name, events.Measured(50, 48, 52), declared_dbm, declared_dbm > 23, True)
        others = {"suspect": events.Suspicion(name, 70), "stranger": events.Emitter({"dish": -70}, {}), "power": power}
        self.step(now, others.get(finding) or events.Owner(power, finding))

    def accept(self, now, sensor, transmitter):
        self.step(now, events.Accept(sensor, transmitter))

    def decide(self, now):
        """Gives the permits, the limits, and whether the checker has objected."""
        self.step(now, events.Tick())
        state, evidence = self.kernel.state, self.kernel.evidence
        transmitters, links = state.control.transmitters, evidence.links
        places = tuple((one.place.x_m, one.place.y_m) for one in transmitters.values())
        if state.prior is not prior_at(places):
            self.step(now, prior_at(places))
        is_usable = np.isfinite(links.calibration_sigma_db[links.sensor]) & (links.bound >= MEASURED)
        fitted = places, links.gain_db.tobytes(), is_usable.tobytes(), evidence.has_credit.tobytes(), state.fit is None
        if fitted != self._fitted and is_usable.any():
            self._fitted, bounds = fitted, []
            rows = np.array([list(SENSORS).index(name) for name in links.sensor_ids])[links.sensor]
            for use in (is_usable, is_usable & evidence.has_credit):
                links_db = np.full(evidence.links_db.shape, np.nan)
                links_db[rows[use], links.source[use]] = links.gain_db[use]
                bounds.append(predicted(places, links_db))
            remembered_db, proven_db = (mean_db + 1.645 * sigma_db for mean_db, sigma_db in bounds)
            heard = {
                name: one.place for i, (name, one) in enumerate(transmitters.items()) if i in links.source[is_usable]
            }
            unproven_db = np.maximum(proven_db - remembered_db, 0)
            self.step(
                now, events.Fit(gains_of(*bounds[0]), self.kernel.site.layout, heard, evidence.links_db, unproven_db)
            )
        decision = self.step(now, events.Decide())
        return decision.permits, decision.limits, bool(decision.objections)
