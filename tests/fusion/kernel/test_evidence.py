"""Which links are proven, whose a fault is, and when the sensors are blind."""

import math
from dataclasses import replace

import numpy as np
import pytest

from fusion.kernel import events
from fusion.kernel.evidence import LostLink
from fusion.kernel.state import dump
from fusion.links import AT_LEAST, AT_MOST, MEASURED
from tests.fusion.kernel.listening import GONE_DB, S2_BY_THE_DISH, Listening

ALL = "s1 s2 s3 s4 s5"
MOST_ARE_OUT = "most sensors are silent, deaf, clipping, losing samples or no longer calibrated"


def settled(*replacements, periods=3):
    """Three readings give a baseline, and six a steady pilot."""
    (bench := Listening(*replacements)).listen(periods)
    return bench


def with_both_on(*replacements):
    (bench := Listening(*replacements)).send("t2", 30)
    bench.listen(3)
    return bench


def test_pilots_that_all_sensors_hear_are_proven():
    evidence = Listening().listen()
    np.testing.assert_array_equal(evidence.links_db, [[-110, np.nan]] * 5)
    assert evidence.has_credit.tolist() == [True] * 5
    assert (evidence.lost, evidence.lost_pilots, evidence.unwatched, evidence.lost_keys) == ((), set(), set(), ())
    assert (evidence.alive, evidence.blindness, evidence.is_in_doubt) == (set(ALL.split()), None, False)
    assert evidence.has_seen
    assert evidence.is_current
    assert "t1" in evidence.complete


def test_a_link_has_its_own_two_ends_although_other_sensors_have_never_reported():
    (bench := Listening()).change(-4, "s4")
    evidence = bench.listen(sensors="s4 s2")
    links = evidence.links
    assert [links.sensor_ids[number] for number in links.sensor] == ["s2", "s4"]
    assert (links.tx_m.tolist(), links.rx_m.tolist()) == ([[100, 0, 2]] * 2, [[0, 400, 2], [0, -400, 2]])
    np.testing.assert_array_equal(evidence.links_db[:, 0], [np.nan, -110, np.nan, -114, np.nan])


def test_before_any_report_the_sensors_are_blind():
    evidence = Listening().listen(sensors="")
    assert (evidence.blindness, evidence.has_seen) == ("no sensor has reported in the last 5 s", False)


def test_looking_at_the_evidence_between_ticks_changes_nothing():
    bench = settled()
    bench.change(5, ALL)
    bench.wait(1)
    for sensor in ALL.split():
        bench.report(sensor)
    before = dump(bench.state, "air"), dump(bench.state, "control")
    assert bench.kernel.evidence.links_db[0, 0] == -105
    assert (dump(bench.state, "air"), dump(bench.state, "control")) == before


def test_a_silent_sensor_is_missed_at_once_is_dead_after_five_seconds_and_loses_its_credit_after_a_minute():
    bench, others = settled(), "s2 s3 s4 s5"
    assert "t1" not in bench.listen(1, others).complete
    assert "s1" in bench.listen(3, others).alive
    assert "s1" not in bench.listen(1, others).alive
    bench.wait(53)
    assert bench.listen(1, others).has_credit.all()
    evidence = bench.listen(1, others)
    assert (evidence.has_credit.tolist(), evidence.links_db[0, 0]) == ([False, True, True, True, True], -110)


def test_links_keep_their_credit_while_their_transmitter_is_off_and_their_sensors_listen():
    (bench := settled()).send("t1", None)
    bench.wait(100)
    assert bench.listen().has_credit.all()


def test_a_lost_pilot_is_unwatched_and_its_links_lose_their_credit_a_minute_later():
    (bench := settled()).change(GONE_DB, ALL)
    assert bench.listen(5).unwatched == {"t1"}
    bench.wait(60)
    assert not bench.listen().has_credit.any()


@pytest.mark.parametrize(("sensors", "are_enough"), [("s1 s2 s3", True), ("s1 s2", False)])
def test_it_takes_half_of_the_sensors_to_watch_the_zone(sensors, are_enough):
    bench = settled()
    evidence = bench.listen(1, sensors)
    assert (evidence.is_current, evidence.is_in_doubt, evidence.blindness) == (are_enough, False, None)
    evidence = bench.listen(4, sensors)
    assert (evidence.blindness, evidence.unwatched) == ((None, set()) if are_enough else (MOST_ARE_OUT, {"t1"}))


def test_reports_that_lose_samples_show_life_but_prove_nothing():
    evidence = settled().listen(5, lost_samples=True)
    assert (len(evidence.alive), evidence.blindness) == (5, MOST_ARE_OUT)


def test_sensors_that_have_never_heard_a_pilot_count_only_until_one_has():
    (bench := Listening()).change(GONE_DB, ALL)
    evidence = bench.listen()
    assert (evidence.blindness, evidence.has_seen) == (None, False)
    bench.change(0, "s1")
    assert bench.listen().blindness is None
    assert bench.listen(5, "s2 s3 s4 s5").blindness == MOST_ARE_OUT


def test_uncalibrated_sensors_cannot_stand_in_for_calibrated_ones():
    (bench := Listening()).listen(1, "s1")
    assert bench.listen(5, "s2 s3 s4 s5", calibration_sigma_db=math.inf).blindness == MOST_ARE_OUT


def test_where_no_sensor_is_calibrated_it_still_takes_half_of_them():
    (bench := Listening()).listen(calibration_sigma_db=math.inf)
    assert bench.listen(5, "s1 s2", calibration_sigma_db=math.inf).blindness == MOST_ARE_OUT


def test_a_fallen_link_is_reported_and_keeps_its_old_gain():
    (bench := settled()).change(-10, "s1")
    evidence = bench.listen(2)
    assert evidence.lost == (LostLink("s1", "t1", "fallen", pytest.approx(10)),)
    assert (evidence.links_db[0, 0], evidence.lost_pilots) == (-110, set())
    assert "t1" not in evidence.complete


def test_a_sensor_that_has_lost_one_link_proves_none_of_its_others():
    (bench := with_both_on()).change(-10, "s1")
    assert bench.listen(3).complete == set()


@pytest.mark.parametrize(("sensors", "lost_pilots"), [("s1 s2", set()), ("s1 s2 s3", {"t1"})])
def test_a_pilot_that_falls_at_most_sensors_is_the_transmitters_fault_and_not_theirs(sensors, lost_pilots):
    (bench := with_both_on()).change(-10, sensors)
    evidence = bench.listen(2)
    assert evidence.lost_pilots == evidence.unwatched == lost_pilots
    assert (evidence.blindness, "t2" in evidence.complete) == (None, bool(lost_pilots))


def test_one_sensor_alone_cannot_blame_a_transmitter():
    (bench := Listening()).listen(3, "s1")
    bench.change(-10, "s1")
    evidence = bench.listen(2, "s1")
    assert (len(evidence.lost), evidence.lost_pilots) == (1, set())


def test_sensors_that_have_lost_the_only_pilot_may_all_be_deaf():
    (bench := settled()).change(-10, ALL)
    evidence = bench.listen(2)
    assert (evidence.lost_pilots, evidence.blindness, evidence.is_current) == ({"t1"}, MOST_ARE_OUT, False)


def test_lost_calibrations_are_never_the_transmitters_fault():
    evidence = settled().listen(calibration_sigma_db=math.inf)
    assert (evidence.lost_pilots, evidence.blindness) == (set(), MOST_ARE_OUT)


def test_a_lost_pilot_does_not_excuse_a_lost_calibration():
    (bench := settled(S2_BY_THE_DISH)).change(-10, "s1 s3 s4")
    assert bench.listen(2).lost_keys == ()
    assert bench.listen(1, "s2", calibration_sigma_db=math.inf).lost_keys == ("s2",)


def test_the_sensor_by_a_receiver_is_waited_for_until_it_counts_as_lost():
    bench, others = settled(S2_BY_THE_DISH), "s1 s3 s4 s5"
    seen = bench.listen(), bench.listen(1, others), bench.listen(4, others)
    assert [(one.is_current, one.lost_keys) for one in seen] == [(True, ()), (False, ()), (True, ("s2",))]


def test_a_sensor_by_a_receiver_that_has_never_heard_a_pilot_is_not_lost():
    assert Listening(S2_BY_THE_DISH).listen(1, "s1 s3 s4 s5").lost_keys == ()


@pytest.mark.parametrize(
    ("sensors", "is_complete"), [("s2 s3 s4 s5", True), ("s2 s3 s4", False), ("s1 s3 s4 s5", False)]
)
def test_a_share_of_the_links_can_be_spared_but_not_that_by_a_receiver(sensors, is_complete):
    bench = settled(S2_BY_THE_DISH)
    bench.kernel.site = replace(bench.site, policy=replace(bench.site.policy, spare_share=0.25))
    assert ("t1" in bench.listen(1, sensors).complete) == is_complete


@pytest.mark.parametrize(
    ("low", "reporting", "is_in_doubt"),
    [
        pytest.param("s1 s3", ALL, False, id="a few read low"),
        pytest.param("s1 s3 s4", ALL, True, id="most read low"),
        pytest.param("s1", "s1 s2 s3", True, id="most read low or are late"),
        pytest.param("s2", ALL, True, id="the one by the receiver reads low"),
    ],
)
def test_low_readings_may_be_the_first_sign_of_a_fault(low, reporting, is_in_doubt):
    (bench := settled(S2_BY_THE_DISH)).change(-3, low)
    evidence = bench.listen(1, reporting)
    assert (evidence.is_in_doubt, "t1" in evidence.complete) == (is_in_doubt, False)


def test_low_readings_at_most_of_the_sensors_that_can_hear_a_weak_pilot_are_doubt():
    (bench := Listening()).change(40, "s1 s2 s3")
    bench.listen(3)
    bench.send("t1", -40)
    assert not bench.listen().is_in_doubt
    bench.change(37, "s1 s2")
    assert bench.listen().is_in_doubt


@pytest.mark.parametrize(
    ("kind", "change_db", "doubts"),
    [("steady", GONE_DB, [True, True]), ("bursts", GONE_DB, [False, True]), ("bursts", -10, [True])],
)
def test_only_a_pause_between_bursts_is_no_doubt_and_only_for_a_quarter_of_the_five_seconds(kind, change_db, doubts):
    (bench := settled(periods=6)).change(change_db, ALL)
    bench.t1.hearing.kind = kind
    assert [bench.listen().is_in_doubt for _ in doubts] == doubts


def test_the_level_is_taken_from_sound_sensors():
    (bench := settled()).change(-10, "s1 s2")
    bench.listen(2)
    bench.change(4, "s3 s4")
    bench.listen()
    assert bench.t1.level_db == pytest.approx(4)


def test_the_level_of_a_pilot_that_has_fallen_everywhere_is_still_followed():
    (bench := settled()).change(-10, ALL)
    bench.listen(2)
    assert bench.t1.level_db == pytest.approx(-10)


def test_a_rise_that_the_others_hear_is_taken_to_reach_a_silent_sensor_but_a_fall_is_not():
    for change_db, gain_db in ((5, -105), (-5, -110)):
        (bench := settled()).change(change_db, ALL)
        assert bench.listen(2, "s2 s3 s4 s5").links_db[0, 0] == pytest.approx(gain_db)


def test_one_links_rise_counts_at_once():
    (bench := settled()).change(5, "s1")
    assert bench.listen().links_db[:2, 0] == pytest.approx([-105, -110])


def test_a_link_is_carried_to_its_transmitters_new_place_with_the_doubt_of_new_shadowing():
    """From 300 m to 200 m at an exponent of 3 gives 5.28 dB. 100 m halves the correlation: 2 · 8² · ½ = 64 dB²."""
    (bench := Listening()).listen(1, "s1")
    bench.move(200, 0)
    links = bench.kernel.evidence.links
    assert (*links.gain_db, *links.variance) == pytest.approx((-104.72, 64.01), abs=0.005)
    assert (links.tx_m.tolist(), *links.reading_variance) == ([[200, 0, 2]], pytest.approx(0.01))


def test_a_clipped_reading_is_a_lower_bound_that_never_lowers_a_link():
    (bench := settled()).change(20, "s1")
    bench.change(-20, "s2")
    links = bench.listen(2, "s1 s2", clipped=True).links
    assert (links.bound[:3].tolist(), links.gain_db[:3].tolist()) == ([AT_LEAST, AT_LEAST, MEASURED], [-90, -110, -110])


def test_a_pilot_that_has_only_clipped_has_been_seen():
    evidence = Listening().listen(1, "s1", clipped=True)
    assert (evidence.has_seen, evidence.links_db[0, 0]) == (True, -110)


def unheard_at_s1(periods=6):
    """It would have found -140 dBm, which is a gain of -170 dB."""
    (bench := Listening()).change(GONE_DB, "s1")
    bench.listen(periods)
    return bench


def upper_bounds(evidence):
    is_upper = evidence.links.bound == AT_MOST
    return list(zip(evidence.links.gain_db[is_upper].tolist(), evidence.has_credit[is_upper].tolist(), strict=True))


def test_the_deepest_search_for_a_steady_pilot_bounds_its_link_with_credit_only_if_the_sensor_hears_another():
    (bench := unheard_at_s1()).report("s1", pilots={"t1": events.Pilot(False, -145, 0.1)})
    assert upper_bounds(bench.listen()) == [(-175, False)]
    bench.send("t2", 30)
    evidence = bench.listen()
    assert upper_bounds(evidence) == [(-175, True)]
    assert np.isnan(evidence.links_db[0, 0])
    assert upper_bounds(bench.listen(5, "s2 s3 s4 s5")) == [(-175, False)]


def test_a_sensor_that_has_never_heard_a_pilot_is_not_needed_to_prove_it():
    assert "t1" in unheard_at_s1(1).listen(1, "s2 s3 s4 s5").complete


def test_a_pilot_that_may_be_between_bursts_gives_no_upper_bound():
    (bench := unheard_at_s1()).t1.hearing.kind = "bursts"
    assert upper_bounds(bench.listen()) == []


def test_an_upper_bound_does_not_follow_its_transmitter_to_a_new_place():
    (bench := unheard_at_s1()).move(200, 0)
    assert upper_bounds(bench.kernel.evidence) == []


def test_a_transmitter_that_no_sensor_has_heard_has_no_links():
    (bench := settled()).send("t2", 30)
    bench.change(GONE_DB, ALL, "t2")
    bench.state.control.transmitters["t2"].hearing.kind = "steady"
    assert bench.listen(6).links.source.tolist() == [0] * 5


def test_nobody_listens_before_the_first_report():
    bench = Listening()
    assert (bench.listen(sensors="").is_listening, bench.listen().is_listening) == (False, True)


def test_a_low_reading_just_before_a_move_is_declared_may_be_of_the_new_place():
    bench = settled(periods=8)
    bench.change(-4, "s1")
    bench.listen()
    bench.move(100, 60)
    assert bench.listen(5).links_db[0, 0] == pytest.approx(-114, abs=0.1)
