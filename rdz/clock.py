"""The two clocks that daemons go by."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

CLOCK_TOLERANCE_S = 2.0
"""How far two machines' clocks may differ."""


@dataclass(frozen=True)
class Moment:
    """Messages are dated by the wall clock. They expire by the steady one, which no correction can turn back."""

    wall_s: float
    steady_s: float


def boot() -> str:
    """Names the steady clock, which begins anew when the machine does. Only Linux tells when that was."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return f"process {os.getpid()}"


def now() -> Moment:
    return Moment(time.time(), time.monotonic())
