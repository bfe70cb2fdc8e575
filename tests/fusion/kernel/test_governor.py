"""One permit, driven by hand. The transmitter wants 30 dBm, and less than 0 dBm is of no use to it."""

import math
from dataclasses import replace

import pytest

from fusion.kernel.governor import OFF, Governor, Setting
from fusion.kernel.policy import Policy
from tests.fusion.kernel.bench import HOME_HZ, site_with
from tests.fusion.kernel.exact_bench import AWAY_HZ

POLICY = Policy()


def governor(power_dbm, center_hz=HOME_HZ, **fields):
    return Governor(center_hz, power_dbm, **{"issued_s": 0.0, "is_new": False} | fields)


def request(one, wanted_dbm=30, is_measured=True, **changes):
    listed = replace(site_with().zone.transmitters["t1"], **{"min_power_dbm": 0, "fallback_hz": (AWAY_HZ,)} | changes)
    return one.request(listed, wanted_dbm, HOME_HZ, is_measured, True, POLICY)


def pass_periods(one, count, is_watched=True, is_on_air=False, policy=POLICY):
    for _ in range(count):
        one.pass_a_period(is_watched, is_on_air, policy)


def periods_until_a_probe(one):
    return next(k for k in range(1, 2000) if pass_periods(one, 1) or one.is_due_to_probe(POLICY))


def step_dbm(one, offer_dbm, calm_periods=0):
    for _ in range(calm_periods):
        one.wait(True, POLICY)
    return one.next_step_dbm(Setting(offer_dbm, HOME_HZ), 0, POLICY)


def test_it_asks_for_all_that_it_wants_down_to_what_is_of_use():
    asked = request(governor(10), priority=2)
    assert (asked.most_dbm, asked.least_dbm, asked.priority) == (30, 0, 2)
    assert dict(asked.channels) == {HOME_HZ: 0, AWAY_HZ: 0}
    assert request(governor(10), wanted_dbm=-5).least_dbm == -5


def test_one_that_is_not_measured_accepts_a_cut_of_60_db_or_to_its_own_minimum():
    assert request(governor(10), is_measured=False).least_dbm == -30
    assert request(governor(10), is_measured=False, min_power_dbm=-50).least_dbm == -50


def test_a_restart_needs_3_db_of_room_but_a_first_start_does_not():
    assert dict(request(governor(OFF)).channels) == {HOME_HZ: 3, AWAY_HZ: 3}
    assert dict(request(Governor(HOME_HZ)).channels) == {HOME_HZ: 0, AWAY_HZ: 0}


def test_it_stays_30_s_on_a_fallback_channel_and_then_prefers_home_with_3_db_of_room():
    one = governor(10)
    pass_periods(one, 40)
    assert request(one).channels[0] == (HOME_HZ, 0)
    one.rise(Setting(10, AWAY_HZ), POLICY)
    pass_periods(one, 29)
    one.rise(Setting(13, AWAY_HZ), POLICY)
    assert request(one).channels[0] == (AWAY_HZ, 0)
    pass_periods(one, 1)
    assert request(one).channels[:2] == ((HOME_HZ, 3), (AWAY_HZ, 0))


def test_one_that_is_not_measured_comes_home_only_to_a_useful_power():
    asked = request(governor(10, AWAY_HZ, on_channel_s=30), is_measured=False)
    center_hz, room_db = asked.channels[0]
    assert (center_hz, asked.least_dbm + room_db) == (HOME_HZ, 3)


def test_time_on_the_air_counts_only_while_it_sends():
    one, policy = governor(10), Policy.for_period(2)
    pass_periods(one, 3, is_on_air=True, policy=policy)
    pass_periods(one, 4, policy=policy)
    assert one.on_air_s == 6


def test_probes_last_5_s_at_intervals_that_double_up_to_half_an_hour():
    one, waits_s = governor(OFF), []
    for _ in range(8):
        waits_s.append(periods_until_a_probe(one))
        one.rise(Setting(-10, HOME_HZ), POLICY)
        pass_periods(one, 4)
        assert (one.power_dbm, step_dbm(one, 0, calm_periods=9)) == (-10, -10)
        pass_periods(one, 1)
        assert one.power_dbm == OFF
    assert waits_s == [30, 60, 120, 240, 480, 960, 1800, 1800]


def test_years_of_probes_do_not_overflow_the_interval():
    assert governor(OFF, probes=50_000, stopped_s=1800).is_due_to_probe(POLICY)


def test_a_real_restart_begins_the_intervals_again():
    one = governor(OFF, probes=3, stopped_s=20)
    one.rise(Setting(10, HOME_HZ), POLICY)
    one.cut(Setting(OFF, HOME_HZ), 30, POLICY)
    assert periods_until_a_probe(one) == 30


@pytest.mark.parametrize(("power_dbm", "is_watched"), [(10, True), (OFF, False)])
def test_no_probe_falls_due_while_it_has_a_permit_or_nobody_would_hear(power_dbm, is_watched):
    pass_periods(one := governor(power_dbm), 40, is_watched)
    assert not one.is_due_to_probe(POLICY)


@pytest.mark.parametrize("fields", [{"stopped_s": 30}, {"probe_s": 1}])
def test_a_probe_is_weak_comes_last_and_is_on_the_channel_that_sensors_hear(fields):
    asked = request(governor(OFF, AWAY_HZ, **fields))
    assert (asked.most_dbm, asked.least_dbm, asked.priority, asked.channels) == (0, -120, -math.inf, ((HOME_HZ, 0),))


def test_a_probe_and_a_permit_by_physics_need_no_ramp():
    assert (step_dbm(governor(OFF, stopped_s=30), -7), step_dbm(governor(0, is_new=True), 20)) == (-7, 20)


@pytest.mark.parametrize(
    ("offer_dbm", "wanted_dbm", "left_dbm"),
    [(25, 30, 20), (19.7, 30, 20), (19.5, 30, 19.5), (19.9, 19.9, 19.9), (OFF, 30, OFF)],
)
def test_a_cut_is_made_at_once_unless_it_is_tiny_and_unwanted(offer_dbm, wanted_dbm, left_dbm):
    (one := governor(20)).cut(Setting(offer_dbm, HOME_HZ), wanted_dbm, POLICY)
    assert one.power_dbm == left_dbm


def test_a_cut_ends_a_ramp():
    (one := governor(20, is_ramping=True)).cut(Setting(10, HOME_HZ), 30, POLICY)
    assert step_dbm(one, 30) == 10


def test_an_offer_on_another_channel_ends_the_permit_and_the_new_one_need_not_wait():
    (one := governor(20)).cut(Setting(30, AWAY_HZ), 30, POLICY)
    assert (one.power_dbm, step_dbm(one, 30)) == (OFF, 18)


@pytest.mark.parametrize(("power_dbm", "offer_dbm"), [(OFF, 30), (20, OFF)])
def test_one_that_is_stopped_waits_for_calm_on_any_channel(power_dbm, offer_dbm):
    (one := governor(power_dbm)).cut(Setting(offer_dbm, AWAY_HZ), 30, POLICY)
    assert step_dbm(one, 30) == OFF


def test_forbidding_ends_the_permit_the_probe_and_the_ramp():
    (one := governor(20, probe_s=1, stopped_s=40, calm_s=9, is_ramping=True)).forbid()
    assert (one.power_dbm, step_dbm(one, 30), one.is_due_to_probe(POLICY)) == (OFF, OFF, False)


@pytest.mark.parametrize(
    ("offer_dbm", "wanted_dbm", "has_room"), [(21, 30, True), (20.9, 30, False), (20.5, 20.5, True), (20, 20, False)]
)
def test_a_rise_must_gain_1_db_or_all_that_is_wanted(offer_dbm, wanted_dbm, has_room):
    assert governor(20).has_room(Setting(offer_dbm, HOME_HZ), wanted_dbm, POLICY) == has_room


def test_a_rise_waits_3_s_and_one_under_1_db_waits_9_s():
    assert [step_dbm(governor(20), 30, calm) for calm in (2, 3)] == [20, 23]
    assert [step_dbm(governor(20), 20.5, calm) for calm in (8, 9)] == [20, 20.5]


def test_a_ramp_goes_on_without_waiting_until_it_is_interrupted():
    (one := governor(10)).rise(Setting(13, HOME_HZ), POLICY)
    assert step_dbm(one, 30, calm_periods=1) == 16
    one.wait(False, POLICY)
    assert step_dbm(one, 30, calm_periods=2) == 13


@pytest.mark.parametrize(("offer_dbm", "start_dbm"), [(30, 18), (5, 0), (-1, -1)])
def test_a_restart_is_12_db_under_the_offer_but_of_use_and_never_over_the_offer(offer_dbm, start_dbm):
    assert step_dbm(governor(OFF), offer_dbm, calm_periods=3) == start_dbm


def test_a_replaced_permit_is_remembered_for_its_life_and_one_period():
    one, old = Governor(HOME_HZ, 10), Setting(20, HOME_HZ)
    one.issue(Setting(OFF, HOME_HZ), 99, POLICY)
    one.issue(old, 100, POLICY)
    one.issue(one.setting, 103.9, POLICY)
    assert (one.earlier, one.issued_s) == ([(100, old)], 99)
    one.issue(one.setting, 104.1, POLICY)
    assert one.earlier == []
