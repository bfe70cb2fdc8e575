"""Timing, memory and tables for all benchmarks."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    durations = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        durations.append(time.perf_counter() - start)
    return median(durations)


def peak_megabytes(process_id: int) -> float:
    status = Path(f"/proc/{process_id}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def run_command(*arguments: object) -> tuple[float, float]:
    """The seconds that an `rdz` command takes, start-up included, and its peak memory in MB."""
    start = time.perf_counter()
    # The usual accounting of a child's memory starts from its parent's, so the child reads its own.
    code = "import os, rdz.cli, benchmarks.timing as t; rdz.cli.main(); print(t.peak_megabytes(os.getpid()))"
    output = subprocess.check_output([sys.executable, "-c", code, *map(str, arguments)])
    return time.perf_counter() - start, float(output.split()[-1])


def heading(*columns: str) -> None:
    print()
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
