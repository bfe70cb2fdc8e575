"""Random numbers that follow from names alone, and are the same in every process."""

import hashlib

import numpy as np

from rdz.arrays import FloatArray


def uniform_from(name: str, count: int) -> FloatArray:
    """`count` numbers in [0, 1) from SHAKE-256. Unlike numpy's generators, these can never change with a release."""
    digest = hashlib.shake_256(name.encode()).digest(4 * count)
    return np.frombuffer(digest, "<u4") / 2.0**32


def generator_for(*names: object) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(hashlib.sha256(repr(names).encode()).digest(), "little"))
