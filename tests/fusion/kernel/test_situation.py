"""What is taken to be sent, who overruns a permit, and why a limit may be in doubt."""

from dataclasses import replace

import pytest

from fusion.kernel import events
from fusion.kernel.governor import OFF
from tests.fusion.kernel.bench import HOME_HZ
from tests.fusion.kernel.exact_bench import ALONE, AWAY_HZ, RING, ExactBench, hours, near, settled


def charge(bench, real_dbm, has_payload=True, verdict="named"):
    """Diagnosis finds that t1 sends so much."""
    declared_dbm = bench.state.control.transmitters["t1"].declared.power_dbm if has_payload else OFF
    measured = events.Measured(real_dbm, real_dbm - 1, real_dbm + 1)
    bench.step(events.Owner(events.PowerMeasured("t1", measured, declared_dbm, has_payload, True), verdict))


def overruns(bench, periods, **how):
    return [bench.run(**how).overruns.get("t1") for _ in range(periods)]


def test_a_quiet_zone_is_known_with_no_fit_but_one_that_sends_is_not():
    bench = ExactBench(ALONE)
    assert [bench.run(refits=False).is_known for _ in range(2)] == [True, False]
    assert bench.run().is_known
    assert not bench.run(6, sensors=()).is_known


def test_permits_fall_4_s_before_protected_hours_begin():
    bench = ExactBench(ALONE, hours("08:01-09:00"))
    bench.wait(50)
    assert bench.permits_dbm(7) == near([30] * 5 + [24] * 2)
    assert not bench.dish.protected


def test_an_owned_excess_counts_once_towards_the_bound():
    bench = settled(ALONE)
    charge(bench, 30)
    assert (bench.decide().limits["dish"].upper_dbm, bench.permitted_dbm()) == near((-75, 18))
    bench.step(events.PowerMeasured("t1", events.Measured(24, 23, 25), 18, True, True))
    assert (bench.after(1).dish.upper_dbm, bench.permitted_dbm()) == near((-81, 18))


def test_an_experiment_outside_the_zone_counts_although_its_beacon_is_inside():
    bench = ExactBench()
    bench.declare("t1", None, experiment_at=replace(bench.site.zone.transmitters["t1"].position, x_m=430))
    assert bench.decide().outside_m == {"t1": near(30)}


def test_unowned_power_puts_a_limit_in_doubt_only_while_it_is_protected():
    for text, threatened in ("07:00-09:00", ["dish"]), ("10:00-11:00", []):
        bench = settled(ALONE, hours(text))
        bench.step(events.Emitter({"dish": -75}, {}))
        assert list(bench.run().threats) == threatened
        assert bench.dish.reason == ("unexplained power could breach the limit at dish." if threatened else None)


def test_a_lost_pilot_puts_the_limits_in_doubt_while_its_transmitter_is_on():
    bench = settled()
    bench.changes_db["t1"] = -100
    assert bench.after(7).dish.reason == "the sensors have lost the pilot of t1."
    bench.declare("t1", None)
    assert bench.after(1, obeying=["t2"]).dish.state != "unknown"


def test_a_pilot_that_has_gone_quiet_puts_the_limits_in_doubt():
    bench = settled()
    bench.state.control.transmitters["t1"].hearing.quiet_s = 10
    assert bench.decide().limits["dish"].reason == "too few sensors hear t1."


def test_losing_most_sensors_puts_the_limits_in_doubt():
    assert settled(ALONE).after(6, sensors=RING[:2]).dish.reason.startswith("most sensors are silent")


def test_a_transmitter_has_3_s_to_obey_its_first_permit():
    bench = ExactBench(ALONE)
    bench.declare("t1", 30)
    assert overruns(bench, 4, obeying=()) == [None] * 3 + [(30, True, near(24))]


def test_a_transmitter_has_3_s_to_obey_a_cut():
    bench = settled(ALONE)
    bench.fit_db = -95
    assert overruns(bench, 4, obeying=()) == [None] * 3 + [(near(24), True, near(14))]


@pytest.mark.parametrize(("power_dbm", "is_over"), [(None, False), (24.4, False), (24.6, True)])
def test_a_radio_may_be_half_a_db_over_its_permit(power_dbm, is_over):
    bench = settled(ALONE)
    bench.declare("t1", power_dbm)
    assert bool(bench.decide().overruns) == is_over


@pytest.mark.parametrize(
    ("center_hz", "overrun"), [(HOME_HZ + 1e6, None), (HOME_HZ - 1.1e6, (0, True, OFF)), (AWAY_HZ, (0, True, OFF))]
)
def test_a_permit_holds_only_on_its_channel(center_hz, overrun):
    bench = settled(ALONE)
    bench.declare("t1", 0, center_hz=center_hz)
    assert bench.decide().overruns.get("t1") == overrun


@pytest.mark.parametrize(("verdict", "overrun"), [("named", (near(30), False, near(24))), ("likely", None)])
def test_measured_power_is_an_overrun_only_once_its_owner_is_named(verdict, overrun):
    bench = settled(ALONE)
    charge(bench, 30, verdict=verdict)
    assert bench.decide().overruns.get("t1") == overrun


def test_one_that_says_it_is_off_and_is_heard_has_not_declared_its_overrun():
    bench = settled(ALONE)
    bench.declare("t1", None)
    charge(bench, 28, has_payload=False)
    assert bench.decide().overruns == {"t1": (28, False, near(24))}


@pytest.mark.parametrize(("rise_db", "overrun"), [(3, None), (6, (near(36), False, 30))])
def test_a_pilot_that_is_stronger_everywhere_than_weather_explains_is_an_overrun(rise_db, overrun):
    bench = settled(ALONE, fit_db=-130)
    bench.changes_db["t1"] = rise_db
    assert overruns(bench, 4)[-1] == overrun
