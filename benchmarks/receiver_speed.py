"""The receiver's time on one core, beside release 0.1, and a node's memory: `python -m benchmarks.receiver_speed`.

Each version runs in a process of its own. They get the same captures in turn, and each counts its own CPU time.
"""

import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.signal import correlate

from benchmarks.released import release
from benchmarks.scenes import CASES, COUNT, MAX_OFFSET_HZ, RATE_HZ, Case, Scene, default_pilots
from benchmarks.timing import heading, peak_megabytes, row
from rdz.arrays import ComplexArray, FloatArray
from rdz.pilots.waveform import Pilot
from rdz.zone.commands import init
from sim_backend.broker import embedded_broker

CAPTURE_S = COUNT / RATE_HZ
_WORKER = """
import pickle, sys, time
from node import Receiver
while sys.stdin.buffer.peek(1):
    settings, samples = pickle.load(sys.stdin.buffer)
    start = time.process_time()
    if settings:
        receiver = Receiver(*settings)
    receiver.measure(samples)
    print(time.process_time() - start, flush=True)
"""

Timer = Callable[[dict[str, Pilot] | None, ComplexArray], float]
"""The seconds for a capture. With pilots it starts a new receiver, and without it goes on with the last."""


@contextmanager
def timer(**options: Any) -> Iterator[Timer]:
    command = [sys.executable, "-c", _WORKER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as worker:

        def timed(pilots: dict[str, Pilot] | None, samples: ComplexArray) -> float:
            assert worker.stdin
            assert worker.stdout
            pickle.dump((pilots and (pilots, RATE_HZ, MAX_OFFSET_HZ), samples), worker.stdin)
            worker.stdin.flush()
            return float(worker.stdout.readline())

        yield timed


def grid_search(samples: ComplexArray, pilots: dict[str, Pilot]) -> None:
    """The peer: one period of each pilot, correlated at offsets half a line apart, in single precision."""
    for pilot in pilots.values():
        period = pilot.cyclic_buffer(RATE_HZ)
        for offset_hz in np.arange(-MAX_OFFSET_HZ, MAX_OFFSET_HZ, 0.5 / pilot.period_s):
            shifted = period * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(len(period)))
            np.abs(correlate(samples, shifted.astype(np.complex64), "valid", "fft")).max()


def seconds(
    timers: list[Timer], case: Case, pilots: int, count: int = COUNT, captures: int = 32
) -> tuple[FloatArray, FloatArray]:
    """For each timer, the time for a capture once locked, and for the first. Each is the median of three scenes.

    The time once locked is a mean, so that searches and checks that come only now and then are counted.
    """
    locked, cold = [], []
    for seed in range(3):
        scene = Scene(case, default_pilots(pilots), seed)
        first, later = scene.capture(), (scene.capture(count) for _ in range(captures))
        cold.append([one(scene.pilots, first) for one in timers])
        locked.append(np.mean([[one(None, samples) for one in timers] for samples in later], axis=0))
    return np.median(locked, axis=0), np.median(cold, axis=0)


def node_megabytes() -> float:
    with TemporaryDirectory() as folder, embedded_broker() as broker:
        path = Path(folder, "zone.yaml")
        init(path)
        path.write_text(path.read_text().replace("mqtt://127.0.0.1:1883", str(broker)))
        with subprocess.Popen([sys.executable, "-m", "rdz", "node", str(path), "--id", "s01"]) as node:
            time.sleep(20)
            peak = peak_megabytes(node.pid)
            node.terminate()
    return peak


def main() -> None:
    scene = Scene(CASES["Equal powers"], default_pilots(3), 0)
    samples = scene.capture()
    start = time.process_time()
    grid_search(samples, scene.pilots)
    peer_s = time.process_time() - start
    print(f"The grid search takes {peer_s * 1e3:.0f} ms for {CAPTURE_S * 1e3:.0f} ms of samples.")
    with release() as options, timer(**options) as released, timer() as today:
        for pilots, title in ((3, "Three pilots"), (4, "With a fourth absent")):
            heading(title, "Locked, ms", "Release 0.1", "Times as fast", "Cold, ms", "Release 0.1")
            for name, case in CASES.items():
                locked_ms, cold_ms = (1e3 * one for one in seconds([today, released], case, pilots))
                row(name, *map(round, locked_ms), locked_ms[1] / locked_ms[0], *map(round, cold_ms))
        three, thirty = (Case((-30,) * count, -40, 0.2) for count in (3, 30))
        usual_s = seconds([today], three, 3, captures=16)[0][0]
        heading("Ten times the", "Times the cost")
        row("Capture", seconds([today], three, 3, 10 * COUNT, 3)[0][0] / usual_s)
        row("Pilots", seconds([today], thirty, 30, captures=8)[0][0] / usual_s)
    print(f"\nA node on the simulated radio peaks at {node_megabytes():.0f} MB.")


if __name__ == "__main__":
    main()
