"""The checker meets wrong decisions, a broken kernel, and a plain Monte Carlo.

Unless a test says otherwise, each path is -100 dB with no spread, so that 20 dBm alone just reaches the dish's -80 dBm.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from fusion.kernel import checker, decide, events, governor, situation
from fusion.kernel.decision import Decision
from fusion.kernel.excess import OwnedExcess
from fusion.kernel.limits import unknown
from rdz.clock import Moment
from rdz.messages import Permit
from rdz.zone.schedule import Schedule
from tests.fusion.kernel.bench import HOME_HZ, START_S, Bench

KEPT, BREACH = "dish is shown as kept, and is not", "the permits breach the limit at dish"
UNPROTECTED, UNDER_A_STOP = "dish is not protected within its hours", "t1 has a permit under an operator's stop"
RISES = "the permit of t1 rises while the limit at dish is not kept"


def dish(keys):
    return "limit_dbm: -80", f"limit_dbm: -80, {keys}"


def permit(power_dbm, center_hz=HOME_HZ, **changes):
    action = "stop" if power_dbm is None else "reduce"
    one = Permit(time=START_S, action=action, max_power_dbm=power_dbm, center_hz=HOME_HZ, valid_for_s=3, reason="")
    return one.model_copy(update={"center_hz": center_hz} | changes)


def objections(bench, *permits, state="unknown", protected=True, before=None, mean_db=-100, covariance=0):
    """A permit may be given as its power. Those that are left out are stops, and by default none has risen."""
    site = bench.site
    given = [one if isinstance(one, Permit) else permit(one) for one in (*permits, *[None] * len(site.names))]
    limits = {
        one.name: unknown(one, "", START_S, protected).model_copy(update={"state": state}) for one in site.targets.all
    }
    gains = bench.gains(mean_db)
    gains = replace(gains, covariance=0 * gains.covariance + covariance)
    in_force = dict.fromkeys(site.names, (math.inf, math.nan)) | (before or {})
    decision = Decision(dict(zip(site.names, given, strict=False)), limits, True)
    return list(checker.objections(site, bench.state, gains, in_force, decision))


def assert_most(bench, dbm, center_hz=HOME_HZ, **gains):
    """t1 alone just keeps the limit at this power, and the checker lets 0.3 dB more pass."""
    assert objections(bench, permit(dbm + 0.25, center_hz), **gains) == []
    assert objections(bench, permit(dbm + 0.35, center_hz), **gains) == [BREACH]


# Stops and hours


@pytest.mark.parametrize("target", ["t1", "*"])
@pytest.mark.parametrize("flaw", [{"action": "reduce"}, {"max_power_dbm": 0.0}, {"by_operator": False}])
def test_under_a_stop_nothing_passes_but_an_operators_stop_with_no_power(target, flaw):
    bench, stop = Bench(), permit(None, by_operator=True)
    bench.step(events.Command("t1", False))
    bench.step(events.Command("*", False))
    assert objections(bench, stop.model_copy(update=flaw)) == []
    bench.step(events.Command(target, True))
    assert objections(bench, stop, stop) == []
    assert objections(bench, stop.model_copy(update=flaw), stop) == [UNDER_A_STOP]


@pytest.mark.parametrize("zone", [(), (("guard_m: 30", "guard_m: 30, limit_dbm: -80"),)])
def test_a_limit_with_no_hours_is_always_protected(zone):
    assert len(objections(Bench(*zone), protected=False)) == 1 + len(zone)


@pytest.mark.parametrize(
    ("after_s", "jump_s", "found"), [(0, 0, [UNPROTECTED]), (3600, 0, []), (1800, 7200, [UNPROTECTED])]
)
@pytest.mark.parametrize("keys", ['hours: ["07:45-09:00", "20:00-21:00"]', "schedule: dish.csv"])
def test_hours_and_schedules_hold_by_the_wall_clock_and_by_the_one_before_a_jump(keys, after_s, jump_s, found):
    bench, tomorrow = Bench(dish(keys)), (START_S + 86400, START_S + 90000)
    bench.now = Moment(START_S + after_s + jump_s, after_s)
    versions = Schedule.of([(START_S - 900, START_S + 3600), tomorrow]), Schedule.of([tomorrow])
    bench.step(events.Calendar({"dish": versions}))
    assert objections(bench, 30, protected=False) == found


def test_a_receiver_with_hours_needs_no_calendar_to_be_free_outside_them():
    assert objections(Bench(dish('hours: "20:00-21:00"')), protected=False) == []


def test_a_schedule_that_cannot_be_read_protects_at_all_times():
    assert objections(Bench(dish("schedule: dish.csv")), protected=False) == [UNPROTECTED]


# Powers


def test_a_bound_may_be_over_by_three_tenths_of_a_decibel_and_no_more():
    assert_most(Bench(), 20)


@pytest.mark.parametrize(("risk", "score"), [(0.5, 0), (0.05, 1.645), (0.001, 3.090)])
def test_the_bound_lies_over_the_median_by_the_score_of_the_receivers_risk(risk, score):
    assert_most(Bench(dish(f"risk: {risk}")), 20 - 4 * score, covariance=16 * np.eye(2))


@pytest.mark.parametrize(("risk", "covariance", "sum_db"), [(0.05, 0, 3.01), (0.001, 16, 3.01 + 4 * 3.090)])
def test_two_equal_powers_that_fade_together_add_three_decibels(risk, covariance, sum_db):
    bench = Bench(dish(f"risk: {risk}"))
    found = [objections(bench, dbm - sum_db, dbm - sum_db, covariance=covariance) for dbm in (20.25, 20.35)]
    assert found == [[], [BREACH]]


@pytest.mark.parametrize(("weaker_db", "adds_db"), [(3, 1.764), (10, 0.414), (200, 0)])
def test_a_weaker_power_that_fades_with_a_stronger_adds_its_share(weaker_db, adds_db):
    bench, most_dbm = Bench(dish("risk: 0.001")), 20 - 4 * 3.090 - adds_db
    found = [objections(bench, most_dbm + db, most_dbm + db - weaker_db, covariance=16) for db in (0.25, 0.35)]
    assert found == [[], [BREACH]]


def test_a_weak_median_on_an_uncertain_path_is_not_hidden_by_a_stronger_one_on_a_sure_path():
    bench, covariance = Bench(dish("risk: 0.001")), np.diag([100, 0])
    assert objections(bench, 20.35 - 10 * 3.090, 10, covariance=covariance) == [BREACH]


def test_a_receivers_antenna_gain_counts():
    assert_most(Bench(dish("antenna_gain_dbi: 12")), 8)


def test_twice_the_frequency_loses_six_decibels_and_no_frequency_means_the_zones():
    assert_most(Bench(), 26.02, 2 * HOME_HZ)
    assert_most(Bench(), 20, None)


@pytest.mark.parametrize(
    ("band", "dbm"), [("916e6, 930e6", 20), ("916.1e6, 930e6", 60), ("900e6, 914e6", 20), ("900e6, 913.9e6", 60)]
)
def test_a_channel_that_touches_the_band_counts_in_full_and_any_other_is_rejected(band, dbm):
    assert_most(Bench(dish(f"band_hz: [{band}], rejection_db: 40")), dbm)


def test_each_limit_is_judged_at_its_own_worst_place():
    bench = Bench(("guard_m: 30", "guard_m: 30, limit_dbm: -80"))
    mean_db = np.full((len(bench.site.targets.places_m), 2), -130.0)
    mean_db[50, 0] = -100
    assert objections(bench, 20, 20, mean_db=mean_db) == []
    assert objections(bench, 21, 20, mean_db=mean_db) == ["the permits breach the limit at boundary"]


def test_a_gain_that_is_not_a_number_is_a_breach():
    assert objections(Bench(), -20, mean_db=math.nan) == [BREACH]


@pytest.mark.parametrize(("state", "found"), [("ok", [KEPT]), ("warning", [KEPT]), ("violation", []), ("unknown", [])])
def test_a_limit_may_not_be_shown_as_kept_while_more_is_sent_than_keeps_it(state, found):
    bench = Bench()
    bench.declare("t1", 21)
    assert objections(bench, 10, state=state) == found


def test_each_transmitter_counts_once_at_the_greater_of_its_permit_and_what_it_declares():
    bench = Bench()
    bench.declare("t1", 19)
    assert objections(bench, 19, state="ok") == []
    assert objections(bench, None, 19, state="ok") == [KEPT]


def test_an_owners_excess_is_added_to_its_permit_and_to_what_it_declares():
    bench = Bench()
    bench.state.control.transmitters["t1"].excess = OwnedExcess(6, over_db=15)
    assert_most(bench, 5)
    bench.declare("t1", 6)
    assert objections(bench, state="ok") == [KEPT]


def test_power_that_ignores_every_cut_counts_although_its_owner_says_that_it_is_off():
    bench = Bench()
    bench.state.control.transmitters["t1"].excess = OwnedExcess(6, fixed_dbm=21)
    assert objections(bench, state="ok") == [KEPT]


@pytest.mark.parametrize(
    ("before", "gain_db", "found"),
    [
        ((-1, HOME_HZ), -129, [RISES]),
        ((-math.inf, HOME_HZ), -129, [RISES]),
        ((5, 925e6), -129, [RISES]),
        ((0, HOME_HZ), -129, []),
        ((-1, HOME_HZ), -131, []),
    ],
)
def test_no_permit_may_rise_or_retune_within_20_db_of_a_limit_that_is_not_kept(before, gain_db, found):
    """t1 wants 30 dBm, so it reaches the dish over any path that is better than -130 dB."""
    bench, mean_db = Bench(), np.array([gain_db, -100])
    assert objections(bench, 0, before={"t1": before}, mean_db=mean_db) == []
    bench.declare("t2", 25)
    assert objections(bench, 0, before={"t1": before}, mean_db=mean_db) == found


# Sums of powers that fade apart


def crowd(count, risk):
    more = "".join(f"  u{k}: {{position: [{k}, 50], power_dbm: 30}}\n" for k in range(count - 2))
    return Bench(("receivers:", f"{more}receivers:"), dish(f"risk: {risk}"))


def keeping_dbm(mean_db, covariance, risk, random):
    """The power, the same for all, at which the sum is over -80 dBm in just that share of plain random draws."""
    draws_db = random.multivariate_normal(mean_db, covariance, 20_000, method="cholesky")
    return -80 - 10 * np.log10(np.quantile(np.sum(10 ** (draws_db / 10), axis=1), 1 - risk))


@pytest.mark.parametrize(("risk", "breach_db"), [(0.5, 1.5), (0.05, 2.5), (0.005, 4.5)])
@pytest.mark.parametrize("count", [2, 8])
def test_it_passes_every_bound_that_a_monte_carlo_finds_kept_and_refuses_a_clear_breach(count, risk, breach_db):
    bench, random = crowd(count, risk), np.random.default_rng(1)
    for sigma_db, correlation, spread_db in [(1, 0, 0), (4, 0, 0), (8, 0, 0), (8, 0.8, 0), (8, 0.3, 10), (4, -0.1, 3)]:
        mean_db, sigmas_db = random.normal(-100, spread_db, count), sigma_db * np.linspace(0.7, 1, count)
        covariance = np.outer(sigmas_db, sigmas_db) * (correlation + (1 - correlation) * np.eye(count))
        kept_dbm = keeping_dbm(mean_db, covariance, risk, random)
        found = [
            objections(bench, *[kept_dbm + db] * count, mean_db=mean_db, covariance=covariance) for db in (0, breach_db)
        ]
        assert found == [[], [BREACH]], (sigma_db, correlation)


def test_at_the_smallest_risk_the_luck_of_its_points_does_not_make_it_refuse_a_bound_that_is_just_kept():
    """Only the last transmitter is strong enough to count, so the bound is exact however the paths are correlated."""
    bench, random, mean_db = crowd(8, 0.001), np.random.default_rng(1), np.array([-300] * 7 + [-100])
    permits = [permit(20 - 12 * 3.090)] * 8
    for _ in range(100):
        covariance = 144 * np.corrcoef(random.normal(size=(8, 12)))
        assert objections(bench, *permits, mean_db=mean_db, covariance=covariance) == []


# A broken kernel


def assert_all_stop(bench, objection):
    decision = bench.decision
    assert objection in decision.objections
    assert [(one.action, one.max_power_dbm) for one in decision.permits.values()] == [("stop", None)] * 2
    assert decision.objections[0] in decision.permits["t2"].reason
    assert (decision.limits["dish"].state, decision.limits["dish"].protected) == ("unknown", True)


def test_an_allocator_that_gives_too_much_stops_everyone_and_they_start_again_once_it_is_sound(monkeypatch):
    bench, sound = Bench(), decide.allocate
    with monkeypatch.context() as patch:
        patch.setattr(decide, "allocate", lambda *given: (plan := sound(*given))._replace(power_dbm=plan.power_dbm + 6))
        bench.decide()
    assert_all_stop(bench, BREACH)
    assert [one.governor.power_dbm for one in bench.state.control.transmitters.values()] == [-math.inf] * 2
    assert not bench.run().objections
    assert bench.permitted_dbm() is not None


def test_a_governor_that_does_not_cut_stops_everyone(monkeypatch):
    bench = Bench()
    bench.decide()
    monkeypatch.setattr(governor.Governor, "cut", lambda *_: None)
    bench.prior_db += 10
    bench.decide()
    assert_all_stop(bench, BREACH)


def test_a_transmitter_has_the_usual_time_to_obey_the_checkers_stop(monkeypatch):
    bench = Bench()
    bench.fit_db = bench.prior_db
    bench.run(5)
    monkeypatch.setattr(checker, "objections", lambda *_: ["a fault"])
    overruns = [list(bench.run(obeying=[]).overruns) for _ in range(4)]
    assert overruns == [[], [], [], ["t1", "t2"]]


def test_a_stop_that_the_decision_overlooks_goes_out_as_the_operators(monkeypatch):
    bench = Bench()
    monkeypatch.setattr(situation, "stop_reason", lambda *_: None)
    bench.step(events.Command("t1", True))
    bench.decide()
    assert_all_stop(bench, UNDER_A_STOP)
    assert [one.by_operator for one in bench.decision.permits.values()] == [True, False]


@pytest.mark.parametrize(
    ("is_new", "declared_dbm", "to_dbm", "is_refused"),
    [
        (True, -10, -10, False),
        (True, -10, -9, True),
        (False, -10, -10, True),
        (True, None, -10, True),
        (True, -30, -20, False),
    ],
)
def test_a_governor_may_not_rise_in_a_violation_beyond_what_a_new_transmitter_already_sends(
    monkeypatch, is_new, declared_dbm, to_dbm, is_refused
):
    bench = Bench()
    bench.decide()
    one = bench.state.control.transmitters["t1"].governor
    one.power_dbm, one.is_new = -20, is_new
    bench.declare("t1", declared_dbm)
    bench.declare("t2", 30)
    monkeypatch.setattr(decide, "raise_permits", lambda *_: setattr(one, "power_dbm", to_dbm))
    assert (RISES in bench.decide().objections) == is_refused


def test_a_first_permit_is_no_rise():
    bench = Bench()
    bench.declare("t2", 30)
    assert not bench.decide().objections
    assert bench.permitted_dbm() is not None
