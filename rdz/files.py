"""Reading users' text files, and writing output that appears whole or not at all."""

import codecs
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rdz.errors import InputError

log = logging.getLogger(__name__)

PLAIN_MINUS = str.maketrans({"\u2212": "-", "\u2013": "-"})
"""Undoes what word processors make of a minus sign."""
_NOT_TEXT = {
    (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed. Unpack it first.",
    (b"\xd0\xcf\x11\xe0",): "is an xls workbook, or one with a password. Save it as CSV, or as xlsx with none.",
}


def read_text(path: Path, max_bytes: int, legacy_encoding: str | None = None) -> str:
    """Decode UTF-8, or UTF-16 where its first bytes say so. Failing those, try `legacy_encoding` and say so."""
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read: {cause}. Check the path and its permissions.") from error
    if len(content) > max_bytes:
        raise InputError(
            f"{path}: is larger than the limit of {max_bytes // 2**20} MiB. Check that it is the file meant."
        )
    for marks, problem in _NOT_TEXT.items():
        if content.startswith(marks):
            raise InputError(f"{path}: {problem}")
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    if (
        len(content) > 8
        and encoding != "utf-16"
        and (content[:8:2].count(0), content[1:8:2].count(0)) in ((0, 4), (4, 0))
    ):
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy_encoding and b"\0" not in content:
            with suppress(UnicodeDecodeError):
                text = content.decode(legacy_encoding)
                log.warning(
                    "%s: is not UTF-8, and is read as %s. Check the accents in its names.", path, legacy_encoding
                )
                return text
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: is not UTF-8 text. Save the file as UTF-8.") from error


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder: {error.strerror}. Choose another.") from error


def refuse_to_overwrite(output: Path, *inputs: Path) -> None:
    if output.is_file() and any(path.is_file() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: is also an input, and would be lost. Choose another name for the output.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path with the same suffix, which takes the place of `path` once the block succeeds."""
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # A pipe or a device such as /dev/stdout must be written to, never replaced.
        return
    scratch = path.with_name(f".{path.stem}.{threading.get_native_id()}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Check the folder and its permissions."
        ) from error
    finally:
        if scratch.exists():
            scratch.unlink()
