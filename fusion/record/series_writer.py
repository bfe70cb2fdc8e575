"""Writing readings and estimates with little wear.

A commit costs a whole page of each table and index that it touches. So it adds just one row to `recent`, and every few
minutes those rows are gathered into blocks.
"""

import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter

from pydantic_core import to_json

from fusion.record.blocks import Row, by_place, pack, pack_estimates, unpack
from fusion.record.schema import ZONE
from fusion.record.series import SERIES, recent

_ROWS_IN_A_GATHERING = 5000
READINGS_WORTH_A_BLOCK = 500
_LONGEST_GAP_S = 60.0
"""A block ends at a longer gap, so that old and new rows are pruned and read apart."""
_KEYS = "SELECT {} FROM json_each(?)".format(", ".join(f"json_extract(value, '$[{index}]')" for index in range(4)))

Key = tuple[int, str, str, int]


class SeriesWriter:
    """Each method is for use within a transaction. If that fails, make a new writer."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        readings, estimates = (recent(database, series) for series in SERIES)
        self._recent_keys, self._recent_rows = set(map(_key, readings)), len(readings) + len(estimates)
        self._last_plain_s = database.execute("SELECT max(dated) FROM readings_v1").fetchone()[0] or -math.inf

    def add(self, readings: Sequence[Row], estimates: Sequence[Row]) -> None:
        """A reading that the record already has is left out."""
        new = self._new(readings)
        if len(new) >= READINGS_WORTH_A_BLOCK:
            self._write_blocks(list(new.values()), new)
            new = {}
        self._recent_keys.update(new)
        self._recent_rows += len(new) + len(estimates)
        if self._recent_rows >= _ROWS_IN_A_GATHERING:
            self.gather(list(new.values()), estimates)
        elif new or estimates:
            names: dict[str, dict[str, list[int]]] = {}
            for _, sensor, boot, seq in new:
                names.setdefault(sensor, {}).setdefault(boot, []).append(seq)
            data = pack({"readings": list(new.values()), "estimates": estimates})
            self._database.execute("INSERT INTO recent VALUES (?, ?)", (to_json(names).decode(), data))

    def gather(self, readings: Sequence[Row] = (), estimates: Sequence[Row] = ()) -> None:
        """Move all that is in `recent` into blocks, and these rows after it."""
        database = self._database
        readings = [*recent(database, "readings"), *readings]
        self._write_blocks(readings, map(_key, readings))
        for rows in _cut([*recent(database, "estimates"), *estimates], lambda row: row[1] == ZONE):
            times_s = [round(row[0], 3) for row in rows]
            block = min(times_s), max(times_s), pack_estimates(by_place(rows))
            database.execute("INSERT INTO estimates_blocks VALUES (?, ?, ?)", block)
        database.execute("DELETE FROM recent")
        self._recent_keys, self._recent_rows = set(), 0

    def _write_blocks(self, readings: Sequence[Row], keys: Iterable[Key]) -> None:
        for rows in _cut(sorted(readings, key=itemgetter(0)), lambda _: True):
            block = rows[0][0], rows[-1][0], pack(rows)
            self._database.execute("INSERT INTO readings_blocks VALUES (?, ?, ?)", block)
        self._database.execute(f"INSERT OR IGNORE INTO reading_keys {_KEYS}", (_text(keys),))

    def _new(self, readings: Sequence[Row]) -> dict[Key, Row]:
        new: dict[Key, Row] = {}
        for row in readings:
            if (key := _key(row)) not in self._recent_keys and not self._is_in_the_plain_table(row):
                new.setdefault(key, row)
        (last_us,) = self._database.execute("SELECT coalesce(max(dated_us), -1) FROM reading_keys").fetchone()
        query = f"SELECT * FROM reading_keys WHERE (dated_us, sensor, boot, seq) IN ({_KEYS})"
        for key in self._database.execute(query, (_text(key for key in new if key[0] <= last_us),)):
            new.pop(key, None)
        return new

    def _is_in_the_plain_table(self, row: Row) -> bool:
        query = "SELECT 1 FROM readings_v1 WHERE sensor = ? AND boot = ? AND seq = ? AND dated = ?"
        return bool(row[4] <= self._last_plain_s and self._database.execute(query, row[1:5]).fetchone())


def forget_keys(database: sqlite3.Connection, block: bytes) -> None:
    """Remove the keys of a block of readings that is being pruned."""
    query = f"DELETE FROM reading_keys WHERE (dated_us, sensor, boot, seq) IN ({_KEYS})"
    database.execute(query, (_text(map(_key, unpack(block))),))


def _cut(rows: Sequence[Row], may_begin: Callable[[Row], bool]) -> Iterator[Sequence[Row]]:
    """The rows in blocks. A new one begins at a gap, and wherever the clock went back."""
    first = 0
    for index in range(1, len(rows)):
        if not 0 <= rows[index][0] - rows[index - 1][0] <= _LONGEST_GAP_S and may_begin(rows[index]):
            yield rows[first:index]
            first = index
    if rows:
        yield rows[first:]


def _key(reading: Row) -> Key:
    return round(1e6 * reading[4]), reading[1], reading[2], reading[3]


def _text(keys: Iterable[Key]) -> str:
    """One statement takes all the keys, since each statement waits its turn while messages stream in."""
    return to_json(list(keys)).decode()
