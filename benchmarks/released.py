"""An earlier release, from the git history, as a peer."""

import compileall
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

COMMIT, RELEASE_0_2 = "354c4b2", "2cad7b5"


@contextmanager
def release(commit: str = COMMIT) -> Iterator[dict[str, Any]]:
    """The options with which `subprocess` runs Python on that release, by default 0.1."""
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        # Where Python may not write bytecode, each start would compile the source again.
        for name in ("rdz", "node", "fusion", "sim_backend"):
            for root in (Path(folder), Path(__file__).parents[1]):
                compileall.compile_dir(root / name, quiet=1)
        yield {"cwd": folder, "env": os.environ | {"PYTHONPATH": folder}}


def in_the_release(module: str, function: str, tasks: list[tuple[Any, ...]]) -> list[Any]:
    """Call one of that release's functions for each task, on all cores."""
    with release() as options:
        program = (
            f"import pickle, sys; from sim_backend.cores import on_all_cores; from {module} import {function}; "
            f"pickle.dump(on_all_cores({function}, pickle.load(sys.stdin.buffer)), sys.stdout.buffer)"
        )
        return pickle.loads(
            subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(tasks), **options)
        )
