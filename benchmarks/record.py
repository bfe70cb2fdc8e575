"""The record's size and the wear on the cards, beside release 0.1: `python -m benchmarks.record [SECONDS]`.

Four sensors report two pilots once a second through real uplinks, and three receivers are protected. Each release runs
twice at once: with the default retention for the size, and with one so short that it prunes, for the writes.
The temporary folder must be on a real disk, since Linux counts no writes to a tmpfs.
"""

import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.released import release
from benchmarks.timing import heading, row
from benchmarks.zones import mosquitto, ring_zone
from fusion.record.schema import path_of
from node.uplink.delivery import Uplink
from rdz.clock import now
from rdz.messages import Health, Message, Report, SourceReading
from rdz.mqtt import Connection
from rdz.topics import Topic, Topics
from rdz.zone.values import Zone
from sim_backend.worlds import world_of

_RECEIVERS = {f"r{k}": {"position": at, "limit_dbm": -20} for k, at in enumerate([[530, 40], [-600, 0], [0, 700]])}
_SETTLING_S = 30.0
_PRUNING = {"readings_days": 0.0005, "record_days": 0.0005}
_OF_A_STEADY_SIZE = ("memory", "recent", "zones", "health", "emissions", "permits", "alerts", "orders", "sqlite_schema")
"""In a zone where nothing happens, these tables do not grow."""


def _written(process: object) -> int:
    """The bytes that a process or thread has caused to be sent to the disk."""
    return int(Path(f"/proc/{process}/io").read_text().partition("write_bytes:")[2].split()[0])


def _node(zone: Zone, name: str, end_s: float) -> tuple[float, int]:
    """The bytes written for each report, and how many reports were sent again."""
    random, world = np.random.default_rng(list(zone.sensors).index(name)), world_of(zone)
    at_m = zone.sensors[name].position.xyz[None]
    levels_db = {key: 30 + world.gain_db(key, one.position.xyz, at_m)[0] for key, one in zone.transmitters.items()}
    seq, resent, due_s = 0, 0, time.monotonic() + random.random()
    with Connection(zone.broker, (Topics(zone.name).ack(name).name,)) as connection:

        def publish(topic: Topic[Any], message: Message | bytes) -> None:
            nonlocal resent
            resent += isinstance(message, Report) and message.backlog and seq > _SETTLING_S
            connection.publish(topic, message)

        with closing(Uplink(zone, name, publish)) as uplink:
            while (moment := now()).steady_s < end_s:
                if moment.steady_s >= due_s:
                    seq, due_s = seq + 1, due_s + 1
                    uplink.report(_report(levels_db, seq, random), moment.steady_s, moment)
                    uplink.health(Health(state="ok", calibrated=True), moment)
                    uplink.work(None, moment)
                uplink.work(connection.receive(max(due_s - time.monotonic(), 0)), now())
    return _written("thread-self") / seq, resent


def _report(levels_db: dict[str, float], seq: int, random: np.random.Generator) -> Report:
    sources = {
        name: SourceReading(
            detected=True,
            power_db=random.normal(level_db, 0.2),
            sigma_db=random.normal(0.2, 0.01),
            offset_hz=random.normal(1830, 3),
        )
        for name, level_db in levels_db.items()
    }
    total_db = 10 * np.log10(1e-10 + sum(10 ** (one.power_db / 10) for one in sources.values()))
    levels = {"noise_db": random.normal(-100, 0.05), "total_db": total_db, "gain_db": 29.7, "calibration_sigma_db": 1}
    return Report.model_validate(
        {"time": time.time(), "boot": "5f0c2a9be317", "seq": seq, "unit": "dBm", "sources": sources} | levels
    )


def _steady_bytes(zone: Zone, seconds: float) -> float:
    """Each table with its indexes, scaled from the run to its retention. A tree of one page counts by its content."""
    query = """SELECT coalesce(tbl_name, name), iif(count(*) > 1, sum(pgsize), sum(pgsize - unused))
        FROM dbstat LEFT JOIN sqlite_schema USING (name) WHERE pagetype != 'internal' GROUP BY name"""
    total = 0.0
    with closing(sqlite3.connect(path_of(zone))) as database:
        for table, size in database.execute(query):
            days = zone.retention.readings_days if table.startswith("reading") else zone.retention.record_days
            total += size if table in _OF_A_STEADY_SIZE or size < 50 else size * 86400 * days / seconds
    return total


def _run(options: dict[str, Any], retention: dict[str, float], seconds: float) -> tuple[float, float, float, int]:
    """The steady size, fusion's and a node's writes a day, and the reports that were sent again."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker = stack.enter_context(mosquitto(folder))
        zone = ring_zone(folder, 4, 2, broker=str(broker.address), receivers=_RECEIVERS, retention=retention)
        command = [sys.executable, "-B", "-m", "rdz", "fusion", str(zone.path)]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as fusion, ThreadPoolExecutor(4) as pool:
            try:
                while not path_of(zone).exists() and fusion.poll() is None:
                    time.sleep(0.1)
                nodes = [pool.submit(_node, zone, n, time.monotonic() + _SETTLING_S + seconds) for n in zone.sensors]
                time.sleep(_SETTLING_S)
                before = _written(fusion.pid)
                per_report, resent = np.array([node.result() for node in nodes]).T
                written = _written(fusion.pid) - before
            finally:
                fusion.terminate()
        size = _steady_bytes(zone, _SETTLING_S + seconds)
        return size, 86400 * written / seconds, 86400 * per_report.mean(), int(resent.sum())


def main(seconds: float) -> None:
    with release() as released, ThreadPoolExecutor(4) as pool:
        runs = [pool.submit(_run, options, kept, seconds) for options in (released, {}) for kept in ({}, _PRUNING)]
        old, old_pruning, new, new_pruning = (run.result() for run in runs)
    heading("", "Release 0.1", "Now", "Ratio")
    for label, a, b in (
        ("Steady size, GB", old[0], new[0]),
        ("Fusion's writes while the record grows, GB a day", old[1], new[1]),
        ("Fusion's writes once it is pruned, GB a day", old_pruning[1], new_pruning[1]),
        ("A node's writes, GB a day", old[2], new[2]),
    ):
        row(label, a / 1e9, b / 1e9, a / b)
    row("Reports sent again", old[3] + old_pruning[3], new[3] + new_pruning[3], "")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1200)
