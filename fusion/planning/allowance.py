"""How much a transmitter that does not exist yet may radiate."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from fusion.kernel.allocation import BACK_OFF_DB
from fusion.kernel.exposure import Exposure, Plan
from rdz.arrays import IntArray

_RANGE_DBM = (-200.0, 250.0)


@dataclass(frozen=True)
class Allowance:
    alone_dbm: float
    beside_others_dbm: float | None
    """None if they use up the limit by themselves."""


def allowances(exposure: Exposure, others: Plan) -> dict[str, Allowance]:
    """For each target, with the same back-off as permits have. The new transmitter is the last source."""
    nobody = Plan(np.full(len(others.power_dbm), -np.inf), others.center_hz)
    found = {}
    for target in exposure.targets.all:
        places = np.arange(target.places.start, target.places.stop)
        alone_dbm = _most_dbm(exposure, nobody, places)
        found[target.name] = Allowance(
            _RANGE_DBM[0] if alone_dbm is None else alone_dbm, _most_dbm(exposure, others, places)
        )
    return found


def _most_dbm(exposure: Exposure, others: Plan, places: IntArray) -> float | None:
    def excess_db(power_dbm: float) -> float:
        plan = Plan(np.append(others.power_dbm[:-1], power_dbm), others.center_hz)
        return float(exposure.excess_db(plan, places).max()) + BACK_OFF_DB

    if excess_db(_RANGE_DBM[0]) >= 0:
        return None
    return _RANGE_DBM[1] if excess_db(_RANGE_DBM[1]) < 0 else float(brentq(excess_db, *_RANGE_DBM, xtol=0.01))
