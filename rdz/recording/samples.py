"""An opened recording, and where its samples lie."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from rdz.arrays import ComplexArray
from rdz.errors import InputError
from rdz.recording.formats import SampleFormat


class SampleFile:
    """A user's file, or what was unpacked from it into a temporary file, which lasts as long as this object."""

    def __init__(self, path: Path, unpacked: IO[bytes] | None = None, name: str | None = None) -> None:
        self.path = path
        self.name = name or path.name
        """The name that it has once it is unpacked."""
        self._unpacked = unpacked
        if unpacked:
            weakref.finalize(self, unpacked.close)

    @property
    def is_unpacked(self) -> bool:
        return self._unpacked is not None

    @property
    def size(self) -> int:
        with self.open() as stream:
            return stream.seek(0, 2)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self._unpacked:
            self._unpacked.seek(0)
            yield self._unpacked
        else:
            with self.path.open("rb") as stream:
                yield stream

    def read(self, offset: int, count: int) -> bytes:
        with self.open() as stream:
            stream.seek(offset)
            return stream.read(count)


@dataclass(frozen=True)
class Segment:
    """Samples with no gap or retuning between them: one SigMF capture."""

    offset_bytes: int
    count: int
    center_hz: float | None = None


@dataclass(frozen=True)
class Contents:
    """What a file's own header or metadata says of its samples."""

    file: SampleFile
    format: SampleFormat
    sample_rate_hz: float | None
    segments: tuple[Segment, ...]


@dataclass(frozen=True)
class Recording:
    file: SampleFile
    format: SampleFormat
    sample_rate_hz: float
    segments: tuple[Segment, ...]
    is_rate_typed: bool = False
    """Whether only the user's word gives the sample rate."""
    swap_iq: bool | None = None
    """Whether Q is stored first. None if the user has not said."""

    @property
    def path(self) -> Path:
        """The file that holds the samples."""
        return self.file.path

    @property
    def count(self) -> int:
        return sum(segment.count for segment in self.segments)

    def read(self, segment: Segment, start: int, count: int) -> ComplexArray:
        size = self.format.sample_bytes
        samples = self.format.decode(self.file.read(segment.offset_bytes + start * size, count * size))
        # Powers are summed in single precision, which overflows well before the samples do.
        usable = np.abs(samples.view(np.float32)) < 1e12
        if not usable.all():
            raise InputError(
                f"{self.path}: sample {start + int(np.argmin(usable)) // 2} is not finite, or is absurdly large. "
                f"Check that the samples are {self.format}."
            )
        return swapped(samples) if self.swap_iq else samples


def swapped(samples: ComplexArray) -> ComplexArray:
    """With I and Q exchanged, which mirrors the spectrum."""
    return (1j * samples.conj()).astype(np.complex64)
