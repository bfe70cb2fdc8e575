"""Writing the record, on a thread of its own: no trouble with the disk may hold up a permit."""

import logging
import math
import sqlite3
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fusion.record.blocks import Row, StoredReading
from fusion.record.commit_timing import CommitTiming
from fusion.record.memory import LOST, READ_ERRORS, merged, recall, stored_memory
from fusion.record.pruning import SECONDS_BETWEEN_PRUNINGS, prune
from fusion.record.schema import open_for_writing, path_of
from fusion.record.series_writer import READINGS_WORTH_A_BLOCK, SeriesWriter
from rdz.database import is_damage, set_aside
from rdz.errors import InputError
from rdz.zone.values import Zone

__all__ = ["Row", "Store"]

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LOOKS = 0.5
_REST_OF_A_PERIOD_S = 0.02
"""An urgent row waits this long, so that the rows that are written with it share its commit."""
_MOST_WAITING = 50_000
_DAMAGE_SHOWN_S = 3600.0
_REMEMBER = """INSERT INTO memory VALUES (?, ?)
    ON CONFLICT (key) DO UPDATE SET value = excluded.value WHERE value != excluded.value"""


class Store:
    """While the disk fails, rows wait in memory and `problem` says so. Beyond a limit the oldest go, readings first."""

    def __init__(self, zone: Zone) -> None:
        self.on_stored: Callable[[list[Row]], None] = lambda _: None
        """It is given the readings of each commit, once they are safe on the disk, and no readings between commits."""
        self.retention = zone.retention
        self._path = path_of(zone)
        self.memory = recall(self._path)
        """What was remembered when it was opened. If that could not be read whole, `lost` is true in it."""
        self._open: tuple[sqlite3.Connection, SeriesWriter] | None = None
        self._readings, self._estimates, self._others = (deque[Row](maxlen=_MOST_WAITING) for _ in range(3))
        self._values: dict[str, str] = {}
        """The last value of each key of the memory."""
        self._stored_values: dict[str, str] = {}
        self._unread: dict[str, Any] | None = None if self.is_memory_lost else {}
        """Memory that could be read only after the start. The monitor knows nothing of it, and must not erase it."""
        self._context: dict[tuple[str, str], Row] = {}
        """The rows without which a new record could not be read."""
        self._timing, self._due_s = CommitTiming(zone.period_s), math.inf
        self._failure: str | None = None
        self._damage: tuple[str, float] | None = None
        self._closed, self._hurry, self._lock = False, threading.Event(), threading.Lock()
        if not self._attempt(None) and self._damage:
            self._attempt(None)
        self._thread = threading.Thread(target=self._run, name="record", daemon=True)
        self._thread.start()

    @property
    def is_memory_lost(self) -> bool:
        return LOST in self.memory

    @property
    def problem(self) -> str | None:
        return self._failure or (self._damage[0] if self._damage and time.monotonic() < self._damage[1] else None)

    def write(self, table: str, row: Row) -> None:
        now_s = time.monotonic()
        with self._lock:
            if table == "readings":
                self._readings.append(row[: len(StoredReading._fields)])
            elif table == "estimates":
                self._estimates.append(row)
            elif table == "memory":
                self._values[row[0]] = row[1]
            else:
                self._others.append((table, row))
                if table in ("zones", "emissions"):
                    self._context[table, row[1]] = row
            wait_s = self._timing.wait_s(table, row, now_s)
            self._due_s = min(self._due_s, now_s + wait_s)
        if not wait_s and not self._failure:
            self._hurry.set()

    def close(self) -> None:
        self._closed = True
        self._hurry.set()
        self._thread.join(10)

    def _run(self) -> None:
        try:
            self._write_until_closed()
        except Exception as error:
            # Otherwise the zone would look well while nothing is recorded.
            log.exception("the record's writer has failed")
            self._failure = f"The record is no longer written: {error!r}. Protection goes on. Restart fusion."
        finally:
            self._disconnect()

    def _write_until_closed(self) -> None:
        is_last, prune_s = False, time.monotonic() + SECONDS_BETWEEN_PRUNINGS / 6
        while not is_last:
            if self._hurry.wait(_SECONDS_BETWEEN_LOOKS) and not self._closed:
                time.sleep(_REST_OF_A_PERIOD_S)
            self._hurry.clear()
            is_last, now_s = self._closed, time.monotonic()
            with suppress(InputError):
                # Rather a little early than a whole look late.
                is_due = now_s + _SECONDS_BETWEEN_LOOKS / 2 >= self._due_s
                if is_due or is_last or self._failure or len(self._readings) >= READINGS_WORTH_A_BLOCK:
                    self._commit()
                else:
                    self.on_stored([])
                if now_s > prune_s:
                    prune_s = now_s + SECONDS_BETWEEN_PRUNINGS
                    self._attempt(self._prune)
        if self._open:
            self._attempt(lambda _, series: series.gather())

    def _prune(self, database: sqlite3.Connection, _: SeriesWriter) -> None:
        prune(database, self.retention.readings_days, self.retention.record_days)

    def _commit(self) -> None:
        queues = self._readings, self._estimates, self._others
        with self._lock:
            readings, estimates, others = taken = [list(queue) for queue in queues]
            for queue in queues:
                queue.clear()
            values, self._due_s = dict(self._values), math.inf

        def insert(database: sqlite3.Connection, series: SeriesWriter) -> None:
            tables = defaultdict(list)
            for table, row in others:
                tables[table].append(row)
            for table, rows in tables.items():
                database.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)
            unread = self._unread or {}
            for key, text in values.items():
                if text is not self._stored_values.get(key):
                    database.execute(_REMEMBER, (key, merged(unread[key], text) if key in unread else text))
            series.add(readings, estimates)

        if self._attempt(insert):
            self._stored_values = values
            if any(taken):
                self._failure = None
            self.on_stored(readings)
            return
        with self._lock:
            self._due_s = -math.inf
            for queue, rows in zip(queues, taken, strict=True):
                queue.extendleft(reversed(rows[max(len(rows) + len(queue) - _MOST_WAITING, 0) :]))

    def _attempt(self, work: Callable[[sqlite3.Connection, SeriesWriter], None] | None) -> bool:
        """Open the record if need be, and do the work in one transaction."""
        try:
            database, series = self._open = self._open or self._connect()
            if work:
                with database:
                    database.execute("BEGIN IMMEDIATE")
                    work(database, series)
            return True
        except READ_ERRORS as error:
            self._disconnect()
            self._note(error)
            return False

    def _connect(self) -> tuple[sqlite3.Connection, SeriesWriter]:
        database = open_for_writing(self._path)
        try:
            if self._unread is None:
                self._unread = stored_memory(database)
            return database, SeriesWriter(database)
        except BaseException:
            database.close()
            raise

    def _disconnect(self) -> None:
        if self._open:
            self._open[0].close()
        self._open = None

    def _note(self, error: Exception) -> None:
        text = f"The record {self._path} cannot be written: {error}. Protection goes on. Check the disk."
        if is_damage(error) or not isinstance(error, sqlite3.Error | OSError):
            with suppress(OSError):
                text = (
                    f"The record was damaged: {error}. It is kept as {set_aside(self._path)}, and a new one is begun."
                )
                self._damage = text, time.monotonic() + _DAMAGE_SHOWN_S
                with self._lock:
                    self._others.extendleft((table, row) for (table, _), row in self._context.items())
                    self._stored_values, self._due_s = {}, -math.inf
                return log.error("%s", text)
        if text != self._failure:
            log.error("%s", text)
        self._failure = text
