"""When a permit may rise."""

import numpy as np
import pytest

from fusion.kernel import events
from fusion.kernel.excess import OwnedExcess
from fusion.kernel.step import Kernel
from tests.fusion.kernel.bench import site_with
from tests.fusion.kernel.exact_bench import (
    ADVISORY,
    ALONE,
    AWAY_HZ,
    BAND,
    FALLBACK,
    KEY_SENSOR,
    RING,
    SECOND_DISH,
    ExactBench,
    near,
    settled,
)
from tests.fusion.kernel.test_situation import charge

HELD = "no permit rises while "
MOST_ARE_DEAF = dict.fromkeys(RING[:3], -100)


def ramping(*replacements):
    """It has 12 dBm, on its way from 9 to 24."""
    return ExactBench(ALONE, *replacements).after(4)


def harmless_and_stopped(*replacements, gain_db=-131):
    """At 30 dBm t1 stays 21 dB under the limit. It has just been released."""
    bench = settled(*replacements, fit_db=np.array([gain_db, -105]))
    bench.step(events.Command("t1", True))
    bench.run()
    bench.step(events.Command("t1", False))
    return bench


def test_a_permit_waits_3_s_for_calm_and_then_rises_3_db_a_period():
    assert ExactBench(ALONE).permits_dbm(9) == near([9, 9, 9, 12, 15, 18, 21, 24, 24])


def test_room_that_comes_and_goes_gives_no_rise():
    bench = settled(ALONE)
    for bench.fit_db in -110, -110, -105, -110, -110:
        assert bench.permits_dbm(1) == near([24])


def test_decisions_between_periods_neither_raise_a_permit_nor_shorten_the_wait():
    assert ramping().decide().permits["t1"].max_power_dbm == near(12)
    bench = ExactBench(ALONE).after(2)
    bench.decide()
    assert bench.permits_dbm(2) == near([9, 12])


def test_a_ramp_pauses_for_missing_reports_and_then_goes_on():
    bench = ramping().after(1, sensors=())
    assert (bench.permitted_dbm(), bench.permit.reason) == (
        near(12),
        HELD + "the latest readings are missing, or may show a fault",
    )
    assert bench.permits_dbm(1) == near([15])


def test_a_period_with_no_reports_does_not_count_as_calm():
    assert ExactBench(ALONE).after(2).after(1, sensors=()).permits_dbm(2) == near([9, 12])


def test_readings_that_may_be_a_fault_end_a_ramp():
    bench = settled(ALONE, fit_db=-95)
    bench.fit_db = -105
    assert bench.after(3).permitted_dbm() == near(17)
    bench.changes_db["t1"] = -100
    assert bench.after(1).permit.reason == HELD + "the latest readings are missing, or may show a fault"
    bench.changes_db.clear()
    assert bench.permits_dbm(3) == near([17, 17, 20])


def test_no_permit_rises_at_a_limit_that_unowned_power_threatens():
    bench = ramping()
    bench.step(events.Emitter({"dish": -75}, {}))
    assert bench.permits_dbm(2) == near([12, 12])
    assert bench.permit.reason == HELD + "unexplained power could breach the limit at dish"


def test_no_permit_rises_at_a_limit_in_violation():
    bench = ramping()
    bench.declare("t1", 30)
    assert bench.after(1, obeying=()).permit.reason == HELD + "the limit at dish is not shown as kept"


def test_no_permit_rises_at_a_limit_that_is_unknown():
    bench = ExactBench().after(4)
    bench.fit(unproven_db=np.array([0, 10]))
    bench.declare("t2", 24.5)
    bench.state.control.transmitters["t2"].sunk_db = 10
    assert bench.after(1, obeying=["t1"], refits=False).dish.state == "unknown"
    assert bench.permit.reason == HELD + "the limit at dish is not shown as kept"


def test_before_any_sensor_has_reported_physics_alone_lets_a_permit_rise():
    bench = ExactBench(ALONE).after(1, sensors=())
    bench.prior_db = -100
    assert bench.permits_dbm(1, sensors=()) == near([19])


def stopped_after_losing(what, *replacements):
    """And released again. The prior allows it 9 dBm alone, and so 5.99 dBm as one of two."""
    bench = settled(*replacements)
    bench.changes_db = dict.fromkeys(what, -100)
    bench.run(7)
    bench.step(events.Command("t1", True))
    bench.run(6)
    bench.step(events.Command("t1", False))
    return bench


@pytest.mark.parametrize("lost", [["t1"], ["s1", "s2", "s3"]], ids=["its pilot", "most sensors"])
def test_one_that_cannot_be_heard_restarts_at_what_physics_allows_and_rises_once_it_is_heard(lost):
    bench = stopped_after_losing(lost)
    assert (bench.permits_dbm(2), bench.permit.reason.startswith(HELD)) == ([None, None], True)
    assert bench.permits_dbm(8) == near([5.99] * 8)
    bench.changes_db = {}
    assert bench.permits_dbm(15)[-1] == near(20.99)


def test_it_does_not_restart_between_periods_with_no_sensor_to_hear_it_or_while_a_limit_is_in_danger():
    hurried, alone, threatened, over = (stopped_after_losing(["t1"]) for _ in range(4))
    assert [hurried.decide().permits["t1"].action for _ in range(5)] == ["stop"] * 5
    alone.step(events.Command("t1", True))
    alone.after(6, sensors=()).step(events.Command("t1", False))
    assert alone.permits_dbm(6, sensors=()) == [None] * 6
    threatened.step(events.Emitter({"dish": -60}, {}))
    assert threatened.permits_dbm(6) == [None] * 6
    over.declare("t2", 50)
    over.run(obeying=())
    over.declare("t2", 0)
    over.changes_db |= MOST_ARE_DEAF
    assert over.permits_dbm(12, obeying=()) == [None] * 12


@pytest.mark.parametrize("flaw", [{"clipped": True}, {"lost_samples": True}, {"calibration_sigma_db": np.inf}, None])
def test_it_does_not_restart_while_most_sensors_have_a_fault_that_no_pilot_can_end(flaw):
    bench = settled()
    bench.step(events.Command("t1", True))
    for period in range(20):
        if period == 8:
            bench.step(events.Command("t1", False))
        for sensor in RING[2:] if flaw else ():
            bench.report(sensor, **flaw)
        assert bench.permits_dbm(1, sensors=RING[:2]) == [None]


def test_its_restart_allows_for_its_excess():
    bench = stopped_after_losing(["t1"])
    bench.state.control.transmitters["t1"].excess = OwnedExcess(60, over_db=6)
    assert bench.permits_dbm(4)[-1] == near(5.99 - 6)


def test_one_that_no_cut_silences_does_not_rise():
    bench = ramping()
    charge(bench, 0, has_payload=False)
    assert bench.permits_dbm(1) == near([12])
    assert bench.permit.reason == HELD + "power is heard from the place of t1, whatever it is permitted"


def test_one_whose_excess_follows_its_permit_still_rises():
    bench = ramping()
    charge(bench, 12)
    assert bench.permits_dbm(1) == near([15])


def test_one_that_stays_20_db_under_every_limit_rises_with_no_reports_at_all():
    assert harmless_and_stopped().permits_dbm(7, sensors=()) == [None, None, 18, 21, 24, 27, 30]
    assert harmless_and_stopped(gain_db=-129).permits_dbm(4, sensors=()) == [None] * 4


def test_a_harmless_one_rises_while_readings_are_in_doubt_and_another_breaches_the_limit():
    bench = harmless_and_stopped()
    bench.declare("t2", 30)
    bench.changes_db["t2"] = -100
    assert bench.permits_dbm(3, obeying=["t1"]) == [None, None, 18]


def test_a_harmless_one_rises_although_the_sensor_by_the_receiver_is_lost():
    assert harmless_and_stopped(KEY_SENSOR).permits_dbm(7, sensors=RING)[-1] == 30


def test_a_violation_holds_only_those_who_reach_that_limit():
    bench = ExactBench(SECOND_DISH)
    bench.fit_db = np.array([[-105, -150], [-150, -105]])
    bench.run(4)
    bench.declare("t2", 30)
    assert bench.permits_dbm(2, obeying=["t1"]) == near([11.99, 14.99])


def test_without_the_sensor_by_a_receiver_a_permit_may_come_back_to_what_it_was():
    bench = settled(ALONE, KEY_SENSOR).after(6, sensors=RING)
    assert bench.permitted_dbm() == near(24)
    bench.step(events.Command("t1", True))
    bench.run(sensors=RING)
    bench.step(events.Command("t1", False))
    assert bench.permits_dbm(4, sensors=RING) == [None, None, near(12), near(15)]
    assert bench.permit.reason == "power is being restored step by step"


def test_without_the_sensor_by_a_receiver_a_permit_does_not_take_up_room_that_another_leaves():
    bench = settled(KEY_SENSOR).after(6, sensors=RING)
    bench.step(events.Command("t2", True))
    assert bench.after(12, sensors=RING).permitted_dbm() == near(20.99)
    assert bench.permit.reason == HELD + "key, which stands by a receiver, cannot be believed"
    assert bench.after(2).permitted_dbm() == near(24)


def test_room_goes_to_others_only_5_s_after_it_is_declared_to_be_free():
    """t2 obeys at the start of the second period, so the sensors have shown that by the end of the sixth."""
    bench = settled()
    bench.step(events.Command("t2", True))
    assert bench.permits_dbm(5) == near([20.99] * 5)
    assert bench.permit.reason == HELD + "others have not been seen to leave room at dish"
    assert bench.permits_dbm(1) == near([24])


def test_room_stays_taken_while_an_old_permit_may_still_be_used():
    bench = settled()
    bench.declare("t2", None)
    bench.run(6, obeying=["t1"])
    bench.step(events.Command("t2", True))
    assert bench.permits_dbm(6, obeying=["t1"]) == near([20.99] * 5 + [24])


def test_room_stays_taken_on_the_channel_that_another_has_just_left():
    bench = settled(BAND, ADVISORY)
    bench.step(events.Command("t1", True))
    bench.run(6, obeying=["t2"])
    bench.declare("t1", 25, center_hz=AWAY_HZ)
    assert bench.permits_dbm(5, "t2", obeying=["t2"]) == near([20.99] * 4 + [24])


def test_the_power_in_the_zone_file_takes_no_room_once_a_transmitter_has_spoken():
    bench = ExactBench()
    bench.declare("t2", 30, age_s=np.inf)
    bench.declare("t2", None)
    bench.step(events.Command("t2", True))
    assert bench.permits_dbm(4) == near([9, 9, 9, 12])


def test_a_move_to_a_harmless_channel_does_not_wait_for_the_period():
    bench = settled(ALONE, FALLBACK, ("limit_dbm: -80", "limit_dbm: -80, band_hz: [914e6, 916e6], rejection_db: 100"))
    bench.fit_db = -55
    assert (bench.decide().permits["t1"].center_hz, bench.permitted_dbm()) == (AWAY_HZ, 18)


def test_a_start_on_a_fallback_channel_does_wait_for_the_period():
    bench = ExactBench(ALONE, BAND, FALLBACK)
    bench.prior_db = 0
    bench.run()
    bench.prior_db = -50
    assert (bench.decide().permits["t1"].action, bench.run().permits["t1"].action) == ("stop", "move")


def test_room_stays_taken_on_every_channel_that_another_may_be_using():
    bench = settled(BAND)
    bench.declare("t1", -5, center_hz=AWAY_HZ, wanted_dbm=0)
    assert bench.permits_dbm(6, "t2", obeying=["t2"]) == near([20.99] * 5 + [23.98])


def test_one_that_is_added_while_the_sensor_by_a_receiver_is_lost_stays_at_its_first_permit():
    """That is its half of the prior."""
    bench = settled(ALONE, KEY_SENSOR).after(6, sensors=RING)
    bench.site = site_with(KEY_SENSOR)
    bench.kernel = Kernel(bench.site, bench.state)
    bench.step(events.Start("boot"))
    bench.declare("t2", None, age_s=np.inf)
    bench.decide()
    assert bench.permits_dbm(12, "t2", sensors=RING) == near([5.99] * 12)


def test_a_ramp_does_not_go_on_unseen_beneath_a_test_mute():
    bench = ramping()
    bench.step(events.Suspicion("t1", 30))
    assert bench.permits_dbm(6) == [None] * 4 + [near(15), near(18)]


def test_a_harmless_one_that_cannot_be_heard_restarts_as_usual_and_not_at_what_physics_allows():
    bench = settled(fit_db=np.array([-131, -105]))
    bench.changes_db |= MOST_ARE_DEAF
    bench.run(7)
    bench.step(events.Command("t1", True))
    bench.run(6)
    bench.step(events.Command("t1", False))
    assert bench.permits_dbm(4) == [None, None, 18, 21]


def test_one_that_is_on_the_air_keeps_its_permit_when_it_can_no_longer_be_heard():
    bench = ramping()
    bench.changes_db |= MOST_ARE_DEAF
    assert bench.permits_dbm(12) == near([12] * 12)


def test_one_that_was_never_on_the_air_starts_at_what_physics_allows_with_most_sensors_deaf():
    bench = ExactBench()
    bench.step(events.Command("t1", True))
    bench.run(14)
    bench.changes_db |= MOST_ARE_DEAF
    bench.run(7)
    bench.step(events.Command("t1", False))
    assert bench.permits_dbm(12)[-1] == near(5.99)


@pytest.mark.parametrize("danger", ["unowned power", "violation"])
def test_one_limit_in_danger_among_two_forbids_a_restart_to_be_heard(danger):
    bench = stopped_after_losing(["t1"], SECOND_DISH)
    if danger == "violation":
        bench.fit_db = np.array([[-105, -105], [-105, -150]])
        bench.declare("t2", 30)
    else:
        bench.step(events.Emitter({"dish": -60}, {}))
    assert bench.permits_dbm(6, obeying=["t1"]) == [None] * 6


def faintly_heard():
    """Mid-ramp. The pilot does not follow the payload, and is 3 dB over what the sensors can detect."""
    bench = ExactBench(ALONE, ("t1: {", "t1: {pilot_dbm: 0, "))
    bench.link_db = -137
    return bench.after(4)


def test_a_faint_pilot_that_no_sensor_hears_any_more_ends_a_ramp_and_then_the_proof():
    bench = faintly_heard()
    bench.changes_db["t1"] = -20
    assert bench.permits_dbm(12) == near([12] * 12)
    assert (bench.dish.state, bench.dish.reason) == ("unknown", "too few sensors hear t1.")
    bench.changes_db.clear()
    assert (bench.after(10).permitted_dbm(), bench.dish.state) == (near(24), "warning")


def test_an_acceptance_forgets_the_links_of_a_faint_pilot_that_is_lost():
    bench = faintly_heard()
    bench.changes_db["t1"] = -20
    bench.after(12).step(events.Accept())
    assert (bench.after(8).permitted_dbm(), bench.kernel.evidence.is_in_doubt) == (near(9), False)


def test_an_acceptance_keeps_a_link_that_was_too_faint_to_miss_the_lost_pilot():
    bench = faintly_heard()
    bench.changes_db["t1"] = -20
    bench.state.air.sensors["s1"].links["t1"].baseline_db = -141
    bench.after(12).step(events.Accept())
    assert [name for name, one in bench.state.air.sensors.items() if one.links] == ["s1"]


def test_an_acceptance_keeps_a_faint_link_that_was_merely_missed():
    bench = faintly_heard()
    bench.changes_db["s1"] = -20
    bench.after(1).step(events.Accept())
    assert bench.state.air.sensors["s1"].links["t1"].mean


def test_a_faint_pilot_goes_on_rising_while_one_sensor_hears_it():
    bench = faintly_heard()
    bench.changes_db = dict.fromkeys(RING[1:], -4)
    assert bench.permits_dbm(4) == near([15, 18, 21, 24])


def test_a_faint_pilot_that_only_two_sensors_could_have_heard_is_missed_by_chance():
    bench = faintly_heard()
    bench.changes_db["t1"] = -20
    for sensor in RING[2:]:
        bench.state.air.sensors[sensor].links["t1"].baseline_db = -141
    assert bench.permits_dbm(4) == near([15, 18, 21, 24])


def test_a_faint_pilot_that_is_switched_off_is_not_missed():
    bench = faintly_heard()
    bench.changes_db["t1"] = -20
    bench.after(1).step(events.Command("t1", True))
    assert bench.after(12).kernel.evidence.unwatched == set()
