import json
import subprocess
import sys

import pytest

from rdz.messages import Report
from rdz.mqtt import Connection
from rdz.topics import Topics
from tests.support import NO_BROKER, next_message, wait_until

TOPICS = Topics("field")
REPORTS, STATUS = TOPICS.report("s1"), TOPICS.node_status("s1")


def report(seq):
    return Report(unit="dBm", sources={}, seq=seq)


def test_what_is_published_before_connecting_arrives_once_and_the_oldest_gives_way(mosquitto, monkeypatch):
    with Connection(mosquitto.address, (REPORTS.name,)) as listener:
        assert listener.wait_until_ready(20)
        monkeypatch.setattr("rdz.mqtt.connection.MAX_WAITING", 3)
        sender = Connection(mosquitto.address)
        for seq in range(5):
            sender.publish(REPORTS, report(seq))
        with sender:
            assert [json.loads(listener.receive(20).payload)["seq"] for _ in range(3)] == [2, 3, 4]
        assert sender.dropped == 2
        assert listener.receive(0.3) is None


def test_it_starts_without_a_broker_and_subscribes_again_after_a_restart(mosquitto):
    mosquitto.stop()
    with Connection(mosquitto.address, (REPORTS.name,)) as connection:
        for seq in range(2):
            wait_until(lambda: not connection.wait_until_ready(0))
            connection.publish(REPORTS, report(seq))
            mosquitto.start()
            assert next_message(connection, REPORTS.name, lambda message, seq=seq: message["seq"] == seq)
            mosquitto.stop()


def test_subscriptions_can_change_while_connected_or_not_and_outlast_a_restart(mosquitto):
    first, second, last = (TOPICS.report(name) for name in ("s1", "s2", "s3"))

    def heard(seq):
        assert connection.wait_until_ready(20)
        for topic in (first, second, last):
            connection.publish(topic, report(seq))
        # What the broker had not acknowledged when it stopped is sent again.
        deliveries = iter(lambda: connection.receive(20), None)
        names = (one.topic for one in deliveries if json.loads(one.payload)["seq"] == seq)
        return list(iter(names.__next__, last.name))

    with Connection(mosquitto.address, (first.name, last.name)) as connection:
        assert heard(0) == [first.name]
        connection.resubscribe((second.name, last.name))
        assert heard(1) == [second.name]
        mosquitto.stop()
        wait_until(lambda: not connection.wait_until_ready(0))
        connection.resubscribe((first.name, second.name, last.name))
        mosquitto.start()
        assert heard(2) == [first.name, second.name]


def test_the_status_goes_offline_after_a_clean_stop(mosquitto):
    with Connection(mosquitto.address, (STATUS.name,)) as listener:
        with Connection(mosquitto.address, status=STATUS):
            assert next_message(listener, STATUS.name)["state"] == "online"
        assert next_message(listener, STATUS.name)["state"] == "offline"


def test_connecting_imports_nothing_whose_lock_a_forked_driver_could_inherit(mosquitto):
    script = f"""
import sys
from rdz.mqtt import BrokerAddress, Connection
connection = Connection(BrokerAddress("127.0.0.1", {mosquitto.address.port}), ("rdz/#",))
before = set(sys.modules)
with connection:
    print(connection.wait_until_ready(20), set(sys.modules) - before)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True set()\n"


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_messages_come_again_after_an_error_has_ended_pahos_thread(mosquitto, listener, monkeypatch):
    topic, crashes = Topics("field").event, []
    with Connection(mosquitto.address, (topic.name,)) as connection:
        assert connection.wait_until_ready(20)

        def crash():
            monkeypatch.undo()
            crashes.append(1)
            raise OverflowError

        monkeypatch.setattr(connection._client, "loop_misc", crash)
        wait_until(lambda: crashes)
        listener.publish(topic, b"{}")
        assert connection.receive(20)


def test_a_wait_ends_even_if_a_signals_handler_outlasts_it():
    script = f"""
import signal, time
from rdz.mqtt import BrokerAddress, Connection
connection = Connection(BrokerAddress.parse({NO_BROKER!r}))
signal.signal(signal.SIGALRM, lambda *_: time.sleep(0.4))
signal.setitimer(signal.ITIMER_REAL, 0.1)
assert connection.receive(0.3) is None
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=30)
