"""What fusion makes of senders that are confused, doubled or too eager."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from fusion.daemon.leadership import Leadership
from rdz import load_zone
from rdz.clock import Moment
from rdz.messages import Claim
from rdz.mqtt import Delivery
from tests.fusion.loop import Loop

REPORT = {"unit": "dBm", "sources": {"t1": {"detected": True, "power_db": -70}}}


@pytest.fixture
def loop(write_zone):
    return Loop(write_zone())


def sensors_after(loop, *reports, periods=1):
    for _ in range(periods):
        for report in reports:
            loop.tell("node/s0/report", REPORT | report)
        loop.run(sensors=[])
    return loop["fusion/model"]["sensors"]


def test_two_nodes_with_one_id_are_named_and_neither_is_used(loop):
    assert sensors_after(loop, {"boot": "aa"}, {"boot": "bb"}, periods=7) == 0
    assert "aa and bb" in loop["alert/duplicate.s0"]["text"]
    assert (sensors_after(loop, {"boot": "bb"}, periods=7), loop["alert/duplicate.s0"]) == (1, None)


def test_a_restart_is_not_taken_for_a_second_node(loop):
    assert [sensors_after(loop, {"boot": boot}) for boot in "abc"] == [1, 1, 1]
    assert "alert/duplicate.s0" not in loop.published


@pytest.mark.parametrize(
    ("change", "is_named", "sensors"),
    [
        (("127.0.0.1:9", "localhost:9 # a comment"), False, 1),
        (("offset_db: -40", "offset_db: -41"), False, 1),
        (("limit_dbm: -50", "limit_dbm: -51"), True, 1),
        (("915e6", "916e6"), True, 0),
    ],
)
def test_a_different_zone_file_is_named_and_another_channel_is_not_used(loop, write_zone, change, is_named, sensors):
    assert sensors_after(loop, {"zone": load_zone(write_zone(change, name="other.yaml")).fingerprint}) == sensors
    assert ("alert/zone.s0" in loop.published) == is_named


def test_a_report_dated_ahead_does_not_become_fresh_when_its_time_comes(loop):
    ahead = {"time": loop.now.wall_s + 20}
    assert sensors_after(loop, ahead, periods=3) == 0
    assert "ahead" in loop["alert/clock.s0"]["text"]
    loop.run(17, sensors=[])
    assert sensors_after(loop, ahead) == 0


def test_a_report_that_went_stale_in_fusions_own_queue_is_not_blamed_on_a_clock(loop, caplog):
    for _ in range(3):
        payload = json.dumps(REPORT | {"time": loop.now.wall_s - 20}).encode()
        delivery = Delivery("rdz/field/node/s0/report", payload, False, arrived_s=loop.now.steady_s - 20)
        loop.monitor.inbox.handle(delivery, loop.now)
        loop.run(sensors=[])
    assert (loop["fusion/model"]["sensors"], "alert/clock.s0" in loop.published) == (0, False)
    assert ("fusion was busy" in caplog.text, "clocks" in caplog.text) == (True, False)


@pytest.mark.slow
def test_no_period_waits_for_a_module_to_load(write_zone):
    script = (
        "import sys; from tests.fusion.loop import Loop; loop = Loop(sys.argv[1]); before = set(sys.modules); "
        "loop.run(5); sys.exit(sorted(set(sys.modules) - before) or None)"
    )
    subprocess.run([sys.executable, "-c", script, write_zone()], cwd=Path(__file__).parents[3], check=True)


def test_fusions_own_clock_may_jump_back_and_it_says_so(loop):
    loop.run(3)
    loop.gates, loop.now = {}, Moment(loop.now.wall_s - 3600, loop.now.steady_s)
    loop.gains_db["t1"] = {name: gain_db + 40 for name, gain_db in loop.gains_db["t1"].items()}
    loop.run(1)
    assert ("-3,600 s" in loop["alert/clock.fusion"]["text"], loop["receiver/dish"]["state"]) == (True, "violation")


@pytest.mark.parametrize(
    ("topic", "payload", "kind"),
    [
        ("node/s0/report", b"[" * 20_000, "malformed"),
        ("node/s0/report", b'{"unit": "dBm", "sources": {}, "noise_db": NaN}', "malformed"),
        ("node/s0/report", json.dumps(REPORT | {"padding": "x" * 40_000}).encode(), "oversized"),
        ("node/nobody/report", b"{}", "unknown"),
    ],
    ids=["nested", "non-finite", "oversized", "unknown"],
)
def test_each_refusal_is_counted_by_its_cause(loop, topic, payload, kind):
    loop.tell(topic, payload)
    assert loop.monitor.inbox.refused == {kind: 1}


def test_a_flood_is_refused_and_the_last_state_still_counts(loop, caplog):
    for number in range(200):
        loop.tell("node/s0/report", REPORT | {"seq": number})
        loop.tell("tx/t1/state", {"power_dbm": number / 10})
    loop.decide()
    assert (loop.monitor.inbox.refused, caplog.text.count("too often")) == ({"frequent": 300}, 2)
    assert loop["fusion/transmitters"]["transmitters"]["t1"]["power_dbm"] == 19.9


def test_a_dead_daemons_late_claim_does_not_turn_its_successor_away(loop):
    leadership = Leadership(loop.topics, loop.publish, loop.now)
    leadership.claim(loop.now)
    claim = Claim(instance="dead", started=loop.now.wall_s - 60)
    leadership.hear(Delivery("", claim.encode(), False), loop.now)
    assert leadership.other_leader is None
    answer = claim.model_copy(update={"answers": loop["fusion/claim"]["instance"]})
    leadership.hear(Delivery("", answer.encode(), False), loop.now)
    assert leadership.other_leader == "dead"


def test_when_it_falls_behind_every_sensor_stays_alive_on_every_second_report(loop):
    inbox, before = loop.monitor.inbox, loop.monitor.inbox.reports
    inbox.waiting = 1000
    loop.run(10)
    assert (inbox.reports - before, inbox.skipped) == (80, 40)
    assert loop.published["fusion/model"].sensors == 8
    inbox.waiting = 0
    loop.run(2)
    assert inbox.skipped == 40
