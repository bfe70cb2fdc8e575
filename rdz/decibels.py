"""Conversions between powers and decibels."""

import math

import numpy as np

from rdz.arrays import FloatArray

DB_PER_NEPER = 10 / math.log(10)
"""Decibels per unit of a power's natural logarithm, and so per unit of small relative error."""

FLOOR_DB = -300.0
_FLOOR = 10 ** (FLOOR_DB / 10)
SPEED_OF_LIGHT_M_S = 299_792_458.0


def to_db(power: float) -> float:
    """10·log10(power), but never under `FLOOR_DB`: JSON has no minus infinity for a capture of zeros."""
    return FLOOR_DB if power < _FLOOR else 10 * math.log10(power)


def sum_db(powers_db: FloatArray, axis: int = -1) -> FloatArray:
    """Add powers in milliwatts, along an axis."""
    return np.asarray(DB_PER_NEPER * np.logaddexp.reduce(powers_db / DB_PER_NEPER, axis=axis))


def less_db(total_db: float, part_db: float) -> float:
    """What is left of a power without a part of it. If nothing is, that is `FLOOR_DB`."""
    return to_db(10 ** (total_db / 10) - 10 ** (part_db / 10))


def loss_at_1m_db(frequency_hz: float) -> float:
    """In free space, between isotropic antennas."""
    return 20 * math.log10(4 * math.pi * frequency_hz / SPEED_OF_LIGHT_M_S)
