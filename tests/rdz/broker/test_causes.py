"""A client that cannot get in says why, and what to do."""

import shutil
from pathlib import Path

import pytest

from rdz.mqtt import Connection
from rdz.mqtt.broker_address import BrokerAddress
from tests.support import wait_until


def problem_of(client):
    with client:
        return wait_until(lambda: client.problem)


def test_each_tls_failure_names_its_cure(secured, rdz, tmp_path, monkeypatch):
    rdz("broker", secured.zone, "--out", tmp_path / "other", "--certificates")
    with secured("--certificates") as connection:
        assert "--host localhost" in problem_of(connection("fusion", host="localhost"))
        assert "is not the authority that signed it" in problem_of(connection("fusion", out="other"))
        shutil.copy(tmp_path / "secure/credentials/fusion/ca", tmp_path / "other/credentials/fusion/ca")
        assert "copy this client's folder again" in problem_of(connection("fusion", out="other"))
        (tmp_path / "secure/credentials/fusion/cert").unlink()
        assert "certificate" in problem_of(connection("fusion"))
        monkeypatch.delenv("RDZ_CREDENTIALS")
        assert "set RDZ_CREDENTIALS" in problem_of(Connection(secured.address))
        assert "use mqtts://" in problem_of(Connection(BrokerAddress(secured.address.host, secured.address.port)))
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "absent"))
        assert "systemd-escape" in problem_of(Connection(secured.address))


def test_tls_to_a_plain_port_is_named(mosquitto):
    assert "use mqtt://" in problem_of(Connection(BrokerAddress(mosquitto.address.host, mosquitto.address.port, True)))


def test_an_operator_finds_the_credentials_beside_the_zone_file_unless_given_others(
    secured, rdz, tmp_path, monkeypatch
):
    monkeypatch.setattr("rdz.permits.acceptance.ANSWER_WAIT_S", 1.0)
    with secured() as connection:
        accept = ("accept", shutil.copy(secured.zone, tmp_path / "secure"), "--all", "--reason", "new cable")
        assert "fusion has not confirmed" in rdz.refusal(*accept)
        connection("dashboard")
        assert "did not pass" in rdz.refusal(*accept)


@pytest.mark.parametrize("is_named", [True, False])
def test_credentials_that_this_account_may_not_read_ask_for_sudo(is_named, write_zone, rdz, tmp_path, monkeypatch):
    def stat(path, real=Path.stat, **options):
        # Tests may run as root, whom no mode keeps out.
        if tmp_path / "credentials" in path.parents:
            raise PermissionError(13, "Permission denied", str(path))
        return real(path, **options)

    monkeypatch.setattr(Path, "stat", stat)
    if is_named:
        monkeypatch.setenv("RDZ_CREDENTIALS", str(tmp_path / "credentials/operator"))
    assert "may not read these credentials. Run the command with sudo" in rdz.refusal("stop", write_zone(), "--all")
