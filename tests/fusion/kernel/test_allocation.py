"""Sharing out limits. With a gain of -100 dB and no uncertainty, the sources may send 19 dBm between them."""

from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from fusion.kernel import allocation
from fusion.kernel.allocation import Request, allocate
from fusion.kernel.exposure import Plan
from fusion.kernel.governor import OFF
from tests.fusion.kernel.bench import HOME_HZ
from tests.fusion.kernel.exact_bench import AWAY_HZ, BAND, SECOND_DISH, near
from tests.fusion.kernel.test_exposure import FIRST, exposure, plan

THREE = ("t1", "t2", "t3")
BOTH = ((HOME_HZ, 0), (AWAY_HZ, 0))


def asks(most_dbm=30, least_dbm=-30, priority=0, channels=((HOME_HZ, 0),)):
    return Request(most_dbm, least_dbm, priority, channels)


def allocated(*requests, one=None, fixed_dbm=OFF):
    """What is fixed is sent by the second source."""
    one = one or exposure(BAND, sigma_db=0)
    return allocate(one, np.arange(len(one.targets.all)), dict(enumerate(requests)), plan(OFF, fixed_dbm))


def powers_dbm(*requests, **how):
    return allocated(*requests, **how).power_dbm.tolist()


def test_all_get_what_they_ask_for_where_it_fits():
    assert powers_dbm(asks(15), asks(10)) == [15, 10]


def test_one_source_is_cut_to_1_db_under_the_limit():
    assert [powers_dbm(asks(most_dbm)) for most_dbm in (30, 19.5)] == [near([19, OFF])] * 2


def test_those_who_are_cut_get_equal_shares_of_the_limit():
    assert powers_dbm(asks(), asks(), one=exposure(gain_db=np.array([-100, -110]), sigma_db=0)) == near([16, 26])


def test_one_that_takes_less_than_an_equal_share_is_left_exactly_alone():
    """79.4 mW less 10 mW is 18.41 dBm."""
    assert powers_dbm(asks(), asks(10)) == [near(18.41), 10]


def test_one_that_needs_more_than_an_equal_share_gets_its_least():
    """79.4 mW less 63.1 mW is 12.13 dBm."""
    assert powers_dbm(asks(least_dbm=18), asks()) == near([18, 12.13])


def test_each_is_cut_for_the_limit_that_it_bears_on():
    one = exposure(SECOND_DISH, gain_db=np.array([[-100, -150], [-150, -105]]), sigma_db=0)
    assert powers_dbm(asks(), asks(), one=one) == near([19, 24])


def test_a_limit_that_is_far_away_does_not_spare_the_near_one():
    one = exposure(SECOND_DISH, gain_db=np.array([[-100], [-150]]), sigma_db=0)
    assert powers_dbm(asks(), asks(), one=one) == near([16, 16])


def test_a_higher_priority_leaves_2_percent_to_the_lower():
    assert powers_dbm(asks(), asks(priority=1)) == near([19 - 16.99, 19 - 0.09])


def test_a_harmless_lower_priority_is_spared_and_costs_no_more_than_it_takes():
    assert powers_dbm(asks(-10), asks(priority=1)) == near([-10, 19])


def test_a_lower_priority_gets_what_the_higher_does_not_want():
    assert powers_dbm(asks(), asks(10, priority=1)) == near([18.41, 10])


def test_a_lower_priority_that_cannot_use_what_is_left_is_stopped():
    assert powers_dbm(asks(least_dbm=5), asks(priority=1)) == near([OFF, 18.91])


def test_nobody_sends_where_no_useful_power_fits():
    assert powers_dbm(asks(least_dbm=20), asks(least_dbm=25)) == [OFF, OFF]


def test_where_only_one_fits_it_is_the_less_harmful():
    assert powers_dbm(asks(least_dbm=18), asks(least_dbm=17)) == near([OFF, 19])


def test_harm_is_judged_by_the_share_of_what_is_left_of_each_limit():
    """At 19 dBm, t3 leaves a tenth of one limit. Of that t1 needs 80% and t2 50%, though t2 takes more of the other."""
    shares = np.array([[0.08, 0.05, 0.9], [0.3, 0.6, 1e-6]])
    one = exposure(SECOND_DISH, gain_db=-100 + 10 * np.log10(shares), sigma_db=0, names=THREE)
    requests, fixed = dict.fromkeys((0, 1), asks(19, 19)), Plan(np.array([OFF, OFF, 19]), np.full(3, HOME_HZ))
    assert allocate(one, np.arange(2), requests, fixed).power_dbm.tolist() == [OFF, 19, 19]


def test_a_source_takes_its_first_channel_that_has_useful_room():
    stays, moves = (allocated(asks(least_dbm=least_dbm, channels=BOTH)) for least_dbm in (18, 20))
    assert (stays.power_dbm[0], stays.center_hz[0]) == (near(19), HOME_HZ)
    assert (moves.power_dbm[0], moves.center_hz[0]) == (30, AWAY_HZ)


def test_room_that_a_channel_must_have_is_asked_for_but_not_taken():
    assert powers_dbm(asks(least_dbm=17, channels=((HOME_HZ, 3),))) == [OFF, OFF]
    assert powers_dbm(asks(least_dbm=12, channels=((HOME_HZ, 3),)), asks(least_dbm=17.5)) == near([13.65, 17.5])


def test_others_get_what_an_uncontrolled_source_leaves():
    assert powers_dbm(asks(), fixed_dbm=16) == near([15.98, 16])


def test_beside_an_uncontrolled_breach_others_may_add_a_tenth():
    assert powers_dbm(asks(), fixed_dbm=30) == near([20, 30])


def test_with_no_requests_only_what_is_fixed_is_sent():
    assert powers_dbm(fixed_dbm=30) == [OFF, 30]


@pytest.mark.parametrize("sigma_db", [4, np.array([2, 12])])
@pytest.mark.parametrize("priority", [0, 1])
def test_uncertain_sources_fill_the_limit_to_its_back_off(sigma_db, priority):
    one = exposure(SECOND_DISH, gain_db=np.array([[-100, -100], [-130, -104]]), sigma_db=sigma_db)
    shared = allocated(asks(priority=priority), asks(), one=one)
    assert one.excess_db(shared, FIRST) == pytest.approx([-1], abs=0.1)


def test_an_approximation_that_has_not_settled_is_made_safe_at_everyones_cost(monkeypatch):
    """The first round is corrected for two equals, whose peaks seldom coincide, and then gives nearly all to one."""
    monkeypatch.setattr(allocation, "_ROUNDS", 1)
    one = exposure(sigma_db=3)
    assert one.excess_db(allocated(asks(priority=1), asks(), one=one), FIRST) == near([-0.85])


def test_if_the_solver_fails_each_gets_its_least(monkeypatch):
    monkeypatch.setattr(allocation, "minimize", lambda *_, **__: SimpleNamespace(x=np.full(2, np.nan)))
    assert powers_dbm(asks(least_dbm=5), asks(least_dbm=0)) == near([5, 0])


def test_with_no_place_to_protect_all_get_what_they_ask_for():
    assert allocate(exposure(), FIRST[:0], {0: asks()}, plan(OFF)).power_dbm.tolist() == [30, OFF]


def test_each_priority_leaves_2_percent_of_what_it_was_left():
    """The highest takes half, which leaves 16 dBm."""
    requests, nobody = {0: asks(), 1: asks(priority=1), 2: asks(15.99, priority=2)}, np.full(3, OFF)
    shared = allocate(exposure(sigma_db=0, names=THREE), FIRST, requests, Plan(nobody, np.full(3, HOME_HZ)))
    assert shared.power_dbm == near([15.99 - 16.99, 15.99 - 0.09, 15.99])


def test_a_sum_with_no_uncertainty_is_solved_in_one_round(monkeypatch):
    monkeypatch.setattr(allocation, "minimize", solver := Mock(wraps=allocation.minimize))
    allocated(asks(), fixed_dbm=30)
    assert solver.call_count == 1
