"""A receiver that is protected by a schedule: permits, alerts, `rdz check` and the report."""

import threading
import time
from contextlib import closing

import pytest

from fusion.ingest import schedule_watch
from fusion.record.journal import Journal
from fusion.record.store import Store
from rdz import load_zone
from rdz.clock import Moment
from rdz.messages import format_time
from tests.fusion.loop import Loop

START_S = 1_767_607_200.0
LATER = (5000, 6000)
FLUX = "limit_dbw_m2_hz: -260, band_hz: [1400e6, 1427e6], rejection_db: 90, schedule: s.csv"


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """On a busy machine a change could otherwise count from a later period."""
    look = schedule_watch.ScheduleWatch._look
    monkeypatch.setattr(schedule_watch.ScheduleWatch, "_look", lambda watch, now, _: look(watch, now, 1.0))


@pytest.fixture
def zone(write_zone):
    return write_zone(("limit_dbm: -50", FLUX))


@pytest.fixture
def plan(tmp_path):
    def write(*windows_s, start_s=START_S):
        rows = [",".join(format_time(start_s + offset_s) for offset_s in window) for window in windows_s]
        (tmp_path / "s.csv").write_text("\n".join(["start,end", *rows]))

    return write


def is_cut(loop, periods=1):
    loop.run(periods)
    return loop.permit("t1")[0] != "continue"


def test_no_full_permit_outlasts_the_start_of_even_the_shortest_window(zone, plan):
    plan((30.4, 30.5), LATER)
    loop, full_until_s = Loop(zone, start_s=START_S), []
    while loop.now.wall_s < START_S + 30:
        if not is_cut(loop):
            full_until_s.append(loop.now.wall_s + loop["tx/t1/permit"]["valid_for_s"] - START_S)
    assert 25 < max(full_until_s) < 30.4
    assert loop["receiver/dish"]["limit_dbm"] == -180.15
    assert not is_cut(loop, 40)


def test_hours_protect_outside_the_windows(write_zone, plan):
    plan(LATER)
    for hours, expected in (("09:00-11:00", True), ("12:00-13:00", False)):
        zone = write_zone(("limit_dbm: -50", f"{FLUX}, hours: {hours}"))
        assert is_cut(Loop(zone, start_s=START_S), 30) == expected


def test_a_new_window_counts_at_once_and_a_half_written_file_frees_nothing(zone, plan):
    plan(LATER)
    loop = Loop(zone, start_s=START_S)
    assert not is_cut(loop, 30)
    plan(LATER, (0, 1000))
    assert is_cut(loop)
    loop.run(6)
    plan(LATER)
    for _ in range(5):
        loop.run()
        assert loop["receiver/dish"]["protected"]
    assert not is_cut(loop, 40)


@pytest.mark.parametrize("fault", ["missing", "broken", "run out", "far ahead"])
def test_a_schedule_that_cannot_be_used_protects_with_an_alert_until_it_is_mended(zone, plan, tmp_path, fault):
    plan(LATER)
    loop = Loop(zone, start_s=START_S)
    assert not is_cut(loop, 30)
    {
        "missing": (tmp_path / "s.csv").unlink,
        "broken": lambda: (tmp_path / "s.csv").write_text("start,end\n2026-01-0"),
        "run out": lambda: plan((0, 10)),
        "far ahead": lambda: plan((4e6, 5e6)),
    }[fault]()
    assert is_cut(loop)
    assert is_cut(loop, 10)
    assert ("schedule.dish", "raised") in loop.events
    plan(LATER)
    assert not is_cut(loop, 40)
    assert ("schedule.dish", "cleared") in loop.events


def test_a_clock_that_jumps_back_out_of_a_window_raises_the_alert_and_frees_nothing(zone, plan):
    plan((0, 1000))
    loop = Loop(zone, start_s=START_S)
    assert is_cut(loop, 20)
    loop.gates.clear()
    loop.now = Moment(loop.now.wall_s - 3600, loop.now.steady_s)
    before_dbm = loop.permit("t1")[1]
    assert max(loop.powers("t1", 10)) <= before_dbm + 0.1
    assert ("schedule.dish", "raised") in loop.events


def test_a_clock_that_most_sensors_disagree_with_frees_nothing(zone, plan):
    plan(LATER)
    for wrong, is_protected in ((1, False), (5, True)):
        loop = Loop(zone, start_s=START_S)
        for _ in range(3):
            for name in list(loop.zone.sensors)[:wrong]:
                loop.deliver(loop.topics.report(name), loop.report(name).model_copy(update={"time": START_S - 3600}))
            loop.run(sensors=list(loop.zone.sensors)[wrong:])
        assert (loop["receiver/dish"]["protected"], "alert/schedule.dish" in loop.published) == (is_protected,) * 2


def test_a_disk_that_hangs_holds_up_no_period(zone, plan, monkeypatch):
    monkeypatch.undo()
    plan(LATER)
    watch, answer = schedule_watch.ScheduleWatch(load_zone(zone), Moment(START_S, 0)), threading.Event()
    monkeypatch.setattr(schedule_watch, "read_schedule", lambda *_: answer.wait(30))
    monkeypatch.setattr(schedule_watch, "_STUCK_S", 0)
    plan((1, 2), LATER)
    began_s = time.monotonic()
    schedules = watch.schedules(Moment(START_S, 1))
    answer.set()
    assert time.monotonic() - began_s < 5
    assert (schedules, "slow to read" in next(watch.conditions(START_S)).text) == ({}, True)


def test_check_sums_up_the_schedule_and_warns(zone, plan, rdz):
    assert "is missing" in rdz.json("check", zone)["limits"]["dish"]["schedule"]["problem"]
    plan((0, 1800), (3600, 5400))
    text = rdz("check", zone)
    assert "2 windows, 1.00 h in all, from 2026-01-05 10:00:00 UTC until 2026-01-05 11:30:00 UTC" in text
    assert "ran out at" in text
    plan(LATER, start_s=time.time())
    assert "runs out within a day" in rdz("check", zone)


def test_the_report_gives_the_share_of_protected_time_from_the_record_alone(zone, plan, rdz, tmp_path):
    """No sensors before the window, which does not count; 40 s kept in it; and no fusion after it, which counts."""
    plan((40, 80), LATER)
    with closing(Store(load_zone(zone))) as store:
        loop = Loop(zone, journal=Journal(store.write), start_s=START_S)
        loop.run(10, sensors=[])
        loop.run(80)
        loop.wait(12)
        loop.run(5)
    plan((0, 1000))
    dish = rdz.json("report", zone, "--out", tmp_path / "report.html")["limits"]["dish"]
    assert dish["seconds"]["unknown"] >= 9
    assert (dish["protected_s"], dish["not_shown_s"], dish["not_shown_share"]) == pytest.approx((50, 10, 0.2))
    assert "<td>dish</td><td>50.0 s</td><td>10.0 s</td><td>20%</td>" in (tmp_path / "report.html").read_text()
    early = rdz.json("report", zone, "--out", tmp_path / "report.html", "--until", "2026-01-05T10:00:30Z")
    assert early["limits"]["dish"]["not_shown_share"] is None


@pytest.mark.slow
def test_a_simulated_zone_follows_the_file_beside_the_original(zone, plan, simulated_zone):
    plan(LATER, start_s=time.time())
    sim = simulated_zone(zone, period_s=0.2)
    sim.wait_for("receiver/dish", protected=False)
    sim.clear()
    plan((0, 1000), start_s=time.time())
    sim.wait_for("receiver/dish", protected=True)
