"""The kernel's invariants over many more histories than the tests have time for.

`python -m benchmarks.invariants [STEPS]`. A step is one event. A history that fails is printed.
"""

import sys
import time
import traceback
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import heading, row
from sim_backend.cores import on_all_cores
from tests.fusion.kernel.histories import Histories
from tests.fusion.kernel.stand_in import BareKernel
from tests.fusion.kernel.test_invariants import histories_on, run_histories

_PARTS = 2


def _part(number: int, steps: int) -> tuple[int, int, int, float, int]:
    start_s, seeds, failures = time.process_time(), count(1000 + number, _PARTS), 0
    Histories.rules_run = BareKernel.steps = BareKernel.decisions = 0
    with TemporaryDirectory() as folder:
        machine = histories_on(BareKernel, Path(folder))
        while BareKernel.steps < steps:
            try:
                run_histories(machine, next(seeds), 50)
            except Exception:
                traceback.print_exc(limit=0)
                failures += 1
    return BareKernel.steps, BareKernel.decisions, Histories.rules_run, time.process_time() - start_s, failures


if __name__ == "__main__":
    wanted = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    heading("Steps", "Decisions", "Things that happened", "CPU seconds", "Histories that fail")
    totals = np.sum(on_all_cores(_part, [(k, wanted // _PARTS) for k in range(_PARTS)]), 0)
    row(*(f"{total:,.0f}" for total in totals))
    sys.exit(bool(totals[-1]))
