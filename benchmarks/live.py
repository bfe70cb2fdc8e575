"""The fusion daemon behind Mosquitto, under load: `python -m benchmarks.live [latency] [soak] [rates] [page]`."""

import json
import shutil
import sqlite3
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pydantic_core import to_json

from benchmarks.publisher import FleetPublisher
from benchmarks.released import RELEASE_0_2, release
from benchmarks.timing import heading, row
from benchmarks.zones import mosquitto, ring_zone
from fusion.record.schema import path_of
from rdz.messages import Health, format_time
from rdz.messages.spectrum import BANDS, Spectrum
from rdz.mqtt import Connection
from rdz.topics import ANY, Topics
from rdz.zone.values import Zone
from sim_backend.worlds import true_power_dbm, world_of
from tests.browser import browser_page

_RECEIVERS = {
    f"r{k}": {"position": [x, y], "limit_dbm": -20} for k, (x, y) in enumerate([(530, 40), (-600, 0), (0, 700)])
}


class Field:
    """Plays every sensor on one connection, and notes when fusion's messages come."""

    def __init__(self, zone: Zone, connection: Connection, process_id: int) -> None:
        self.zone, self._connection, self._process_id, self._topics = zone, connection, process_id, Topics(zone.name)
        world, places_m = world_of(zone), np.array([sensor.position.xyz for sensor in zone.sensors.values()])
        self.gains_db = np.array([world.gain_db(n, t.position.xyz, places_m) for n, t in zone.transmitters.items()]).T
        self.sent, self._random, self._due_s = 0, np.random.default_rng(0), time.time()
        self._names, self._publisher = list(zone.sensors), FleetPublisher(zone.broker)
        # The largest that a node sends, with a ripple for every pilot.
        ripple_db = {name: self._random.integers(-6, 4, BANDS).tolist() for name in zone.transmitters}
        bands = {"mean_db": [-112.1] * BANDS, "peak_db": [-111.9] * BANDS, "ripple_db": ripple_db}
        self._spectrum = Spectrum(heard=0.9, span_s=0.9, loudest_db=-99.9, **bands).model_dump()
        self.heard: dict[str, list[tuple[float, Any]]] = defaultdict(list)

    def play(self, seconds: float, per_s: float) -> None:
        """Reports are spread evenly, and each sensor sends its health with every fifth."""
        end_s, self._due_s = time.time() + seconds, max(self._due_s, time.time() - 0.1)
        while time.time() < end_s:
            while self._due_s <= time.time():
                self._report(*divmod(self.sent, len(self._names)))
                self.sent, self._due_s = self.sent + 1, self._due_s + 1 / per_s
            self._publisher.flush()
            if delivery := self._connection.receive(0.005):
                self.heard[delivery.topic.split("/", 2)[2]].append((time.time(), json.loads(delivery.payload)))

    def _report(self, seq: int, k: int) -> None:
        powers_db = 30 + self.gains_db[k] + self._random.normal(0, 0.2, len(self.zone.transmitters))
        sources = {
            name: {"detected": True, "power_db": power_db, "sigma_db": 0.2, "offset_hz": 1830.0}
            for name, power_db in zip(self.zone.transmitters, powers_db.round(2).tolist(), strict=True)
        }
        report = {"time": format_time(time.time()), "boot": "b", "seq": seq, "unit": "dBm", "sources": sources}
        report |= {"noise_db": -100.0, "total_db": float(powers_db.max()), "spectrum": self._spectrum}
        self._publisher.publish(self._topics.report(self._names[k]).name, to_json(report), retained=False)
        if (seq + k) % 5 == 0:
            health = Health(state="ok", calibrated=True).encode()
            self._publisher.publish(self._topics.health(self._names[k]).name, health, retained=True)

    def await_model(self) -> None:
        while not any(model["state"] == "ok" for _, model in self.heard["fusion/model"]):
            self.play(1, len(self._names))

    def megabytes(self) -> float:
        """Of fusion and the process that fits for it."""
        children = " ".join(path.read_text() for path in Path(f"/proc/{self._process_id}/task").glob("*/children"))
        pages = [
            int(Path(f"/proc/{one}/statm").read_text().split()[1]) for one in (self._process_id, *children.split())
        ]
        return sum(pages) * 4096 / 1e6

    def stored(self, before_seq: int) -> int:
        with closing(sqlite3.connect(path_of(self.zone))) as database:
            return int(database.execute("SELECT count(*) FROM readings WHERE seq < ?", (before_seq,)).fetchone()[0])


@contextmanager
def _field(sensors: int, sources: int, receivers: dict[str, Any] = _RECEIVERS, **options: Any) -> Iterator[Field]:
    """`options` are for fusion's process."""
    with TemporaryDirectory() as folder, mosquitto(Path(folder)) as broker:
        zone = ring_zone(Path(folder), sensors, sources, broker=str(broker.address), receivers=receivers)
        topics = Topics(zone.name)
        wanted = (topics.model, topics.fusion_health, topics.map, topics.receiver("r0"), topics.permit(ANY))
        fusion = subprocess.Popen(
            [sys.executable, "-m", "rdz", "fusion", zone.path], stderr=subprocess.DEVNULL, **options
        )
        try:
            with Connection(zone.broker, tuple(topic.name for topic in wanted)) as connection:
                field = Field(zone, connection, fusion.pid)
                while not field.heard["fusion/health"]:
                    field.play(0.1, 1e-3 if field.sent else 1)
                yield Field(zone, connection, fusion.pid)
        finally:
            fusion.terminate()
            fusion.wait()


def latency() -> None:
    """This release, and then 0.2.0."""
    heading("Release", "Leaks", "Median delay, ms", "Worst delay, ms", "Median work a decision, ms", "Worst, ms")
    with release(RELEASE_0_2) as released:
        for name, options in (("This", {}), ("0.2.0", released)):
            delays_s, ticks_s = _delays_s(**options)
            row(name, len(delays_s), *(f"{1e3 * f(one):.0f}" for one in (delays_s, ticks_s) for f in (np.median, max)))


def _delays_s(**options: Any) -> tuple[list[float], list[float]]:
    """A leak of 12 dB begins at a random moment. The clock runs from when the sensor by the receiver reports it."""
    with TemporaryDirectory() as folder:
        usual_dbm = true_power_dbm(ring_zone(Path(folder), 72, 3), np.array([[503, 0, 2.0]]))[0]
    delays_s = []
    with _field(72, 3, {"r0": {"position": [503, 0], "limit_dbm": round(usual_dbm) + 21}}, **options) as field:
        field.await_model()
        for wait_s in np.random.default_rng(1).uniform(0, 1, 30):
            permits = [field.heard[f"tx/{name}/permit"] for name in field.zone.transmitters]
            field.play(2, 72)
            while any(heard[-1][1]["action"] != "continue" for heard in permits):
                field.play(1, 72)
            field.play(wait_s, 72)
            field.gains_db += 12
            start_s, field.sent = time.time(), field.sent - field.sent % 72 + 72
            field.play(0.02, 3600)
            field.play(1.5, 72)
            cuts_s = [
                at_s for heard in permits for at_s, one in heard if at_s > start_s and one["action"] != "continue"
            ]
            delays_s.append(min(cuts_s) - start_s)
            field.gains_db -= 12
        return delays_s, [health["tick_s"] for _, health in field.heard["fusion/health"][5:]]


_LOAD = (
    "Reports/s",
    "Seconds",
    "Not stored",
    "Not used",
    "Most waiting",
    "Longest gap in updates, s",
    "Sensors, fewest",
    "Maps",
    "MB",
)


def _load(field: Field, seconds: int, per_s: float) -> bool:
    field.heard.clear()
    # The peak in each fifth of the time.
    megabytes = np.reshape([field.play(1, per_s) or field.megabytes() for _ in range(seconds)], (5, -1)).max(axis=1)
    sent, waiting = field.sent, max(health["waiting"] for _, health in field.heard["fusion/health"])
    gap_s = np.diff([at_s for at_s, _ in field.heard["receiver/r0"]]).max()
    sensors = min(model["sensors"] for _, model in field.heard["fusion/model"])
    first, *_, last = (health for _, health in field.heard["fusion/health"])
    skipped, maps = last.get("skipped", 0) - first.get("skipped", 0), len(field.heard["fusion/map"])
    # Routine readings are committed within 5 s.
    field.play(6, count := len(field.zone.sensors))
    behind = sent // count * count - field.stored(sent // count)
    row(
        per_s,
        seconds,
        behind,
        skipped,
        waiting,
        gap_s,
        sensors,
        maps,
        " ".join(f"{m:.0f}" for m in megabytes),
    )
    return not behind and gap_s < 2 and sensors == count


def soak() -> None:
    heading(*_LOAD)
    with _field(1000, 10) as field:
        field.await_model()
        _load(field, 300, 1000)


def rates() -> None:
    """This release and then 0.1, each until it no longer keeps up."""
    with release() as released:
        for options in ({}, released):
            heading(*_LOAD)
            with _field(1000, 10, **options) as field:
                field.await_model()
                field.play(10, 1000)
                for per_s in range(1500, 3500, 500):
                    if not _load(field, 20, per_s):
                        break


def page() -> None:
    """The dashboard of 360 sensors and 8 sources, in a browser that shares the cores with all the rest."""
    watch_frames = """() => { window.frames_ms = []; let last;
        const next = (now) => { if (last) frames_ms.push(now - last); last = now; requestAnimationFrame(next); };
        requestAnimationFrame(next); }"""
    with _field(360, 8) as field, browser_page(shutil.which("chromium")) as tab, ThreadPoolExecutor(1) as thread:
        field.await_model()
        field.play(15, 360)
        playing = thread.submit(field.play, 30, 360)
        command = [sys.executable, "-m", "rdz", "dashboard", field.zone.path, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                url, start_s = server.stdout.readline().split()[-1], time.perf_counter()
                tab.goto(url)
                for selector in ("#banner[data-state=ok]", "#layers button", "#sensors tr:nth-child(361)"):
                    tab.wait_for_selector(selector, state="attached")
                first_s = time.perf_counter() - start_s
                tab.evaluate(watch_frames)
                playing.result()
                frames_ms = tab.evaluate("frames_ms")
            finally:
                server.terminate()
        map_kb = max(len(json.dumps(one, separators=",:")) for _, one in field.heard["fusion/map"]) / 1e3
    heading("First view, s", "Median frame, ms", "99th percentile, ms", "Map message, kB", "Console errors")
    row(first_s, *np.quantile(frames_ms, [0.5, 0.99]), map_kb, len(tab.faults))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("latency", "soak", "rates", "page"):
        {"latency": latency, "soak": soak, "rates": rates, "page": page}[name]()
