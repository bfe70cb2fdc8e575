"""`rdz stop`, `rdz release` and `rdz wait`, against a real fusion daemon."""

import json
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from rdz import PermitClient
from rdz.messages import Permit
from rdz.messages.overview import TransmitterRow, TransmitterTable
from rdz.topics import Topics
from tests.support import NO_BROKER, wait_until


@pytest.fixture
def zone(write_zone, mosquitto):
    return write_zone((NO_BROKER, str(mosquitto.address)), ("period_s: 1", "period_s: 0.5"))


@pytest.fixture
def unconfirmed(rdz, capsys):
    """Runs a command that must exit 1, and gives what it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            rdz(*arguments)
        assert ended.value.code == 1
        return capsys.readouterr().out

    return run


@contextmanager
def fusion_that_says(listener, stopped):
    """Stands in for a daemon whose table never changes. Each transmitter says that it is on the air."""

    def row(by_operator):
        permit = Permit(action="stop", valid_for_s=3, by_operator=by_operator)
        return TransmitterRow(x=0, y=0, power_dbm=30, center_hz=915e6, advisory=False, permit=permit)

    def publish():
        while not done.wait(0.1):
            listener.publish(Topics("field").transmitters, table)

    table, done = (
        TransmitterTable(transmitters={name: row(is_on) for name, is_on in stopped.items()}),
        threading.Event(),
    )
    (thread := threading.Thread(target=publish)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_stop_that_fusion_does_not_answer_fails_with_json_too_and_a_release_does_not(zone, rdz, unconfirmed):
    assert json.loads(unconfirmed("stop", zone, "--all", "--json")) == {"ordered": "stop", "stopped": {}, "on_air": {}}
    assert "Release again" in rdz("release", zone, "--all")


@pytest.mark.parametrize(
    ("stopped", "flags", "text"),
    [
        ({"t2": True}, ("--id", "t1"), "fusion knows no transmitter t1"),
        ({"t1": True, "t2": False}, ("--all",), "t2: fusion has not yet acted"),
        ({"t1": False}, ("--id", "t1", "--json"), '"t1": false'),
    ],
)
def test_a_stop_fails_unless_fusion_confirms_it_for_each_transmitter(zone, listener, unconfirmed, stopped, flags, text):
    with fusion_that_says(listener, stopped):
        assert text in unconfirmed("stop", zone, *flags)


def test_a_stop_that_is_in_force_succeeds_even_if_it_is_not_obeyed(zone, listener, rdz):
    with fusion_that_says(listener, {"t1": True, "t2": False}):
        assert "may STILL BE ON THE AIR" in rdz("stop", zone, "--id", "t1")


def test_a_stop_needs_no_sound_zone_file_and_says_who_may_still_be_on_the_air(zone, spawn, rdz, unconfirmed):
    assert "Nothing is known of what is on the air" in unconfirmed("stop", zone, "--id", "t2")
    spawn("fusion", zone)
    assert "state is unknown" in rdz("wait", zone, "unknown", "--alert", "permit.t2")
    with PermitClient(zone, "t1", lambda _: None) as client:
        wait_until(lambda: client.grant)
        zone.write_text(zone.read_text().replace("  t1:", "  tl:").replace("limit_dbm: -50", "limit_dbm: low"))
        wait_until(lambda: "t1 is ordered off, and says that it is off the air" in rdz("stop", zone, "--id", "t1"))
        assert client.grant is None
        assert "has no transmitter 't9'" in rdz.refusal("stop", zone, "--id", "t9")
        zone.write_text(zone.read_text().replace("}}", "}"))
        assert "t2 is ordered off, but has not said that it obeys" in rdz("stop", zone, "--all")
    with pytest.raises(SystemExit, match=r"Gave up after 0\.1 s"):
        rdz("wait", zone, "ok", "--timeout-s", "0.1")


@pytest.mark.slow
def test_the_emergency_command_loads_no_scipy():
    script = "import sys, rdz.cli, rdz.permits.orders; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
