"""Archives and compressed files. What is compressed is unpacked into a temporary file that has no name."""

import bz2
import gzip
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from rdz.errors import InputError, listed
from rdz.recording.samples import Contents, SampleFile
from rdz.recording.sigmf import MAX_METADATA_BYTES, describe, parse_metadata

MAX_UNPACKED_BYTES = 2 * 2**30

_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08[\0-\x1f]": gzip.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
}


def is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\3\4", b"PK\5\6"))


def is_compressed(head: bytes) -> bool:
    return any(re.match(magic, head) for magic in _COMPRESSIONS)


def decompress(file: SampleFile) -> SampleFile:
    opener = next(opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, file.read(0, 16)))
    with file.open() as packed, _naming_damage(file), opener(packed) as stream:
        return _unpack(file, stream, re.sub(r"\.(gz|xz|bz2)$", "", file.name, flags=re.I))


def read_tar(file: SampleFile) -> Contents:
    with file.open() as stream, _naming_damage(file), tarfile.open(fileobj=stream, mode="r:") as archive:
        members = {member.name: member for member in archive if member.isfile() and _is_wanted(member.name)}
        meta, data = (members[name] for name in _pair_among(file, members))
        if data.issparse():
            raise InputError(f"{file.path}: holds a sparse file. Unpack it with tar, and give the .sigmf-meta file.")
    metadata = parse_metadata(file.path, file.read(meta.offset_data, min(meta.size, MAX_METADATA_BYTES)))
    return describe(file.path, metadata, file, range(data.offset_data, data.offset_data + data.size))


def read_zip(file: SampleFile) -> Contents | SampleFile:
    """The SigMF recording in a zip file, or else the only file in it."""
    with file.open() as stream, _naming_damage(file), zipfile.ZipFile(stream) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and _is_wanted(name)]
        meta, data = (None, names[0]) if len(names) == 1 else _pair_among(file, names)
        if archive.getinfo(data).flag_bits & 1:
            raise InputError(f"{file.path}: has a password. Unpack it, and give the recording in it.")
        with archive.open(data) as member:
            samples = _unpack(file, member, Path(data).name)
        if meta is None:
            return samples
        with archive.open(meta) as member:
            metadata = parse_metadata(file.path, member.read(MAX_METADATA_BYTES))
    return describe(file.path, metadata, samples, range(samples.size))


def _is_wanted(name: str) -> bool:
    """macOS adds a `._` twin of every file, and a `.DS_Store`."""
    return not Path(name).name.startswith(("._", ".DS_Store"))


def _pair_among(file: SampleFile, names: Collection[str]) -> tuple[str, str]:
    metas = [name for name in names if name.endswith(".sigmf-meta")]
    if len(metas) != 1 or (data := metas[0].removesuffix("meta") + "data") not in names:
        found = listed([repr(name) for name in (metas if len(metas) > 1 else names)]) or "nothing"
        raise InputError(
            f"{file.path}: must hold exactly one recording in SigMF, but has {found}. Unpack it and give the one meant."
        )
    return metas[0], data


def _unpack(file: SampleFile, stream: IO[bytes], name: str) -> SampleFile:
    with _naming_lack_of_room(file):
        scratch = tempfile.TemporaryFile()  # noqa: SIM115, since the SampleFile closes it
    unpacked = SampleFile(file.path, scratch, name)
    while piece := stream.read(2**20):
        if scratch.tell() + len(piece) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{file.path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB. "
                "Unpack it yourself: a recording that is not compressed may have any size."
            )
        with _naming_lack_of_room(file):
            scratch.write(piece)
            scratch.flush()
    return unpacked


@contextmanager
def _naming_lack_of_room(file: SampleFile) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{file.path}: cannot be unpacked into the temporary folder: {error.strerror}. "
            "Set TMPDIR to a folder with room, or unpack it yourself."
        ) from error


@contextmanager
def _naming_damage(file: SampleFile) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{file.path}: cannot be unpacked here ({error}). Unpack it yourself.") from error
    except (
        *(tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error),
        *(EOFError, OSError, ValueError, OverflowError, RuntimeError, MemoryError),
    ) as error:
        raise InputError(
            f"{file.path}: is an archive that is cut short or damaged ({error}). Copy it again."
        ) from error
