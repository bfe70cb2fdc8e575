"""Summed power. Normal tables give 1.645 sigmas for a risk of 5%, and 3.090 for 0.1%."""

import numpy as np
import pytest

from fusion.kernel.exposure import Exposure, Plan
from fusion.kernel.governor import OFF
from fusion.model.base import Estimate
from tests.fusion.kernel.bench import HOME_HZ, site_with
from tests.fusion.kernel.exact_bench import AWAY_HZ, BAND, SECOND_DISH, near

FIRST = np.array([0])
BOUNDARY = ("guard_m: 30", "guard_m: 30, limit_dbm: -70")


def exposure(*replacements, gain_db=-100.0, sigma_db=4.0, retuned_db=0.0, names=("t1", "t2")):
    targets = site_with(*replacements).targets
    zeros = np.zeros((len(targets.places_m), len(names)))
    gains = Estimate(names, gain_db + zeros, (sigma_db + zeros)[..., None] ** 2 * np.eye(len(names)), 0.0)
    return Exposure(targets, gains, np.full(len(names), 2e6), lambda _: retuned_db + zeros)


def plan(first_dbm, second_dbm=OFF, first_hz=HOME_HZ):
    return Plan(np.array([first_dbm, second_dbm], float), np.array([first_hz, HOME_HZ]))


def test_the_bound_of_one_source_is_its_median_and_so_many_sigmas():
    assert exposure().excess_db(plan(10), FIRST) == near([-90 + 6.58 + 80])
    assert exposure().single_excess_db(np.full(2, HOME_HZ))[0] == near([-100 + 6.58 + 80] * 2)


def test_each_place_is_held_to_its_own_risk():
    one = exposure(SECOND_DISH, ("dish: {", "dish: {risk: 0.001, "))
    assert one.excess_db(plan(20), np.arange(2)) == near([12.36, 6.58])


def test_two_equal_sources_give_3_db_more_than_one():
    one = exposure(sigma_db=0)
    assert (one.median_dbm(plan(10, 10))[0], one.excess_db(plan(10, 10), FIRST)[0]) == near((-86.99, -6.99))


def test_nothing_on_and_no_places_are_no_excess():
    one = exposure()
    assert (one.excess_db(plan(OFF), FIRST)[0], one.median_dbm(plan(OFF))[0]) == near((-300, -300))
    assert one.assess(one.targets.all[0], plan(OFF)) is None
    assert len(one.excess_db(plan(10), FIRST[:0])) == 0


def test_each_source_counts_at_the_strongest_of_its_plans():
    one = exposure(sigma_db=0)
    assert one.excess_db(plan(10, 0), FIRST, [plan(0, 10)]) == near([-6.99])
    assert one.excess_db(plan(OFF), FIRST, [plan(OFF, 10)]) == near([-10])


def test_the_strongest_plan_brings_the_uncertainty_of_its_channel():
    """An octave up loses 6.02 dB, and has a sigma of √(4² + 3² + 12²) = 13 dB."""
    assert exposure().excess_db(plan(0), FIRST, [plan(20, first_hz=2 * HOME_HZ)]) == near([-6.02 + 21.38])
    assert exposure().excess_db(plan(20), FIRST, [plan(0, first_hz=2 * HOME_HZ)]) == near([6.58])


def test_a_channel_outside_the_band_is_rejected_but_is_less_certain_and_may_lose_shielding():
    """925 MHz loses 0.09 dB more than 915 MHz, and has a sigma of √(4² + 3²) = 5 dB."""
    excess_db = exposure(BAND, retuned_db=7).single_excess_db(np.array([AWAY_HZ, HOME_HZ]))[0]
    assert excess_db == near([-20 - 45 - 0.09 + 7 + 8.23, -20 + 6.58])


@pytest.mark.parametrize(("offset_hz", "excess_db"), [(1.0e6, 6.57), (-1.1e6, 8.23)])
def test_a_channel_is_another_once_its_centre_leaves_what_the_sensors_capture(offset_hz, excess_db):
    assert exposure().excess_db(plan(20, first_hz=HOME_HZ + offset_hz), FIRST) == near([excess_db])


def test_an_assessment_gives_the_median_the_bound_and_the_chance_of_a_breach():
    one = exposure()
    found = one.assess(one.targets.all[0], plan(16))
    assert (found.x_m, found.y_m, found.power_dbm, found.upper_dbm) == near((0, 700, -84, -77.42))
    assert (found.p_exceed, found.shares) == (pytest.approx(0.1587, abs=1e-3), {"t1": 1})


def test_shares_are_of_the_milliwatts():
    one = exposure()
    assert one.assess(one.targets.all[0], plan(10, 0)).shares == pytest.approx({"t1": 10 / 11, "t2": 1 / 11})


def test_a_boundary_is_assessed_at_its_worst_place():
    places_m = site_with(BOUNDARY).targets.places_m
    one = exposure(BOUNDARY, gain_db=-100 + places_m[:, :1] / 40)
    found = one.assess(one.targets.all[1], plan(10))
    assert (found.x_m, found.y_m, found.power_dbm) == near((400, 0, -80))


def test_the_worst_of_many_places_is_worked_out_as_closely_as_if_it_were_the_only_one():
    places = np.arange(len(site_with(BOUNDARY).targets.places_m))
    one = exposure(BOUNDARY, sigma_db=10)
    assert one.excess_db(plan(10, 10), places)[0] == pytest.approx(one.excess_db(plan(10, 10), FIRST)[0], abs=1e-3)


def test_a_small_risk_is_met_far_out_in_the_tail():
    """Of two such sources one nearly always dominates, so each has half of the risk: 3.2905 sigmas."""
    one = exposure(("dish: {", "dish: {risk: 0.001, "), sigma_db=20)
    assert one.excess_db(plan(20, 20), FIRST) == pytest.approx([65.81], abs=0.1)
