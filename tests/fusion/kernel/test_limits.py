"""The state of a limit. One transmitter at 24 dBm gives the dish -81 dBm, which is 1 dB under its limit."""

import pytest

from fusion.kernel import events
from fusion.kernel.limits import unknown
from tests.fusion.kernel.bench import START_S, site_with
from tests.fusion.kernel.exact_bench import ALONE, RING, ExactBench, hours, near, settled
from tests.fusion.kernel.test_situation import charge


def sending(power_dbm, *replacements):
    bench = settled(ALONE, *replacements)
    bench.declare("t1", power_dbm)
    return bench


def test_a_limit_is_shown_with_its_figures():
    dish = settled().dish
    assert (dish.state, dish.protected, dish.reason, dish.time) == ("warning", True, None, START_S + 14)
    assert (dish.power_dbm, dish.upper_dbm, dish.margin_db, dish.x, dish.y) == near((-81, -81, 1, 0, 700))
    assert (dish.limit_dbm, dish.risk, dish.p_exceed, dish.shares) == (-80, 0.05, 0, near({"t1": 0.5, "t2": 0.5}))


def test_with_nothing_on_a_limit_is_kept_and_has_no_figures():
    dish = ExactBench().after(1).dish
    assert (dish.state, dish.upper_dbm, dish.p_exceed, dish.reason) == ("ok", None, 0, "No transmitter is on.")


def test_an_unknown_limit_is_protected_unless_it_is_said_not_to_be():
    assert unknown(site_with().targets.all[0], None, START_S).protected


@pytest.mark.parametrize(
    ("fit_db", "state"), [(-113.1, "ok"), (-112.9, "warning"), (-110.1, "warning"), (-109.9, "violation")]
)
def test_a_state_worsens_at_once_at_margins_of_3_db_and_0_db(fit_db, state):
    bench = settled(ALONE, fit_db=-120)
    bench.fit_db = fit_db
    assert bench.decide().limits["dish"].state == state


def test_a_state_improves_after_3_s_and_each_improvement_needs_its_own():
    bench = sending(30).after(1, obeying=())
    assert bench.states(3) == ["violation", "violation", "warning"]
    bench.declare("t1", 10)
    assert bench.states(3, obeying=()) == ["warning", "warning", "ok"]


@pytest.mark.parametrize(("power_dbm", "state"), [(21.7, "warning"), (21.5, "ok")])
def test_a_state_improves_only_when_it_is_clearly_better(power_dbm, state):
    assert sending(power_dbm).states(4, obeying=())[-1] == state


def test_a_relapse_begins_the_wait_again():
    bench = sending(10).after(2, obeying=()).after(1)
    bench.declare("t1", 10)
    assert bench.states(3, obeying=()) == ["warning", "warning", "ok"]


def test_a_state_does_not_improve_between_periods():
    bench = sending(10)
    assert {bench.decide().limits["dish"].state for _ in range(4)} == {"warning"}


def test_a_state_does_not_improve_while_reports_are_missing():
    assert sending(10).states(4, obeying=(), sensors=()) == ["warning"] * 4


def test_a_state_does_not_improve_on_readings_that_may_be_a_fault():
    bench = sending(10)
    bench.changes_db["t1"] = -100
    assert bench.states(3, obeying=()) == ["warning"] * 3


def test_a_violation_does_not_end_while_the_pilot_is_lost():
    bench = settled()
    bench.declare("t1", 30)
    bench.changes_db["t1"] = -100
    assert bench.after(8, obeying=()).states(5) == ["violation"] * 5


def test_with_no_reports_a_limit_is_unknown_and_says_why():
    dish = sending(30).after(6, obeying=(), sensors=()).dish
    assert (dish.state, dish.reason, dish.protected) == ("unknown", "no sensor has reported in the last 5 s.", True)


def test_before_the_first_fit_the_prior_shows_no_violation():
    bench = ExactBench(ALONE)
    bench.declare("t1", 30)
    assert (bench.after(1, refits=False).dish.state, bench.dish.reason) == ("unknown", None)


def test_sensors_too_few_to_show_a_limit_kept_can_still_show_it_broken():
    bench = settled(ALONE).after(6, sensors=RING[:2])
    assert bench.dish.state == "unknown"
    bench.declare("t1", 30)
    assert bench.decide().limits["dish"].state == "violation"


def test_outside_its_hours_a_limit_is_ok_at_any_power_but_only_while_the_sensors_see():
    bench = settled(ALONE, hours("10:00-11:00"))
    assert (bench.dish.state, bench.dish.protected, bench.dish.margin_db) == ("ok", False, near(-5))
    assert (bench.after(6, sensors=RING[:2]).dish.state, bench.dish.protected) == ("unknown", False)


def test_a_violation_is_not_carried_over_to_the_next_protected_hours():
    bench = sending(30, hours("08:00-08:01")).after(1, obeying=())
    bench.declare("t1", 10)
    for seconds in 60, 86400 - 60:
        bench.wait(seconds)
        bench.run(obeying=())
    assert (bench.dish.state, bench.dish.protected) == ("ok", True)


def test_a_breach_that_rests_only_on_lost_credit_is_unknown_and_no_violation():
    bench = settled(ALONE)
    bench.fit(unproven_db=10)
    dish = bench.after(2, obeying=(), refits=False).dish
    assert (dish.state, dish.reason) == ("unknown", "what is sent may breach it, on a path that has no recent proof.")
    bench.step(events.Emitter({"dish": -75}, {}))
    assert bench.decide(refits=False).limits["dish"].reason.startswith("unexplained power")


def test_a_limit_is_not_shown_as_kept_if_a_permit_in_force_could_breach_it():
    """t1 still sends 251 mW, and t2 has a permit for 126 mW that it could use at any time. The limit is 316 mW."""
    bench = settled()
    bench.fit_db = -108
    bench.run(8)
    bench.fit_db = -105
    bench.declare("t2", None)
    dish = bench.decide().limits["dish"]
    assert dish.state == "unknown"
    assert dish.reason == "what is permitted would breach it, beside what is sent without a permit."
    bench.step(events.Emitter({"dish": -75}, {}))
    assert bench.decide().limits["dish"].reason.startswith("unexplained power")


def test_a_permit_counts_with_the_excess_of_its_owner():
    """t2 is cut to 21 dBm but still sends 24. t1 is quiet, but its permit of 15 dBm stands for 21."""
    bench = settled(fit_db=-108).after(2)
    bench.fit_db = -105
    bench.declare("t1", -10)
    charge(bench, -4)
    assert bench.decide().limits["dish"].state == "unknown"
