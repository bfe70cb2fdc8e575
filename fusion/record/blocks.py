"""Readings and estimates as compressed blocks. Every row is kept: nothing is averaged or thinned."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json, to_json

from rdz.arrays import FloatArray

Row = Sequence[Any]
Estimates = dict[str, FloatArray]
"""For each place a row a period: time, severity, median, upper quantile, limit, `p_exceed`, and 1 if protected."""

STATES_BY_SEVERITY = ("ok", "warning", "unknown", "violation")
_SEVERITIES = {state: index for index, state in enumerate(STATES_BY_SEVERITY)}
_STEPS_PER_UNIT = np.array([1000, 1, 100, 100, 100, 10_000, 1])
"""Of each column of `Estimates`. They are the steps in which fusion publishes."""
_NO_FIGURE = -(2**20)


class StoredReading(NamedTuple):
    time: float
    sensor: str
    boot: str
    seq: int
    dated: float
    """By the node's own clock."""
    unit: str
    noise_db: float | None
    total_db: float | None
    unexplained_db: float | None
    clipped: bool
    lost_samples: bool
    calibration_sigma_db: float | None
    gain_db: float | None
    sources: str
    """JSON: {id: [detected, power_db, sigma_db, offset_hz]}."""


def pack(value: Any) -> bytes:
    return zlib.compress(to_json(value), 1)


def unpack(data: bytes) -> Any:
    return from_json(zlib.decompress(data))


def by_place(rows: Iterable[Row]) -> Estimates:
    """Each row has a time, a place, a state, and then the other columns of `Estimates`."""
    places = defaultdict(list)
    for time_s, place, state, *figures in rows:
        places[place].append((time_s, _SEVERITIES[state], *figures))
    return {place: np.array(its, float) for place, its in places.items()}


def pack_estimates(estimates: Estimates) -> bytes:
    """A line of JSON with each place's count of rows, and then the changes from row to row, a byte plane at a time.

    The changes are small, so that most planes are all zeros. The sign goes into the lowest bit for that reason.
    """
    steps = np.nan_to_num(np.rint(np.concatenate(list(estimates.values())) * _STEPS_PER_UNIT), nan=_NO_FIGURE)
    changes = np.diff(steps.astype(np.int64), axis=0, prepend=0)
    planes = ((changes << 1) ^ (changes >> 63)).astype("<i8", order="C").view(np.uint8).T
    return zlib.compress(to_json({place: len(rows) for place, rows in estimates.items()}) + b"\n" + planes.tobytes())


def unpack_estimates(data: bytes) -> Estimates:
    header, planes = zlib.decompress(data).split(b"\n", 1)
    counts = from_json(header)
    folded = np.frombuffer(planes, np.uint8).reshape(8 * len(_STEPS_PER_UNIT), -1).T.copy().view("<i8")
    steps = np.cumsum((folded >> 1) ^ -(folded & 1), axis=0)
    values = np.where(steps == _NO_FIGURE, np.nan, steps / _STEPS_PER_UNIT)
    return dict(zip(counts, np.split(values, np.cumsum(list(counts.values()))[:-1]), strict=True))
