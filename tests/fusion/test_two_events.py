"""Two ordinary events together, judged only by what fusion publishes and by what is truly on the air."""

import pytest

from rdz.clock import Moment
from tests.fusion.watched_loop import STOPPED, GpsLoop, WatchedLoop, scenario_zone

SETTLING_S = 20
"""By then the first ramp is over."""
NOTICE_S = 6
"""Silent, deaf and lossy sensors are noticed within this."""
HOLD_S, SINK_DB_PER_S, RAMP_DB_PER_S = 60, 1, 3
NOISE_DB = 0.5
"""A permit that changes by less has not moved."""

RING_ONLY, SENSOR_AT_RECEIVER = "limited", "with-sensor"


@pytest.fixture
def zone(tmp_path):
    return lambda name, **changes: scenario_zone(name, tmp_path, **changes)


def settled(loop):
    loop.watch(SETTLING_S)
    assert loop.seen().is_green and loop.seen().over_db < 0
    return loop


def assert_never_green_while_over(seconds):
    over_db = max((one.over_db for one in seconds if one.is_green), default=0)
    assert over_db <= 0, f"green at {over_db:.1f} dB over the limit"


def assert_no_permit_rises(before, seconds):
    for name, before_dbm in before.permits_dbm.items():
        highest_dbm = max(one.permits_dbm[name] for one in seconds)
        assert highest_dbm <= before_dbm + NOISE_DB, f"{name} rose from {before_dbm:.1f} to {highest_dbm:.1f} dBm"


def assert_permits_stay_near(expected, seconds, within_db):
    for name, expected_dbm in expected.permits_dbm.items():
        for dbm in (one.permits_dbm[name] for one in seconds):
            assert abs(dbm - expected_dbm) < within_db, f"{name} has {dbm:.1f} dBm in place of {expected_dbm:.1f}"


def alerts_in(seconds):
    return sorted({alert for one in seconds for alert in one.alerts})


def test_a_leak_is_cut_although_its_transmitters_fix_wanders_by_centimetres(zone):
    loop = settled(GpsLoop(zone(SENSOR_AT_RECEIVER)))
    loop.wander_m = 0.03
    loop.watch(5)
    loop.happen(transmitter="t1", undeclared_db=25)
    seconds = loop.watch(10)
    assert seconds[0].over_db > 10
    assert_never_green_while_over(seconds)
    assert "leakage.dish" in alerts_in(seconds)
    assert seconds[-1].over_db < 0


@pytest.mark.parametrize("name", [RING_ONLY, SENSOR_AT_RECEIVER])
def test_a_fix_that_wanders_by_three_metres_raises_no_alert_and_hardly_moves_permits(zone, name):
    loop = settled(GpsLoop(zone(name)))
    steady = loop.seen()
    loop.wander_m = 3
    seconds = loop.watch(15)
    assert_permits_stay_near(steady, seconds, within_db=1)
    assert alerts_in(seconds) == []


@pytest.mark.parametrize("fault", [{"transmitter": "t1", "pilot": False}, {"sensor": "all", "fault": "deaf"}])
def test_a_fault_that_is_mended_during_a_stop_costs_no_power_after_the_release(zone, fault):
    loop = settled(WatchedLoop(zone(RING_ONLY)))
    before = loop.seen()
    loop.happen(**fault)
    loop.watch(8)
    loop.happen(operator="stop")
    loop.watch(3)
    loop.happen(transmitter="t1", pilot=True)
    loop.happen(sensor="all", fault="none")
    loop.happen(operator="release")
    last = loop.watch(25)[-1:]
    assert_permits_stay_near(before, last, within_db=1.2)
    assert alerts_in(last) == []


def test_a_sensor_that_comes_back_weak_after_every_transmitter_has_moved_is_not_taken_for_path_loss(zone):
    loop = settled(WatchedLoop(zone(SENSOR_AT_RECEIVER)))
    loop.happen(sensor="at-dish", fault="silent")
    loop.watch(7)
    move_all(loop, 15)
    loop.watch(5)
    loop.happen(sensor="at-dish", fault="drift", drift_db=-20)
    assert_never_green_while_over(loop.watch(20))


@pytest.mark.slow
def test_a_drive_under_fading_does_not_wear_a_healthy_zone_down(zone):
    loop = WatchedLoop(zone("fading"))
    before = loop.watch(40)[-1]
    for metres in [*range(0, 240, 8), *range(240, -1, -8)] * 2:
        loop.happen(transmitter="t1", position={"x": 150 - metres, "y": -40})
        loop.watch(1)
    last = loop.watch(40)[-1]
    assert (last.permits_dbm["t1"] > before.permits_dbm["t1"] - 2, last.alerts) == (True, frozenset())


def move_all(loop, east_m):
    for name, one in loop.zone.transmitters.items():
        loop.happen(transmitter=name, position={"x": one.position.x_m + east_m, "y": one.position.y_m})


@pytest.mark.parametrize(("fall_db", "seconds_before"), [(20, 1), (5, 10)])
def test_a_small_move_does_not_turn_fallen_sensors_into_path_loss(zone, fall_db, seconds_before):
    loop = settled(WatchedLoop(zone(SENSOR_AT_RECEIVER)))
    before = loop.seen()
    loop.happen(sensor="all", fault="drift", drift_db=-fall_db)
    seconds = loop.watch(seconds_before)
    move_all(loop, east_m=1.5)
    seconds += loop.watch(12)
    assert_never_green_while_over(seconds)
    assert_no_permit_rises(before, seconds)


def test_a_small_move_does_not_mend_deaf_sensors_that_come_back_weak(zone):
    loop = settled(WatchedLoop(zone(SENSOR_AT_RECEIVER)))
    before = loop.seen()
    loop.happen(sensor="all", fault="deaf")
    seconds = loop.watch(10)
    move_all(loop, east_m=1.5)
    loop.happen(sensor="all", fault="drift", drift_db=-20)
    seconds += loop.watch(12)
    assert_never_green_while_over(seconds)
    assert_no_permit_rises(before, seconds)


def leave_only_a_sensor_that_never_had_an_antenna(loop):
    """Gives the seconds before the others fell silent."""
    loop.happen(sensor="s07", fault="deaf")
    seconds = loop.watch(SETTLING_S)
    loop.happen(sensor=[name for name in loop.zone.sensors if name != "s07"], fault="silent")
    return seconds


def test_a_sensor_that_never_had_an_antenna_does_not_keep_a_leaking_zone_green(zone):
    loop = WatchedLoop(zone(RING_ONLY))
    before = leave_only_a_sensor_that_never_had_an_antenna(loop)[-1]
    loop.watch(NOTICE_S)
    loop.happen(transmitter="t1", undeclared_db=53)
    seconds = loop.watch(10)
    assert seconds[0].over_db > 0
    assert_never_green_while_over(seconds)
    assert_no_permit_rises(before, seconds)


def test_permits_sink_to_the_priors_when_the_only_sensor_left_never_had_an_antenna(zone):
    loop = WatchedLoop(zone(RING_ONLY))
    prior, *_, before = leave_only_a_sensor_that_never_had_an_antenna(loop)
    credit_db = max(dbm - prior.permits_dbm[name] for name, dbm in before.permits_dbm.items())
    assert credit_db > 10
    seconds = loop.watch(NOTICE_S + HOLD_S + round(credit_db / SINK_DB_PER_S) + 2)
    assert_no_permit_rises(before, seconds)
    assert_permits_stay_near(prior, seconds[-1:], within_db=1)


def test_a_stuck_payload_is_not_green_because_reports_have_lost_samples(zone):
    loop = settled(WatchedLoop(zone("beacons")))
    loop.report_changes = {"lost_samples": True}
    loop.watch(NOTICE_S)
    loop.happen(transmitter="t1", payload_dbm=55)
    seconds = loop.watch(10)
    assert seconds[-1].over_db > 0
    assert_never_green_while_over(seconds)


def test_a_jump_of_the_wall_clock_does_not_end_a_receivers_hours(zone):
    dish = {"position": {"x": 700, "y": 40}, "limit_dbm": -80, "hours": ["08:00-09:00"]}
    eight_o_clock_s = 1_800_000_000.0
    loop = settled(WatchedLoop(zone(RING_ONLY, receivers={"dish": dish}), start_s=eight_o_clock_s))
    before = loop.seen()
    loop.now = Moment(loop.now.wall_s + 2 * 3600, loop.now.steady_s)
    seconds = loop.watch(15)
    assert_no_permit_rises(before, seconds)
    assert loop.published["receiver/dish"].protected


@pytest.mark.parametrize("topic", ["operator/tx/t1", "operator/all"])
@pytest.mark.parametrize(
    "flaw",
    [
        pytest.param({"reason": None}, id="a null reason"),
        pytest.param({"reason": "The dish is ringing. " * 20}, id="a long reason"),
        pytest.param({"time": "2027-01-15T08:00:02"}, id="a time with no zone"),
        pytest.param({"time": 1_800_000_002_000}, id="a time in milliseconds"),
        pytest.param({"v": 2}, id="a later version"),
    ],
)
def test_a_stop_that_is_not_well_formed_still_stops(zone, topic, flaw):
    loop = WatchedLoop(zone(RING_ONLY))
    assert loop.watch(2)[-1].permits_dbm["t1"] != STOPPED
    loop.tell(topic, stop=True, **flaw)
    assert [one.permits_dbm["t1"] for one in loop.watch(2)] == [STOPPED] * 2
    assert loop.published["tx/t1/permit"].by_operator
    assert loop.scene.settings["t1"] is None


@pytest.mark.parametrize("name", [RING_ONLY, SENSOR_AT_RECEIVER])
def test_a_leaking_transmitter_that_is_told_to_stop_frees_no_room_while_it_is_heard(zone, name):
    loop = settled(WatchedLoop(zone(name)))
    loop.happen(transmitter="t1", undeclared_db=15, obeys=False, power_dbm=loop.seen().permits_dbm["t1"])
    [before] = loop.watch(1)
    loop.happen(operator="stop", transmitter="t1")
    seconds = loop.watch(10)
    assert all(one.permits_dbm["t1"] == STOPPED for one in seconds)
    assert_no_permit_rises(before, seconds)


@pytest.mark.parametrize("over_beacon_db", [-1, 0], ids=["weaker than its beacon", "as strong as its beacon"])
def test_an_experiment_counts_where_it_says_it_is_and_not_where_its_beacon_is(zone, over_beacon_db):
    loop = settled(WatchedLoop(zone(SENSOR_AT_RECEIVER)))
    place, power_dbm = {"x": 445, "y": 30}, loop.seen().permits_dbm["t1"] + over_beacon_db
    loop.happen(emitter="experiment", position=place, power_dbm=power_dbm)
    over_db = loop.seen().over_db
    assert over_db > 0
    # A rise is announced before it is made, so fusion has only the announcement to go by.
    loop.happen(emitter="experiment", on=False)
    loop.tell("tx/t1/experiment", power_dbm=power_dbm, **place)
    seconds = loop.watch(8)
    assert not any(one.is_green for one in seconds), f"green, though it would be {over_db:.1f} dB over the limit"
    assert seconds[-1].permits_dbm["t1"] < power_dbm - over_db


def test_a_burst_of_stops_for_one_transmitter_does_not_hurry_anothers_ramp(zone):
    loop = WatchedLoop(zone(SENSOR_AT_RECEIVER))
    first_dbm = loop.watch(1)[0].permits_dbm["t1"]
    assert any(loop.watch(1)[0].permits_dbm["t1"] > first_dbm + 1 for _ in range(SETTLING_S))
    before_dbm = loop.seen().permits_dbm["t1"]
    for _ in range(10):
        loop.wait(0.02)
        loop.tell("operator/tx/t2", stop=True)
        loop.monitor.tick(loop.now)
    rise_db = loop.seen().permits_dbm["t1"] - before_dbm
    assert loop.seen().permits_dbm["t2"] == STOPPED
    assert rise_db <= 0.2 * RAMP_DB_PER_S + NOISE_DB, f"t1 rose by {rise_db:.1f} dB in 0.2 s"
    assert loop.watch(6)[-1].permits_dbm["t1"] > before_dbm + 2 * RAMP_DB_PER_S


@pytest.mark.parametrize(
    ("simulation", "after_s"),
    [({}, SETTLING_S), ({"seed": 2, "fading": {"by_place": False, "coherence_s": 0.1}}, 25), ({}, 6)],
    ids=["in steady air", "under fading", "during the first ramp"],
)
def test_deafness_of_all_sensors_is_noticed_within_seconds(zone, simulation, after_s):
    loop = WatchedLoop(zone(RING_ONLY, simulation=simulation))
    loop.watch(after_s)
    loop.happen(sensor="all", fault="deaf")
    seconds = loop.watch(NOTICE_S + 4)[NOTICE_S - 1 :]
    assert not any(one.is_green for one in seconds), [one.state for one in seconds]
    assert all("deaf.sensors" in one.alerts for one in seconds), alerts_in(seconds)
    assert_no_permit_rises(seconds[0], seconds)


def test_a_transmitter_that_says_it_is_outside_the_zone_is_stopped(zone):
    loop = settled(WatchedLoop(zone(RING_ONLY)))
    before_dbm = loop.seen().permits_dbm["t1"]
    loop.happen(transmitter="t1", position={"x": -520, "y": 0, "height_m": 110})
    seconds = loop.watch(10)
    highest_dbm = max(one.permits_dbm["t1"] for one in seconds)
    assert "outside.t1" in alerts_in(seconds)
    assert highest_dbm == STOPPED, f"its permit went from {before_dbm:.1f} to {highest_dbm:.1f} dBm"


def test_reloading_an_unchanged_zone_leaves_the_permits_as_they_were(zone):
    loop = settled(WatchedLoop(zone(RING_ONLY)))
    before = loop.seen()
    loop.stop_fusion(is_crash=False)
    loop.wait(0.1)
    loop.start_fusion(zone(RING_ONLY))
    # The daemon decides at once, before any new report has come.
    loop.monitor.tick(loop.now)
    assert_permits_stay_near(before, [loop.seen(), *loop.watch(5)], within_db=NOISE_DB)


@pytest.mark.parametrize("excess", ["payload follows the permit", "payload is stuck", "pilot and payload"])
def test_sending_twelve_decibels_over_the_permit_raises_the_permit_alert_for_as_long_as_it_lasts(zone, excess):
    loop = settled(WatchedLoop(zone("beacons")))
    changes = {
        "payload follows the permit": {"payload_over_db": 12},
        "payload is stuck": {"payload_dbm": loop.seen().permits_dbm["t1"] + 12},
        "pilot and payload": {"undeclared_db": 12},
    }
    loop.happen(transmitter="t1", **changes[excess])
    seconds = loop.watch(40)
    raised_s = [second for second, one in enumerate(seconds, 1) if "permit.t1" in one.alerts]
    assert set(raised_s) >= set(range(NOTICE_S, 41)), f"raised in seconds {raised_s}, among {alerts_in(seconds)}"
    assert "permit.t2" not in alerts_in(seconds)


@pytest.mark.parametrize("seed", [6, 10, 12])
def test_a_tower_with_its_own_sensor_raises_no_alert_at_the_start(zone, seed):
    """In these worlds the tower's sensor reads more than free space predicts."""
    loop = WatchedLoop(zone("tower-with-sensor", simulation={"world": "clutter", "seed": seed}))
    seconds = loop.watch(10)
    assert alerts_in(seconds) == []
    assert_never_green_while_over(seconds)
