"""Excess as one sensor hears it, and as it is held against one transmitter."""

import pytest

from fusion.kernel.events import Band, Measured, PowerMeasured
from fusion.kernel.excess import OwnedExcess, SensorExcess
from fusion.kernel.policy import Policy

POLICY = Policy()
QUIET = -100


def floors(excess, *noises_db, gain_db=None, is_whole=True, residue_db=-200):
    """No floor above -80 dBm is taken for noise."""
    return [excess.follow_floor(Band(db, db, db, 1, gain_db), residue_db, -80, is_whole, POLICY) for db in noises_db]


def hear(excess, *powers_db, proven_s=1.0):
    """The excess after each report, with a threshold of -90 dB."""
    return [excess.compare(db, -90, proven_s, POLICY) or excess.power_db for db in powers_db]


def test_the_floor_falls_only_when_two_reports_in_a_row_show_it():
    found = floors(SensorExcess(True), -100, -110, -100, -110, -108)
    assert found == pytest.approx([-100, -100, -100, -100, -108], abs=0.01)


def test_reports_that_lost_samples_do_not_lower_the_floor():
    excess = SensorExcess(True)
    floors(excess, -100)
    assert floors(excess, -120, -120, is_whole=False) == [-100, -100]


def test_the_floor_creeps_3_db_over_its_lowest_in_6000_reports_and_no_further():
    found = floors(SensorExcess(True), -95, -100, -100, *[-85] * 6500)
    assert (found[3002], found[-1]) == pytest.approx((-98.5, -97))


def test_a_wide_signal_that_was_there_from_the_start_is_not_noise_if_the_sensor_is_calibrated():
    assert floors(SensorExcess(True), -60) + floors(SensorExcess(False), -60) == pytest.approx([-80, -60], abs=0.01)


def test_each_gain_has_its_own_floor():
    excess = SensorExcess(True)
    assert floors(excess, -105, gain_db=40) + floors(excess, -90, gain_db=10) == [-105, -90]


def test_the_residue_of_a_strong_pilot_is_explained_but_is_not_noise():
    excess = SensorExcess(True)
    assert (floors(excess, -100, residue_db=-70), excess.floor_db) == ([-100], -70)


def test_power_is_excess_only_over_the_threshold():
    excess = SensorExcess(True)
    assert (hear(excess, -91, -89), excess.threshold_db) == ([None, -89], -90)


def test_a_single_burst_is_gone_with_the_next_quiet_report():
    assert hear(SensorExcess(True), -70, QUIET) == [-70, None]


def test_a_steady_excess_is_followed_down_and_must_be_gone_for_five_seconds():
    assert hear(SensorExcess(True), -70, -75, *[QUIET] * 5) == [-70, *[-75] * 5, None]


def test_bursts_are_held_at_their_loudest_for_six_times_their_longest_gap_and_five_seconds():
    excess = SensorExcess(True)
    hear(excess, -70, QUIET, QUIET, -70)
    assert hear(excess, -80, *[QUIET] * 17) == [*[-70] * 17, None]


def test_no_excess_is_held_for_more_than_five_minutes():
    excess = SensorExcess(True)
    hear(excess, -70, *[QUIET] * 100, -70)
    assert hear(excess, *[QUIET] * 300)[-2:] == [-70, None]


def test_a_burst_after_five_quiet_minutes_is_a_single_one_again():
    assert hear(SensorExcess(True), -70, *[QUIET] * 301, -70, QUIET)[-2:] == [-70, None]


def test_a_report_that_proves_nothing_can_raise_an_excess_but_neither_lower_nor_end_it():
    assert hear(SensorExcess(True), -70, -75, QUIET, -60, proven_s=0) == [-70, -70, -70, -60]


def test_once_judged_afresh_a_held_excess_lasts_until_one_period_of_proof():
    excess = SensorExcess(True)
    hear(excess, -70, QUIET, QUIET, -70, QUIET)
    excess.judge_afresh(POLICY)
    assert hear(excess, QUIET, QUIET, proven_s=0.5) == [-70, None]


def test_once_judged_afresh_a_past_burst_does_not_lengthen_the_hold_of_the_next():
    excess = SensorExcess(True)
    hear(excess, -70, QUIET, QUIET)
    excess.judge_afresh(POLICY)
    assert hear(excess, -70, QUIET) == [-70, None]


@pytest.mark.parametrize("since", [[], [QUIET] * 10])
def test_acceptance_takes_the_loudest_of_a_present_or_recent_excess_as_background(since):
    excess = SensorExcess(True)
    hear(excess, -75, -70, -80, *since)
    assert (excess.accept(POLICY), excess.accept(POLICY)) == (True, False)
    floors(excess, -100)
    assert (excess.power_db, excess.floor_db) == (None, -70)


def test_an_excess_that_has_been_gone_for_five_minutes_is_not_accepted():
    excess = SensorExcess(True)
    hear(excess, -70, *[QUIET] * 301)
    assert excess.accept(POLICY) is False


def test_a_held_excess_can_be_accepted_after_the_zones_period_was_shortened():
    excess = SensorExcess(True)
    hear(excess, -70, *[QUIET] * 20, -70, *[QUIET] * 40)
    assert (excess.accept(Policy.for_period(0.1)), excess.power_db) == (True, None)


def measured(power_dbm, declared_dbm=10, error_db=0.5, has_payload=True, is_settled=True):
    interval = Measured(power_dbm, power_dbm - error_db, power_dbm + error_db)
    return PowerMeasured("t1", interval, declared_dbm, has_payload, is_settled)


def owned(first, *later):
    excess = OwnedExcess(comply_s=6)
    excess.take(first, POLICY)
    for power in later:
        excess.follow(power, POLICY)
    return excess


def test_a_payload_that_is_too_strong_is_taken_to_follow_its_declaration():
    excess = owned(measured(20))
    assert (excess.real_dbm(15), excess.ignores_cuts) == (25, False)


def test_a_cut_is_not_credited_while_the_latest_measurement_shows_it_over():
    assert owned(measured(20)).real_dbm(0) == 20
    assert owned(measured(20), measured(10)).real_dbm(0) == 10


def test_power_from_a_transmitter_that_declares_no_payload_ignores_cuts():
    excess = owned(measured(15), measured(20, has_payload=False), measured(10))
    assert (excess.real_dbm(-20), excess.real_dbm(18), excess.ignores_cuts) == (20, 20, True)


def test_a_steady_measurement_leaves_power_that_ignores_cuts_as_it_is():
    assert owned(measured(20, has_payload=False), measured(20)).ignores_cuts


@pytest.mark.parametrize(
    ("power", "over_db"),
    [
        (measured(22, error_db=5, is_settled=False), 12),
        (measured(20.5), 10),
        (measured(15), 5),
        (measured(18, error_db=3), 10),
        (measured(15, is_settled=False), 10),
        (measured(11.2), 10),
    ],
    ids=["rise", "noise", "fall", "vague fall", "fall while its power changed", "not surely over"],
)
def test_a_rise_counts_at_once_and_a_fall_only_when_it_is_sure(power, over_db):
    assert owned(measured(20), power).over_db == over_db


def test_an_owner_is_never_taken_to_send_less_than_it_declares():
    assert owned(measured(5)).real_dbm(10) == 10


def test_each_period_at_the_declared_power_counts_as_compliance_until_it_is_over_again():
    history = measured(20), measured(10), measured(10)
    assert (owned(*history).complied_s, owned(*history, measured(20)).complied_s) == (2, 0)


@pytest.mark.parametrize(
    ("first_dbm", "power", "counts"),
    [
        (20, measured(14, error_db=4), True),
        (20, measured(16, error_db=5.5), False),
        (20, measured(10, error_db=11), False),
        (20, measured(10, is_settled=False), False),
        (20, measured(10, has_payload=False), False),
        (50, measured(15, error_db=30), True),
        (50, measured(28, error_db=18), True),
    ],
)
def test_compliance_needs_a_settled_payload_that_is_surely_under_the_excess(first_dbm, power, counts):
    assert owned(measured(first_dbm), power).complied_s == counts


@pytest.mark.parametrize(("first_dbm", "power_dbm", "counts"), [(20, 14, 1), (20, 16, 0), (50, 39, 1), (50, 41, 0)])
def test_a_measurement_that_may_be_of_the_declared_power_must_be_halfway_or_10_db_down(first_dbm, power_dbm, counts):
    power = PowerMeasured("t1", Measured(power_dbm, 0, power_dbm + 1), 10, True, True)
    assert owned(measured(first_dbm), power).complied_s == counts


def test_power_that_ignored_cuts_can_be_seen_to_end_with_no_payload():
    assert owned(measured(20, has_payload=False), measured(10, has_payload=False)).complied_s == 1


def test_compliance_is_counted_in_seconds():
    excess = owned(measured(20))
    excess.follow(measured(10), Policy.for_period(10))
    assert excess.complied_s == 10
