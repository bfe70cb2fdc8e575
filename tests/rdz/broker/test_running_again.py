"""Running `rdz broker` again: what it keeps, what it changes and whom it shuts out."""

import getpass
import shutil
import subprocess

import pytest

from rdz.mqtt import Connection
from tests.support import NO_BROKER, wait_until

S7 = "  s7: {"
REFUSED = ("refuses", "hangs up")
"""On a busy machine, the broker may close the connection before the client has read why."""


@pytest.fixture
def again(write_zone, rdz, tmp_path):
    zone = write_zone((NO_BROKER, "mqtts://fusion.example.org"))
    return lambda *options, run=rdz: run("broker", zone, "--out", tmp_path / "secure", *options)


def credentials(out):
    return {path: path.read_bytes() for path in (out / "credentials").glob("*/*")}


def as_release_0_1_left_it(out):
    shutil.rmtree(out / "authority/issued", ignore_errors=True)
    (out / "mosquitto/crl").unlink()
    lines = (out / "mosquitto.conf").read_text().splitlines()
    (out / "mosquitto.conf").write_text("\n".join(one for one in lines if not one.startswith(("crl", "pers", "auto"))))


def outcome(client: Connection):
    with client:
        return wait_until(lambda: "accepted" if client.wait_until_ready(0) else client.problem)


@pytest.mark.parametrize(
    "since", [lambda _: None, as_release_0_1_left_it, lambda out: (out / "mosquitto.conf").unlink()]
)
def test_a_run_without_flags_keeps_them_all_and_says_so(again, since, tmp_path, monkeypatch):
    out, user = tmp_path / "secure", getpass.getuser()
    again("--certificates", "--host", "10.0.0.1", "--host", "école.example", "--user", user)
    before = credentials(out), (out / "mosquitto.conf").read_text()
    since(out)
    monkeypatch.setattr("getpass.getuser", lambda: "nobody")
    said = again()
    assert (credentials(out), (out / "mosquitto.conf").read_text()) == before
    hosts = "--host fusion.example.org --host 10.0.0.1 --host xn--cole-9oa.example"
    assert f"Kept: --user {user} --certificates {hosts}\nNo machine needs new credentials." in said


def test_each_flag_can_be_changed_and_the_change_is_kept(again, rdz):
    again("--certificates", "--host", "old.example")
    assert "Set: --passwords --host ::1\nDropped: --certificates --host old.example" in again(
        "--passwords", "--host", "0::1", "--remove-host", "OLD.example"
    )
    kept = again(run=rdz.json)
    assert (kept["certificates"], kept["hosts"], kept["new"]) == (False, ["fusion.example.org", "::1"], [])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--certificates", "--passwords"), "either"),
        (("--remove-host", "fusion.example.org"), "zone file's broker"),
        (("--remove-host", "other"), "does not name"),
        (("--host", "a..b"), "no host name"),
        (("--revoke", "operator", "--revoke", "s0"), "such as node-s01"),
        (("--revoke", "../authority"), "has no credentials"),
        (("--revoke", "operator", "--user", "no such user"), "no account"),
    ],
)
def test_a_bad_flag_changes_nothing(again, rdz, tmp_path, options, cause):
    again()
    before = credentials(tmp_path / "secure")
    assert cause in again(*options, run=rdz.refusal)
    assert credentials(tmp_path / "secure") == before


@pytest.mark.parametrize("kind", ["--certificates", "--passwords"])
def test_leaked_credentials_and_a_removed_sensor_are_refused_and_no_others(secured, rdz, tmp_path, kind):
    out, whole = tmp_path / "secure", secured.zone.read_text()
    rdz("broker", secured.zone, "--out", out, kind)
    as_release_0_1_left_it(out)
    shutil.copytree(out, tmp_path / "leaked")
    secured.zone.write_text(whole.replace(S7, "#"))
    changes = rdz.json("broker", secured.zone, "--out", out, "--revoke", "node-s0")
    assert (changes["new"], changes["removed"]) == (["node-s0"], ["node-s7"])
    with secured() as connection:
        assert outcome(connection("node-s0", out="leaked")).startswith(REFUSED)
        assert outcome(connection("node-s7")).startswith(REFUSED)
        assert outcome(connection("node-s0")) == outcome(connection("node-s1", out="leaked")) == "accepted"
    secured.zone.write_text(whole)
    with secured() as connection:
        assert outcome(connection("node-s7", out="leaked")) == "accepted"
        assert outcome(connection("node-s0", out="leaked")).startswith(REFUSED)


@pytest.mark.parametrize("clock_s", [1, 2_200_000_000], ids=["1970", "2039"])
def test_revoking_holds_at_any_time_even_if_the_folder_was_deleted_first(again, program, tmp_path, clock_s):
    out = tmp_path / "secure"
    again("--certificates")
    (out / "credentials/node-s0").rename(tmp_path / "leaked")
    again()
    again("--revoke", "node-s0")
    own = out / "mosquitto"
    verify = [program("openssl"), "verify", "-attime", str(clock_s), "-crl_check", "-CAfile", own / "ca"]

    def verdict(folder):
        run = subprocess.run([*verify, "-CRLfile", own / "crl", folder / "cert"], capture_output=True, text=True)
        return run.stdout + run.stderr

    assert "certificate revoked" in verdict(tmp_path / "leaked")
    assert verdict(out / "credentials/node-s0").endswith("OK\n")


def test_a_renamed_zone_gets_certificates_in_its_new_name(again, rdz, tmp_path):
    first = again("--certificates", run=rdz.json)
    (tmp_path / "zone.yaml").write_text((tmp_path / "zone.yaml").read_text().replace("name: field", "name: range"))
    before = (tmp_path / "secure/credentials/fusion/cert").read_text()
    assert again(run=rdz.json)["new"] == first["new"]
    assert (tmp_path / "secure/credentials/fusion/cert").read_text() != before
