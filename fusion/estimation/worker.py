"""The process in which fits and maps run, so that they share neither the interpreter nor a crash with permits."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, Protocol

from fusion.estimation.refitter import Refitter
from rdz.errors import InputError
from rdz.logs import start_logging

_LONGEST_CALL_S = 600.0
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": "1000000", "MALLOC_TRIM_THRESHOLD_": "32000000"}
"""Left to itself, glibc keeps the memory of every large array that a fit has freed."""


class Worker(Protocol):
    """Calls a refitter's methods in the order in which they are submitted."""

    def submit(self, method: str, *arguments: Any) -> Future[Any]: ...

    def close(self) -> None: ...


class InlineWorker:
    """Each call is done before it returns. For simulations, whose clock waits."""

    def __init__(self, refitter: Refitter) -> None:
        self._refitter = refitter

    def submit(self, method: str, *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(getattr(self._refitter, method)(*arguments))
        except InputError as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        pass


class ProcessWorker:
    """If the process dies or hangs, that call fails and the next starts another."""

    def __init__(self, refitter: Refitter) -> None:
        self._refitter, self._thread = refitter, ThreadPoolExecutor(1, "fit")
        self._closed = False
        self._start()

    def submit(self, method: str, *arguments: Any) -> Future[Any]:
        return self._thread.submit(self._call, method, arguments)

    def close(self) -> None:
        self._closed = True
        self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        self._end()

    def _start(self) -> None:
        self._pipe, far_end = Pipe()
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({far_end.fileno()})"]
        with far_end:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                env=_ALLOCATOR | dict(os.environ),
                pass_fds=[far_end.fileno()],
                process_group=0,
            )
        self._is_primed = False

    def _end(self) -> None:
        self._process.kill()
        self._process.communicate()
        self._pipe.close()

    def _call(self, method: str, arguments: tuple[Any, ...]) -> Any:
        with suppress(EOFError, OSError):
            if not self._is_primed:
                self._pipe.send(self._refitter)
                self._is_primed = True
            self._pipe.send((method, arguments))
            if self._pipe.poll(_LONGEST_CALL_S):
                if isinstance(answer := self._pipe.recv(), InputError):
                    raise answer
                return answer
        if not self._closed:
            self._end()
            self._start()
        raise ChildProcessError("the process that fits the model died or hung, and was started again.")


StartWorker = Callable[[Refitter], Worker]


def serve(descriptor: int) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    start_logging()
    # Standard input closes when fusion ends, however it does.
    threading.Thread(target=lambda: os.read(0, 1) or os._exit(0), daemon=True).start()
    os.nice(5)
    with Connection(descriptor) as pipe, suppress(EOFError, ConnectionError):
        refitter = pipe.recv()
        while True:
            try:
                method, arguments = pipe.recv()
                pipe.send(getattr(refitter, method)(*arguments))
            except InputError as error:  # Links open their elevation files as they arrive, and a map reads more.
                pipe.send(InputError(str(error)))
