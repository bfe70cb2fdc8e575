"""One link's mean through noise, fading and steps. Variances are in dB², and each link starts at -100 dB."""

import pytest

from fusion.kernel.link_mean import LinkMean
from fusion.kernel.policy import Policy

CALM, RAYLEIGH = 0.01, 31.0


def known(noise, count=1.0, **fields):
    return LinkMean(-100.0, noise, count, previous_db=-100.0, **fields)


def add(mean, *gains_db, stated=CALM, fading=0.0, **thresholds):
    """For each reading, whether it ended in a step."""
    return [mean.add(gain_db, stated, fading, Policy(**thresholds)) for gain_db in gains_db]


def test_readings_are_averaged_as_powers_and_not_as_decibels():
    mean = known(RAYLEIGH)
    assert add(mean, -90, fading=RAYLEIGH) == [False]
    assert mean.gain_db == pytest.approx(-92.60, abs=0.01)  # (1 + 10) / 2 is 7.40 dB.
    assert (mean.variance, mean.residual_db) == (15.5, 10)


@pytest.mark.parametrize(("fading", "readings"), [(CALM, 2), (4, 26.3), (50, 200)])
def test_it_remembers_enough_readings_to_be_known_to_0_39_db_but_between_2_and_200(fading, readings):
    mean = known(fading)
    counts = [add(mean, -100, fading=fading) and mean.count for _ in range(201)]
    assert (max(counts), counts[-1]) == pytest.approx((readings, readings), abs=0.01)


@pytest.mark.parametrize(("stated", "fading", "scatter"), [(3, 1, 2), (1, 3, 2), (1, 2, 3)])
def test_its_noise_is_the_worst_of_what_the_sensor_the_zone_and_its_own_readings_say(stated, fading, scatter):
    mean = known(CALM, scatter=scatter)
    add(mean, -100, stated=stated, fading=fading)
    assert mean.noise == 3


def test_it_learns_its_own_scatter_from_the_differences_between_readings():
    mean = known(1)
    add(mean, *[-99, -102] * 40, stated=1)
    assert mean.noise == pytest.approx(4.5, abs=0.01)  # A difference has twice the variance of a reading: 3² / 2.


def test_one_step_of_30_db_does_not_pass_for_fading():
    mean = known(0.25)
    add(mean, -70, -70, stated=0.25)
    assert mean.noise == 0.25


def test_a_link_that_claimed_to_have_no_noise_still_learns_that_it_has():
    mean = known(0)
    add(mean, *[-99, -101] * 40, stated=0)
    assert mean.noise == pytest.approx(2, abs=0.01)


def test_a_rise_beyond_four_sigmas_and_half_a_decibel_is_believed_at_once():
    # A reading and a mean of 16 differ with a variance of 4 + 4/16, so that is 0.5 + 4 × 2.06 = 8.75 dB.
    under, over = known(4, 16), known(4, 16)
    assert add(under, -91.3, fading=4) + add(over, -91.2, fading=4) == [False, True]
    assert under.gain_db < -98
    assert (over.gain_db, over.count) == pytest.approx((-91.2, 1))


def test_a_rise_that_rayleigh_fading_could_not_give_is_believed_at_once():
    steps = [add(known(RAYLEIGH, 100), gain_db, fading=RAYLEIGH) for gain_db in (-87.1, -86.9)]
    assert steps == [[False], [True]]


def test_in_calm_air_a_fall_is_believed_at_its_second_reading():
    mean = known(CALM, 2)
    assert (add(mean, -103), mean.gain_db) == ([False], -100)
    assert (add(mean, -103), mean.gain_db) == ([True], pytest.approx(-103))


@pytest.mark.parametrize(("noise", "readings"), [(0.3, 2), (4, 32), (RAYLEIGH, 111), (100, 120)])
def test_the_more_a_link_fades_the_longer_a_fall_must_last(noise, readings):
    # Two readings, and 22 more for each dB of sigma over 0.6.
    mean = known(noise, 10)
    assert add(mean, *[-107] * readings, fading=noise) == [False] * (readings - 1) + [True]
    assert mean.gain_db == pytest.approx(-107)


def test_a_fade_that_ends_is_counted_in_the_mean_after_all():
    mean = known(RAYLEIGH, 7)
    add(mean, -110, -110, -100, fading=RAYLEIGH)
    assert (mean.gain_db, mean.count) == pytest.approx((-100.86, 10), abs=0.01)  # (8 + 2 × 0.1) / 10 is -0.86 dB.


def test_a_capture_among_traffic_is_weighed_by_its_variance():
    mean = known(4, 2)
    assert add(mean, -105, stated=18) == [False]
    assert (mean.gain_db, mean.count) == pytest.approx((-100.5, 2))  # 2 / (2 + 18) of the way.


def test_a_capture_among_traffic_still_shows_a_rise_far_beyond_its_own_error():
    mean = known(CALM, 2)
    assert (add(mean, -86, stated=9), mean.gain_db) == ([True], pytest.approx(-86))


@pytest.mark.parametrize(("noise", "fading"), [(3, 0), (CALM, 3)])
def test_a_capture_counts_in_full_unless_it_is_far_noisier_than_both_its_link_and_the_zone(noise, fading):
    mean = known(noise)
    add(mean, -100, stated=9, fading=fading)
    assert mean.count == 2


@pytest.mark.parametrize(("fading_db", "stated"), [(1, 3.9), (2, 15)])
def test_a_capture_whose_sigma_is_under_twice_that_of_the_least_fading_counts_in_full(fading_db, stated):
    mean = known(CALM)
    add(mean, -100, stated=stated, fading_db=fading_db)
    assert mean.count == 2


def test_when_every_capture_is_among_traffic_they_soon_count_as_usual():
    mean = known(1)
    add(mean, *[-100] * 6, stated=9)
    assert mean.noise == 9


def test_in_fading_air_the_first_six_readings_are_averaged_however_far_apart_they_are():
    mean = known(CALM, first_db=(-100,))
    assert add(mean, -80, -100, -100, -100, -100, fading=RAYLEIGH) == [False] * 5
    assert mean.gain_db == pytest.approx(-87.57, abs=0.01)  # (100 + 5) / 6 is 12.43 dB.
    assert add(mean, -70, fading=RAYLEIGH) == [True]


def test_in_calm_air_even_the_second_reading_can_be_a_step():
    assert add(known(CALM, first_db=(-100,)), -95, fading=0.5) == [True]
