"""What each event does to the state: reloads, declarations, orders, acceptances, fits and owners."""

import math
from dataclasses import replace

import numpy as np
import pytest

from fusion.kernel import events
from fusion.kernel.state import PARTS, State, dump
from fusion.kernel.step import Kernel
from rdz.clock import Moment
from rdz.geometry import Position
from rdz.zone.schedule import Schedule
from tests.fusion.kernel.bench import Bench, site_with

OTHERS = ["s2", "s3", "s4", "s5"]
FALLBACK = ("[100, 0], power_dbm: 30", "[100, 0], fallback_hz: [925e6], power_dbm: 30")
RETUNED = ("center_hz: 915e6", "center_hz: 905e6")
QUIET, LOUD = events.Band(-105, -105, -105, 1), events.Band(-105, -60, -60, 1)


def settled(*replacements):
    """Both transmitters are on, and all five sensors have measured both links at -110 dB."""
    bench = Bench(*replacements)
    for name in bench.site.names:
        bench.declare(name, 0)
    bench.wait(5)
    return measure(bench, 4)


def measure(bench, periods, sensors=None):
    """With no decisions."""
    for _ in range(periods):
        bench.wait(1)
        for sensor in sensors or bench.site.zone.sensors:
            bench.report(sensor)
        bench.step(events.Tick())
    return bench


def reload(bench, *replacements):
    bench.site = site_with(*replacements)
    bench.kernel = Kernel(bench.site, bench.state)
    bench.step(events.Start("boot"))
    for name in set(bench.site.names) - bench.state.control.transmitters.keys():
        bench.declare(name, None, age_s=math.inf)
    return bench


def saved(bench):
    return [dump(bench.state, part) for part in PARTS]


def link(bench, sensor="s1", transmitter="t1"):
    return bench.state.air.sensors[sensor].links.get(transmitter)


def transmitter(bench, name="t1"):
    return bench.state.control.transmitters[name]


def with_a_fall(changes_db):
    bench = settled()
    bench.changes_db = changes_db
    return measure(bench, 6)


# Evidence and time


def test_the_evidence_follows_each_reading_declaration_and_second():
    bench = Bench()
    assert not bench.kernel.evidence.alive
    bench.report("s1")
    assert bench.kernel.evidence.alive == {"s1"}
    bench.declare("t1", 7)
    assert bench.kernel.evidence.links.sources.power_dbm[0] == 7
    bench.wait(6)
    bench.step(events.Suspicion())
    assert not bench.kernel.evidence.alive


def test_the_evidence_is_weighed_once_for_each_change():
    bench = settled()
    assert bench.kernel.evidence is bench.kernel.evidence


def test_only_a_tick_renews_proof_and_looking_at_the_evidence_changes_nothing():
    bench = settled()
    bench.wait(1)
    for sensor in bench.site.zone.sensors:
        bench.report(sensor)
    before = saved(bench)
    assert bench.kernel.evidence.is_current
    assert (saved(bench), link(bench).proved_s) == (before, 9)
    bench.step(events.Tick())
    assert link(bench).proved_s == 10


def test_a_period_stays_open_through_extra_ticks_until_it_is_decided():
    bench = Bench()
    bench.step(events.Tick())
    bench.step(events.Tick())
    assert bench.state.control.is_period_open
    bench.decide()
    bench.step(events.Tick())
    assert not bench.state.control.is_period_open


def test_a_reboot_counts_the_time_away_against_the_evidence():
    bench = settled()
    bench.now = Moment(bench.now.wall_s + 100, 1.0)
    bench.step(events.Start("another boot"))
    assert not bench.kernel.evidence.alive


def test_evidence_that_outlives_the_clock_it_was_dated_by_is_not_fresh():
    old = settled()
    old.decide()
    bench = Bench(state=State(air=old.state.air, fit=old.state.fit))
    bench.declare("t1", 0)
    assert bench.decide(refits=False).limits["dish"].state == "unknown"
    assert not (bench.kernel.evidence.alive or bench.kernel.evidence.has_credit.any())


def test_the_calendar_frees_a_receiver_outside_its_schedule():
    bench = Bench(("limit_dbm: -80", "limit_dbm: -80, schedule: dish.csv"))
    assert bench.decide().limits["dish"].protected
    tomorrow = Schedule.of([(bench.now.wall_s + 86400, bench.now.wall_s + 90000)])
    bench.step(events.Calendar({"dish": (tomorrow,)}))
    assert not bench.decide().limits["dish"].protected


# Orders


@pytest.mark.parametrize("order", [events.Command("t1", True), events.StopsRecalled((events.Command("t1", True),))])
def test_a_stop_is_urgent_until_it_is_decided_whatever_comes_after_it(order):
    bench = Bench()
    for event in (order, events.Command("t2", False), events.StopsRecalled(())):
        bench.step(event)
    bench.declare("t2", None)
    assert bench.state.is_urgent
    assert [one.by_operator for one in bench.decide().permits.values()] == [True, False]
    assert not bench.state.is_urgent


def test_a_release_or_an_empty_copy_can_wait_for_the_next_period():
    bench = Bench()
    bench.step(events.Command("t1", False))
    bench.step(events.StopsRecalled(()))
    assert not bench.state.is_urgent


def test_lost_memory_stops_every_transmitter():
    bench = Bench()
    bench.step(events.MemoryLost())
    assert [one.action for one in bench.decide().permits.values()] == ["stop", "stop"]


# Declarations


@pytest.mark.parametrize(
    ("before_dbm", "after_dbm", "is_urgent"),
    [(0, 10.4, False), (0, 10.6, True), (None, 11, True), (20, 15, False), (20, 21, True), (0, None, False)],
)
def test_a_start_or_rise_to_over_a_permit_of_10_dbm_is_urgent(before_dbm, after_dbm, is_urgent):
    bench = Bench()
    bench.declare("t1", before_dbm)
    transmitter(bench).governor.power_dbm, bench.state.is_urgent = 10, False
    bench.declare("t1", after_dbm)
    assert bench.state.is_urgent == is_urgent


@pytest.mark.parametrize(("x_m", "is_urgent"), [(105, False), (150, True)])
@pytest.mark.parametrize("field", ["position", "experiment_at"])
def test_a_move_beyond_the_error_of_a_position_is_urgent(field, x_m, is_urgent):
    bench = Bench()
    bench.declare("t1", None, **{field: replace(transmitter(bench).place, x_m=x_m)})
    assert bench.state.is_urgent == is_urgent


def test_a_declaration_holds_from_when_it_was_made_and_the_zone_files_values_before_that():
    bench = Bench()
    bench.wait(10)
    bench.declare("t1", 5, age_s=2)
    assert [transmitter(bench).between(at_s, at_s)[0].on for at_s in (7.9, 8.1)] == [False, True]
    assert transmitter(bench).history[0][0] == -math.inf


# Fits


@pytest.mark.parametrize("flaw", ["mean_db", "covariance", "layout"])
def test_a_fit_with_any_figure_missing_or_for_another_layout_leaves_the_last_in_use(flaw):
    bench = settled()
    bench.fit()
    good = bench.state.fit
    if flaw == "layout":
        bench.step(replace(good, layout="another"))
    else:
        (figures := getattr(good.gains, flaw).copy()).flat[-1] = np.nan
        bench.step(replace(good, gains=replace(good.gains, **{flaw: figures})))
    assert bench.state.fit is good


# Reloads


def test_reloading_an_unchanged_zone_changes_nothing():
    bench = settled(FALLBACK)
    bench.decide()
    bench.step(events.Suspicion("t1", 20))
    bench.state.control.muted, transmitter(bench).governor.center_hz = "t2", 925e6
    before = saved(bench)
    assert saved(reload(bench, FALLBACK)) == before


def test_a_transmitter_that_is_replaced_takes_its_links_and_the_fit_along_but_not_its_stop():
    bench = settled()
    bench.step(events.Command("t2", True))
    bench.decide()
    reload(bench, ("t2:", "t3:"))
    assert (list(bench.state.control.transmitters), bench.state.fit) == (["t1", "t3"], None)
    assert list(bench.state.air.sensors["s1"].links) == ["t1"]
    assert list(bench.decide().permits) == ["t1", "t3"]
    assert reload(bench).decide().permits["t2"].by_operator


@pytest.mark.parametrize(("muted", "suspect"), [("t2", "t1"), (None, "t2")])
def test_a_mute_or_suspicion_ends_with_its_transmitter(muted, suspect):
    bench = Bench()
    bench.step(events.Suspicion(suspect, 20))
    bench.state.control.muted = muted
    control = reload(bench, ("t2:", "t3:")).state.control
    assert (control.muted, control.suspicion.transmitter) == (None, None)


def test_a_transmitter_that_the_zone_file_moves_loses_its_credit():
    bench = settled()
    assert bench.decide().permits["t1"].max_power_dbm > -1
    bench.declare("t1", None, age_s=math.inf, position=Position(100, 300, 2))
    bench.prior_db = -70
    assert bench.decide(refits=False).permits["t1"].max_power_dbm < -80 + 70 - 6.6


@pytest.mark.parametrize(
    ("change", "judged"),
    [(("dish: {position: [0, 700]", "farm: {position: [0, 800]"), []), (("[0, 700]", "[0, 600]"), ["dish"])],
)
def test_a_receiver_that_is_replaced_or_moved_needs_a_new_fit_from_the_old_links(change, judged):
    bench = settled()
    bench.decide()
    reload(bench, change)
    assert (list(bench.state.control.limits), bench.state.fit) == (judged, None)
    assert [one.state for one in bench.decide(refits=False).limits.values()] == ["unknown"]
    assert [one.state for one in bench.decide().limits.values()] == ["ok"]


def test_a_sensor_that_is_replaced_is_forgotten_even_if_it_has_a_fault():
    bench = reload(with_a_fall({"s5": -20}), ("s5:", "s6:"))
    assert list(bench.state.air.sensors) == ["s1", "s2", "s3", "s4"]
    assert link(measure(bench, 1), "s6").gain_db == pytest.approx(-110)


def test_a_sensor_keeps_its_links_through_a_small_correction_of_its_position_and_not_through_a_move():
    bench = reload(settled(), ("[400, 0]", "[400, 19]"), ("[0, 400]", "[21, 400]"))
    assert (bench.state.air.sensors["s1"].position.y_m, link(bench).gain_db) == (19, pytest.approx(-110))
    assert "s2" not in bench.state.air.sensors


def test_moving_a_sensor_in_the_zone_file_does_not_mend_a_link():
    bench = reload(with_a_fall({("s1", "t1"): -20}), ("[400, 0]", "[300, 0]"))
    assert link(bench).fault == "fallen"


def test_a_sensor_stays_deaf_when_it_is_moved_and_the_pilots_that_it_lost_are_gone():
    bench = reload(with_a_fall({"s1": -20}), ("[400, 0]", "[300, 0]"), ("t1:", "t3:"), ("t2:", "t4:"))
    assert bench.state.air.sensors["s1"].is_deaf


def test_a_new_channel_starts_from_physics():
    bench = measure(with_a_fall({"t1": 3}), 1)
    bench.decide()
    one = transmitter(bench)
    assert (one.hearing.kind, round(one.level_db), list(one.floors_db)) == ("steady", 3, ["dish"])
    reload(bench, RETUNED)
    assert (one.hearing.kind, one.level_db, one.floors_db) == ("new", 0, {})
    assert (bench.state.air.sensors, bench.state.fit) == ({}, None)
    assert [permit.center_hz for permit in bench.decide().permits.values()] == [905e6, 905e6]


def test_a_fit_does_not_outlive_the_links_that_it_rests_on():
    bench = settled()
    bench.decide()
    assert Bench(state=State(bench.state.control, fit=bench.state.fit)).state.fit is None


def test_a_sensor_that_reads_20_db_low_still_does_on_a_new_channel_until_it_recovers():
    bench = reload(with_a_fall({"s1": -20}), RETUNED)
    assert bench.state.air.sensors["s1"].is_deaf
    measure(bench, 4)
    assert (link(bench).gain_db, link(bench).fault) == (pytest.approx(-110, abs=0.1), "fallen")
    assert bench.state.air.sensors["s1"].is_deaf
    bench.changes_db = {}
    assert not measure(bench, 2).state.air.sensors["s1"].is_deaf


def test_a_transmitter_leaves_a_fallback_channel_that_is_no_longer_listed():
    bench = Bench(FALLBACK)
    bench.run(3)
    transmitter(bench).governor.center_hz = 925e6
    bench = reload(bench)
    assert (bench.run().permits["t1"].action, bench.run(3).permits["t1"].action) == ("stop", "reduce")


# Acceptances


@pytest.mark.parametrize(
    ("sensor", "source", "left"),
    [(None, None, ""), ("s1", None, "s2t1 s2t2"), (None, "t1", "s1t2 s2t2"), ("s2", "t2", "s1t1 s1t2 s2t1")],
)
def test_an_acceptance_takes_the_fallen_links_that_it_names_as_they_are(sensor, source, left):
    bench = with_a_fall({"s1": -20, "s2": -20})
    assert len(bench.kernel.evidence.lost) == 4
    bench.step(events.Accept(sensor, source))
    assert sorted(one.sensor + one.transmitter for one in bench.kernel.evidence.lost) == left.split()
    assert bench.state.accepted == (4 - len(left.split()), 0)
    assert link(bench, sensor or "s1", source or "t1").gain_db == pytest.approx(-130)
    assert [bench.state.air.sensors[name].is_deaf for name in ("s1", "s2", "s3")] == ["s1" in left, "s2" in left, False]


def test_an_accepted_sensor_no_longer_counts_as_reading_low():
    bench = with_a_fall({"s1": -4})
    bench.step(events.Accept("s1"))
    assert (bench.state.air.sensors["s1"].low_db, link(bench).gain_db) == (0, pytest.approx(-114))


def test_an_acceptance_forgets_links_that_are_missing_or_have_lost_their_calibration():
    bench = with_a_fall({("s1", "t1"): -60})
    bench.report("s2", calibration_sigma_db=math.inf)
    bench.fit()
    bench.step(events.Accept())
    assert [list(bench.state.air.sensors[name].links) for name in ("s1", "s2", "s3")] == [["t2"], [], ["t1", "t2"]]
    assert bench.state.accepted == (3, 0)
    assert bench.state.fit


@pytest.mark.parametrize(("silent_s", "source", "is_kept"), [(4, None, True), (6, None, False), (6, "t1", True)])
def test_an_acceptance_writes_off_a_silent_sensor_unless_it_is_for_a_transmitter(silent_s, source, is_kept):
    bench = measure(settled(), silent_s, OTHERS)
    bench.step(events.Accept(transmitter=source))
    assert (link(bench) is not None, bench.state.accepted[0]) == (is_kept, 0 if is_kept else 2)


def test_writing_off_every_sensor_drops_the_fit():
    bench = settled()
    bench.fit()
    bench.wait(6)
    bench.step(events.Accept())
    assert bench.state.fit is None


def test_an_acceptance_leaves_alone_a_link_that_was_never_heard():
    bench = Bench()
    bench.declare("t1", 0)
    bench.wait(5)
    bench.changes_db = {"s1": -60}
    measure(bench, 1).step(events.Accept())
    assert link(bench).mean is None


@pytest.mark.parametrize(
    ("fallen", "acceptance", "gain_db"),
    [
        ("t1", events.Accept(transmitter="t1"), -114),
        ("t1", events.Accept("s1"), -110),
        ("s1", events.Accept("s1"), -114),
        ("s1", events.Accept(transmitter="t1"), -110),
    ],
)
def test_a_link_too_weak_to_be_heard_falls_with_the_transmitter_or_sensor_that_is_accepted(fallen, acceptance, gain_db):
    bench = settled()
    bench.changes_db = {fallen: -4}
    too_weak = events.Pilot(False, transmitter(bench).declared.pilot_dbm - 112, 0.1)
    heard = events.Pilot(True, transmitter(bench, "t2").declared.pilot_dbm - 110 - 4 * (fallen == "s1"), 0.1)
    for _ in range(6):
        measure(bench, 1, OTHERS).report("s1", pilots={"t1": too_weak, "t2": heard})
    bench.step(acceptance)
    assert link(bench).gain_db == pytest.approx(gain_db, abs=0.1)


def test_accepting_a_sensor_does_not_accept_that_a_transmitter_has_grown_stronger():
    bench = with_a_fall({"t1": 3})
    bench.step(events.Accept("s1"))
    assert (link(bench).baseline_db, transmitter(bench).level_db) == pytest.approx((-110, 3), abs=0.1)
    bench.step(events.Accept(transmitter="t1"))
    assert (link(bench).baseline_db, transmitter(bench).level_db) == pytest.approx((-107, 0), abs=0.1)


def test_accepting_a_transmitter_clears_what_is_held_against_it_and_no_other():
    bench = settled()
    bench.decide()
    for name in bench.site.names:
        bench.step(events.Owner(power(20, name), "named"))
        transmitter(bench, name).undeclared_s = transmitter(bench, name).hearing.quiet_s = 3
    bench.step(events.Accept(transmitter="t1"))
    held = [
        [bool(fact) for fact in (one.excess, one.offences, one.undeclared_s, one.hearing.quiet_s, one.floors_db)]
        for one in bench.state.control.transmitters.values()
    ]
    assert held == [[False] * 5, [True] * 5]


def test_unexplained_power_becomes_background_unless_the_acceptance_is_for_a_transmitter():
    bench = Bench()
    for sensor, band in (("s1", QUIET), ("s1", LOUD), ("s2", QUIET)):
        bench.report(sensor, band=band)
    bench.step(events.Accept(transmitter="t1"))
    assert (bench.state.air.sensors["s1"].excess.power_db, bench.state.accepted) == (-60, (0, 0))
    bench.step(events.Accept())
    assert (bench.state.air.sensors["s1"].excess.power_db, bench.state.accepted) == (None, (0, 1))


def test_only_an_acceptance_of_everything_vouches_for_the_wall_clock():
    bench = Bench(("limit_dbm: -80", 'limit_dbm: -80, hours: "07:00-09:00"'))
    bench.now = Moment(bench.now.wall_s + 7200, 1.0)
    bench.step(events.Accept("s1"))
    assert bench.decide().by_an_old_clock == ("dish",)
    bench.step(events.Accept())
    assert not bench.decide().limits["dish"].protected


# Owners


def power(measured_dbm, name="t1"):
    """Of one that declares 10 dBm."""
    return events.PowerMeasured(name, events.Measured(measured_dbm, measured_dbm - 1, measured_dbm + 1), 10, True, True)


def test_what_is_known_of_a_stranger_counts_against_the_limit():
    bench = Bench()
    bench.step(events.Emitter({"dish": -70}, {}))
    assert bench.decide().threats["dish"].excess_db == pytest.approx(10)


def test_a_transmitter_that_is_suspected_of_enough_to_breach_a_limit_is_muted():
    bench = Bench(("name: field", "name: field\ntest_mutes_per_hour: 6"))
    bench.step(events.Suspicion("t1", 30))
    assert "test mute" in bench.decide().permits["t1"].reason


def test_an_owner_is_charged_with_its_excess_until_it_has_complied_for_six_seconds():
    bench = Bench()
    bench.step(events.Owner(power(25), "named"))
    for _ in range(5):
        bench.step(power(10))
    assert transmitter(bench).excess.over_db == 15
    bench.step(power(10))
    assert transmitter(bench).excess is None


def test_a_measurement_alone_charges_nobody():
    bench = Bench()
    bench.step(power(25))
    assert transmitter(bench).excess is None


def test_the_time_to_comply_grows_fourfold_with_each_offence_up_to_an_hour():
    bench, times_s = Bench(), []
    for _ in range(600):
        for verdict in ("likely", "likely"):
            bench.step(events.Owner(power(25), verdict))
        times_s.append(transmitter(bench).excess.comply_s)
        transmitter(bench).excess = None
    assert times_s == [6, 24, 96, 384, 1536] + [3600] * 595


def test_an_owner_that_sends_in_bursts_must_comply_for_longer():
    bench = Bench()
    bench.step(events.Owner(power(25), "likely", is_steady=False))
    assert transmitter(bench).excess.comply_s == 40


@pytest.mark.parametrize(("verdict", "is_held"), [("unlikely", False), ("likely", False), ("named", True)])
def test_diagnosis_can_take_back_a_likely_owner_but_not_a_named_one(verdict, is_held):
    bench = Bench()
    bench.step(events.Owner(power(25), verdict))
    bench.step(events.Owner(power(25), "unlikely"))
    assert (transmitter(bench).excess is not None) == is_held


def test_an_owner_that_is_found_by_a_mute_is_not_taken_to_be_sending_meanwhile():
    bench = Bench()
    bench.step(events.Owner(power(25, "t2"), "named"))
    bench.state.control.muted = "t1"
    bench.step(events.Owner(power(25), "named"))
    assert [transmitter(bench, name).excess.real_dbm(-math.inf) > 0 for name in ("t1", "t2")] == [False, True]


def test_naming_an_owner_lets_the_sensors_judge_their_excess_afresh_but_only_once():
    bench, holds_s = Bench(), []
    bench.report("s1", band=QUIET)
    bench.report("s2")
    for verdict in ("likely", "named", "named"):
        bench.report("s1", band=LOUD)
        bench.report("s1", band=LOUD)
        bench.step(events.Owner(power(25), verdict))
        holds_s.append(bench.state.air.sensors["s1"].excess.hold_s)
    assert holds_s == [5, 1, 5]


def test_an_acceptance_ends_a_lower_bound_and_forgets_a_link_that_has_only_that():
    bench = settled()
    bench.changes_db["t1"] = 40
    bench.report("s1", clipped=True)
    bench.state.air.sensors["s2"].links.clear()
    bench.report("s2", clipped=True)
    assert bench.kernel.evidence.links_db[:2, 0].tolist() == [-70, -70]
    bench.step(events.Accept())
    assert bench.kernel.evidence.links_db[:2, 0] == pytest.approx([-110, np.nan], nan_ok=True)
    assert "t1" not in bench.state.air.sensors["s2"].links


def test_a_pilot_that_it_has_never_heard_does_not_mend_a_deaf_sensor_until_that_is_accepted():
    bench = Bench()
    bench.declare("t1", 0)
    bench.wait(5)
    measure(bench, 8).changes_db["s1"] = -40
    measure(bench, 8).declare("t2", 30)
    assert (measure(bench, 8).state.air.sensors["s1"].is_deaf, bench.kernel.evidence.has_credit.all()) == (True, False)
    bench.step(events.Accept("s1"))
    assert measure(bench, 4).kernel.evidence.links_db[0, 1] == pytest.approx(-150)
