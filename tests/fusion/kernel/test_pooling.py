"""What many links show together: fading, a hidden rise, a lost pilot, and a transmitter's level."""

import pytest

from fusion.kernel.link import Link, Settling
from fusion.kernel.link_mean import LinkMean
from fusion.kernel.policy import Policy
from fusion.kernel.pooling import follow_level, pass_a_period
from rdz.geometry import Position
from tests.fusion.kernel.listening import GONE_DB, Listening

POLICY, ALL = Policy(), "s1 s2 s3 s4 s5"


def link(change_db=0.0, residual_db=None, count=20, first_db=(), **fields):
    """Its mean lies `change_db` from a baseline of -110 dB. A fall is not credited."""
    mean = LinkMean(-110 + change_db, 0.01, count, first_db=first_db, residual_db=residual_db)
    usual = {"baseline_db": -110, "gain_db": -110 + max(change_db, 0), "is_expected": True}
    return Link(Position(100, 0, 2), mean, **usual | fields)


def column_of(links):
    return {f"s{number}": one for number, one in enumerate(links, 1)}


def fading_after(fading, *columns, policy=POLICY):
    (state := Listening().state).air.fading = fading
    pass_a_period(state, dict(zip(("t1", "t2"), map(column_of, columns), strict=False)), set(), policy)
    return state.air.fading


def scattered(*residuals_db, **fields):
    return [link(residual_db=one, **fields) for one in residuals_db]


def level_after(links, before_db=0.0, fading=0.0, kind="steady", watching=None):
    t1, column = Listening().t1, column_of(links)
    t1.level_db, t1.hearing.kind = before_db, kind
    follow_level(t1, column, set(column) if watching is None else watching, fading, POLICY)
    return t1.level_db


def test_fading_is_the_variance_of_the_links_about_their_median():
    """Half of a Gaussian's draws lie within 0.6745 sigma, so a median deviation of 1.349 dB is a sigma of 2 dB."""
    assert fading_after(0, scattered(2, 3.651, 5, 6.349, 8)) == pytest.approx(4, abs=0.01)


def test_four_links_are_too_few_to_show_fading():
    assert fading_after(0, scattered(-3, -1, 1, 3)) == 0


def test_a_step_at_half_of_the_sensors_is_not_fading():
    assert fading_after(0, scattered(0, 0, 0, -9, -9, -9), scattered(0, 0, 0, 0, -9, -9, 9, 9)) < 0.001


def test_links_with_a_fault_do_not_show_fading():
    assert fading_after(0, scattered(-3, -1, 1, 3) + scattered(-9, fault="fallen")) == 0


@pytest.mark.parametrize(
    ("before", "deviation_db", "after"),
    [
        pytest.param(1, 1.349, 1.9, id="30% of the way up to 4"),
        pytest.param(6, 1.349, 5.8, id="10% of the way down to 4"),
        pytest.param(2, 0.6745, 1.9, id="10% of the way down to 1"),
        pytest.param(6, 2.698, 7.0, id="10% of the way up to 16, since it is already known to fade"),
    ],
)
def test_fading_is_learnt_faster_than_it_is_forgotten(before, deviation_db, after):
    assert fading_after(before, scattered(-9, -deviation_db, 0, deviation_db, 9)) == pytest.approx(after, abs=0.01)


def test_fading_is_learnt_fast_up_to_twice_the_sigma_at_which_air_counts_as_fading():
    links = scattered(-9, -2.698, 0, 2.698, 9)
    assert fading_after(6, links, policy=Policy(fading_db=2)) == pytest.approx(9, abs=0.01)


def test_air_that_was_perfectly_calm_is_known_and_one_rough_period_does_not_replace_that():
    calm = fading_after(0, scattered(0, 0, 0, 0, 0))
    assert calm >= 0
    assert fading_after(calm, scattered(-9, -1.349, 0, 1.349, 9)) == pytest.approx(1.2, abs=0.01)


def test_a_transmitter_with_two_links_counts_only_towards_the_first_guess_of_fading():
    assert fading_after(0, scattered(-1.349, 0, 1.349), scattered(9, 9)) == pytest.approx(4, abs=0.01)
    assert fading_after(1, scattered(-1.349, 0, 1.349), scattered(9, 9)) == 1


def test_a_reading_counts_towards_fading_only_once():
    links = scattered(-9, -2, 0, 2, 9)
    fading_after(1, links)
    assert fading_after(1, links) == 1


def test_a_link_that_has_only_clipped_shows_no_fading():
    assert fading_after(1, [Link(Position(100, 0, 2), at_least_db=-60)]) == 1


@pytest.mark.parametrize(
    ("fading", "count", "rise_db", "gain_db"),
    [
        pytest.param(16, 20, 6.6, -103.4, id="over 0.5 dB and three sigmas of the mean of four"),
        pytest.param(16, 20, 6.4, -110, id="under that"),
        pytest.param(16, 3, 6.6, -110, id="means that are too young to rise from"),
        pytest.param(0.5, 20, 6.6, -110, id="calm air, in which each link sees its own step"),
    ],
)
def test_a_rise_that_fading_hides_on_each_link_is_followed_on_all(fading, count, rise_db, gain_db):
    links = scattered(rise_db - 2, rise_db - 2, rise_db + 1, rise_db + 3, count=count)
    fading_after(fading, links)
    assert [one.gain_db for one in links] == pytest.approx([gain_db] * 4)


def test_a_hidden_rise_shortens_the_averages_and_never_becomes_a_baseline():
    links = scattered(9, 9, 9, 9, count=100, settling=Settling())
    fading_after(16, links)
    assert level_after(links) == 9
    assert {(one.mean.count, one.baseline_db) for one in links} == {(8, -110)}


def test_the_level_is_the_median_change_of_the_links():
    assert [level_after(map(link, changes_db)) for changes_db in ((0, 3, 20), (-20, -3, 0))] == [3, -3]


def test_a_rise_counts_as_it_is_protected_by_although_the_sensor_reads_low():
    assert level_after([link(1, gain_db=-105)]) == 5


def test_a_link_that_is_too_weak_to_be_heard_now_says_nothing_of_the_level():
    assert level_after([link(4), link(0, is_expected=False)]) == 4


def test_a_missed_link_counts_towards_the_level_only_between_bursts():
    assert [level_after([link(4), link(0, missed_s=1)], kind=kind) for kind in ("steady", "bursts")] == [4, 2]


def test_a_level_is_kept_while_no_sensor_watches():
    assert level_after([link(), link(settling=Settling())], before_db=5, watching=set()) == 5


def test_links_with_no_past_have_no_level():
    assert level_after([link(3, settling=Settling()), Link(Position(100, 0, 2), at_least_db=-60)], before_db=5) == 0


def test_the_first_few_readings_give_a_level_only_in_calm_air():
    assert [level_after([link(3, first_db=(-110, -107))], fading=fading) for fading in (0.5, 2)] == [3, 0]
    assert level_after([link(3)], fading=2) == 3


@pytest.mark.parametrize(
    ("before_db", "change_db", "level_db"), [(0, 12, 0), (5, 0, 5), (0, 20, 7), (0, -20, -7), (20, 0, 13)]
)
def test_after_a_move_only_a_change_beyond_what_the_move_could_give_is_one(before_db, change_db, level_db):
    """Three sigmas of the median of 36 draws of 8 dB are 5 dB. With 12 dB of shadowing, a move could give 13 dB."""
    links = [link(change_db - 2, settling=Settling(1, 2, -110, 12)) for _ in range(36)]
    assert level_after(links, before_db) == pytest.approx(level_db)


def test_a_new_baseline_leaves_out_the_level_that_the_other_links_show():
    new = link(6, settling=Settling())
    level_after([link(4), new])
    assert new.baseline_db == -108


@pytest.mark.parametrize(
    ("sensors", "left_s"), [pytest.param("s1 s2 s3", 0, id="most"), pytest.param("s1 s2", 2, id="few")]
)
def test_an_undeclared_pilot_is_seen_to_be_gone_only_while_most_of_its_sensors_listen(sensors, left_s):
    (bench := Listening()).listen()
    bench.t1.undeclared_s = 2
    bench.listen(3, sensors)
    assert bench.t1.undeclared_s == left_s


def test_an_undeclared_pilot_is_not_seen_to_be_gone_by_deaf_sensors_or_by_none():
    (bench := Listening()).listen(3)
    bench.change(-10, ALL)
    bench.listen(2)
    for one in bench.state.control.transmitters.values():
        one.undeclared_s = 2
    bench.listen()
    assert [one.undeclared_s for one in bench.state.control.transmitters.values()] == [2, 2]


def test_a_new_pilot_that_goes_quiet_is_no_fault_and_is_forgotten_once_it_is_switched_off():
    (bench := Listening()).listen()
    bench.change(GONE_DB, ALL)
    evidence = bench.listen(5)
    assert (evidence.lost, evidence.unwatched) == ((), {"t1"})
    bench.send("t1", None)
    assert bench.listen().unwatched == set()


def test_a_new_pilot_that_went_quiet_stays_lost_when_it_is_turned_too_low_to_hear():
    (bench := Listening()).listen()
    bench.change(GONE_DB, ALL)
    bench.listen(5)
    bench.send("t1", -40)
    assert bench.listen().unwatched == {"t1"}


def test_bursts_that_pause_for_too_long_are_missing_at_every_sensor_and_stay_lost_when_switched_off():
    (bench := Listening()).listen(6)
    bench.change(-10, "s1")
    bench.listen(2)
    bench.t1.hearing.kind = "bursts"
    bench.change(GONE_DB, ALL)
    assert [one.fault for one in bench.listen(4).lost] == ["fallen"]
    assert [one.fault for one in bench.listen().lost] == ["fallen"] + ["missing"] * 4
    bench.send("t1", None)
    bench.listen()
    assert bench.t1.hearing.is_lost(POLICY)


def test_one_gap_is_one_return():
    (bench := Listening()).listen(6)
    bench.change(GONE_DB, ALL)
    bench.listen()
    bench.change(0, ALL)
    bench.listen(4)
    assert (bench.t1.hearing.kind, bench.t1.hearing.returns) == ("steady", 1)


def test_the_last_word_of_a_silent_sensor_does_not_keep_a_pilot_heard():
    (bench := Listening()).listen()
    bench.change(GONE_DB, ALL)
    bench.listen(2, "s1 s2 s3 s4")
    assert bench.t1.hearing.quiet_s == 2
