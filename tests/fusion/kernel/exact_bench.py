"""A bench with no uncertainty, so that each bound is a sum that can be done in the head.

Permits aim at -81 dBm, 1 dB under the dish's limit. So one transmitter may send 9 dBm by the prior of -90 dB, and
24 dBm by the fit of -105 dB. Two may send 3 dB less each.
"""

import pytest

from tests.fusion.kernel.bench import Bench

AWAY_HZ = 925e6
ALONE = ("  t2: {position: [-100, 0], power_dbm: 30, min_power_dbm: -20}\n", "")
BAND = ("limit_dbm: -80", "limit_dbm: -80, band_hz: [914e6, 916e6]")
"""The dish takes in 45 dB less on `AWAY_HZ`."""
FALLBACK = ("t1: {", "t1: {fallback_hz: 925e6, ")
ADVISORY = ("t1: {", "t1: {advisory: true, ")
KEY_SENSOR = ("sensors:", "sensors:\n  key: {position: [0, 690], calibration: {offset_db: -30}}")
SECOND_DISH = ("sensors:", "  far: {position: [0, -700], limit_dbm: -80}\nsensors:")
RING = ("s1", "s2", "s3", "s4", "s5")


def hours(text):
    """The bench starts at 08:00."""
    return "limit_dbm: -80", f"limit_dbm: -80, hours: '{text}'"


def near(value):
    return pytest.approx(value, abs=0.05)


class ExactBench(Bench):
    fit_db, sigma_db = -105.0, 0.0

    def decide(self, refits=True):
        assert not super().decide(refits).objections
        return self.decision

    def after(self, periods, **how):
        self.run(periods, **how)
        return self

    def permits_dbm(self, periods, name="t1", **how):
        return [self.after(1, **how).permitted_dbm(name) for _ in range(periods)]

    def states(self, periods, **how):
        return [self.after(1, **how).dish.state for _ in range(periods)]

    @property
    def permit(self):
        return self.decision.permits["t1"]

    @property
    def dish(self):
        return self.decision.limits["dish"]


def settled(*replacements, **gains_db):
    """The ramp is over, and what was sent during it is forgotten."""
    bench = ExactBench(*replacements)
    vars(bench).update(gains_db)
    return bench.after(14)
