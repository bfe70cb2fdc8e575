"""`rdz stop`, `rdz release` and `rdz wait`, against a real fusion daemon."""

import subprocess
import sys

import pytest

from rdz import PermitClient
from tests.support import NO_BROKER, wait_until


@pytest.fixture
def zone(write_zone, mosquitto):
    return write_zone((NO_BROKER, str(mosquitto.address)), ("period_s: 1", "period_s: 0.5"))


def test_a_stop_needs_no_sound_zone_file_and_says_who_may_still_be_on_the_air(zone, spawn, rdz):
    assert "Nothing is known of what is on the air" in rdz("stop", zone, "--id", "t2")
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
