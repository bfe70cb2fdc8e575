"""The daemons as systemd runs them."""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from rdz import load_zone
from rdz.cli import COMMANDS, main
from rdz.mqtt import Credentials
from tests.support import NO_BROKER, next_message, wait_until

UNITS = sorted((Path(__file__).parents[1] / "systemd").glob("*.service"))


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_unit_is_valid_and_well_confined(unit, program):
    verified = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, unit.stem.rstrip("@") in verified.stderr) == (0, False)
    rating = subprocess.check_output([program("systemd-analyze"), "security", "--offline=true", unit], text=True)
    assert float(re.search(r"Overall exposure level.*: ([\d.]+)", rating)[1]) <= 3
    assert shlex.split(re.search("ExecStart=(.*)", unit.read_text())[1])[2] in COMMANDS


def setting(unit, key):
    return re.findall(f"^{key}=(.*)", (UNITS[0].parent / unit).read_text(), re.MULTILINE)


def test_the_beacons_driver_is_left_time_to_mute_after_a_crash():
    assert setting("rdz-beacon@.service", "KillMode") == ["control-group"]


@pytest.mark.parametrize(("name", "is_escaped"), [("école", True), ("n-1", False), ("n-1", True), ("é-1", True)])
def test_an_id_in_a_units_name_finds_its_sensor_and_its_credentials(
    name, is_escaped, program, write_zone, rdz, tmp_path, monkeypatch
):
    def escape(*words):
        return subprocess.check_output([program("systemd-escape"), *words], text=True).strip()

    def expanded(text):
        return text.replace("%i", instance).replace("%I", escape("--unescape", instance))

    instance, unit = escape(name) if is_escaped else name, "rdz-node@.service"
    rdz("broker", write_zone(("s0:", f"{name}:")), "--out", tmp_path)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(loaded := tmp_path / "loaded"))
    loaded.mkdir()
    for credential, _, folder in (line.partition(":") for line in setting(unit, "LoadCredential")):
        assert f"{credential}:none" in setting(unit, "SetCredential")
        for path in Path(expanded(folder).replace("/etc/rdz", str(tmp_path))).glob("*"):
            (loaded / f"{credential}_{path.name}").write_bytes(path.read_bytes())
    assert Credentials.from_environment().username == f"node-{name}@field"
    started = []
    monkeypatch.setattr("node.commands.run.run_nodes", lambda _, ids, *__: started.extend(ids))
    monkeypatch.setattr("node.commands.run.serve", lambda path, run, _: run(load_zone(path), None, None))
    rdz(*expanded(setting(unit, "ExecStart")[0]).replace("/etc/rdz", str(tmp_path)).split()[2:])
    assert started == [name]


@pytest.mark.parametrize(
    ("unit", "name", "fault"),
    [
        ("rdz-dashboard.service", "", ("limit_dbm: -50", "limit_dbm: loud")),
        ("rdz-fusion.service", "", ("sensors:", "survey: {path: absent.csv}\nsensors:")),
        ("rdz-beacon@.service", "t1", ("t1:", "t9:")),
        ("rdz-node@.service", "s0", ("offset_db: -40", "path: absent.yaml")),
    ],
)
def test_a_unit_is_not_restarted_on_a_bad_zone_file(unit, name, fault, write_zone, tmp_path, monkeypatch):
    write_zone(fault)
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr("gc.set_threshold", lambda _: None)
    monkeypatch.setattr("rdz.service.answer_reloads", lambda _: None)
    line = setting(unit, "ExecStart")[0].replace("/etc/rdz", str(tmp_path)).replace("$OPTIONS", "")
    with pytest.raises(SystemExit) as ended:
        main(line.replace("%i", name).split()[2:])
    assert [str(ended.value.code)] == setting(unit, "RestartPreventExitStatus")
    assert setting(unit, "ExecReload") == ["/usr/bin/env rdz reload $MAINPID"]


DAEMON = """
import sys
from pathlib import Path
from rdz import InputError
from rdz.service import serve

def check(zone):
    if zone.name == "unlicensed":
        raise InputError("no licence")
    1 / (zone.name != "buggy")

def run(zone, stop, progress):
    if zone.name == "late":
        raise InputError("found on starting")
    print(zone.name, flush=True)
    progress()
    stop.wait()

serve(Path(sys.argv[1]), run, check)
"""


@pytest.mark.slow
def test_a_reload_fails_on_any_fault_that_the_daemon_finds_and_the_old_zone_runs_on(write_zone, rdz):
    faults = {"[": "not valid YAML", "unlicensed": "no licence", "buggy": "by zero", "late": "found on starting"}
    with subprocess.Popen([sys.executable, "-c", DAEMON, write_zone()], stdout=subprocess.PIPE, text=True) as daemon:
        try:
            assert daemon.stdout.readline() == "field\n"
            for name, cause in faults.items():
                write_zone(("name: field", f"name: {name}"))
                assert re.search(f"old one stays in use:\n.*{cause}", rdz.refusal("reload", daemon.pid))
            write_zone(("name: field", "name: sound"))
            assert "has reloaded" in rdz("reload", daemon.pid)
        finally:
            daemon.terminate()
        assert daemon.stdout.read().split() == ["field", "sound"]
    assert "takes no request" in rdz.refusal("reload", daemon.pid)


@pytest.mark.slow
@pytest.mark.parametrize("is_journal", [True, False])
def test_every_line_reaches_the_journal_with_its_level(is_journal, tmp_path):
    script = (
        "import logging; from rdz.logs import *; start_logging(); log = logging.getLogger('x'); log.setLevel(20);"
        "log.info('a'); log.warning('b\\nc'); print_error('d\\ne'); 1 / 0"
    )
    with (tmp_path / "stream").open("w") as stream:
        found = os.stat(stream.name if is_journal else tmp_path)
        environment = os.environ | {"JOURNAL_STREAM": f"{found.st_dev}:{found.st_ino}"}
        subprocess.run([sys.executable, "-c", script], stderr=stream, env=environment)
    lines = (tmp_path / "stream").read_text().splitlines()
    if is_journal:
        assert lines[:5] == ["<6>INFO a", "<4>WARNING b", "<4>c", "<3>ERROR d", "<3>e"]
        assert ({line[:3] for line in lines[5:]}, lines[-1]) == ({"<2>"}, "<2>ZeroDivisionError: division by zero")
    else:
        assert lines[:5] == ["INFO a", "WARNING b", "c", "d", "e"]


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
    write_zone, mosquitto, listener, notices, spawn, rdz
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
    write_zone(broker, extra="survey: {path: absent.csv}\n")
    assert "absent.csv" in rdz.refusal("reload", fusion.pid)
    write_zone(broker, ("dish:", "mast:"))
    fusion.send_signal(signal.SIGHUP)
    assert wait_until(
        lambda: (one := listener.receive(1)) and (one.topic, one.payload) == ("rdz/field/receiver/dish", b"")
    )
    assert next_message(listener, "rdz/field/receiver/mast")["limit_dbm"] == -50
    assert (rival.returncode, fusion.poll()) == (2, None)
