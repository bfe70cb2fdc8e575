"""Running many independent tasks on all cores."""

import os
import signal
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

from threadpoolctl import threadpool_limits


def on_all_cores(
    work: Callable[..., Any], tasks: Iterable[Sequence[Any]], on_progress: Callable[[float], None] = lambda _: None
) -> list[Any]:
    """Each task is the arguments of one call. Results keep their order."""
    tasks, results = list(tasks), []
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    pool = ProcessPoolExecutor(cores, get_context("spawn"), _start_worker)
    try:
        for result in pool.map(work, *zip(*tasks, strict=True)):
            results.append(result)
            on_progress(len(results) / len(tasks))
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    # A library that is loaded later reads this instead.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
