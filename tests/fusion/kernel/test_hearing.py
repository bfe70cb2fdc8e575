"""Telling a steady pilot, one that comes in bursts, and one that is lost."""

import pytest

from fusion.kernel.hearing import Hearing, is_unheard
from fusion.kernel.link import Link
from fusion.kernel.policy import Policy
from rdz.geometry import Position

POLICY = Policy()
HERE = Position(0, 0, 2)
LINKS = {"h": Link(HERE), "-": Link(HERE, missed_s=1), "r": Link(HERE, has_returned=True)}


def after(periods, hearing=None, policy=POLICY):
    """A word for each period, and a letter for each sensor: `h` heard it, `-` missed it, and at `r` it returned."""
    hearing = hearing or Hearing()
    for period in periods.split():
        hearing.follow([LINKS[letter] for letter in period], policy)
    return hearing


def test_a_new_pilot_is_steady_after_six_unbroken_seconds():
    assert [after("h " * count).kind for count in (5, 6)] == ["new", "steady"]


def test_it_takes_most_sensors_to_show_a_pilot_steady():
    assert [after(word * 6).kind for word in ("hh- ", "hh-- ")] == ["steady", "new"]


def test_a_new_pilot_that_returns_once_comes_in_bursts():
    assert after("h - r").kind == "bursts"


def test_returns_at_one_sensor_in_ten_are_that_sensors_trouble():
    assert [after(word).kind for word in ("rhhhhhhhhh", "rrhhhhhhhh")] == ["new", "bursts"]


def test_a_steady_pilot_comes_in_bursts_from_its_fourth_return():
    assert [after("- r " * count, Hearing("steady")).kind for count in (3, 4)] == ["steady", "bursts"]


def test_returns_are_forgotten_after_thirty_steady_seconds():
    assert after("- r " * 3 + "h " * 30 + "- r " * 3, Hearing("steady")).kind == "steady"


def test_bursts_pass_for_steady_only_after_thirty_unbroken_seconds():
    assert [after("h h r " + "h " * count).kind for count in (29, 30)] == ["bursts", "steady"]


@pytest.mark.parametrize("kind", ["new", "steady"])
def test_a_pilot_is_lost_after_five_quiet_seconds_in_a_row(kind):
    histories = "- - - -", "- - - - -", "- - - - h- - - - -"
    assert [after(one, Hearing(kind)).is_lost(POLICY) for one in histories] == [False, True, False]


def test_bursts_that_have_hardly_been_heard_may_pause_for_five_minutes():
    assert after("h - r h h h").patience_s(POLICY) == 300


@pytest.mark.parametrize(("pause_s", "patience_s"), [(2, 45), (14, 285), (15, 300)])
def test_known_bursts_may_pause_twenty_times_their_longest_pause_up_to_five_minutes(pause_s, patience_s):
    assert after("h " + "- " * pause_s + "r h - r h h").patience_s(POLICY) == patience_s


@pytest.mark.parametrize("period_s", [0.1, 1, 10])
@pytest.mark.parametrize(("present", "periods"), [(0.9, 5), (0.125, 85), (0, 300)])
def test_a_pilot_in_an_eighth_of_a_capture_is_expected_to_pause_for_four_periods(period_s, present, periods):
    policy = Policy.for_period(period_s)
    hearing = after("h " * 6, policy=policy)
    hearing.was_brief(present, policy)
    assert hearing.patience_s(policy) == pytest.approx(periods * period_s)


def test_a_longer_burst_does_not_shorten_the_pause_that_is_allowed():
    hearing = after("h - - - r h h h h")
    hearing.was_brief(0.9, POLICY)
    assert hearing.patience_s(POLICY) == 65


@pytest.mark.parametrize(
    ("fourth", "unheard"),
    [
        ({"is_expected": True}, False),
        ({}, True),
        ({"is_expected": True, "is_missed": True}, True),
        ({"is_expected": True, "fault": "fallen"}, True),
    ],
)
def test_only_a_sound_link_that_hears_a_pilot_outweighs_three_that_miss_it(fourth, unheard):
    assert is_unheard([*[Link(HERE, is_missed=True)] * 3, Link(HERE, **fourth)], POLICY) == unheard
