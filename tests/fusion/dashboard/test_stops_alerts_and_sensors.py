"""Stops and alerts in the banner, alerts' times, and telling sensors apart, on a phone in a real browser."""

import cmath
import time

import pytest
from playwright.sync_api import expect

from rdz.messages import Alert, format_time
from rdz.messages.overview import SensorRow
from tests.fusion.loop import Loop

MARKUP = "<img src=x onerror=alert(1)>"
FAULT = (
    f"The radio cannot be opened: {'usb_claim_interface' * 4}. {'Another program may hold it. ' * 6}Plug it in again."
)
expect.set_options(timeout=40_000)


@pytest.fixture
def loop(write_zone):
    made = Loop(write_zone(("limit_dbm: -50", "limit_dbm: 0")), "pathloss", maps=True)
    made.run(6)
    return made


def follow_a_stop(loop, show, page):
    banner, rows = page.locator("#banner"), loop["fusion/transmitters"]["transmitters"]
    permit = rows["t1"]["permit"] | {"action": "stop", "by_operator": True, "reason": MARKUP}
    for changes, state, words in [
        ({"stop": "on_air"}, "on_air", "t1: still heard by the sensors"),
        ({"stop": "unconfirmed"}, "unconfirmed", "t1: may still be on the air"),
        ({"stop": "confirmed", "power_dbm": None, "heard_by": None}, "confirmed", "No sensor confirms that"),
        # As an older fusion gives it.
        ({"stop": None}, "unconfirmed", "t1: may still be on the air"),
    ]:
        show({"fusion/transmitters": {"transmitters": rows | {"t1": rows["t1"] | {"permit": permit} | changes}}})
        expect(banner).to_have_attribute("data-state", state)
        for text in (words, MARKUP, "within limits"):
            expect(banner).to_contain_text(text)


def follow_alerts(show, page):
    common = {"since": time.time() - 90, "place": "t2", "text": MARKUP}
    raised = Alert(id="pilot.t2", kind="pilot", state="raised", **common).model_dump(mode="json")
    cleared = raised | {"kind": "leakage", "state": "cleared", "time": format_time(common["since"] + 42)}
    show({"alert/pilot.t2": raised, "fusion/trend": {"cleared_alerts": [cleared]}})
    expect(page.locator("#verdict")).to_have_text("Serious alert")
    page.reload()
    expect(page.locator("#banner")).to_have_attribute("data-state", "serious")
    expect(page.locator("#notices")).to_contain_text(MARKUP)
    clock = time.strftime("%H:%M:%S", time.localtime(round(common["since"], 3)))
    expect(page.locator("#alerts")).to_contain_text(clock)
    for text in ("leakage", clock, "for 42 s"):
        expect(page.locator("#cleared")).to_contain_text(text)


def tell_sensors_apart(show, page):
    places = {f"n{k}": cmath.rect(300, k * cmath.tau / 1000) for k in range(1000)}
    rows = {name: SensorRow(x=z.real, y=z.imag, state="ok").model_dump() for name, z in places.items()}
    rows["n500"] |= {"state": "fault", "note": FAULT}
    show({"fusion/sensors": {"sensors": rows}})
    note, chosen = page.locator("#sensors .note"), page.locator("#map-sensor")
    expect(note).to_have_text(FAULT)
    box = note.bounding_box()
    assert box["x"] >= 0 and box["x"] + box["width"] <= 360

    page.get_by_label("Find a sensor").fill("n500")
    expect(chosen).to_contain_text(FAULT)
    page.locator("#map").scroll_into_view_if_needed()
    box, finger = page.locator("#map").bounding_box(), page.context.new_cdp_session(page)
    # At the west of the ring, the sensor before it stands just to its north. The finger misses it to the side.
    point = {"x": box["x"] + box["width"] / 2 + 14, "y": box["y"] + box["height"] / 2 - 32}
    finger.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [point]})
    finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    expect(chosen.locator("b")).to_have_text("n499")
    expect(page.locator("#map")).to_be_in_viewport()


def test_a_phone_shows_stops_alerts_and_which_sensor_has_what_fault(loop, show, page):
    """One test, since starting the browser is most of its cost."""
    page.set_viewport_size({"width": 360, "height": 700})
    show()
    expect(page.locator("#banner")).to_have_attribute("data-state", "ok")
    expect(page.locator("#frequency")).to_have_text("915 MHz")
    follow_a_stop(loop, show, page)
    follow_alerts(show, page)
    tell_sensors_apart(show, page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
