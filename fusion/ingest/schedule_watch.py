"""Following the receivers' schedule files. Whatever goes wrong with one leaves its receiver protected."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from fusion.alert_condition import AlertCondition
from rdz.clock import Moment
from rdz.errors import InputError
from rdz.zone.schedule import Schedule
from rdz.zone.schedule_file import read_schedule
from rdz.zone.values import Zone

log = logging.getLogger(__name__)

SETTLING_S = 5.0
"""A table that is half written can be valid, so a change frees no time until it has stood for this long."""
_FIRST_WAIT_S = 5.0
_WAIT_S = 0.05
_STUCK_S = 5.0


class ScheduleWatch:
    def __init__(self, zone: Zone, now: Moment) -> None:
        paths = {name: one.schedule for name, one in zone.receivers.items() if one.schedule}
        files = {path: _WatchedFile(path, ZoneInfo(zone.timezone)) for path in paths.values()}
        self._files = {name: files[path] for name, path in paths.items()}
        self._wait_s = min(_WAIT_S, zone.period_s / 10)
        self._look(now, _FIRST_WAIT_S)

    def schedules(self, now: Moment) -> dict[str, tuple[Schedule, ...]]:
        """Once a period. A file that takes longer than a moment to read counts from a later period."""
        self._look(now, self._wait_s)
        good = {name: [one for one in file.versions if isinstance(one, Schedule)] for name, file in self._files.items()}
        return {name: tuple(found) for name, found in good.items() if len(found) == len(self._files[name].versions)}

    def conditions(self, time_s: float) -> Iterator[AlertCondition]:
        for name, file in self._files.items():
            problems = [
                one if isinstance(one, str) else (lapse := one.lapse(time_s)) and f"{file.path}: {lapse}"
                for one in file.versions
            ]
            if problem := next(filter(None, problems), None):
                text = f"{name} is protected at all times, since its schedule cannot be used. {problem}"
                yield AlertCondition("schedule", name, text, periods=2)

    def _look(self, now: Moment, wait_s: float) -> None:
        files, deadline_s = set(self._files.values()), time.monotonic() + wait_s
        for file in files:
            file.start_looking(now.steady_s)
        for file in files:
            file.collect(now.steady_s, max(deadline_s - time.monotonic(), 0))


class _WatchedFile:
    """A thread does all that touches the file, since even `stat` can hang on a network's disk."""

    def __init__(self, path: Path, timezone: tzinfo) -> None:
        self.path, self._timezone = path, timezone
        self.versions: tuple[Schedule | str, ...] = ()
        """The latest content, and the last that had settled. Text says why there is no schedule."""
        self._found: Schedule | str = f"{path}: is slow to read. Check its disk."
        self._slow = self._found
        self._changed_s = -math.inf
        self._stamp: object = None
        self._reread_s = -math.inf
        self._thread: threading.Thread | None = None
        self._started_s = 0.0

    def start_looking(self, steady_s: float) -> None:
        if not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._look, args=(steady_s,), name="schedule", daemon=True)
            self._started_s = time.monotonic()
            self._thread.start()

    def collect(self, steady_s: float, wait_s: float) -> None:
        assert self._thread
        self._thread.join(wait_s)
        is_stuck = self._thread.is_alive() and time.monotonic() > self._started_s + _STUCK_S
        latest = self._slow if is_stuck else self._found
        if self.versions and latest != self.versions[0]:
            self._changed_s = steady_s
        self.versions = (latest,) if steady_s >= self._changed_s + SETTLING_S else (latest, self.versions[-1])

    def _look(self, steady_s: float) -> None:
        try:
            status = self.path.stat()
            stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        except OSError:
            stamp = None
        has_changed = stamp != self._stamp
        if has_changed or steady_s >= self._reread_s:
            self._stamp, self._found = stamp, self._read()
            # A failure may pass by itself, and a second write within the disk's tick leaves the stamp as it was.
            self._reread_s = steady_s + SETTLING_S / 2 if has_changed or isinstance(self._found, str) else math.inf

    def _read(self) -> Schedule | str:
        try:
            return read_schedule(self.path, self._timezone)
        except InputError as error:
            return str(error)
        except Exception as error:  # A thread that died would leave the old windows in force.
            log.exception("%s: cannot be read.", self.path)
            return f"{self.path}: cannot be read: {error!r:.200}."
