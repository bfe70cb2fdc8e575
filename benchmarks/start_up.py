"""How long commands take to start, beside release 0.1: `python -m benchmarks.start_up`."""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.released import release
from benchmarks.timing import heading, row
from benchmarks.zones import ring_zone


def _cpu_seconds(arguments: list[Any], options: dict[str, Any]) -> float:
    process = subprocess.Popen(
        [sys.executable, "-m", "rdz", *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )
    usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    heading("Command", "Release 0.1, s", "Now, s", "Times as fast")
    with TemporaryDirectory() as folder, release() as released:
        # With no --id or --all, a stop ends just before it would connect.
        for arguments in (["--help"], ["stop", ring_zone(Path(folder), 12, 3).path]):
            runs = [[_cpu_seconds(arguments, options) for options in (released, {})] for _ in range(8)]
            then_s, now_s = map(median, zip(*runs[1:], strict=True))
            row(f"rdz {arguments[0]}", then_s, now_s, then_s / now_s)
