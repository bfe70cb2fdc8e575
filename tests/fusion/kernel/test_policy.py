"""Thresholds at other periods."""

from fusion.kernel.policy import Policy
from tests.fusion.kernel.bench import Bench


def test_times_stretch_with_the_period_but_not_under_what_networks_and_reboots_take():
    slow, fast = Policy.for_period(10), Policy.for_period(0.1)
    assert (slow.fresh_s, slow.credit_s, slow.obey_s, slow.valid_for_s, slow.fall_db) == (50, 600, 30, 30, 6)
    assert (fast.fresh_s, fast.credit_s, fast.obey_s, fast.valid_for_s) == (0.5, 60, 2, 3)


def test_a_sum_of_periods_has_lasted_although_it_falls_a_little_short():
    policy = Policy.for_period(0.1)
    assert (policy.has_lasted(sum([0.1] * 10), 1), policy.has_lasted(0.9, 1)) == (True, False)


def test_a_ramp_takes_as_many_periods_at_any_period():
    benches = Bench(), Bench(("name: field", "name: field\nperiod_s: 0.2"))
    ramps = [[bench.run() and bench.permitted_dbm() for _ in range(12)] for bench in benches]
    assert ramps[0] == ramps[1]
    assert ramps[0][-1] > ramps[0][0] + 20
