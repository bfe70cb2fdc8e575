"""The waterfall, measured power and the stranger, in a real browser."""

import re
import time

import pytest
from playwright.sync_api import expect

from rdz.messages import Alert, Report
from rdz.messages.spectrum import BANDS, Spectrum
from tests.fusion.loop import Loop
from tests.support import wait_until

MARKUP = "<img src=x onerror=alert(1)>"
MINUS = "\N{MINUS SIGN}"
PINK, BLUE, PAGE = [255, 122, 217], [108, 192, 240], [12, 17, 24]
LOUD_BAND, BURSTY_BAND = 12, 2
expect.set_options(timeout=40_000)


@pytest.fixture
def loop(write_zone):
    made = Loop(write_zone(), "pathloss", maps=True)
    made.run(6)
    return made


@pytest.fixture
def written(page):
    """Gives the labels that are on a canvas now, each with its x and y."""
    page.add_init_script("""
      const pen = CanvasRenderingContext2D.prototype, { fillText, scale } = pen;
      pen.scale = function (...factors) { this.canvas.labels = {}; scale.apply(this, factors); };
      pen.fillText = function (text, x, y) { this.canvas.labels[text] = [x, y]; fillText.call(this, text, x, y); };
    """)
    return lambda canvas: page.eval_on_selector(canvas, "canvas => canvas.labels ?? {}")


def colours(page, canvas, x, y, wide=1, tall=1):
    script = "(canvas, box) => [...canvas.getContext('2d').getImageData(...box).data]"
    values = page.eval_on_selector(canvas, script, [round(x), round(y), wide, tall])
    return [values[k : k + 3] for k in range(0, len(values), 4)]


def count_on_map(page, colour):
    script = """(canvas, colour) => {
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      return data.filter((_, k) => k % 4 === 0 && colour.every((part, j) => data[k + j] === part)).length;
    }"""
    return page.eval_on_selector("#map", script, colour)


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    return page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_waterfall_puts_power_at_its_frequency_in_its_unit_and_leaves_gaps(written, loop, show, listener, page):
    def send(sensor, unit="dBm", age_s=0, has_spectrum=True):
        mean_db = [-80 if band == LOUD_BAND else -110 for band in range(BANDS)]
        peak_db = [-80 if band in (LOUD_BAND, BURSTY_BAND) else -108 for band in range(BANDS)]
        spectrum = Spectrum(heard=0.83, span_s=1, mean_db=mean_db, peak_db=peak_db, loudest_db=-77)
        report = Report(time=time.time() - age_s, unit=unit, sources={}, spectrum=spectrum if has_spectrum else None)
        listener.publish(loop.topics.report(sensor), report)

    def send_until(words, *arguments, **options):
        wait_until(lambda: send(*arguments, **options) or page.wait_for_timeout(200) or words in note.inner_text())

    def column(band):
        """Found by the axis's own labels, from the top of the plot to its foot."""
        labels = written("#waterfall")
        (low_mhz, low_px), (high_mhz, high_px), *_ = (
            (float(text), x_px) for text, (x_px, _) in labels.items() if re.fullmatch(r"91\d\.\d+", text)
        )
        x_px = low_px + (high_px - low_px) * (915 + 0.128 * (band - 7.5) - low_mhz) / (high_mhz - low_mhz)
        top, foot = labels["now"][1], labels[f"{MINUS}30\N{NO-BREAK SPACE}min"][1]
        return colours(page, "#waterfall", x_px, top, tall=foot - top)

    def loud_bands():
        return [band for band in range(BANDS) if any(red > 200 for red, _, _ in column(band))]

    note = page.locator("#waterfall-note")
    show()
    page.locator("#sensors").get_by_role("button", name="s1").click()
    # The period is 60 s. This report and the next have two missing between them.
    send_until("s1 listened to 83% of the last 60.0\N{NO-BREAK SPACE}s", "s1", age_s=235)
    send("s1")
    wait_until(lambda: column(0)[3] != PAGE)
    assert [colour != PAGE for colour in column(0)[4:40:8]] == [True, False, False, True, False]
    assert loud_bands() == [LOUD_BAND]
    page.get_by_role("button", name="Peak").click()
    assert loud_bands() == [BURSTY_BAND, LOUD_BAND]
    expect(page.locator("#waterfall-scale")).to_have_text(f"≤ {MINUS}110 dBm{MINUS}80 dBm")
    expect(page.locator("#waterfall-band")).to_have_text("in each band of 128 kHz")

    send_until("not calibrated", "s1", "dBFS")
    card = page.locator("#waterfall-card").inner_text()
    assert ("dBFS" in card, "dBm" in card, "earlier unit" in card) == (True, False, True)
    send_until("dated 24 h ago", "s1", "dBFS", age_s=86400)
    show(without=("sample_rate_hz",))
    expect(page.locator("#waterfall-band")).to_have_text("in each band")

    x_px, y_px = written("#map")["s1"]
    page.locator("#map").click(position={"x": x_px - 14, "y": page.locator("#map").bounding_box()["height"] - y_px})
    expect(page.locator("#waterfall-sensor")).to_have_value("s7")
    send_until("s7 sends no spectrum", "s7", has_spectrum=False)
    expect(page.locator("#waterfall")).to_be_hidden()
    page.select_option("#waterfall-sensor", "s1")
    expect(page.locator("#waterfall")).to_be_visible()
    assert fits_a_phone(page)


def test_an_excess_and_a_stranger_are_marked_but_only_while_they_are_current(written, show, page):
    def square(x, y):
        corners = [[x - 80, y - 80], [x + 80, y - 80], [x + 80, y + 80], [x - 80, y + 80]]
        return {"x": x, "y": y, "radius_m": 110, "region": [corners]}

    def tell(stranger, **dated):
        over = {"state": "over", "declared_dbm": 30, "measured_dbm": 40.2, "lower_dbm": 38, "upper_dbm": 42.5}
        unmeasured = dict.fromkeys(("measured_dbm", "lower_dbm", "upper_dbm")) | {"state": "unmeasured"}
        powers = {"fusion/power/t1": over | {"over_db": 11} | dated, "fusion/power/t2": unmeasured}
        show(powers | {"fusion/stranger": stranger | dated})

    def map_says(label):
        return wait_until(lambda: label in written("#map"))

    card, t1 = page.locator("#stranger-card"), page.locator("#power tr", has_text="t1")
    limits = {name: {"power_dbm": -61, "upper_dbm": -48} for name in ("dish", MARKUP)}
    inside = square(-100, -120) | {
        "state": "inside",
        "p_inside": 0.97,
        "power_dbm": 35,
        "sigma_db": 3,
        "limits": limits,
    }
    tell(inside)
    expect(t1).to_have_text("t130.0 dBm40.2 dBm38.0 to 42.510 dB overLimits and permits add 11.0 dB.")
    expect(page.locator("#power tr", has_text="t2")).to_contain_text("unmeasured")
    for words in ("inside the zone", "97%", "35 ± 6 dBm", f"dish{MINUS}61 dBm{MINUS}48 dBm{MINUS}50 dBm", MARKUP):
        expect(card).to_contain_text(words)
    assert map_says("t1: 10\N{NO-BREAK SPACE}dB over") and map_says("stranger, 97% chance inside")
    assert count_on_map(page, PINK) > 500

    for figures, words in [
        ({"state": "as_declared", "measured_dbm": 30.5, "lower_dbm": 29, "upper_dbm": 32}, "32.0no excess found"),
        ({"state": "as_declared", "measured_dbm": 37, "lower_dbm": 30, "upper_dbm": 40}, "40.0cannot tell"),
        ({"state": "unmeasured", "measured_dbm": None, "upper_dbm": 45}, "under 45.0 dBmcannot tell"),
    ]:
        show({"fusion/stranger": inside, "fusion/power/t1": figures | {"declared_dbm": 30}})
        expect(t1).to_contain_text(words)

    neighbour = inside | {"state": "outside", "p_inside": 0.01}
    tell(neighbour | square(-200, 650))
    expect(card).to_contain_text("does not count against the zone")
    assert (count_on_map(page, PINK), count_on_map(page, BLUE) > 30) == (0, True)
    tell(neighbour | square(-9000, 0) | {"region": [], "radius_m": 2000})
    assert map_says("neighbour, 1% chance inside, 9.0\N{NO-BREAK SPACE}km W") and count_on_map(page, BLUE) == 0
    page.click("#stranger-show")
    assert map_says("neighbour, 1% chance inside") and count_on_map(page, BLUE) > 30
    assert fits_a_phone(page)

    # The rest of the page stays current, as it does when an older fusion has taken over.
    tell(inside, time=time.time() - 3600)
    expect(card).to_contain_text("Nothing is known now. Fusion last spoke of this 60 min ago")
    expect(t1).to_contain_text("out of date")
    assert "dBm" not in card.inner_text() and "40.2" not in t1.inner_text()
    assert (count_on_map(page, PINK), "t1" in written("#map")) == (0, True)
    tell({"state": "none"}, time=time.time() - 299)
    expect(card).to_contain_text("when it found none")
    tell({"state": "none"})
    expect(card).to_contain_text("none found")

    raised = [("unattributed", "zone"), ("unexplained", "s1"), ("unexplained", "s2")]
    alerts = [Alert(id=f"{k}.{p}", kind=k, state="raised", since=n, place=p, text=p) for n, (k, p) in enumerate(raised)]
    show({f"alert/{one.id}": one.model_dump(mode="json") for one in alerts})
    expect(card).to_contain_text("cannot tell")
    expect(page.locator("#alerts .pill")).to_have_text(["unattributed", "unexplained", "unexplained"])
