"""A broker that restores an old save, and senders whose clocks are wrong, must never loosen anything."""

import json

import pytest

from rdz.messages import format_time
from rdz.mqtt import Delivery
from tests.fusion.loop import Loop

STATE, ORDER = "tx/t1/state", "operator/tx/t1"
SLOW_S, FAST_S = -1200, 1200


@pytest.fixture
def loop(write_zone):
    loop = Loop(write_zone())
    loop.gates = {}
    loop.run(2)
    return loop


def dated(loop, offset_s=0, **content):
    return json.dumps({"time": format_time(loop.now.wall_s + offset_s)} | content).encode()


def undated(**content):
    return json.dumps(content).encode()


def restart(loop, lost=False):
    """After a crash. `lost` means that the record could not be read."""
    if lost:
        loop._stored = {"lost": "true"}
    loop.start_fusion(loop.zone)


def believed_dbm(loop):
    loop.run(1)
    return loop["fusion/transmitters"]["transmitters"]["t1"]["power_dbm"]


def is_stopped(loop):
    loop.run(1)
    return loop["tx/t1/permit"]["by_operator"]


@pytest.mark.parametrize("crashes", [False, True])
@pytest.mark.parametrize("offset_s", [0, SLOW_S, FAST_S])
@pytest.mark.parametrize("old", [{"power_dbm": 30}, {"on": False}, {"power_dbm": 70, "x": -250, "y": 0}])
def test_an_older_retained_state_does_not_undo_a_violation(loop, old, offset_s, crashes):
    loop.tell(STATE, saved := dated(loop, offset_s, **old))
    loop.wait(1)
    loop.tell(STATE, dated(loop, offset_s, power_dbm=70, pilot_dbm=30))
    if crashes:
        restart(loop)
    loop.tell(STATE, saved, retained=True)
    loop.run(8)
    row = loop["fusion/transmitters"]["transmitters"]["t1"]
    assert (loop["receiver/dish"]["state"], row["power_dbm"], row["x"]) == ("violation", 70, 120)


def test_a_state_that_was_sent_while_fusion_was_away_counts(loop):
    loop.tell(STATE, dated(loop, power_dbm=60))
    loop.wait(5)
    restart(loop)
    loop.tell(STATE, dated(loop, -2, power_dbm=10), retained=True)
    assert believed_dbm(loop) == 10


def test_an_undated_retained_state_may_raise_a_known_power_but_not_lower_it(loop):
    loop.tell(STATE, undated(power_dbm=20), retained=True)
    assert believed_dbm(loop) == 20
    loop.tell(STATE, undated(power_dbm=60), retained=True)
    loop.tell(STATE, undated(power_dbm=60), retained=True)
    assert (believed_dbm(loop), loop.published.get("alert/state.t1")) == (60, None)
    loop.tell(STATE, undated(power_dbm=20), retained=True)
    assert (believed_dbm(loop), "publish its state again" in loop["alert/state.t1"]["text"]) == (60, True)
    loop.tell(STATE, undated(power_dbm=20))
    assert (believed_dbm(loop), loop["alert/state.t1"]) == (20, None)


def test_a_withdrawn_experiment_is_not_brought_back_and_an_old_pause_does_not_hide_a_new_one(loop):
    loop.tell("tx/t1/experiment", paused := dated(loop, on=False))
    loop.wait(1)
    loop.tell("tx/t1/experiment", loud := dated(loop, power_dbm=50))
    loop.tell("tx/t1/experiment", paused, retained=True)
    assert believed_dbm(loop) == 50
    loop.tell("tx/t1/experiment", b"")
    restart(loop)
    loop.tell("tx/t1/experiment", loud, retained=True)
    assert believed_dbm(loop) == 30


def test_a_sender_whose_clock_was_set_back_may_rise_at_once_and_fall_once_its_clock_is_seen_to_run(loop):
    loop.tell(STATE, dated(loop, power_dbm=30))
    loop.tell(STATE, dated(loop, SLOW_S, power_dbm=40))
    assert believed_dbm(loop) == 40
    loop.tell(STATE, dated(loop, 2 * SLOW_S, power_dbm=10))
    loop.tell(STATE, dated(loop, 2 * SLOW_S + 60, power_dbm=11))
    assert believed_dbm(loop) == 40
    loop.run(5)
    loop.tell(STATE, dated(loop, 2 * SLOW_S + 60, power_dbm=12))
    assert believed_dbm(loop) == 12


def test_a_fast_clock_that_is_corrected_shuts_nothing_out_and_its_old_state_stays_old(loop):
    loop.tell(STATE, saved := dated(loop, FAST_S, power_dbm=0))
    loop.tell(STATE, dated(loop, power_dbm=-10))
    assert believed_dbm(loop) == -10
    loop.tell(STATE, dated(loop, power_dbm=50))
    restart(loop)
    loop.tell(STATE, saved, retained=True)
    assert believed_dbm(loop) == 50


@pytest.mark.parametrize("stop", [lambda loop: dated(loop, SLOW_S, stop=True), lambda _: undated(stop=True)])
def test_a_stop_given_while_fusion_was_away_holds_whatever_its_date(loop, stop):
    loop.tell(ORDER, dated(loop, stop=False))
    restart(loop)
    loop.tell(ORDER, stop(loop), retained=True)
    assert is_stopped(loop)


@pytest.mark.parametrize("stop_s", [0, SLOW_S, FAST_S])
@pytest.mark.parametrize("release_s", [0, SLOW_S, FAST_S])
def test_a_live_release_always_works_and_no_old_save_undoes_the_last_order(loop, stop_s, release_s):
    loop.tell(ORDER, stop := dated(loop, stop_s, stop=True))
    assert is_stopped(loop)
    loop.tell(ORDER, release := dated(loop, release_s, stop=False))
    restart(loop)
    loop.tell(ORDER, stop, retained=True)
    assert not is_stopped(loop)
    loop.tell(ORDER, dated(loop, stop_s, stop=True))
    loop.wait(2 * FAST_S)
    restart(loop)
    loop.tell(ORDER, release, retained=True)
    assert is_stopped(loop)


@pytest.mark.parametrize(("offset_s", "holds"), [(-1, False), (SLOW_S, True), (FAST_S, True), (None, True)])
def test_a_release_given_while_fusion_was_away_counts_only_if_it_is_plainly_the_later(loop, offset_s, holds):
    loop.tell(ORDER, dated(loop, 2 * SLOW_S, stop=True))
    loop.wait(10)
    restart(loop)
    loop.tell(ORDER, undated(stop=False) if offset_s is None else dated(loop, offset_s, stop=False), retained=True)
    assert is_stopped(loop) == holds


def test_a_release_that_is_delivered_twice_does_not_lift_a_later_stop(loop):
    loop.tell(ORDER, release := dated(loop, stop=False))
    loop.wait(1)
    loop.tell(ORDER, dated(loop, stop=True))
    loop.tell(ORDER, release)
    assert is_stopped(loop)


@pytest.mark.parametrize("stop", [True, False])
def test_fusions_own_copy_on_the_broker_stands_in_for_a_record_that_is_lost(loop, stop):
    loop.tell(ORDER, dated(loop, stop=stop, reason="rang"))
    loop.run(1)
    copy = Delivery(loop.topics.stops.name, loop.published["fusion/stops"].encode(), retained=True)
    restart(loop, lost=True)
    loop.monitor.inbox.handle(copy, loop.now)
    assert (is_stopped(loop), loop["tx/t2/permit"]["by_operator"]) == (stop, False)


def test_with_both_the_record_and_the_copy_lost_all_stay_stopped_until_released(loop):
    restart(loop, lost=True)
    assert (is_stopped(loop), "rdz release" in loop["tx/t1/permit"]["reason"]) == (True, True)
    del loop._stored["lost"]
    restart(loop)
    assert is_stopped(loop)
    loop.tell("operator/all", dated(loop, stop=False))
    assert not is_stopped(loop)
