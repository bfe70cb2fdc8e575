"""One link against its own past. Unless a test says otherwise, air is calm and the baseline is -100 dB."""

import math

import pytest

from fusion.kernel.link import Link, Settling
from fusion.kernel.link_mean import LinkMean
from fusion.kernel.policy import Policy
from rdz.geometry import Position

POLICY, CALM = Policy(), 0.01
SENSOR, HERE, THERE = Position(0, 0, 2), Position(100, 0, 2), Position(200, 0, 2)


def measure(link, *gains_db, stated=CALM, fading=0.0, level_db=0.0, policy=POLICY):
    for gain_db in gains_db:
        link.measured(gain_db, stated, fading, level_db, policy)
        link.protect(0, link.fall_db)
    return link


def miss(link, times=1, bound_db=-130, level_db=0.0, is_steady=True, elapsed_s=1.0):
    for _ in range(times):
        link.missed(bound_db, elapsed_s, level_db, is_steady, POLICY)
    return link


def sound(noise=CALM, count=2):
    return Link(HERE, LinkMean(-100, noise, count, previous_db=-100), baseline_db=-100, gain_db=-100)


def fallen():
    return measure(sound(), -110, -110)


def moved(link, shortfall_db=0.0):
    link.move(THERE, SENSOR, shortfall_db, POLICY)
    return link


def test_the_first_reading_is_the_baseline():
    link = measure(Link(HERE), -100, fading=4)
    assert (link.baseline_db, link.gain_db, link.mean.noise, link.fault) == (-100, -100, 4, None)
    assert link.is_expected and not link.has_returned


def test_a_new_baseline_leaves_out_how_far_its_transmitter_is_over():
    assert measure(Link(HERE), -90, level_db=10).baseline_db == -100


@pytest.mark.parametrize(("stated", "readings"), [(CALM, 3), (1, 10), (25, 100)])
def test_a_new_baseline_settles_until_it_is_known_to_0_32_db_but_for_3_to_100_readings(stated, readings):
    link = measure(Link(HERE), *[-100] * (readings - 1), stated=stated)
    assert link.settling
    assert not measure(link, -100, stated=stated).settling


def test_a_baseline_follows_the_mean_only_while_it_settles():
    link = measure(Link(HERE), -100, -100.4)
    assert link.baseline_db == pytest.approx(-100.2, abs=0.01)
    assert measure(link, -100.2, -100.6, -100.6).baseline_db == pytest.approx(-100.2, abs=0.01)


def test_a_step_while_the_first_baseline_settles_is_not_taken_into_it():
    link = measure(Link(HERE), -100, -90)
    assert (link.baseline_db, link.gain_db, link.settling) == (-100, pytest.approx(-90), None)


def test_a_young_baseline_is_found_anew_when_the_air_turns_out_to_fade():
    link = measure(measure(Link(HERE), -100, -90), -100, fading=31)
    assert link.baseline_db == pytest.approx(-93.98, abs=0.01)  # (1 + 10 + 1) / 3 is 6.02 dB.


def test_fading_does_not_reopen_an_old_baseline_or_excuse_a_fault():
    old, faulty = sound(), measure(Link(HERE), -100, -130, -130)
    assert [measure(link, -103, fading=31).settling for link in (old, faulty)] == [None, None]


def test_a_fall_is_never_credited():
    link = measure(sound(), -104, -104)
    assert (link.fall_db, link.gain_db, link.fault) == (pytest.approx(4), -100, None)


@pytest.mark.parametrize(("mean_db", "fall_db"), [(-102.9, 0), (-103.1, 3.1), (-90, 0)])
def test_a_fall_counts_only_beyond_two_sigmas_of_the_mean(mean_db, fall_db):
    assert Link(HERE, LinkMean(mean_db, 9, 4), baseline_db=-100).fall_db == pytest.approx(fall_db)


def test_a_link_that_was_never_measured_has_no_fall_and_no_gain():
    link = Link(HERE, settling=Settling())
    link.protect(10, 10)
    link.settle(0)
    assert (link.fall_db, link.gain_db) == (0, -math.inf)


def test_a_fall_of_over_6_db_is_a_fault_at_its_second_reading():
    link = sound()
    assert [measure(link, -106.2).fault for _ in range(2)] == [None, "fallen"]
    assert measure(sound(), *[-105.9] * 5).fault is None


def test_a_fault_lasts_until_the_link_is_back_within_4_db():
    assert [measure(fallen(), gain_db).fault for gain_db in (-104.2, -103.9)] == ["fallen", None]


@pytest.mark.parametrize(("gain_db", "fault"), [(-106.9, None), (-107.1, "fallen")])
def test_a_fading_link_is_allowed_half_a_sigma_more(gain_db, fault):
    assert measure(sound(4), *[gain_db] * 40, fading=4).fault == fault


@pytest.mark.parametrize(("gain_db", "fault"), [(-104.9, None), (-105.1, "fallen")])
def test_a_low_mean_is_no_fault_unless_the_readings_stay_5_db_down_for_longer_than_a_fade(gain_db, fault):
    link = sound(31, 200)
    link.mean.gain_db = -115
    assert measure(link, *[-110] * 60, gain_db, *[-110] * 55, fading=31).fault == fault


@pytest.mark.parametrize(("noise", "stated"), [(1, CALM), (CALM, 1)])
def test_a_reading_over_three_sigmas_under_the_baseline_may_be_the_first_sign_of_a_fault(noise, stated):
    doubts = [measure(sound(noise), db, stated=stated).is_doubtful for db in (-103.05, -103.15, -90)]
    assert doubts == [False, True, False]


def test_a_small_fall_is_doubted_only_while_it_deepens_and_a_large_one_always():
    link = sound()
    doubts = [measure(link, db).is_doubtful for db in (-103, -102, -102.5, -104, -108, -107)]
    assert doubts == [True, False, False, True, True, True]


def test_a_small_fall_is_doubted_again_only_once_the_link_has_been_back_at_its_baseline():
    assert [measure(sound(), -103, db, -102).is_doubtful for db in (-100.05, -99.9)] == [False, True]


def test_a_rise_is_protected_at_once_and_given_back_when_it_passes():
    link = sound()
    assert [measure(link, db).gain_db for db in (-90, -100, -100)] == pytest.approx([-90, -90, -100])


@pytest.mark.parametrize(("fall_db", "gain_db"), [(4, -96), (20, -90)])
def test_a_rise_is_not_given_back_as_far_as_its_sensor_may_have_fallen(fall_db, gain_db):
    link = sound()
    link.gain_db = -90
    link.protect(0, fall_db)
    assert link.gain_db == gain_db


def test_a_link_with_a_fault_gives_back_nothing():
    link = measure(sound(), -90)
    link.fault = "missing"
    assert measure(link, -110, -110).gain_db == pytest.approx(-90)


def test_what_a_sensor_reads_low_is_added_to_its_links_but_a_new_baseline_has_it_already():
    links = sound(), measure(Link(HERE), -100)
    for link in links:
        link.protect(3, 0)
    assert [link.gain_db for link in links] == [-97, -100]


SLOW = Policy(period_s=100)
"""Five minutes are three readings."""


def test_a_rise_becomes_the_baseline_when_it_has_lasted_five_minutes():
    link = sound()
    assert [measure(link, db, policy=SLOW).baseline_db for db in (-95, -90, -85)] == pytest.approx([-100, -100, -95])
    assert [measure(link, -85, policy=SLOW).baseline_db for _ in range(3)] == pytest.approx([-95, -95, -85])


@pytest.mark.parametrize(("gain_db", "level_db"), [(-90, 10), (-100, -10), (-110, 0)])
def test_neither_a_fall_nor_a_change_of_its_transmitters_power_ever_becomes_the_baseline(gain_db, level_db):
    assert measure(sound(), *[gain_db] * 7, level_db=level_db, policy=SLOW).baseline_db == pytest.approx(-100)


def test_a_steady_pilot_is_doubted_at_once_and_missing_after_five_seconds():
    link = miss(sound(), 9, elapsed_s=0.5)
    assert (link.is_doubtful, link.is_expected, link.fault) == (True, True, None)
    assert (miss(link, elapsed_s=0.5).fault, link.gain_db) == ("missing", -100)


@pytest.mark.parametrize(("noise", "is_steady", "seconds"), [(4, True, 32), (CALM, False, 300)])
def test_a_pilot_may_be_missed_for_as_long_as_a_fade_or_a_pause_between_bursts(noise, is_steady, seconds):
    link = miss(sound(noise), seconds - 1, is_steady=is_steady)
    assert (link.fault, miss(link, is_steady=is_steady).fault) == (None, "missing")


def test_a_fade_lasts_as_many_readings_at_any_period():
    link, policy = sound(4), Policy.for_period(10)
    assert [link.missed(-130, 160, 0, True, policy) or link.fault for _ in range(2)] == [None, "missing"]


def test_a_fallen_link_that_is_then_missed_is_still_fallen():
    assert miss(fallen(), 5).fault == "fallen"


def test_a_missing_link_recovers_when_it_is_heard_as_before():
    link = measure(miss(sound(), 5), -100)
    assert (link.fault, link.missed_s, link.has_returned) == (None, 0, True)


@pytest.mark.parametrize(
    ("bound_db", "level_db", "is_expected"), [(-106.2, 0, True), (-106, 0, False), (-97, 10, True), (-107, -10, True)]
)
def test_a_pilot_is_expected_only_where_it_would_be_heard_after_falling_6_db(bound_db, level_db, is_expected):
    link = miss(miss(sound(), 4), bound_db=bound_db, level_db=level_db)
    assert (link.is_expected, link.is_doubtful, bool(link.fault)) == (is_expected,) * 3


@pytest.mark.parametrize(("bound_db", "gain_db"), [(-95, -89), (-106.04, -100), (-70, -80)])
def test_a_rise_that_can_no_longer_be_heard_is_given_back_to_6_db_over_what_would_be(bound_db, gain_db):
    link = miss(measure(sound(), -80), bound_db=bound_db)
    assert (link.gain_db, link.mean.gain_db) == pytest.approx((gain_db, gain_db))


def test_a_miss_gives_nothing_back_if_a_pause_or_a_fault_could_explain_it():
    paused, doubted, faulty = (measure(sound(), -80) for _ in range(3))
    miss(paused, bound_db=-95, is_steady=False)
    miss(doubted)
    miss(miss(faulty, 5), bound_db=-95)
    assert [link.gain_db for link in (paused, doubted, faulty)] == pytest.approx([-80] * 3)


def test_a_pilot_that_was_never_heard_leaves_its_latest_16_bounds_and_no_fault():
    link = miss(miss(Link(HERE), bound_db=-140), 16)
    assert (link.at_most_db, link.missed_s, link.fault) == ((-130,) * 16, 17, None)
    assert measure(link, -100).at_most_db == ()


@pytest.mark.parametrize(("gain_db", "has_returned"), [(-123, True), (-125, False)])
def test_a_first_reading_follows_a_pause_only_if_every_earlier_search_would_have_found_it(gain_db, has_returned):
    assert measure(miss(miss(Link(HERE), bound_db=-140)), gain_db).has_returned == has_returned


def at_least(link, *gains_db, is_clipped=False):
    return [link.exceeded(db, is_clipped, POLICY) or link.at_least_db for db in gains_db]


def test_a_spoilt_reading_can_only_raise_a_link_until_it_is_next_measured():
    link = sound()
    assert at_least(link, -110, -99.6, -99.4, -90, -95) == [None, None, -99.4, -90, -90]
    assert measure(link, -100).at_least_db is None


def test_a_lower_bound_that_can_no_longer_be_heard_is_given_back_like_a_rise():
    links = sound(), sound(), sound()
    at_least(links[0], -60)
    at_least(links[1], -95)
    assert [miss(link, bound_db=-95).at_least_db for link in links] == [-89, -95, None]


def test_after_two_clipped_readings_in_a_row_the_gain_has_no_upper_bound():
    link = sound()
    assert at_least(link, -101, -101, is_clipped=True) == [None, -101]
    assert at_least(measure(link, -100), -101, is_clipped=True) == [None]


def test_a_spoilt_reading_is_a_lower_bound_for_a_link_that_was_never_measured():
    assert at_least(Link(HERE), -120) == [-120]


def test_twice_as_far_is_9_db_weaker_and_100_m_halves_the_correlation_of_shadowing():
    assert sound().carried_to(THERE, SENSOR, POLICY) == pytest.approx((-9.03, 8), abs=0.01)
    assert sound().carried_to(Position(100, 0, 2), SENSOR, POLICY) == (0, 0)


def test_a_far_place_has_shadowing_of_its_own():
    assert sound().carried_to(Position(10_000, 0, 2), SENSOR, POLICY) == pytest.approx((-60, 8 * math.sqrt(2)))


def test_a_transmitter_on_top_of_its_sensor_counts_as_a_metre_away():
    assert sound().carried_to(SENSOR, SENSOR, POLICY)[0] == pytest.approx(60)
    assert Link(SENSOR).carried_to(HERE, SENSOR, POLICY)[0] == pytest.approx(-60)


def test_a_new_place_has_a_new_baseline_and_remembers_what_the_old_one_would_predict():
    link = measure(moved(sound()), -120)
    assert (link.at, link.baseline_db, link.gain_db, link.fault) == (THERE, -120, -120, None)
    assert (link.settling.guess_db, link.settling.guess_sigma_db) == pytest.approx((-109.03, 8), abs=0.01)


def test_a_move_does_not_mend_a_fault():
    link = measure(moved(fallen(), 10), -120)
    assert (link.fault, link.gain_db) == ("fallen", -110)
    assert measure(link, -120, -120, -110).fault is None


def test_a_missing_link_that_is_heard_10_db_low_from_a_new_place_has_fallen():
    assert measure(moved(miss(sound(), 5), 10), -120).fault == "fallen"


def test_bounds_do_not_move_with_the_transmitter():
    link = miss(Link(HERE))
    at_least(link, -120)
    moved(link)
    assert (link.at_most_db, link.at_least_db, link.missed_s, link.settling) == ((), None, 0, None)


def test_a_step_within_three_readings_of_a_move_is_taken_for_the_move_itself():
    early, late = (measure(moved(sound()), *[-100] * times, -80, stated=1) for times in (2, 3))
    assert (early.baseline_db, late.baseline_db) == pytest.approx((-80, -100))


def test_rebasing_takes_a_gain_as_sound_and_forgets_the_readings_before_it():
    link = miss(measure(fallen(), -130))
    link.rebase(-110, level_db=2)
    assert (link.fault, link.is_doubtful, link.missed_s) == (None, False, 0)
    assert (link.gain_db, link.baseline_db) == (-110, -112)
    assert measure(link, -110).mean.gain_db == pytest.approx(-110)
