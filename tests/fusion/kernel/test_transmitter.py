"""A transmitter's place, its recent declarations, and what it is taken to send."""

import math
from dataclasses import replace

import pytest

from fusion.emission import Emission
from fusion.kernel.excess import OwnedExcess
from fusion.kernel.governor import Governor
from fusion.kernel.policy import Policy
from fusion.kernel.transmitter import Transmitter
from rdz.geometry import Position

POLICY, HOME_HZ, AWAY_HZ = Policy(), 915e6, 925e6
MAST = Position(100, 50, 2)
ON = Emission(True, True, 20, 20, HOME_HZ, 30, MAST, 2e6)
AWAY = replace(ON, pilot_on_channel=False, center_hz=AWAY_HZ)
OFF = replace(AWAY, on=False)


def transmitter(declared=ON, **fields):
    return Transmitter(declared, Governor(HOME_HZ), MAST, [(-math.inf, declared)], **fields)


def declare(one, time_s, age_s=0.0, **changes):
    one.declare(replace(ON, **changes), time_s - age_s, time_s, POLICY)
    return one


def powers_dbm(one, start_s, end_s):
    return [emission.power_dbm for emission in one.between(start_s, end_s)]


@pytest.mark.parametrize(
    ("position", "has_moved"),
    [
        (Position(106, 57, 2), False),
        (Position(107, 58, 2), True),
        (Position(100, 50, 6.5), False),
        (Position(100, 50, 7.5), True),
    ],
)
def test_ten_metres_along_the_ground_or_five_in_height_are_a_move(position, has_moved):
    one = declare(transmitter(), 0, position=position)
    assert one.declared.position == position
    assert one.place == one.between(0, 0)[0].position == (position if has_moved else MAST)


def test_the_widest_wander_is_remembered_until_it_moves():
    one = transmitter()
    wanders_m = [declare(one, 0, position=Position(x_m, 50, 2)).wander_m for x_m in (104, 108, 101, 112)]
    assert wanders_m == [4, 8, 8, 0]


def test_a_position_from_the_zone_file_is_exact():
    assert declare(transmitter(), 0, math.inf, position=Position(101, 50, 2)).place == Position(101, 50, 2)


def test_an_experiment_within_ten_metres_of_its_beacon_is_at_the_beacon():
    near, far = Position(109, 50, 2), Position(111, 50, 2)
    found = [declare(transmitter(), 0, experiment_at=at).between(0, 0)[0].experiment_at for at in (near, far)]
    assert found == [None, far]


def test_a_capture_may_be_of_any_declaration_that_held_during_it():
    one = declare(declare(transmitter(), 10, power_dbm=21), 12, power_dbm=22)
    spans_s = (8, 9), (9, 11), (10.5, 11), (9, 13), (13, 14)
    assert [powers_dbm(one, *span_s) for span_s in spans_s] == [[20], [21, 20], [21], [22, 21, 20], [22]]


def test_a_declaration_that_is_dated_before_the_last_does_not_rewrite_the_past():
    one = declare(declare(transmitter(), 10, power_dbm=21), 11, age_s=5, power_dbm=22)
    assert (powers_dbm(one, 7, 8), powers_dbm(one, 11, 11)) == ([20], [22])


def test_repeating_a_declaration_is_no_change():
    assert powers_dbm(declare(declare(transmitter(), 1), 2), 0, 3) == [20]


def test_a_declaration_is_forgotten_twenty_seconds_after_it_was_replaced():
    """Twice the 5 s of a report, the 3 s of a permit and the 2 s between clocks. The oldest left then stands in."""
    one = declare(transmitter(), 100, power_dbm=21)
    assert [powers_dbm(declare(one, time_s, power_dbm=21), 0, 1) for time_s in (119, 121)] == [[20], [21]]


def test_a_flood_of_declarations_keeps_only_the_latest():
    one = transmitter()
    for count in range(300):
        declare(one, count / 100, power_dbm=-count)
    assert powers_dbm(one, 0, 3) == list(range(-299, -43))


@pytest.mark.parametrize("declared", [OFF, AWAY])
def test_one_whose_pilot_is_heard_is_on_the_zones_channel_whatever_it_says(declared):
    assert transmitter(declared).emission(HOME_HZ) == declared
    heard = transmitter(declared, undeclared_s=1).emission(HOME_HZ)
    assert (heard.on, heard.center_hz, heard.power_dbm) == (True, HOME_HZ, 20)


def test_a_beacon_that_is_declared_again_explains_the_pilot_of_an_experiment_on_another_channel():
    declared = replace(ON, center_hz=AWAY_HZ)
    assert transmitter(declared, undeclared_s=1).emission(HOME_HZ) == declared


@pytest.mark.parametrize(
    ("declared", "excess", "sent"),
    [
        pytest.param(ON, None, (True, 20, HOME_HZ), id="no excess"),
        pytest.param(ON, {"over_db": 7}, (True, 27, HOME_HZ), id="too much gain"),
        pytest.param(AWAY, {"over_db": 7}, (True, 27, AWAY_HZ), id="too much gain follows it to another channel"),
        pytest.param(OFF, {"over_db": 7}, (False, 20, AWAY_HZ), id="too much gain sends nothing while off"),
        pytest.param(OFF, {"sent_dbm": 25}, (True, 25, HOME_HZ), id="measured here while it says off"),
        pytest.param(AWAY, {"fixed_dbm": 25}, (True, 25, HOME_HZ), id="stuck here while it says away"),
    ],
)
def test_it_is_taken_to_send_the_excess_that_is_held_against_it(declared, excess, sent):
    real = transmitter(declared, excess=excess and OwnedExcess(6, **excess)).real(declared, HOME_HZ)
    assert (real.on, real.power_dbm, real.center_hz) == sent


def test_a_level_within_one_decibel_is_noise():
    assert [transmitter(level_db=db).clear_level_db(POLICY) for db in (-1.5, -0.9, 0.9, 1.5)] == [-1.5, 0, 0, 1.5]
