"""The report speaks of the zone as it was, of what the sensors covered, and of permits as they moved."""

import re
import shutil
from contextlib import closing, contextmanager
from dataclasses import replace
from html import unescape
from pathlib import Path

import pytest

from fusion.record.journal import Journal
from fusion.record.store import Store
from fusion.report import page as report_page
from rdz import load_zone
from rdz.messages import (
    Alert,
    Health,
    ModelSummary,
    Order,
    Permit,
    ReceiverEstimate,
    Report,
    ZoneSummary,
    format_time,
)
from tests.fusion.loop import Loop

START_S = 1_767_607_200.0
FORMATS = Path(__file__).parents[2] / "formats"
REAL = "radio: {kind: sim}", "radio: {kind: rtl_tcp, host: 127.0.0.1}"


@pytest.fixture(autouse=True)
def no_charts(monkeypatch):
    """They take most of a report's time, and the other tests draw them."""
    monkeypatch.setattr(report_page, "chart_png", lambda *_, **__: b"")


@pytest.fixture
def report(rdz, tmp_path):
    """The figures, the text of the first page, and the text of the whole."""

    def write(zone, *flags):
        figures = rdz.json("report", zone, "--out", tmp_path / "report.html", *flags)
        body = (tmp_path / "report.html").read_text().partition("<body>")[2]
        first, whole = (
            " ".join(unescape(re.sub("<[^>]*>", " ", s)).split()) for s in (body.split("</section>")[0], body)
        )
        return figures, first, whole

    return write


@contextmanager
def run(path, first, end, state="ok", sensors=None):
    """One run of fusion, written by hand. Times are seconds from the start."""
    zone = load_zone(path)
    with closing(Store(zone)) as store:
        journal = Journal(store.write)
        journal.zone(zone, START_S + first)
        names = list(zone.sensors)[:sensors]
        for time_s in (START_S + k for k in range(first, end)):
            for name in names:
                journal.reading(name, Report(time=time_s, unit="dBm", sources={}), time_s)
            limits = {
                name: ReceiverEstimate(time=time_s, state=state, limit_dbm=one.limit_dbm, risk=0.05)
                for name, one in zone.receivers.items()
            }
            model = ModelSummary(time=time_s, method="joint", state="ok", sensors=len(names), links=16)
            journal.period(limits, ZoneSummary(time=time_s, state=state), model)
        yield journal


def ran(*arguments, **options):
    with run(*arguments, **options):
        pass


def alert(journal, kind, place, raised, cleared):
    about = {"id": f"{kind}.{place}", "kind": kind, "since": START_S + raised, "place": place, "text": "Amiss."}
    for state, time_s in (("raised", raised), ("cleared", cleared)):
        journal.alerts([Alert(time=START_S + time_s, state=state, **about)], [])


def test_each_stretch_has_the_definition_that_it_ran_under_and_changes_are_listed(write_zone, report):
    ran(write_zone(("limit_dbm: -50", "limit_dbm: -50, risk: 0.5")), 0, 20)
    flux = "limit_dbw_m2_hz: -150, risk: 0.01, band_hz: [902e6, 928e6], hours: 22:00-06:00, path: {extra_loss_db: 9}"
    zone = write_zone(("limit_dbm: -50", flux), ("915e6", "920e6"))
    ran(zone, 20, 30)
    ran(zone, 30, 40)
    _, first, whole = report(zone, "--until", format_time(START_S + 20))
    assert ("dish -50 dBm 50%" in first, "at a risk of 50%" in whole) == (True, True)
    assert ("920 MHz" in whole, "dBW" in whole, "of 1%" in whole) == (False, False, False)
    figures, first, whole = report(zone)
    assert "dish -50 dBm, then -150 dBW/m²/Hz 50%, then 1%" in first
    assert [(one["kind"], one["time"]) for one in figures["changes"]] == [
        (kind, format_time(START_S + 20)) for kind in ("zone", "limit")
    ]
    for change in ("Risk: 50% → 1%", "915 MHz → 920 MHz", "always → 22:00-06:00", "→ vouched at 9 dB", "→ 902 MHz to"):
        assert change in whole
    assert [one["definition"]["risk"] for one in figures["limits"]["dish"]["definitions"]] == [0.5, 0.01]


def test_a_limit_that_was_renamed_is_still_reported_and_the_time_without_it_is_named(write_zone, report):
    ran(write_zone(), 0, 20, "violation")
    ran(zone := write_zone(("dish:", "mast:")), 20, 51)
    figures, first, whole = report(zone)
    dish, mast = figures["limits"]["dish"], figures["limits"]["mast"]
    assert (dish["seconds"]["violation"] >= 20, mast["undefined_s"], mast["not_shown_s"]) == (True, 20, 0)
    assert ("Defined for only part of the time: dish, mast" in first, "Limit dish Removed" in whole) == (True, True)


@pytest.mark.parametrize(
    "today", ["name: field\nsensors: [oops\n", "name: field\ntimezone: Asia/Tokyo\nreceivers: {a: 1}"]
)
def test_todays_zone_file_only_says_where_the_record_is(write_zone, report, today):
    ran(zone := write_zone(), 0, 10)
    figures, _, whole = report(zone)
    zone.write_text(today)
    figures_now, _, whole_now = report(zone)
    assert (figures_now, whole_now.partition("by rdz")[2]) == (figures, whole.partition("by rdz")[2])


def test_a_zone_file_with_no_name_is_refused_unless_the_record_is_named(write_zone, report, rdz, tmp_path):
    ran(zone := write_zone(), 0, 10)
    zone.write_text("version: 1\n")
    assert "name: is missing" in rdz.refusal("report", zone)
    assert "Leakage report: field" in report(zone, "--database", tmp_path / "state/field.sqlite")[1]


@pytest.mark.parametrize("sample", ["record-1.sqlite", "record-1-permits.sqlite"])
def test_a_record_of_the_first_release_says_what_it_does_not_know(write_zone, report, tmp_path, sample):
    zone = write_zone(
        ("limit_dbm: -50", "limit_dbm: -33, risk: 0.01"),
        ("receivers:", "receivers:\n  new: {position: [0, 400], limit_dbm: 0}"),
    )
    figures, first, whole = report(zone, "--database", shutil.copy(FORMATS / sample, tmp_path))
    assert (list(figures["limits"]), figures["software"]) == (["dish"], [None])
    for text in ("from an earlier release", "dish -76 dBm not recorded", "915 MHz", "t1 up to", "had real radios"):
        assert text in first
    assert ("at a risk that was not recorded" in whole, "-33 dBm" in whole) == (True, False)


def test_a_later_definition_is_not_taken_for_a_time_that_had_none(write_zone, report):
    zone = write_zone()
    with closing(Store(load_zone(zone))) as store:
        journal, model = (
            Journal(store.write),
            ModelSummary(time=START_S, method="joint", state="ok", sensors=8, links=1),
        )
        dish = ReceiverEstimate(time=START_S, state="ok", limit_dbm=-40, risk=0.5, power_dbm=-90, upper_dbm=-90)
        journal.period({"dish": dish}, ZoneSummary(time=START_S, state="ok"), model)
    ran(zone, 10, 20)
    assert "dish -40 dBm, then -50 dBm not recorded, then 5%" in report(zone)[1]


@pytest.mark.parametrize(("sensors", "outcome"), [(1, "incomplete"), (8, "kept")])
def test_the_verdict_counts_the_sensors_that_reported(write_zone, report, sensors, outcome):
    ran(zone := write_zone(REAL), 0, 30, sensors=sensors)
    figures, first, _ = report(zone)
    assert (figures["verdict"], figures["mean_sensors_reporting"]) == (outcome, pytest.approx(sensors))
    assert (f"{sensors} of 8 sensors reported" in first, "Not a field measurement" in first) == (True, False)


def test_silences_are_summed_for_each_sensor_and_count_even_if_its_backlog_filled_them(write_zone, report):
    with run(zone := write_zone(), 0, 101) as journal:
        for k in range(46):
            alert(journal, "silent", "s3", 2 * k, 2 * k + 1)
    figures, _, whole = report(zone)
    s3 = figures["sensors"]["s3"]
    assert (s3["reporting_share"], s3["silences"], s3["silent_s"]) == pytest.approx((0.54, 46, 46), abs=0.001)
    assert ("46 alerts, 46.0 s in all, the longest 1.0 s" in whole, "Amiss" in whole) == (True, False)


@pytest.mark.parametrize(
    ("radio", "serial", "notice"),
    [
        ("radio: {kind: sim}", "", "8 of 8 sensors were simulated"),
        (REAL[1], "sim-s0", "1 of 8 sensors was simulated"),
        (REAL[1], "emulated-s0", "1 of 8 sensors was emulated"),
        ("radio: {kind: replay, path: a.sigmf-meta}", "", "8 of 8 sensors were replayed"),
    ],
)
def test_the_first_page_says_when_sensors_were_not_real(write_zone, report, radio, serial, notice):
    with run(zone := write_zone((REAL[0], radio)), 0, 5) as journal:
        journal.health("s0", Health(state="ok", serial=serial), START_S)
    assert f"Not a field measurement. {notice}" in report(zone)[1]


def test_a_ramp_upwards_is_one_rise_and_no_order_to_reduce(write_zone, report):
    zone = write_zone()
    with closing(Store(load_zone(zone))) as store:
        loop = Loop(zone, journal=Journal(store.write), start_s=START_S)
        loop.run(5)
        loop.tell("operator/tx/t1", {"stop": True})
        loop.run(2)
        loop.tell("operator/tx/t1", {"stop": False})
        alert(Journal(store.write), "stray", "dish", 6, 19)
        loop.run(14)
    whole = report(zone, "--since", format_time(START_S + 4))[2]
    assert whole.count("The permit of t1 rose from nothing to 30.0 dBm in 5 steps") == 2
    assert ("t1 was told to stop" in whole, "to reduce" in whole) == (True, False)


def test_a_stop_that_goes_on_for_another_reason_is_no_new_order_and_explains_an_incident(write_zone, report):
    with run(zone := write_zone(), 0, 30) as journal:
        for time_s, dbm, reason in ((0, 30, ""), (5, None, "stopped by an operator"), (20, None, "no useful power")):
            permit = {"action": "continue" if dbm else "stop", "center_hz": 915e6, "valid_for_s": 5, "reason": reason}
            journal.permits({"t1": Permit(time=START_S + time_s, max_power_dbm=dbm, by_operator=time_s == 5, **permit)})
        alert(journal, "permit", "t1", 8, 22)
    whole = report(zone)[2]
    assert "-3.0 s: t1 was told to stop +12.0 s: t1 still had no permit" in whole
    assert whole.count("told to stop") == 2


def test_a_change_across_an_upgrade_is_not_denied(write_zone, report, tmp_path):
    zone = write_zone()
    (tmp_path / "state").mkdir(exist_ok=True)
    shutil.copy(FORMATS / "record-1.sqlite", tmp_path / "state/field.sqlite")
    ran(zone, 10**8, 10**8 + 5)
    first = report(zone)[1]
    assert ("The record shows" in first, "A change to any of those would not show" in first) == (True, True)


def test_a_permit_that_creeps_up_under_a_disobedient_transmitter_is_no_new_order(write_zone, report):
    with run(zone := write_zone(), 0, 20) as journal:
        emission = Loop(zone).monitor.inbox.observe(Loop(zone).now).emissions["t1"]
        for time_s, power_dbm in ((0, 30), (2, 60)):
            journal.emission("t1", replace(emission, power_dbm=power_dbm), START_S + time_s)
        for k, (action, dbm) in enumerate([("continue", 30), ("reduce", 33), ("reduce", 36), ("reduce", 39)]):
            permit = {"action": action, "max_power_dbm": dbm, "center_hz": 915e6, "valid_for_s": 5, "reason": ""}
            journal.permits({"t1": Permit(time=START_S + 3 * k, **permit)})
    assert re.findall(r"told to reduce to \S+|rose from .*? steps", report(zone)[2]) == [
        "told to reduce to 33.0",
        "rose from 33.0 to 39.0 dBm in 2 steps",
    ]


def test_a_clock_that_was_set_back_shortens_no_violation_and_is_named(write_zone, report):
    ran(zone := write_zone(), 0, 10)
    with run(zone, 10, 52, "violation") as journal:
        alert(journal, "leakage", "dish", 10, 8)
    ran(zone, 5, 70)
    figures, first, whole = report(zone)
    assert figures["limits"]["dish"]["seconds"]["violation"] >= 42
    assert figures["clock_setbacks"] == [{"from": format_time(START_S + 51), "to": format_time(START_S + 5)}]
    assert ("clock was set back by 46.0 s" in first, "44.0 s, by a clock that was set back" in whole) == (True, True)


def test_in_a_browser_text_stays_text_and_a_crowded_summary_fits_one_sheet(write_zone, report, page, tmp_path):
    hostile = '</td><script>alert(1)</script><img src="x"> {{ 7 * 7 }} \u202e' + "W" * 100
    receivers = "".join(
        f"\n  {'é' * 60}{k}: {{position: [{400 + 900 * k}, 0], limit_dbw_m2_hz: -150.25, band_hz: [902e6, 928e6]}}"
        for k in range(30)
    )
    crowded = ("receivers:", f"receivers:{receivers}"), ("name: field", f"name: {'W' * 64}")
    ran(write_zone(*crowded), 0, 10, "violation", sensors=1)
    with run(zone := write_zone(*crowded, ("-150.25", "-151.25, risk: 0.025"), ("dish", "mast")), 5, 20) as journal:
        journal.order("t1", Order(stop=True, reason=hostile), START_S + 6)
        journal.health("s0", Health(state="ok", serial=hostile), START_S + 6)
    report(zone)
    page.goto((tmp_path / "report.html").as_uri())
    assert (page.locator("script, img[src=x]").count(), hostile in page.inner_text("body")) == (0, True)
    assert [address for address in page.asked if not address.startswith("data:")] == [page.url]
    page.evaluate("document.body.replaceChildren(document.getElementById('summary'))")
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1


def test_a_setback_does_not_revive_a_definition_that_had_ended(write_zone, report):
    ran(write_zone(), 0, 10)
    ran(zone := write_zone(("dish:", "mast:")), 10, 300)
    ran(zone, 280, 310)
    assert report(zone)[0]["limits"]["dish"]["protected_s"] < 15


def test_a_boot_in_1970_and_a_range_before_the_record_still_give_a_report(write_zone, report):
    ran(zone := write_zone(), 0, 10)
    assert "Nothing was recorded in this time" in report(zone, "--since", "2025-01-01", "--until", "2025-02-01")[1]
    ran(zone, 20 - int(START_S), 30 - int(START_S), "violation")
    figures, first, _ = report(zone)
    assert (figures["verdict"], "clock was set back" in first) == ("violation", True)


def test_a_zone_with_no_limits_and_no_sensors_claims_nothing(write_zone, report):
    zone = write_zone()
    zone.write_text(zone.read_text().partition("receivers:")[0])
    ran(zone, 0, 5)
    assert report(zone)[0]["verdict"] == "no_limits"
