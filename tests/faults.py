"""A zone of real processes behind unreliable links, and random faults to put it through."""

import os
import random
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass

from rdz import load_zone
from rdz.messages import Message
from sim_backend.broker import LOOPBACK
from sim_backend.medium import Medium
from tests.support import NO_BROKER, ZONE, wait_until

NODES = ("s0", "s3")
FAULTS = ("kill broker", "kill fusion", "kill node", "freeze link", "cut link")
_PERMIT_LIFE_S = 3.0


class Proxy:
    """A TCP link to the broker that can be frozen or cut. It notes the newest permit that it has let through."""

    def __init__(self, port):
        self._far_port, self._listener = port, socket.create_server((LOOPBACK, 0))
        self.url = f"mqtt://{LOOPBACK}:{self._listener.getsockname()[1]}"
        self.state, self.permit_s, self._links = "up", 0.0, []
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self.state = "cut"
        while self._links:
            _end(self._links.pop())

    def close(self):
        _end(self._listener)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                far = socket.socket()
                if self.state == "cut" or far.connect_ex((LOOPBACK, self._far_port)):
                    _end(near), _end(far)
                    continue
                self._links += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                while self.state == "frozen":
                    time.sleep(0.02)
                for head in re.findall(rb'(\{"v":1,"time":"[^"]+"),"action"', data):
                    self.permit_s = max(self.permit_s, Message.decode(head + b"}").time)
                sink.sendall(data)
        _end(source), _end(sink)


def _end(link):
    with suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)
    link.close()


@dataclass
class Outcome:
    stored: int
    from_spools: int
    missing: int
    doubled: int
    lapses: int
    """How often the beacon's permit ran out."""
    sent_without_permit_s: float


class Rig:
    def __init__(self, folder, mosquitto, muting_s):
        """The beacon has `muting_s` to fall silent, once its permit has lapsed."""
        self._muting_s = muting_s
        self._folder, self._broker, self._processes = folder, mosquitto, {}
        self._proxies = {name: Proxy(mosquitto.address.port) for name in ("fusion", "t1", *NODES)}
        text = ZONE.replace("period_s: 1", "period_s: 0.5\nstate_dir: state\nprior: {exponent: 3.5}")
        text = text.replace("power_dbm: 30}", "power_dbm: 30, radio: {kind: sim}}")
        for name, proxy in self._proxies.items():
            (folder / f"{name}.yaml").write_text(text.replace(NO_BROKER, proxy.url))
        self._medium = Medium(load_zone(folder / "t1.yaml"))
        self._spooled, self._done = set(), threading.Event()

    def run(self, faults, seed, together=2):
        """Each round holds some faults at once. The kinds take turns, in a random order."""
        draw = random.Random(seed)
        kinds = [kind for _ in range(faults) for kind in draw.sample(FAULTS, len(FAULTS))][:faults]
        with ThreadPoolExecutor(1) as thread:
            try:
                for name in self._proxies:
                    self._start(name)
                wait_until(
                    lambda: "t1" in self._medium.signals() and len({row[0] for row in self._stored()}) == len(NODES)
                )
                watching = thread.submit(self._watch_beacon)
                for first in range(0, faults, together):
                    cures = dict(self._inflict(kind, draw) for kind in set(kinds[first : first + together]))
                    time.sleep(draw.uniform(1, 5))
                    self._spooled |= self._in_spools()
                    for cure in cures.values():
                        cure()
                    time.sleep(draw.uniform(0.5, 4))
                self._spooled |= (last := self._in_spools())
                wait_until(lambda: "t1" in self._medium.signals() and not last & self._in_spools(), 90)
            finally:
                self._done.set()
                for name in list(self._processes):
                    self._kill(name)
                for proxy in self._proxies.values():
                    proxy.close()
        return self._outcome(*watching.result())

    def _outcome(self, lapses, unpermitted_s):
        stored = Counter(self._stored())
        # A report is numbered as it is spooled, so all that come before one that was spooled were spooled too.
        last = {(sensor, boot): seq for sensor, boot, seq in sorted(self._spooled)}
        due = {(*key, seq) for key, most in last.items() for seq in range(most + 1)}
        return Outcome(
            len(stored), len(self._spooled), len(due - set(stored)), stored.total() - len(stored), lapses, unpermitted_s
        )

    def _inflict(self, kind, draw):
        """What it hits, and the cure."""
        if kind == "kill broker":
            self._broker.stop()
            return "broker", self._broker.start
        if kind.startswith("kill"):
            self._kill(name := "fusion" if kind == "kill fusion" else draw.choice(NODES))
            return name, lambda: self._start(name)
        proxy = self._proxies[name := draw.choice(sorted(self._proxies))]
        proxy.cut() if kind == "cut link" else setattr(proxy, "state", "frozen")
        return f"link of {name}", lambda: setattr(proxy, "state", "up")

    def _watch_beacon(self):
        lapses, unpermitted_s, had_lapsed = 0, 0.0, False
        while not self._done.wait(0.02):
            asked_s, is_on = time.time(), "t1" in self._medium.signals()
            has_lapsed = asked_s > self._proxies["t1"].permit_s + _PERMIT_LIFE_S + self._muting_s
            lapses, had_lapsed = lapses + (has_lapsed and not had_lapsed), has_lapsed
            unpermitted_s += 0.02 * (has_lapsed and is_on)
        return lapses, unpermitted_s

    def _start(self, name):
        command = ["fusion"] if name == "fusion" else ["beacon" if name == "t1" else "node", "--id", name]
        with (self._folder / f"{name}.log").open("a") as log:
            self._processes[name] = subprocess.Popen(
                [sys.executable, "-m", "rdz", *command, self._folder / f"{name}.yaml"],
                stderr=log,
                start_new_session=True,
            )

    def _kill(self, name):
        process = self._processes.pop(name)
        assert process.poll() is None, (self._folder / f"{name}.log").read_text()
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def _stored(self):
        return self._rows("field.sqlite", "SELECT sensor, boot, seq FROM readings")

    def _in_spools(self):
        return {(n, *row) for n in NODES for row in self._rows(f"field.{n}.spool", "SELECT boot, seq FROM reports")}

    def _rows(self, name, query):
        address = f"{(self._folder / 'state' / name).as_uri()}?mode=ro"
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(address, uri=True)) as database:
            return database.execute(query).fetchall()
        return []
