"""A stop, or a report that shows a breach, does not wait for the next period, nor behind other messages."""

import threading
import time
from contextlib import closing

import pytest

from fusion.daemon.loop import run_fusion
from fusion.ingest.inbox import Inbox
from fusion.record.journal import Journal
from fusion.record.store import Store
from rdz import load_zone
from rdz.messages import Order, Report, SourceReading
from rdz.topics import Topics
from tests.fusion.loop import Loop
from tests.support import NO_BROKER, next_message, wait_until

TOPICS = Topics("field")
PERMIT = TOPICS.permit("t1").name


@pytest.fixture
def fusion(write_zone, mosquitto, listener):
    """Its period is an hour, so every decision but the first is one that did not wait."""
    path = write_zone((NO_BROKER, str(mosquitto.address)), ("period_s: 1", "period_s: 3600"))
    with closing(Store(zone := load_zone(path))) as store:
        earlier = Loop(path, journal=Journal(store.write), start_s=time.time() - 4 * 3600 - 1)
        earlier.run(4)
        earlier.monitor.close("stopped", earlier.now)
    thread = threading.Thread(target=run_fusion, args=(zone, "joint", stop := threading.Event()))
    thread.start()
    assert next_message(listener, PERMIT)["action"] == "continue"
    yield zone
    stop.set()
    thread.join()


def report(listener, sensor_id, power_dbm):
    sources = {name: SourceReading(detected=True, power_db=power_dbm, sigma_db=0.1) for name in ("t1", "t2")}
    listener.publish(TOPICS.report(sensor_id), Report(time=time.time(), unit="dBm", sources=sources))


def test_a_report_that_shows_a_breach_is_decided_when_it_arrives(fusion, listener):
    report(listener, "s0", -25)
    cut = next_message(listener, PERMIT, lambda permit: permit["action"] != "continue")
    assert (cut["max_power_dbm"] < 5, "dish" in cut["reason"]) == (True, True)


def test_a_stop_overtakes_a_flood_of_reports(fusion, listener, monkeypatch):
    handled, take = [], Inbox.handle

    def slowly(inbox, delivery, now):
        time.sleep(0.02)
        handled.append(delivery.topic)
        take(inbox, delivery, now)

    monkeypatch.setattr(Inbox, "handle", slowly)
    for _ in range(2000):
        report(listener, "s0", -100)
    listener.publish(TOPICS.order("t1"), Order(stop=True))
    wait_until(lambda: TOPICS.order("t1").name in handled)
    assert handled.index(TOPICS.order("t1").name) < 1000
    assert next_message(listener, PERMIT, lambda permit: permit["by_operator"])["action"] == "stop"
