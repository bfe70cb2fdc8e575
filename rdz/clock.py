"""The two clocks that daemons go by."""

import time
from dataclasses import dataclass

CLOCK_TOLERANCE_S = 2.0
"""How far two machines' clocks may differ."""


@dataclass(frozen=True)
class Moment:
    """Messages are dated by the wall clock. They expire by the steady one, which no correction can turn back."""

    wall_s: float
    steady_s: float


def now() -> Moment:
    return Moment(time.time(), time.monotonic())
