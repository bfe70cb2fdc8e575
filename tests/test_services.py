"""The daemons as systemd runs them."""

import re
import shlex
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from rdz.cli import COMMANDS
from tests.support import NO_BROKER, next_message, wait_until

UNITS = sorted((Path(__file__).parents[1] / "systemd").glob("*.service"))


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_unit_is_valid_and_well_confined(unit, program):
    verified = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, unit.stem.rstrip("@") in verified.stderr) == (0, False)
    rating = subprocess.check_output([program("systemd-analyze"), "security", "--offline=true", unit], text=True)
    assert float(re.search(r"Overall exposure level.*: ([\d.]+)", rating)[1]) <= 3
    assert shlex.split(re.search("ExecStart=(.*)", unit.read_text())[1])[2] in COMMANDS


@pytest.fixture
def notices(tmp_path_factory, monkeypatch):
    """Waits for a notice from the next daemon that is started."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind(address := str(tmp_path_factory.mktemp("n") / "notify"))
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        link.settimeout(60)
        yield lambda wanted: wait_until(lambda: link.recv(999).decode().startswith(wanted))


@pytest.mark.parametrize("command", [("node", "--id", "s0"), ("beacon", "--id", "t1")], ids=lambda words: words[0])
def test_a_daemon_starts_without_its_broker_feeds_the_watchdog_and_stops_cleanly(
    command, write_zone, mosquitto, notices, spawn
):
    mosquitto.stop()
    zone = write_zone((NO_BROKER, str(mosquitto.address)), ("power_dbm: 30}", "power_dbm: 30, radio: {kind: sim}}"))
    daemon = spawn(*command, zone)
    assert notices("READY=1") and notices("WATCHDOG=1") and notices("WATCHDOG=1")
    daemon.send_signal(signal.SIGHUP)
    assert notices("RELOADING=1") and notices("READY=1")
    daemon.terminate()
    assert notices("STOPPING=1")
    assert daemon.wait(30) == 0


def test_fusion_reloads_a_good_zone_file_keeps_the_old_for_a_bad_one_and_turns_a_rival_away(
    write_zone, mosquitto, listener, notices, spawn
):
    broker = (NO_BROKER, str(mosquitto.address))
    fusion = spawn("fusion", zone := write_zone(broker), stderr=subprocess.PIPE)
    assert notices("READY=1")
    rival = spawn("fusion", zone, stderr=subprocess.PIPE)
    assert f"process {fusion.pid}" in rival.communicate(timeout=60)[1]
    assert f"process {rival.pid}" in next_message(listener, "rdz/field/alert/duplicate.fusion")["text"]
    write_zone(broker, ("limit_dbm: -50", "limit_dbm: loud"))
    fusion.send_signal(signal.SIGHUP)
    assert any("old one stays" in line for line in fusion.stderr)
    write_zone(broker, ("dish:", "mast:"))
    fusion.send_signal(signal.SIGHUP)
    assert wait_until(
        lambda: (one := listener.receive(1)) and (one.topic, one.payload) == ("rdz/field/receiver/dish", b"")
    )
    assert next_message(listener, "rdz/field/receiver/mast")["limit_dbm"] == -50
    assert (rival.returncode, fusion.poll()) == (2, None)
