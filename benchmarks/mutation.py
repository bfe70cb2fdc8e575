"""Testing the kernel's tests: change one operator or drop one statement, and see that a test fails.

`python -m benchmarks.mutation [FILE ...] [-- PYTEST ARGUMENTS]`, with files named as in `fusion/kernel/`.

The tests run once, to learn which lines each reaches. Then each mutant is patched into a fork of that process, and
meets the tests that reach its line, quickest first. One that survives must be in `harmless_mutants/`, with the reason.
"""

import ast
import gc
import os
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import pytest
import yaml
from _pytest.runner import runtestprotocol

from benchmarks.timing import heading, row

KERNEL = Path(__file__).parents[1] / "fusion" / "kernel"
HARMLESS = Path(__file__).with_name("harmless_mutants")
_PAIRS = [
    *[(ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot), (ast.In, ast.NotIn)],
    *[(ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.BitAnd, ast.BitOr), ("min", "max"), ("any", "all")],
]
_OPPOSITES: dict[Any, Any] = dict(_PAIRS) | {other: one for one, other in _PAIRS}


class Mutant(NamedTuple):
    name: str
    """Its function, and the change."""
    lines: range
    code: CodeType


def _changes(node: ast.AST) -> Iterator[ast.AST]:
    other = deepcopy(node) if isinstance(node, ast.Compare | ast.BinOp | ast.AugAssign | ast.Call) else None
    match node:
        case ast.Compare(ops=[op, *_]):
            other.ops[0] = _OPPOSITES[type(op)]()
            yield other
        case ast.BinOp(op=op) | ast.AugAssign(op=op) if type(op) in _OPPOSITES:
            other.op = _OPPOSITES[type(op)]()
            yield other
        case ast.Call(func=ast.Name(id=name)) if name in _OPPOSITES:
            other.func.id = _OPPOSITES[name]
            yield other
        case ast.BoolOp(op=op, values=values):
            for rest in (values[:k] + values[k + 1 :] for k in range(len(values))):
                yield ast.BoolOp(op, rest) if rest[1:] else rest[0]
        case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
            yield operand
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
    is_stored = isinstance(node, ast.Assign) and not isinstance(node.targets[0], ast.Name | ast.Tuple)
    is_called = isinstance(node, ast.Expr) and not isinstance(node.value, ast.Constant)
    if is_stored or is_called or isinstance(node, ast.AugAssign | ast.Continue | ast.Delete):
        yield ast.Pass()


def _sites(parent: ast.AST) -> Iterator[tuple[Any, Any, ast.AST]]:
    """Each node under this one, with what holds it and under which key. Annotations and assertions are left out."""
    for field, value in ast.iter_fields(parent):
        if field not in ("annotation", "returns", "args", "decorator_list") or isinstance(parent, ast.Call):
            holder, keys = (value, range(len(value))) if isinstance(value, list) else (vars(parent), [field])
            for key in keys:
                if isinstance(node := holder[key], ast.AST) and not isinstance(node, ast.Assert):
                    yield holder, key, node
                    yield from _sites(node)


def mutants(path: Path) -> Iterator[Mutant]:
    tree = ast.parse(path.read_text())
    members = [inner for one in tree.body for inner in (one.body if isinstance(one, ast.ClassDef) else [one])]
    for function in (one for one in members if isinstance(one, ast.FunctionDef)):
        for holder, key, node in list(_sites(function)):
            for change in _changes(node):
                holder[key] = ast.copy_location(change, node) if not hasattr(change, "lineno") else change
                code = compile(ast.fix_missing_locations(tree), str(path), "exec")
                holder[key] = node
                name = f"{function.name}: {ast.unparse(node)}  =>  {ast.unparse(change)}"
                yield Mutant(name, range(node.lineno, node.end_lineno + 1), code)


def _codes(code: CodeType) -> dict[str, CodeType]:
    inner = [one for one in code.co_consts if isinstance(one, CodeType)]
    return {one.co_qualname: one for one in inner} | {key: c for one in inner for key, c in _codes(one).items()}


class Run:
    """A pytest plugin that takes over the loop."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths, self.is_clean = paths, False
        self._reached: dict[tuple[str, int], set[pytest.Item]] = defaultdict(set)
        self._seconds: dict[pytest.Item, float] = {}

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        objects = gc.get_objects()
        self._functions = [one for one in objects if isinstance(one, FunctionType)]
        caches = (one for one in objects if type(one).__name__ == "_lru_cache_wrapper")
        self._caches = [one for one in caches if one.__module__.startswith("fusion.kernel")]
        for item in session.items:
            assert self._passes(item, is_traced=True), f"{item.nodeid} fails with no mutant"
        gc.freeze()
        results = {path.name: self._try_all(path) for path in self._paths}
        heading("File", "Mutants", "Killed", "Harmless", "Unexplained")
        for name, counts in (results | {"All": [sum(one) for one in zip(*results.values(), strict=True)]}).items():
            row(name, *counts)
        self.is_clean = not any(counts[-1] for counts in results.values())
        return True

    def _try_all(self, path: Path) -> list[int]:
        listed = HARMLESS / f"{path.stem}.yaml"
        harmless, found = yaml.safe_load(listed.read_text()) if listed.exists() else {}, list(mutants(path))
        survivors = [mutant for mutant in found if self._survives(path, mutant)]
        unexplained = [mutant for mutant in survivors if mutant.name not in harmless]
        for mutant in unexplained:
            print(f"survives at {path.name}:{mutant.lines[0]}: {mutant.name}", flush=True)
        for name in harmless.keys() - {mutant.name for mutant in survivors}:
            print(f"listed in {listed.name}, but does not survive: {name}")
        return [len(found), len(found) - len(survivors), len(survivors) - len(unexplained), len(unexplained)]

    def _survives(self, path: Path, mutant: Mutant) -> bool:
        items = {item for line in mutant.lines for item in self._reached[str(path), line]}
        if process_id := os.fork():
            return os.waitpid(process_id, 0)[1] == 0
        try:
            codes = {name: code for name, code in _codes(mutant.code).items() if "<" not in name}
            for one in self._functions:
                if one.__code__.co_filename == str(path) and one.__code__.co_qualname in codes:
                    one.__code__ = codes[one.__code__.co_qualname]
            for item in sorted(items, key=self._seconds.__getitem__):
                signal.alarm(10 + round(10 * self._seconds[item]))
                if not self._passes(item):
                    os._exit(1)
            os._exit(0)
        finally:
            os._exit(1)

    def _passes(self, item: pytest.Item, is_traced: bool = False) -> bool:
        def trace(frame: Any, event: str, _: object) -> Any:
            if event == "line":
                self._reached[frame.f_code.co_filename, frame.f_lineno].add(item)
            return trace if frame.f_code.co_filename in names else None

        for one in self._caches:
            one.cache_clear()
        names, start_s = set(map(str, self._paths)), time.process_time()
        sys.settrace(trace if is_traced else None)
        reports = runtestprotocol(item, log=False)
        sys.settrace(None)
        self._seconds.setdefault(item, time.process_time() - start_s)
        return not any(report.failed for report in reports)


if __name__ == "__main__":
    words = [*sys.argv[1:], "--"]
    files, more = words[: words.index("--")], words[words.index("--") + 1 : -1]
    run = Run([KERNEL / name for name in files] or sorted(KERNEL.glob("*.py")))
    pytest.main([*(more or ["tests/fusion/kernel"]), "-m", "not slow", "-qs", "--tb=no", "--no-summary"], [run])
    sys.exit(not run.is_clean)
