"""How far excess with no owner could breach the dish's limit of -80 dBm.

s2 and s5 are nearest to the dish, at 300 m and 504 m. Unless a test says otherwise, links are -110 dB, the paths to
the dish are exactly -115 dB, and a sensor that hears nothing would have noticed -100 dBm.
"""

from dataclasses import replace

import numpy as np
import pytest

from fusion.kernel import events
from fusion.kernel.excess import SensorExcess
from fusion.kernel.unowned import threats, unowned_excess
from rdz.geometry import Position
from tests.fusion.kernel.listening import S2_BY_THE_DISH, Listening


class Strangers(Listening):
    sigma_db, by_the_law, known_dbm = 0.0, 1, -300.0

    def hear(self, threshold_dbm=-100, **powers_dbm):
        self.listen()
        for name, sensor in self.state.air.sensors.items():
            sensor.excess = SensorExcess(True, powers_dbm.get(name), threshold_dbm)
        return self

    def threats(self, **settings):
        vars(self).update(settings)
        gains, ones = self.gains(self.fit_db), np.ones(len(self.site.targets.places_m))
        gains = replace(gains, by_the_law=self.by_the_law * ones)
        return threats(self.site, self.state, self.kernel.evidence, gains, self.known_dbm * ones)

    def over_db(self, **settings):
        threat = self.threats(**settings).get("dish")
        return threat and pytest.approx(threat.excess_db, abs=0.02)


def test_sensors_that_hear_nothing_are_no_threat_however_much_they_could_miss():
    assert Strangers().hear(threshold_dbm=-50).threats() == {}


@pytest.mark.parametrize("power_dbm", [30, None])
def test_a_zone_with_no_limits_has_no_threats(power_dbm):
    bench = Strangers(("receivers:\n  dish: {position: [0, 700], limit_dbm: -80}\n", ""))
    bench.send("t1", power_dbm)
    assert bench.hear(s2=-40).threats() == bench.hear(s1=-40, s2=-40, s3=-40).threats() == {}


def test_an_uncalibrated_level_cannot_be_held_against_a_limit():
    (bench := Strangers().hear(s2=-40)).state.air.sensors["s2"].excess.is_dbm = False
    assert bench.threats() == {}


@pytest.mark.parametrize(("sensor", "over_db"), [("s2", 10), ("s5", 10), ("s1", None)])
def test_a_place_in_the_ring_gets_what_either_of_its_two_nearest_sensors_hears(sensor, over_db):
    assert Strangers().hear(**{sensor: -70}).over_db() == over_db


def test_the_margin_for_a_risk_of_five_percent_is_added_to_what_the_sensors_hear():
    assert Strangers().hear(s2=-70).over_db(sigma_db=4) == 10 + 6.58
    assert Strangers().hear(s1=-70, s3=-70, s4=-70).over_db(sigma_db=4) == 5 + 6.58


def test_a_place_beyond_the_ring_gets_what_a_sensor_hears_only_if_that_stands_by_it():
    assert Strangers().hear(s2=-70).over_db(by_the_law=0, fit_db=-130) is None
    assert Strangers(S2_BY_THE_DISH).hear(s2=-70).over_db(by_the_law=0, fit_db=-130) == 10


def test_what_a_near_sensor_could_have_missed_is_not_counted_as_heard():
    assert Strangers().hear(threshold_dbm=-60, s4=-90).threats() == {}


@pytest.mark.parametrize(("threshold_dbm", "over_db"), [(-95, 5), (-97, None)])
def test_excess_is_put_down_to_a_transmitters_place_unless_other_sensors_would_have_heard_that(threshold_dbm, over_db):
    """-70 dBm over a link of -90 dB is 20 dBm from t1. The others would get -90 dBm, give or take 6 dB."""
    (bench := Strangers()).change(20, "s4")
    assert bench.hear(threshold_dbm, s4=-70).over_db(fit_db=-95) == over_db


def test_what_most_sensors_hear_may_come_from_anywhere_in_the_zone_by_the_worst_path():
    """-70 dBm over a usual link is 40 dBm."""
    assert Strangers().hear(s1=-70, s3=-70, s4=-60).over_db(fit_db=np.array([-115, -112])) == 8


def test_what_one_sensor_hears_is_at_least_the_power_that_the_best_link_would_need():
    """-70 dBm over -100 dB is 30 dBm, which matters to a receiver in line of sight."""
    (bench := Strangers()).change(10, "s1")
    assert bench.hear(s4=-70).over_db(by_the_law=0, fit_db=-105) == 5
    assert bench.over_db(by_the_law=1) is None


@pytest.mark.parametrize(
    ("sensors", "by_the_law", "loss_db"),
    [
        pytest.param("s1 s3 s4", 1, 83.98, id="the median 412 m in free space"),
        pytest.param("s1 s3 s4", 0, 123.21, id="the median 412 m in clutter"),
        pytest.param("s4", 0, 118.38, id="the shortest 300 m in clutter"),
    ],
)
def test_before_any_link_is_measured_distance_stands_in(sensors, by_the_law, loss_db):
    """At 915 MHz the first metre loses 31.68 dB, and each decade 20 dB in free space or 35 dB in clutter."""
    (bench := Strangers()).send("t1", None)
    bench.hear(**dict.fromkeys(sensors.split(), -40))
    assert bench.over_db(by_the_law=by_the_law) == -40 + loss_db - 115 + 80


def test_excess_adds_to_what_the_transmitters_give():
    bench = Strangers().hear(s2=-82)
    assert (bench.over_db(), bench.over_db(known_dbm=-82)) == (None, 1.01)


def test_excess_ten_decibels_under_a_limit_is_not_blamed_for_the_transmitters_breach():
    assert [Strangers().hear(s2=dbm).over_db(known_dbm=-60) for dbm in (-89, -91)] == [20, None]


def test_a_receivers_antenna_gain_counts():
    assert Strangers(("limit_dbm: -80", "limit_dbm: -80, antenna_gain_dbi: 12")).hear(s2=-85).over_db() == 7


def test_a_located_emitter_counts_even_while_no_sensor_hears_it():
    (bench := Strangers()).step(events.Emitter({"dish": -74}, {}))
    assert bench.over_db() == 6
    assert bench.hear(s2=-70).over_db() == 10


def test_a_threat_names_the_worst_place_of_its_limit():
    bench = Strangers(("guard_m: 30", "guard_m: 30, limit_dbm: -80")).hear(s4=-80)
    is_south = (bench.site.targets.places_m == [0, -400, 2]).all(axis=1)
    found = bench.threats(known_dbm=np.where(is_south, -80, -90))
    assert found == {"boundary": (pytest.approx(3.01, abs=0.01), Position(0, -400, 2))}


@pytest.mark.parametrize(("heard_dbm", "neighbour_dbm", "left_dbm"), [(-70, -75, None), (-70, -77, -70), (0, 0, None)])
def test_a_neighbour_explains_up_to_six_decibels_more_than_it_gives(heard_dbm, neighbour_dbm, left_dbm):
    (bench := Strangers().hear(s1=-90, s2=heard_dbm)).step(events.Emitter({}, {"s2": neighbour_dbm}))
    left = unowned_excess(bench.site, bench.state)
    assert [left[name].power_db for name in ("s1", "s2", "s3")] == [-90, left_dbm, None]


def test_a_sensor_that_falls_silent_keeps_its_last_figure():
    (bench := Strangers().hear(s2=-70)).wait(1000)
    bench.listen(1, "s1 s3 s4 s5")
    assert bench.over_db() == 10


def test_a_sensor_that_reports_only_pilots_says_nothing_of_excess():
    (bench := Strangers()).listen()
    assert unowned_excess(bench.site, bench.state) == {}
