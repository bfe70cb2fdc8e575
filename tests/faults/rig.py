"""A zone of real processes behind unreliable links, and random faults to put it through."""

import getpass
import os
import random
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path

from rdz import load_zone
from sim_backend.medium import Medium
from tests.faults.disk import Disk
from tests.faults.proxy import Proxy
from tests.faults.witness import CLOCK_ERROR_S, Witness
from tests.support import NO_BROKER, ZONE, Mosquitto, wait_until

NODES = ("s0", "s3")
BROKER_FAULTS = ("kill broker", "restore an old save")
CLOCK_FAULTS = ("fusion starts on a wrong clock", "node starts on a wrong clock")
DISK_FAULTS = ("fusion starts on a full disk", "fusion starts on a read-only disk")
"""These need root."""
FAULTS = (*BROKER_FAULTS, "kill fusion", "kill node", "freeze link", "cut link", *CLOCK_FAULTS)
_PERMIT_LIFE_S = 3.0
_FAULT_SETTLES_S = 1.1
"""After this the witness knows whether fusion is still heard."""


@dataclass
class Outcome:
    stored: int
    from_spools: int
    missing: int
    doubled: int
    lapses: int
    """How often the beacon's permit ran out."""
    sent_without_permit_s: float
    witnessed: Counter
    """Stops and leaks, their ends, and those of each that were lost."""


class Rig:
    def __init__(self, folder, mosquitto_program, muting_s, kinds=FAULTS):
        """The beacon has `muting_s` to fall silent, once its permit has lapsed."""
        self._folder, self._muting_s, self._kinds, self._processes = folder, muting_s, kinds, {}
        saving = f"persistence true\npersistence_location {folder}/\nautosave_interval 1\nuser {getpass.getuser()}"
        self._broker, self._saves = Mosquitto(mosquitto_program, folder, settings=saving), []
        self._proxies = {name: Proxy(self._broker.address.port) for name in ("fusion", "t1", *NODES)}
        text = ZONE.replace("period_s: 1", "period_s: 0.5\nstate_dir: state\nprior: {exponent: 3.5}")
        text = text.replace("power_dbm: 30}", "power_dbm: 30, radio: {kind: sim}}")
        text = text.replace("power_dbm: 30, pilot_dbm: 24", "power_dbm: 0")
        for name, proxy in self._proxies.items():
            own = text.replace("state_dir: state", "state_dir: disk") if name == "fusion" else text
            (folder / f"{name}.yaml").write_text(own.replace(NO_BROKER, proxy.url))
        self._medium = Medium(load_zone(folder / "t1.yaml"))
        self._spooled, self._done = set(), threading.Event()

    def run(self, faults, seed, together=2):
        """Each round holds some faults at once. The kinds take turns, in a random order."""
        draw = random.Random(seed)
        kinds = [kind for _ in range(faults) for kind in draw.sample(self._kinds, len(self._kinds))][:faults]
        self._witness = Witness(self._broker.address, random.Random(seed))
        with ExitStack() as stack:
            self._disk = (
                stack.enter_context(closing(Disk(self._folder / "disk"))) if set(DISK_FAULTS) & {*kinds} else None
            )
            threads = stack.enter_context(ThreadPoolExecutor(2))
            self._broker.start()
            stack.callback(self._end)
            self._start_those_that_are_down()
            wait_until(lambda: self._is_on() and len({row[0] for row in self._stored()}) == len(NODES))
            watching, witnessing = threads.submit(self._watch_beacon), threads.submit(self._witness.watch, self._done)
            for first in range(0, faults, together):
                self._round(list(dict.fromkeys(kinds[first : first + together])), draw)
            self._witness.relent()
            self._spooled |= (last := self._in_spools())
            wait_until(lambda: self._is_on() and not last & self._in_spools(), 120)
            self._done.set()
            witnessing.result()
            return self._outcome(*watching.result())

    def _round(self, kinds, draw):
        """Faults of clocks and disks outlast the others, until fusion has run under them for a while."""
        if (self._folder / "mosquitto.db").exists():
            self._saves = [*self._saves[-5:], (self._folder / "mosquitto.db").read_bytes()]
        self._witness.note_faults(hits_broker=bool({*BROKER_FAULTS} & {*kinds}))
        for kind in sorted(kinds, key=lambda kind: "read-only" in kind):
            self._inflict(kind, draw)
        time.sleep(_FAULT_SETTLES_S)
        self._witness.act()
        time.sleep(draw.uniform(0, 4))
        self._spooled |= self._in_spools()
        if {*BROKER_FAULTS} & {*kinds}:
            self._broker.start()
            self._witness.act()
        for proxy in self._proxies.values():
            proxy.state = "up"
        self._start_those_that_are_down()
        cured_s = time.time()
        wait_until(lambda: self._witness.heard_s > cured_s, 120)
        time.sleep(draw.uniform(0.5, 3))
        self._witness.act()
        time.sleep(draw.uniform(0.5, 2))
        for path in self._folder.glob("*.clock"):
            path.unlink()
        if self._disk:
            self._disk.set_read_only(False)
            self._disk.make_room()
        time.sleep(draw.uniform(0.5, 2))

    def _inflict(self, kind, draw):
        if kind in BROKER_FAULTS:
            self._broker.stop()
            if kind == "restore an old save" and self._saves:
                (self._folder / "mosquitto.db").write_bytes(draw.choice(self._saves))
        elif kind.endswith("link"):
            proxy = self._proxies[draw.choice(sorted(self._proxies))]
            proxy.cut() if kind == "cut link" else setattr(proxy, "state", "frozen")
        else:
            self._kill(name := "fusion" if "fusion" in kind else draw.choice(NODES))
            if kind in CLOCK_FAULTS:
                (self._folder / f"{name}.clock").write_text(str(draw.choice((-CLOCK_ERROR_S, CLOCK_ERROR_S))))
            elif kind in DISK_FAULTS:
                self._disk.fill() if "full" in kind else self._disk.set_read_only(True)

    def _outcome(self, lapses, unpermitted_s):
        stored = Counter(self._stored())
        # A report is numbered as it is spooled, so all that come before one that was spooled were spooled too.
        last = {(sensor, boot): seq for sensor, boot, seq in sorted(self._spooled)}
        due = {(*key, seq) for key, most in last.items() for seq in range(most + 1)}
        missing, doubled = len(due - set(stored)), stored.total() - len(stored)
        return Outcome(len(stored), len(self._spooled), missing, doubled, lapses, unpermitted_s, self._witness.counts)

    def _is_on(self):
        return "t1" in self._medium.signals()

    def _watch_beacon(self):
        lapses, unpermitted_s, had_lapsed = 0, 0.0, False
        while not self._done.wait(0.02):
            asked_s, is_on = time.time(), self._is_on()
            has_lapsed = asked_s > self._proxies["t1"].permit_s + _PERMIT_LIFE_S + self._muting_s
            lapses, had_lapsed = lapses + (has_lapsed and not had_lapsed), has_lapsed
            unpermitted_s += 0.02 * (has_lapsed and is_on)
        return lapses, unpermitted_s

    def _start_those_that_are_down(self):
        for name in self._proxies.keys() - self._processes.keys():
            command = ["fusion"] if name == "fusion" else ["beacon" if name == "t1" else "node", "--id", name]
            launcher = [sys.executable, "-m", "tests.faults.wrong_clock", self._folder / f"{name}.clock"]
            with (self._folder / f"{name}.log").open("a") as log:
                self._processes[name] = subprocess.Popen(
                    [*launcher, *command, self._folder / f"{name}.yaml"],
                    cwd=Path(__file__).parents[2],
                    stderr=log,
                    start_new_session=True,
                )

    def _kill(self, name):
        if process := self._processes.pop(name, None):
            assert process.poll() is None, (self._folder / f"{name}.log").read_text()[-5000:]
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _end(self):
        self._done.set()
        with ExitStack() as stack:
            stack.callback(self._broker.stop)
            for name, proxy in self._proxies.items():
                stack.callback(proxy.close)
                stack.callback(self._kill, name)

    def _stored(self):
        return self._rows("disk/field.sqlite", "SELECT sensor, boot, seq FROM readings")

    def _in_spools(self):
        query = "SELECT boot, seq FROM reports"
        return {(name, *row) for name in NODES for row in self._rows(f"state/field.{name}.spool", query)}

    def _rows(self, name, query):
        address = f"{(self._folder / name).as_uri()}?mode=ro"
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(address, uri=True)) as database:
            return database.execute(query).fetchall()
        return []
