"""Separate processes, and a real Mosquitto."""

import json
import subprocess
import time

import pytest

from rdz import load_zone
from rdz.messages import format_time
from sim_backend import true_power_dbm
from tests.support import NO_BROKER, next_message

DISH = "rdz/field/receiver/dish"


@pytest.fixture
def zone(write_zone, mosquitto):
    return write_zone((NO_BROKER, str(mosquitto.address)))


def test_iq_becomes_an_estimate_that_matches_the_worlds_truth(write_zone, mosquitto, listener, spawn):
    # On the sensor's own antenna, the bound needs no margin for multipath.
    zone = write_zone((NO_BROKER, str(mosquitto.address)), ("x: 305, y: 5", "x: 300, y: 0"))
    nodes = [spawn("node", zone, "--id", name) for name in ("s0", "s2", "s4", "s7")]
    fusion = spawn("fusion", zone)
    next_message(listener, "rdz/field/fusion/model", lambda model: model["sensors"] == 4 and model["state"] == "ok")
    dish, loaded = next_message(listener, DISH), load_zone(zone)
    truth_dbm = true_power_dbm(loaded, loaded.receivers["dish"].position.xyz[None])[0]
    assert dish["power_dbm"] == pytest.approx(truth_dbm, abs=3)
    assert truth_dbm < dish["upper_dbm"] < truth_dbm + 8

    nodes[0].kill()
    next_message(listener, "rdz/field/node/s0/status", lambda status: status["state"] == "offline")
    next_message(listener, "rdz/field/fusion/model", lambda model: model["sensors"] == 3)
    for process in (fusion, nodes[1]):
        process.terminate()
        assert process.wait(30) == 0
    assert "stopped" in next_message(listener, DISH, lambda message: message["state"] == "unknown")["reason"]


def test_a_report_sent_by_hand_is_used_like_a_nodes(zone, listener, spawn, mosquitto, program):
    spawn("fusion", zone)
    assert next_message(listener, DISH)["state"] == "unknown"
    sources = {"t1": {"detected": True, "power_db": -41.0}, "t2": {"detected": True, "power_db": -75.0}}
    address = ["-h", mosquitto.address.host, "-p", str(mosquitto.address.port)]

    def is_judged(message):
        """Like a node, it reports each period: on a busy machine one report goes stale before the fit is done."""
        report = json.dumps({"v": 1, "time": format_time(time.time()), "unit": "dBm", "sources": sources})
        topic = "rdz/field/node/s0/report"
        subprocess.run([program("mosquitto_pub"), *address, "-q", "1", "-t", topic, "-m", report], check=True)
        return message["state"] != "unknown"

    dish = next_message(listener, DISH, is_judged)
    assert (dish["state"], dish["power_dbm"]) == ("violation", pytest.approx(-41, abs=2))
