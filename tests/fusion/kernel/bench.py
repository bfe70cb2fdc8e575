"""A kernel whose every input a test chooses. It has no estimator: path gains are what the test says they are."""

import math
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fusion.emission import Emission
from fusion.estimation.estimator import site_of
from fusion.kernel import events
from fusion.kernel.state import State
from fusion.kernel.step import Kernel
from rdz import load_zone
from rdz.clock import Moment

HOME_HZ, START_S = 915e6, 1_800_000_000.0
"""That is 08:00 UTC."""
ZONE = """\
version: 1
name: field
broker: mqtt://127.0.0.1:9
channel: {center_hz: 915e6, sample_rate_hz: 2.048e6}
boundary: {center: [0, 0], radius_m: 400, guard_m: 30}
transmitters:
  t1: {position: [100, 0], power_dbm: 30, min_power_dbm: -20}
  t2: {position: [-100, 0], power_dbm: 30, min_power_dbm: -20}
receivers:
  dish: {position: [0, 700], limit_dbm: -80}
sensors:
  s1: {position: [400, 0], calibration: {offset_db: -30}}
  s2: {position: [0, 400], calibration: {offset_db: -30}}
  s3: {position: [-400, 0], calibration: {offset_db: -30}}
  s4: {position: [0, -400], calibration: {offset_db: -30}}
  s5: {position: [283, 283], calibration: {offset_db: -30}}
"""


@lru_cache(64)
def site_with(*replacements):
    """Each replacement is a pair of texts."""
    text = ZONE
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "zone.yaml").write_text(text)
        return site_of(load_zone(path))


class Bench:
    link_db, prior_db, fit_db, sigma_db = -110.0, -90.0, -115.0, 4.0
    """Of every link, and to every protected place by the prior and by the fit. A test may set numbers or arrays."""

    def __init__(self, *replacements, state=None):
        self.site, self.now = site_with(*replacements), Moment(START_S, 0.0)
        self.kernel, self.decision = Kernel(self.site, state or State()), None
        self.changes_db = {}
        """For each sensor, transmitter, or pair of the two: how far its readings lie from `link_db`."""
        self.step(events.Start("boot"))
        for name in self.site.names:
            self.declare(name, None, age_s=math.inf)

    @property
    def state(self):
        return self.kernel.state

    def step(self, event):
        return self.kernel.step(self.now, event)

    def wait(self, seconds):
        self.now = Moment(self.now.wall_s + seconds, self.now.steady_s + seconds)

    def declare(self, name, power_dbm, age_s=0.0, **changes):
        """None is off. `changes` are fields of the emission, whose others stay as they were."""
        listed, known = self.site.zone.transmitters[name], self.state.control.transmitters.get(name)
        first = Emission(False, False, 0, 0, HOME_HZ, listed.power_dbm, listed.position, 2.048e6)
        fields, dbm = vars(known.declared if known else first), listed.power_dbm if power_dbm is None else power_dbm
        is_on, is_home = power_dbm is not None, changes.get("center_hz", fields["center_hz"]) == HOME_HZ
        sent = {
            "on": is_on,
            "pilot_on_channel": is_on and is_home,
            "power_dbm": dbm,
            "pilot_dbm": listed.pilot_dbm_at(dbm),
        }
        self.step(events.Declaration(name, Emission(**fields | sent | changes), age_s))

    def report(self, sensor, **changes):
        """What the declarations would give. `changes` are fields of the reading."""
        pilots = {}
        for name, one in self.state.control.transmitters.items():
            change_db = sum(self.changes_db.get(key, 0) for key in (sensor, name, (sensor, name)))
            power_dbm = one.declared.pilot_dbm + self.link_db + change_db if one.declared.pilot_on_channel else -200
            pilots[name] = events.Pilot(power_dbm > -140, max(power_dbm, -140), 0.1)
        self.step(events.Reading(sensor, 0.0, 1.0, pilots)._replace(**changes))

    def gains(self, mean_db):
        shape = len(self.site.targets.places_m), len(self.site.names)
        covariance = np.broadcast_to(self.sigma_db**2 * np.eye(shape[1]), (*shape, shape[1]))
        return events.Gains(mean_db + np.zeros(shape), covariance, np.ones(shape[0]), {})

    def fit(self, unproven_db=0.0):
        """Of the transmitters that have links."""
        links_db, transmitters = self.kernel.evidence.links_db, self.state.control.transmitters
        places = {n: transmitters[n].place for i, n in enumerate(self.site.names) if np.isfinite(links_db[:, i]).any()}
        gains = self.gains(self.fit_db)
        if places:
            self.step(events.Fit(gains, self.site.layout, places, links_db, unproven_db + 0 * gains.mean_db))

    def decide(self, refits=True):
        self.step(events.Tick())
        self.step(events.Prior(self.gains(self.prior_db)))
        if refits:
            self.fit()
        self.decision = self.step(events.Decide())
        return self.decision

    def run(self, periods=1, sensors=None, obeying=None, refits=True):
        """In each period transmitters obey, sensors report, and the kernel decides. By default all of them do."""
        for _ in range(periods):
            for name in (self.site.names if obeying is None else obeying) if self.decision else ():
                permit = self.decision.permits[name]
                self.declare(name, permit.max_power_dbm, center_hz=permit.center_hz)
            self.wait(self.site.zone.period_s / 2)
            for sensor in self.site.zone.sensors if sensors is None else sensors:
                self.report(sensor)
            self.wait(self.site.zone.period_s / 2)
            self.decide(refits)
        return self.decision

    def permitted_dbm(self, name="t1"):
        return self.decision.permits[name].max_power_dbm
