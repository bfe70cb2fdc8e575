"""How I and Q are stored as bytes."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rdz.arrays import ComplexArray
from rdz.errors import InputError

RAW_FORMATS = {"cu8": "cu8", "cs8": "ci8", "cs16": "ci16_le", "cf32": "cf32_le"}
"""The names that SDR programs use, and SigMF's for each."""


@dataclass(frozen=True)
class SampleFormat:
    """Interleaved I and Q. Integers are scaled to span ±1, and floats are taken as stored."""

    component: np.dtype[Any]
    is_24_bit: bool = False
    """Whether only the upper three bytes of each 32-bit component are stored, as WAV does. It is only ever read."""

    @classmethod
    def named(cls, datatype: str) -> Self:
        """The format for a SigMF datatype such as `ci16_le`."""
        match = re.fullmatch(r"c([iu](?:8|16|32)|f(?:32|64))(?:_([lb])e)?", datatype)
        if not match:
            raise InputError(f"the datatype {datatype!r} is not complex I and Q. Record IQ, such as cf32_le.")
        return cls(np.dtype(f"{'>' if match[2] == 'b' else '<'}{match[1][0]}{int(match[1][1:]) // 8}"))

    def __str__(self) -> str:
        kind = {"u": "unsigned", "i": "signed", "f": "float"}[self.component.kind]
        return f"{4 * self.sample_bytes}-bit {kind}{' big-endian' if self.component.str[0] == '>' else ''}"

    @property
    def sample_bytes(self) -> int:
        return 6 if self.is_24_bit else 2 * self.component.itemsize

    def decode(self, data: bytes) -> ComplexArray:
        if self.is_24_bit:
            data = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).tobytes()
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.frombuffer(data, self.component).astype(np.float32)
        half = 2.0 ** (8 * self.component.itemsize - 1)
        if self.component.kind == "u":
            values = values / (half - 0.5) - 1
        elif self.component.kind == "i":
            values /= half
        return values.view(np.complex64)

    def encode(self, samples: ComplexArray) -> bytes:
        """The inverse of `decode`. Integers are rounded, and clipped as a converter would clip them."""
        values: Any = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if self.component.kind != "f":
            half = 2.0 ** (8 * self.component.itemsize - 1)
            scaled = (values + 1) * (half - 0.5) if self.component.kind == "u" else values * half
            values = np.clip(np.rint(scaled), np.iinfo(self.component).min, np.iinfo(self.component).max)
        return bytes(values.astype(self.component).tobytes())


def likely_format(data: bytes) -> str | None:
    """Which of `RAW_FORMATS` some raw bytes plainly look like. Loud integers look like none."""
    data = data[: len(data) // 8 * 8]
    if len(data) < 1024 or len(set(data)) < 3:
        return None
    with np.errstate(invalid="ignore"):
        floats = np.abs(np.frombuffer(data, "<f4"))
        if np.all((floats == 0) | ((floats > 1e-24) & (floats < 1e6))) and len(np.unique(floats)) > 64:
            return "cf32"
    even, odd = np.frombuffer(data, np.int8).astype(float).reshape(-1, 2).T
    if np.array_equal(odd, -1.0 * (even < 0)) or 0 < 3 * odd.std() < even.std():
        return "cs16"
    if min(np.abs(even).mean(), np.abs(odd).mean()) > 104:
        return "cu8"
    return "cs8" if max(np.abs(even).mean(), np.abs(odd).mean()) < 24 else None
