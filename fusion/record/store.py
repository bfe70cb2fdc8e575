"""Writing the record, on a thread of its own: no trouble with the disk may hold up a permit."""

import json
import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

from fusion.record.schema import TIMED, open_for_writing, path_of
from rdz.database import is_damage, set_aside
from rdz.errors import InputError
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

Row = Sequence[Any]

_SECONDS_BETWEEN_COMMITS = 0.5
_MOST_WAITING = 50_000
_SECONDS_BETWEEN_PRUNINGS = 10.0
_MOST_PRUNED_S = 100.0
"""How much of the oldest one pruning removes, so that a clock that jumps years ahead cannot empty the record."""
_DAMAGE_SHOWN_S = 3600.0


class Store:
    """While the disk fails, rows wait in memory and `problem` says so. Beyond a limit the oldest go, readings first."""

    def __init__(self, zone: Zone) -> None:
        self.on_stored: Callable[[list[Row]], None] = lambda _: None
        """It is given the readings of each commit, once they are safe on the disk."""
        self.retention = zone.retention
        self.memory: dict[str, Any] = {}
        """What was remembered when it was opened."""
        self._path = path_of(zone)
        self._database: sqlite3.Connection | None = None
        self._readings: deque[tuple[str, Row]] = deque(maxlen=_MOST_WAITING)
        self._others: deque[tuple[str, Row]] = deque(maxlen=_MOST_WAITING)
        self._failure: str | None = None
        self._damage: tuple[str, float] | None = None
        self._pruned_s = time.monotonic()
        self._closed, self._hurry = False, threading.Event()
        if not self._attempt(self._recall):
            self._attempt(self._recall)
        self._thread = threading.Thread(target=self._run, name="record", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str | None:
        return self._failure or (self._damage[0] if self._damage and time.monotonic() < self._damage[1] else None)

    def write(self, table: str, row: Row) -> None:
        (self._readings if table == "readings" else self._others).append((table, row))
        if table == "memory" and row[0] == "orders":
            self._hurry.set()

    def close(self) -> None:
        self._closed = True
        self._hurry.set()
        self._thread.join(10)

    def _recall(self, database: sqlite3.Connection) -> None:
        self.memory = {key: json.loads(value) for key, value in database.execute("SELECT key, value FROM memory")}

    def _run(self) -> None:
        is_last = False
        while not is_last:
            self._hurry.wait(_SECONDS_BETWEEN_COMMITS)
            self._hurry.clear()
            is_last = self._closed
            # Pruning comes first, since it is what makes room on a full disk.
            if time.monotonic() > self._pruned_s + _SECONDS_BETWEEN_PRUNINGS:
                self._pruned_s = time.monotonic()
                self._attempt(
                    lambda database: prune(database, self.retention.readings_days, self.retention.record_days)
                )
            with suppress(InputError):
                self._commit()
        if self._database:
            self._database.close()

    def _commit(self) -> None:
        others, readings = ([queue.popleft() for _ in range(len(queue))] for queue in (self._others, self._readings))

        def insert(database: sqlite3.Connection) -> None:
            for table, group in groupby(others + readings, lambda item: item[0]):
                rows = [row for _, row in group]
                how = "REPLACE" if table == "memory" else "IGNORE"
                database.executemany(f"INSERT OR {how} INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

        if not (others or readings):
            return
        if self._attempt(insert):
            self._failure = None
            self.on_stored([row for _, row in readings])
            return
        for queue, rows in ((self._others, others), (self._readings, readings)):
            room = _MOST_WAITING - len(queue)
            queue.extendleft(reversed(rows[max(len(rows) - room, 0) :]))

    def _attempt(self, work: Callable[[sqlite3.Connection], None]) -> bool:
        try:
            self._database = self._database or open_for_writing(self._path)
            with self._database:
                work(self._database)
            return True
        except (sqlite3.Error, OSError, json.JSONDecodeError) as error:
            database, self._database = self._database, None
            if database:
                database.close()
            self._note(error)
            return False

    def _note(self, error: Exception) -> None:
        text = f"The record {self._path} cannot be written: {error}. Protection goes on. Check the disk."
        if is_damage(error) or isinstance(error, json.JSONDecodeError):
            with suppress(OSError):
                text = (
                    f"The record was damaged: {error}. It is kept as {set_aside(self._path)}, and a new one is begun."
                )
                self._damage = text, time.monotonic() + _DAMAGE_SHOWN_S
                return log.error("%s", text)
        if text != self._failure:
            log.error("%s", text)
        self._failure = text


def prune(database: sqlite3.Connection, readings_days: float, record_days: float) -> None:
    """Rows that still hold at the start of what is kept stay, however old they are."""
    for table, key in TIMED.items():
        cutoff_s = time.time() - 86400 * (readings_days if table == "readings" else record_days)
        holding = (
            f"AND rowid NOT IN (SELECT max(rowid) FROM {table} WHERE time < :cutoff GROUP BY {key})" if key else ""
        )
        old = f"FROM {table} WHERE time < :cutoff {holding}"
        database.execute(f"DELETE {old} AND time <= (SELECT min(time) {old}) + {_MOST_PRUNED_S}", {"cutoff": cutoff_s})
