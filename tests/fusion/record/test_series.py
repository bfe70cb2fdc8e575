"""Readings and estimates come back as they were written, and reach the disk when they must."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from fusion.record import series
from fusion.record.blocks import STATES_BY_SEVERITY, StoredReading, by_place
from fusion.record.commit_timing import CommitTiming
from fusion.record.schema import ZONE, open_for_writing, path_of
from fusion.record.series_writer import SeriesWriter
from fusion.record.store import Store
from rdz import load_zone
from tests.support import wait_until

START_S = 1.8e9
ROUTINE_S = CommitTiming(1).wait_s("models", (), 0)


def reading_at(time_s, seq, sensor="s0"):
    return StoredReading(time_s, sensor, 'b"é', seq, time_s, "dBm", -99.123456, None, None, 0, 1, 1.5, None, "{}")


@pytest.fixture
def database(tmp_path):
    with closing(open_for_writing(tmp_path / "record")) as database:
        yield database


@pytest.mark.parametrize("commit", [400, 700])
def test_readings_come_back_whole_once_and_in_order_however_they_came(database, commit):
    random = np.random.default_rng(0)
    readings = [reading_at(START_S + 0.7001 * k, k // 3, f"s{k % 3}") for k in range(6000)]
    late = [readings[k] for k in random.permutation(3000)]
    arrivals = [one for pair in zip(readings[3000:], late, strict=True) for one in pair]
    for first in range(0, len(arrivals), commit):
        SeriesWriter(database).add(arrivals[max(first - 50, 0) : first + commit] + arrivals[:2], [])
    assert database.execute("SELECT count(*) FROM recent").fetchone()[0] > 0
    assert list(series.readings(database, 0, 2e9)) == readings
    assert list(series.readings(database, readings[100].time, readings[5990].time)) == readings[100:5990]
    assert sorted(database.execute("SELECT sensor, boot, seq FROM readings")) == sorted(one[1:4] for one in readings)


def test_every_estimate_comes_back_as_it_was_published_in_a_fifth_of_the_room(database):
    random, rows, writer = np.random.default_rng(0), [], SeriesWriter(database)
    for k in range(2000):
        time_s, state = round(START_S + k + random.uniform(0, 0.01), 3), STATES_BY_SEVERITY[k // 100 % 4]
        figures = [*random.normal([-80, -75], 0.1).round(2), -76.5, round(random.random(), 4), k % 7 > 0]
        rows += [(time_s, ZONE, state, None, None, None, None, True)]
        rows += [(time_s, "dish", state, *((None, None, -1000, None, True) if state == "unknown" else figures))]
    for first in range(0, len(rows), 1500):
        writer.add([], [[float(x) if isinstance(x, float) else x for x in row] for row in rows[first : first + 1500]])
        if first < 3000:
            writer.gather()
    parts = list(series.estimates(database, 0, 2e9))
    for place, expected in by_place(rows).items():
        np.testing.assert_array_equal(np.concatenate([part[place] for part in parts]), expected)
    assert database.execute("SELECT sum(length(data)) FROM estimates_blocks").fetchone()[0] < 3000 * 30 / 5


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("orders", (0, "t1", True, "")),
        ("alerts", (0, "leakage.dish")),
        ("estimates", (0, "dish", "violation")),
    ],
)
def test_an_order_an_alert_and_every_period_of_a_violation_are_committed_at_once(table, row):
    timing = CommitTiming(1)
    assert {timing.wait_s(table, row, second) for second in range(100)} == {0}


def test_what_has_not_changed_waits_for_the_routine_commit():
    timing = CommitTiming(1)
    for table, row in (("memory", ("orders", "{}")), ("memory", ("states", "{}")), ("estimates", (0, "dish", "ok"))):
        assert [timing.wait_s(table, row, second) for second in range(3)] == [0, ROUTINE_S, ROUTINE_S]


def test_a_flapping_transmitter_causes_few_commits_and_delays_no_order():
    timing = CommitTiming(1)
    waits_s = [timing.wait_s("memory", ("states", str(second % 2)), second) for second in range(600)]
    assert (waits_s[:3], max(waits_s)) == ([0, 0, 0], ROUTINE_S)
    assert waits_s.count(0) < 20
    assert {timing.wait_s("memory", ("orders", str(second)), second) for second in range(600, 700)} == {0}


def test_a_backlog_is_acknowledged_soon_enough_for_a_node_to_speed_up():
    timing, row = CommitTiming(60), reading_at(START_S, 0)
    assert timing.wait_s("readings", (*row, True), 0) <= 0.5
    assert timing.wait_s("readings", (*row, False), 0) <= 5


def test_a_reading_is_acknowledged_only_when_another_connection_sees_it(zone):
    seen = []

    def look(readings):
        with closing(sqlite3.connect(path_of(load_zone(zone)))) as database:
            seen.extend(database.execute("SELECT seq FROM readings").fetchall() for _ in readings)

    with closing(Store(load_zone(zone))) as store:
        store.on_stored = look
        store.write("readings", (*reading_at(START_S, 4), True))
        assert wait_until(lambda: seen) == [[(4,)]]
