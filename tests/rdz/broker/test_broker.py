"""What `rdz broker` writes, against real Mosquitto."""

import os
from contextlib import ExitStack

import pytest

from rdz.topics import Topic
from tests.support import wait_until

WRITERS = {
    "node/s0/report": "node-s0",
    "node/s0/health": "node-s0",
    "node/s0/status": "node-s0",
    "node/s1/report": "node-s1",
    "node/s0/ack": "fusion",
    "tx/t1/permit": "fusion",
    "receiver/dish": "fusion",
    "fusion/map": "fusion",
    "alert/leakage.dish": "fusion",
    "tx/t1/state": "tx-t1",
    "tx/t2/state": "tx-t2",
    "operator/all": "operator",
    "operator/tx/t1": "operator",
    "operator/accept": "operator",
    "fusion/accepted": "fusion",
}


@pytest.mark.parametrize("options", [(), ("--certificates",)])
def test_each_topic_can_be_written_by_its_owner_alone(secured, options):
    with secured(*options) as connection, ExitStack() as stack:
        watcher, nosy = (stack.enter_context(connection(role, "rdz/field/#")) for role in ("dashboard", "node-s1"))
        assert watcher.wait_until_ready(20) and nosy.wait_until_ready(20)
        for role in {*WRITERS.values(), "dashboard"}:
            with connection(role) as client:
                assert client.wait_until_ready(20)
                for topic in WRITERS:
                    client.publish(Topic(f"rdz/field/{topic}", None, False), role.encode())
        heard = [(one.topic, one.payload.decode()) for one in iter(lambda: watcher.receive(0.5), None)]
        assert sorted(heard) == sorted((f"rdz/field/{topic}", role) for topic, role in WRITERS.items())
        assert nosy.receive(0) is None


def test_a_wrong_password_authority_or_name_is_refused_and_no_secret_is_logged(secured, rdz, tmp_path, caplog):
    with secured() as connection:
        rdz("broker", secured.zone, "--out", tmp_path / "other")
        (tmp_path / "secure/credentials/operator/password").write_text("s3cret-guess")
        for name in ("username", "password"):
            (tmp_path / "secure/credentials/dashboard" / name).unlink()
        cases = [
            (connection("operator"), "refuses"),
            (connection("dashboard"), "refuses"),
            (connection("fusion", out="other"), "CERTIFICATE_VERIFY_FAILED"),
            (connection("fusion", host="localhost"), "mismatch"),
        ]
        for client, cause in cases:
            with client:
                assert cause in wait_until(lambda client=client: client.problem)
    assert "s3cret" not in caplog.text


def test_secrets_are_private_and_a_second_run_keeps_them(secured, rdz, tmp_path):
    def written():
        rdz("broker", secured.zone, "--out", tmp_path / "secure")
        return {path: path.read_bytes() for path in (tmp_path / "secure/credentials").glob("*/*")}

    assert written() == written()
    assert {os.stat(path).st_mode & 0o77 for path in (tmp_path / "secure").glob("*/**/*")} == {0}


def test_an_acceptance_that_the_access_list_drops_names_the_cure(secured, rdz, monkeypatch):
    monkeypatch.setattr("rdz.permits.acceptance.ANSWER_WAIT_S", 1.0)
    with secured() as connection:
        connection("dashboard")
        error = rdz.refusal("accept", secured.zone, "--all", "--reason", "new cable")
    assert ("did not pass" in error, "rdz broker" in error) == (True, True)
