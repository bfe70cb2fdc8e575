"""What a permit says."""

from dataclasses import replace

import numpy as np
import pytest

from fusion.kernel import events
from tests.fusion.kernel.bench import HOME_HZ, START_S
from tests.fusion.kernel.exact_bench import ALONE, AWAY_HZ, BAND, FALLBACK, SECOND_DISH, ExactBench, hours, settled


def said(bench):
    return bench.permit.action, bench.permit.reason


def test_a_full_permit_says_continue():
    permit = (bench := settled(ALONE, fit_db=-120)).permit
    assert said(bench) == ("continue", "it may send all that it asks for")
    assert (permit.max_power_dbm, permit.center_hz, permit.by_operator) == (30, HOME_HZ, False)
    assert (permit.time, permit.valid_for_s) == (START_S + 14, 3)


@pytest.mark.parametrize(("gains_db", "name"), [((-105, -107), "dish"), ((-107, -105), "far")])
def test_a_cut_names_the_limit_that_binds(gains_db, name):
    bench = settled(ALONE, SECOND_DISH, fit_db=np.array(gains_db)[:, None])
    assert said(bench) == ("reduce", f"to keep the limit at {name}")


def test_a_ramp_says_that_it_is_one():
    assert said(ExactBench(ALONE).after(4)) == ("reduce", "power is being restored step by step")


def test_a_permit_by_the_prior_says_what_is_not_measured():
    bench, prior = ExactBench().after(1), ", so the limit at dish is kept by a cautious prior"
    assert said(bench) == ("reduce", "nothing is measured" + prior)
    assert said(bench.after(1, obeying=["t2"])) == ("reduce", "the path from t1 has no recent proof" + prior)


@pytest.mark.parametrize(("given", "shown"), [("a launch", "a launch"), ("", "no reason was given")])
def test_an_operators_stop_passes_on_the_reason(given, shown):
    bench = ExactBench()
    bench.step(events.Command("t1", True, given))
    assert said(bench.after(1)) == ("stop", f"stopped by an operator: {shown}")
    assert (bench.permit.by_operator, bench.permit.max_power_dbm) == (True, None)


def test_a_stop_outside_the_zone_says_how_far():
    bench = ExactBench()
    bench.declare("t1", None, position=replace(bench.site.zone.transmitters["t1"].position, x_m=1600))
    assert said(bench.after(1)) == ("stop", "it says that it is 1,200 m outside the zone")


def test_a_test_mute_says_how_long_and_why():
    bench = settled(ALONE)
    bench.step(events.Suspicion("t1", 30))
    reason = "a test mute of up to 4 s, to learn whether it sends more than it declares"
    assert (said(bench.after(1)), bench.permit.by_operator) == (("stop", reason), False)


def test_a_stop_for_a_limit_and_the_probe_after_it_say_so():
    bench = settled(ALONE)
    bench.fit_db = -50
    assert said(bench.after(1)) == ("stop", "no useful power is known to keep the limit at dish")
    assert said(bench.after(30)) == ("reduce", "a short probe, to learn whether the stop is still needed")


def test_a_move_names_the_limit_and_a_stop_is_given_on_the_zones_channel():
    bench = ExactBench(ALONE, BAND, FALLBACK)
    bench.prior_db = -50
    assert said(bench.after(1)) == ("move", "on the zone's channel no useful power keeps the limit at dish")
    assert bench.permit.center_hz == AWAY_HZ
    bench.step(events.Command("t1", True))
    assert bench.after(1).permit.center_hz == HOME_HZ


def test_a_stop_that_outlasts_all_protected_hours_names_no_limit():
    bench = settled(ALONE, hours("10:00-11:00"))
    bench.step(events.Command("t1", True))
    bench.run()
    bench.step(events.Command("t1", False))
    assert said(bench.after(1)) == ("stop", "no useful power is known to keep the limit at any receiver")
