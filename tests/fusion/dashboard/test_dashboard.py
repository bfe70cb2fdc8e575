"""The page in a real browser, through a real broker."""

import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from subprocess import PIPE

import pytest
from playwright.sync_api import expect

from fusion.dashboard.message_cache import MessageCache
from rdz import load_zone
from rdz.clock import Moment
from rdz.messages import Order, ZoneSummary
from rdz.mqtt import Delivery
from tests.fusion.loop import Loop
from tests.support import NO_BROKER, next_message

MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=40_000)


@pytest.fixture
def zone(write_zone, mosquitto):
    return write_zone((NO_BROKER, str(mosquitto.address)), extra="origin: {lat: 40.77, lon: -111.85}\n")


@pytest.fixture
def field(zone, listener):
    """Reports from every sensor, twice a second."""
    loop, done = Loop(zone), threading.Event()

    def report():
        while not done.wait(0.5):
            for name in loop.zone.sensors:
                listener.publish(loop.topics.report(name), loop.report(name).model_copy(update={"time": time.time()}))

    with ThreadPoolExecutor(1) as thread:
        thread.submit(report)
        yield loop
        done.set()


def address_of(dashboard):
    return dashboard.stdout.readline().split()[-1]


def test_the_page_fills_follows_a_leak_and_never_stays_green_on_old_data(zone, field, listener, mosquitto, spawn, page):
    fusion, dashboard = spawn("fusion", zone), spawn("dashboard", zone, "--port", 0, stdout=PIPE)
    next_message(listener, "rdz/field/fusion/map", lambda message: message["power_dbm"])
    page.goto(url := address_of(dashboard))
    banner = page.locator("#banner")
    expect(banner).to_have_attribute("data-state", "ok")
    expect(page.locator("#sensors tr")).to_have_count(9)
    expect(page.locator("#model")).to_contain_text("Cross-validated error")
    page.get_by_role("button", name="Only t2").click()
    page.locator("#map").click()
    expect(page.locator("#probe")).to_contain_text("90% interval")

    listener.publish(field.topics.order("t2"), Order(stop=True, reason=MARKUP))
    expect(page.locator("#transmitters")).to_contain_text(MARKUP)
    field.gains_db["t1"] = {name: gain_db + 40 for name, gain_db in field.gains_db["t1"].items()}
    expect(banner).to_have_attribute("data-state", "violation")
    expect(banner).to_contain_text("t1 gives the most")
    expect(page.locator("#alerts")).to_contain_text("over its limit of -50 dBm")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    fusion.kill()
    expect(banner).to_contain_text("Stale: fusion is down")
    mosquitto.stop()
    expect(banner).to_contain_text("Stale: broker lost")
    assert (page.faults, [asked for asked in page.asked if not asked.startswith(url)]) == ([], [])
    dashboard.kill()
    expect(banner).to_contain_text("Stale: dashboard lost")


def test_it_is_read_only_and_answers_only_to_its_own_name(zone, spawn):
    address = address_of(spawn("dashboard", zone, "--port", 0, stdout=PIPE)).split("/")[2]

    def status(method, path, **headers):
        link = HTTPConnection(address)
        link.request(method, path, headers={"Content-Type": "application/json"} | headers)
        return link.getresponse().status

    assert address.startswith("127.0.0.1:")
    assert [status("GET", "/state"), status("POST", "/control"), status("GET", "/../message_cache.py")] == [
        200,
        405,
        404,
    ]
    assert status("GET", "/state", Host="elsewhere.example") == 403
    for path in ("/", "/main.js", "/state", "/spectrum?sensor=s1", "/control", "/nothing"):
        # `http.client` would not notice a body after the headers.
        with socket.create_connection(("127.0.0.1", int(address.partition(":")[2]))) as link:
            link.sendall(f"HEAD {path} HTTP/1.0\r\n\r\n".encode())
            head, _, body = link.makefile("rb").read().partition(b"\r\n\r\n")
        assert (int(head.split()[1]), body, b"Content-Length: 0" in head) == (status("GET", path), b"", False)
    assert status("HEAD", "/state", Host="elsewhere.example") == 403


@pytest.mark.parametrize(
    ("age_s", "retained", "later_s", "is_stale"),
    [(1, True, 0, False), (1, False, 6, True), (60, True, 0, True), (60, False, 0, True), (-60, True, 0, True)],
)
def test_a_summary_counts_only_while_it_is_known_to_be_recent(write_zone, age_s, retained, later_s, is_stale):
    cache = MessageCache(load_zone(write_zone()))
    cache.note_broker(None)
    summary = ZoneSummary(time=1000 - age_s, state="ok").encode()
    cache.take(Delivery("rdz/field/fusion/summary", summary, retained), Moment(1000, 0))
    assert bool(json.loads(cache.changes("", Moment(1000, later_s), {}))["trouble"]) == is_stale
