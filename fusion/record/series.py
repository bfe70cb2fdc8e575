"""Reading the two long series, readings and estimates, from wherever a record of any version keeps them."""

import heapq
import math
import sqlite3
from collections.abc import Iterator, Sequence
from itertools import count, pairwise
from operator import itemgetter

from fusion.record.blocks import Estimates, Row, StoredReading, by_place, unpack, unpack_estimates
from fusion.record.schema import ZONE

SERIES = ("readings", "estimates")
_ROWS_AT_ONCE = 50_000


def readings(record: sqlite3.Connection, start_s: float, end_s: float) -> Iterator[StoredReading]:
    """The readings in a range, in the order of their times."""
    query = f"SELECT * FROM {_plain_table(record, 'readings')} WHERE time >= ? AND time < ? ORDER BY time"
    plain, newest = record.execute(query, (start_s, end_s)), sorted(recent(record, "readings"), key=itemgetter(0))
    rows = heapq.merge(plain, _readings_in_blocks(record, start_s, end_s), newest, key=itemgetter(0))
    return (StoredReading._make(row) for row in rows if start_s <= row[0] < end_s)


def estimates(record: sqlite3.Connection, start_s: float, end_s: float) -> Iterator[Estimates]:
    """The estimates in a range, a part at a time, in the order of writing."""
    for part in _estimates_near(record, start_s, end_s):
        within = {place: rows[(rows[:, 0] >= start_s) & (rows[:, 0] < end_s)] for place, rows in part.items()}
        yield {place: rows for place, rows in within.items() if len(rows)}


def recent(record: sqlite3.Connection, series: str) -> list[Row]:
    """The rows that are not yet in a block, in the order of writing."""
    commits = record.execute("SELECT data FROM recent ORDER BY rowid") if _has_blocks(record) else ()
    return [row for (data,) in commits for row in unpack(data)[series]]


def edge_times(record: sqlite3.Connection, series: str) -> list[float]:
    """Some of a series' times, among which are its earliest and its latest."""
    queries = [f"SELECT {edge}(time) FROM {_plain_table(record, series)}" for edge in ("min", "max")]
    queries += [f"SELECT {edge} FROM {series}_blocks" for edge in ("min(first_s)", "max(time)") if _has_blocks(record)]
    times_s = [record.execute(query).fetchone()[0] for query in queries] + [row[0] for row in recent(record, series)]
    return [time_s for time_s in times_s if time_s is not None]


def last_period_s(record: sqlite3.Connection) -> float | None:
    """The time of the last period that was written. After a setback it is not the latest."""
    if rows := recent(record, "estimates"):
        return float(rows[-1][0])
    for table in ["estimates_blocks"] * _has_blocks(record) + [_plain_table(record, "estimates")]:
        if row := record.execute(f"SELECT time FROM {table} ORDER BY rowid DESC LIMIT 1").fetchone():
            return float(row[0])
    return None


def backward_steps(record: sqlite3.Connection, start_s: float, end_s: float) -> Iterator[tuple[float, float]]:
    """The times of successive periods of which the second is earlier. Version 1's are sought only near the range."""
    plain = _plain_table(record, "estimates")
    rows = f"FROM {plain} WHERE time >= :start AND time < :end"
    query = f"""SELECT * FROM (
        SELECT lag(time) OVER (ORDER BY rowid) AS earlier, time FROM {plain} WHERE place = :zone
        AND rowid BETWEEN (SELECT min(+rowid) {rows}) AND (SELECT max(+rowid) {rows})
    ) WHERE time < earlier"""
    yield from record.execute(query, {"start": start_s, "end": end_s, "zone": ZONE})
    spans: list[Sequence[float]] = [*record.execute(f"SELECT time, time FROM {plain} ORDER BY rowid DESC LIMIT 1")]
    if _has_blocks(record):
        spans += record.execute("SELECT first_s, time FROM estimates_blocks ORDER BY rowid")
    spans += [(row[0], row[0]) for row in recent(record, "estimates") if row[1] == ZONE]
    # A block's times are rounded to the millisecond.
    yield from ((a[1], b[0]) for a, b in pairwise(spans) if b[0] < a[1] - 0.001)


def _estimates_near(record: sqlite3.Connection, start_s: float, end_s: float) -> Iterator[Estimates]:
    plain = _plain_table(record, "estimates")
    query = f"SELECT * FROM {plain} WHERE rowid IN (SELECT rowid FROM {plain} WHERE time >= ? AND time < ?)"
    cursor = record.execute(f"{query} ORDER BY rowid", (start_s, end_s))
    while rows := cursor.fetchmany(_ROWS_AT_ONCE):
        yield by_place(rows)
    for _, data in _blocks(record, "estimates", start_s, end_s, "rowid"):
        yield unpack_estimates(data)
    yield by_place(recent(record, "estimates"))


def _readings_in_blocks(record: sqlite3.Connection, start_s: float, end_s: float) -> Iterator[Row]:
    """A node's backlog makes blocks overlap, so a row waits until no later block can come before it."""
    waiting: list[tuple[float, int, Row]] = []
    order = count()

    def before(time_s: float) -> Iterator[Row]:
        while waiting and waiting[0][0] < time_s:
            yield heapq.heappop(waiting)[2]

    for first_s, data in _blocks(record, "readings", start_s, end_s, "first_s, rowid"):
        yield from before(first_s)
        for row in unpack(data):
            heapq.heappush(waiting, (row[0], next(order), row))
    yield from before(math.inf)


def _blocks(
    record: sqlite3.Connection, series: str, start_s: float, end_s: float, order: str
) -> Iterator[tuple[float, bytes]]:
    query = f"SELECT rowid, first_s FROM {series}_blocks WHERE time >= ? AND first_s < ? ORDER BY {order}"
    for rowid, first_s in record.execute(query, (start_s, end_s)).fetchall() if _has_blocks(record) else ():
        yield first_s, record.execute(f"SELECT data FROM {series}_blocks WHERE rowid = ?", (rowid,)).fetchone()[0]


def _has_blocks(record: sqlite3.Connection) -> bool:
    return bool(record.execute("PRAGMA user_version").fetchone()[0] >= 2)


def _plain_table(record: sqlite3.Connection, series: str) -> str:
    return f"{series}_v1" if _has_blocks(record) else series
