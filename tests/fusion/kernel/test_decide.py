"""Whole decisions. `exact_bench` gives the arithmetic, and fails any decision to which the checker objects."""

from dataclasses import replace

import numpy as np
import pytest

from fusion.kernel import events
from rdz.clock import Moment
from tests.fusion.kernel.bench import HOME_HZ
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
    hours,
    near,
    settled,
)
from tests.fusion.kernel.test_situation import charge

HOPELESS_DB = -50.0
"""At this gain only -31 dBm fits, and less than -20 dBm is of no use."""


def suspected(*replacements, power_dbm=30):
    bench = settled(*replacements)
    bench.step(events.Suspicion("t1", power_dbm))
    return bench


def test_first_permits_share_what_the_prior_allows_even_before_any_report():
    bench = ExactBench()
    assert [one.max_power_dbm for one in bench.decide().permits.values()] == near([5.99, 5.99])


def test_measured_transmitters_share_what_the_fit_allows():
    bench = settled()
    assert (bench.permitted_dbm("t1"), bench.permitted_dbm("t2"), bench.dish.upper_dbm) == near((20.99, 20.99, -81))


def test_a_higher_priority_takes_all_but_2_percent():
    bench = settled(("t1: {", "t1: {priority: 1, "))
    assert (bench.permitted_dbm("t1"), bench.permitted_dbm("t2")) == near((23.91, 7.01))


def test_a_cut_does_not_wait_for_the_period():
    bench = settled(ALONE)
    bench.fit_db = -95
    assert bench.decide().permits["t1"].max_power_dbm == near(14)


def test_one_that_sends_from_the_start_keeps_what_the_first_fit_allows_with_no_ramp():
    for sent_dbm, permitted_dbm in (20, 20), (30, 24), (0, 9):
        bench = ExactBench(ALONE)
        bench.declare("t1", sent_dbm)
        bench.decide()
        assert bench.permits_dbm(1, obeying=()) == near([permitted_dbm])


def test_one_that_is_already_measured_cannot_raise_its_permit_by_sending_more():
    bench = ExactBench(ALONE).after(2)
    bench.declare("t1", 20)
    assert bench.permits_dbm(1, obeying=()) == near([9])


@pytest.mark.parametrize(("power_dbm", "center_hz"), [(None, HOME_HZ), (20, AWAY_HZ)])
def test_one_that_has_left_the_channel_when_its_first_fit_comes_must_ramp(power_dbm, center_hz):
    bench = ExactBench(ALONE).after(2, refits=False)
    bench.declare("t1", power_dbm, center_hz=center_hz)
    assert bench.permits_dbm(1, obeying=()) == near([9])


def test_a_stop_holds_for_one_that_sends_from_the_start_and_a_release_restarts_it_low():
    bench = ExactBench(ALONE)
    bench.step(events.Command("t1", True))
    bench.declare("t1", 20)
    assert bench.permits_dbm(32, obeying=()) == [None] * 32
    bench.step(events.Command("t1", False))
    assert bench.permits_dbm(4) == [None, None, near(12), near(15)]


def test_one_that_says_it_is_outside_the_zone_is_stopped():
    bench = settled()
    bench.declare("t1", 0, position=replace(bench.site.zone.transmitters["t1"].position, x_m=450))
    assert (bench.decide().outside_m, bench.permit.action) == ({"t1": near(50)}, "stop")


def test_others_make_room_for_what_an_advisory_transmitter_really_sends():
    """251 mW less 200 mW is 17.13 dBm. The advice stays an equal share."""
    bench = settled(ADVISORY)
    bench.declare("t1", 23)
    bench.decide()
    assert (bench.permitted_dbm("t1"), bench.permitted_dbm("t2")) == near((20.99, 17.13))


def test_a_quiet_advisory_transmitter_keeps_its_share():
    bench = settled(ADVISORY)
    bench.declare("t1", 0)
    assert bench.permits_dbm(5, "t2", obeying=["t2"]) == near([20.99] * 5)


def test_one_that_has_no_useful_power_beside_an_advisory_transmitter_is_stopped():
    bench = settled(
        ADVISORY, ("[-100, 0], power_dbm: 30, min_power_dbm: -20", "[-100, 0], power_dbm: 30, min_power_dbm: 19")
    )
    bench.declare("t1", 23)
    assert bench.permits_dbm(3, "t2", obeying=["t2"]) == [None] * 3


def test_one_that_has_no_offer_gets_none_beside_an_advisory_transmitter():
    bench = settled(ADVISORY)
    bench.fit_db = np.array([-105, HOPELESS_DB])
    assert bench.permits_dbm(2, "t2") == [None] * 2


def test_others_make_room_for_one_that_declares_more_than_its_permit():
    bench = settled()
    bench.declare("t1", 23)
    assert bench.decide().permits["t2"].max_power_dbm == near(17.13)


def test_others_make_room_for_power_that_no_cut_reaches():
    bench = settled()
    charge(bench, 23, has_payload=False)
    assert bench.decide().permits["t2"].max_power_dbm == near(17.13)


def test_one_that_sends_more_than_it_declares_pays_for_that_itself():
    bench = settled()
    charge(bench, 26.99)
    bench.decide()
    assert (bench.permitted_dbm("t1"), bench.permitted_dbm("t2")) == near((14.99, 20.99))


def test_a_transmitter_moves_to_its_fallback_at_once_and_comes_home_after_30_s():
    bench = settled(ALONE, BAND, FALLBACK)
    bench.fit_db = -55.0
    bench.decide()
    # At 925 MHz: -81 + 55 + 45 + 0.09, less 1.645 sigmas of 3 dB, is 14.15 dBm. The dish is in violation at first.
    assert (bench.after(12).permit.center_hz, bench.permitted_dbm()) == (AWAY_HZ, near(14.15))
    bench.fit_db = -105.0
    assert (bench.after(15).permit.center_hz, bench.permitted_dbm()) == (AWAY_HZ, 30)
    assert (bench.after(15).permit.center_hz, bench.permitted_dbm()) == (HOME_HZ, near(24))


def test_one_that_began_on_its_fallback_comes_home_although_it_was_never_measured():
    bench = ExactBench(ALONE, BAND, FALLBACK, hours("07:00-08:01"))
    bench.prior_db = HOPELESS_DB
    assert bench.after(59).permit.center_hz == AWAY_HZ
    assert (bench.after(3).permit.center_hz, bench.permitted_dbm()) == (HOME_HZ, 30)


def test_a_stopped_transmitter_probes_within_the_limit_and_restarts_if_the_path_has_closed():
    bench = settled(ALONE)
    bench.fit_db = HOPELESS_DB
    assert bench.permits_dbm(36) == [None] * 30 + [near(-31)] * 5 + [None]
    bench.fit_db = -105.0
    assert bench.permits_dbm(3) == [None, None, near(12)]


def test_a_probe_gets_only_what_the_others_leave():
    """That is 2% of the limit, or 16.99 dB under -31 dBm."""
    bench = settled()
    bench.fit_db = np.array([HOPELESS_DB, -105])
    assert (bench.after(33).permitted_dbm(), bench.permit.action) == (near(-47.99), "reduce")


def test_time_in_which_the_sensors_are_silent_brings_no_probe_nearer():
    bench = settled(ALONE)
    bench.fit_db = HOPELESS_DB
    assert bench.after(32, sensors=()).permits_dbm(5) == [None] * 5


def test_decisions_between_periods_bring_no_probe_nearer():
    bench = settled(ALONE)
    bench.fit_db = HOPELESS_DB
    bench.run(5)
    assert [bench.decide().permits["t1"].max_power_dbm for _ in range(30)] == [None] * 30


def test_a_test_mute_lasts_4_s_frees_no_room_and_ends_with_no_ramp():
    bench = suspected()
    pairs = [(bench.after(1).permitted_dbm("t1"), bench.permitted_dbm("t2")) for _ in range(6)]
    assert pairs == [(None, near(20.99))] * 4 + [near((20.99, 20.99))] * 2


def test_a_test_mute_ends_as_soon_as_the_suspicion_does():
    bench = suspected(ALONE).after(1)
    bench.step(events.Suspicion())
    assert bench.permits_dbm(1) == near([24])


def test_test_mutes_are_ten_minutes_apart():
    bench = suspected(ALONE).after(5)
    bench.wait(593)
    assert [dbm is None for dbm in bench.permits_dbm(3)] == [False, False, True]


def test_a_test_mute_begins_only_with_a_period():
    assert suspected(ALONE).decide().permits["t1"].action == "reduce"


@pytest.mark.parametrize("replacement", [ADVISORY, ("name: field", "name: field\ntest_mutes_per_hour: 0")])
def test_no_test_mute_is_tried_where_it_is_forbidden_or_would_not_be_obeyed(replacement):
    assert suspected(replacement).permits_dbm(1) == near([20.99])


def test_a_test_mute_is_tried_only_if_the_suspected_power_would_breach_a_limit():
    """The limit is 316 mW, of which t2 takes 126 mW. That leaves 22.8 dBm."""
    assert [suspected(power_dbm=dbm).permits_dbm(1) for dbm in (22.6, 23)] == [near([20.99]), [None]]


def test_no_suspect_means_no_mute_and_does_not_use_up_the_next():
    bench = settled(ALONE)
    bench.declare("t1", 30)
    bench.run(obeying=())
    bench.step(events.Suspicion("t1", 30))
    assert bench.permits_dbm(1) == [None]


def test_the_least_margin_at_a_protected_limit_is_kept_and_is_never_under_the_back_off():
    bench = settled(ALONE, SECOND_DISH, fit_db=np.array([[-120], [-115]]))
    assert bench.state.control.margin_db == near(5)
    assert bench.after(6, sensors=()).state.control.margin_db == 1
    assert settled(ALONE, hours("10:00-11:00")).state.control.margin_db == np.inf


def test_a_limit_is_named_when_it_holds_only_by_the_clock_as_it_was_before_a_jump():
    bench = settled(ALONE, hours("07:00-09:00"), SECOND_DISH)
    assert bench.decision.by_an_old_clock == ()
    bench.now = Moment(bench.now.wall_s + 7200, bench.now.steady_s)
    assert (bench.run().by_an_old_clock, bench.permitted_dbm()) == (("dish",), near(24))


def test_an_advisory_transmitter_is_not_expected_to_obey_a_cut():
    """With 2 dB more gain 158.5 mW fit, of which it takes 125.6 mW."""
    bench = settled(ADVISORY)
    bench.fit_db = -103
    assert bench.decide().permits["t2"].max_power_dbm == near(15.17)


def test_an_advisory_transmitter_that_is_off_is_advised_to_make_room_like_any_other():
    bench = settled(ADVISORY)
    bench.declare("t1", None)
    bench.declare("t2", 23)
    assert bench.decide().permits["t1"].max_power_dbm == near(17.13)


def test_declaring_a_channel_while_stopped_earns_no_permit_on_it():
    bench = ExactBench(ALONE)
    bench.step(events.Command("t1", True))
    bench.declare("t1", None, center_hz=AWAY_HZ)
    bench.run()
    bench.step(events.Command("t1", False))
    assert (bench.after(1).permit.center_hz, bench.permitted_dbm()) == (HOME_HZ, near(9))


def test_a_probe_stays_as_weak_as_it_began_although_it_brings_the_first_fit():
    bench = ExactBench(ALONE)
    bench.prior_db, bench.link_db = -40, -60
    assert bench.after(30).permitted_dbm() == near(-41)
    bench.declare("t1", -25)
    assert bench.permits_dbm(1, obeying=()) == near([-41])


@pytest.mark.parametrize(("sent_dbm", "permitted_dbm"), [(20, 20), (30, 9)])
def test_a_late_first_fit_raises_no_permit_for_one_that_breaches_the_limit(sent_dbm, permitted_dbm):
    bench = ExactBench(ALONE).after(3, refits=False)
    bench.declare("t1", sent_dbm)
    assert bench.permits_dbm(1, obeying=()) == near([permitted_dbm])


@pytest.mark.parametrize("doubt", ["the sensor by the dish is lost", "unowned power"])
def test_a_transmitter_keeps_its_fallback_for_as_long_as_it_could_not_rise_at_home(doubt):
    bench, is_lost = settled(ALONE, BAND, FALLBACK, KEY_SENSOR), doubt != "unowned power"
    bench.fit_db = -55.0
    bench.run(12)
    bench.fit_db = -105.0
    assert (bench.after(15).permit.center_hz, bench.permitted_dbm()) == (AWAY_HZ, 30)
    bench.step(events.Emitter({} if is_lost else {"dish": -75}, {}))
    assert bench.permits_dbm(25, sensors=RING if is_lost else None) == [30] * 25
    assert bench.permit.center_hz == AWAY_HZ
    bench.step(events.Emitter({}, {}))
    assert (bench.after(15).permit.center_hz, bench.permitted_dbm()) == (HOME_HZ, near(24))


def test_a_first_fit_spares_no_ramp_for_one_that_is_off_whatever_power_it_would_send():
    bench = ExactBench(ALONE).after(2, refits=False)
    bench.declare("t1", 20, on=False, pilot_on_channel=False)
    assert bench.permits_dbm(1, obeying=()) == near([9])


def test_one_that_is_measured_while_it_waits_for_a_probe_waits_no_longer():
    bench = ExactBench(ALONE)
    bench.prior_db = -40
    bench.declare("t1", 20)
    assert bench.permits_dbm(10, obeying=(), refits=False) == [None] * 10
    assert bench.permits_dbm(1, obeying=()) == near([20])
    bench.fit_db = -40
    assert bench.permits_dbm(25) == [None] * 25
