"""A wrong clock loses nothing from the record, and is said."""

import time
from collections import Counter
from contextlib import closing

import pytest

from fusion.record import queries, series
from fusion.record.journal import Journal
from fusion.record.pruning import prune
from fusion.record.schema import ZONE, open_for_writing
from fusion.record.series_writer import SeriesWriter
from fusion.record.store import Store
from rdz import load_zone
from tests.fusion.loop import Loop
from tests.fusion.record.test_series import START_S, reading_at

DAY_S = 86400


@pytest.fixture
def database(tmp_path):
    with closing(open_for_writing(tmp_path / "record")) as database:
        yield database


@pytest.fixture(params=["version 1", "blocks", "recent"])
def write(request, database):
    def write(start_s, *spells):
        states = [state for state, periods in spells for _ in range(periods)]
        rows = [(START_S + start_s + k, ZONE, state, None, None, None, None, True) for k, state in enumerate(states)]
        if request.param == "version 1":
            database.executemany("INSERT INTO estimates_v1 VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
        else:
            writer = SeriesWriter(database)
            (writer.gather if request.param == "blocks" else writer.add)([], rows)

    return write


def history(database, start_s, end_s):
    whole, seconds = queries.limit_histories(database, START_S + start_s, START_S + end_s, 1)[ZONE], Counter()
    for one in whole.stretches:
        seconds[one.state] += one.end_s - one.start_s
    return seconds, whole.repeated_violation_s


def test_the_worst_state_wins_where_runs_overlap(database, write):
    write(0, ("ok", 10), ("violation", 42), ("warning", 8))
    write(20.4, ("ok", 35), ("unknown", 1), ("ok", 20))
    seconds, repeated_s = history(database, 0, 90)
    assert seconds == pytest.approx({"ok": 26.4, "violation": 42, "warning": 9, "unknown": 1, "unmonitored": 11.6})
    assert (history(database, 30, 40), repeated_s) == (({"violation": 10}, 0), 0)
    assert queries.setbacks(database, START_S + 30, START_S + 40) == [queries.Setback(START_S + 59, START_S + 20.4)]
    assert queries.setbacks(database, START_S + 60, START_S + 90) == []


def test_two_violations_on_the_same_times_both_count(database, write):
    write(0, ("violation", 42), ("ok", 8))
    write(30, ("violation", 20), ("ok", 10))
    seconds, repeated_s = history(database, 0, 60)
    assert (seconds["violation"], repeated_s) == (50, 12)


def test_an_alert_that_was_cleared_after_a_setback_holds_only_where_it_stood(database, write):
    write(0, ("violation", 50))
    write(5, ("ok", 100))
    rows = [(START_S + 10, "raised"), (START_S + 6, "cleared")]
    database.executemany("INSERT INTO alerts (time, id, state) VALUES (?, 'leakage.dish', ?)", rows)
    during, after = (queries.rows_in_force(database, "alerts", START_S + s, START_S + s + 9) for s in (30, 70))
    assert (during, after) == (database.execute("SELECT * FROM alerts").fetchall(), during[1:])


@pytest.mark.parametrize(("behind_s", "events"), [(5, ["raised", "cleared"]), (0, [])])
def test_a_start_behind_the_record_raises_an_alert_until_the_clock_has_passed_it(zone, behind_s, events):
    with closing(Store(load_zone(zone))) as store:
        first = Loop(zone, journal=Journal(store.write))
        first.run(2, sensors=[])
    with closing(Store(load_zone(zone))) as store:
        second = Loop(zone, remembered=store.memory, start_s=first.now.wall_s - behind_s)
    second.run(4, sensors=[])
    assert ("clock.fusion" in second.monitor.diagnosis.alerts.active) == bool(behind_s)
    second.run(20, sensors=[])
    assert [state for name, state in second.events if name == "clock.fusion"] == events


@pytest.mark.parametrize(
    ("ages_days", "kept"),
    [
        ([9, 8, 1], [1]),
        ([9, 2, 30, 1], [2, 30, 1]),
        ([-900, 9, 1], [-900, 1]),
        ([15_000, 1], [15_000, 1]),
        ([15_000, 9, 1], [1]),
    ],
    ids=["right", "set back", "once ahead", "unset at first", "unset long ago"],
)
def test_pruning_goes_by_the_order_of_writing_as_well_as_by_the_clock(database, ages_days, kept):
    now_s = time.time()
    for age_days in ages_days:
        time_s = now_s - DAY_S * age_days
        SeriesWriter(database).gather([reading_at(time_s, age_days)], [(time_s, ZONE, "violation", 0, 0, 0, 0, 1)])
        database.execute("INSERT INTO models VALUES (?, ?)", (time_s, age_days))
    for _ in ages_days:
        prune(database, 7, 7)
    assert [int(text) for (text,) in database.execute("SELECT summary FROM models ORDER BY rowid")] == kept
    assert sorted(seq for (seq,) in database.execute("SELECT seq FROM readings")) == sorted(kept)
    parts = [part[ZONE] for part in series.estimates(database, 0, 1e11) if part]
    assert [round((now_s - rows[0, 0]) / DAY_S) for rows in parts] == kept


def test_a_clock_that_is_years_ahead_prunes_only_minutes_at_a_time(database):
    old_s = time.time() - 1000 * DAY_S
    database.executemany("INSERT INTO models VALUES (?, '')", [(old_s + 60 * k,) for k in range(1000)])
    prune(database, 7, 400)
    assert database.execute("SELECT count(*) FROM models").fetchone() == (989,)
