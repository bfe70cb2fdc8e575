"""The sheets of an xlsx workbook, as rows of text."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, time
from pathlib import Path

from rdz.errors import InputError

_MOST_UNPACKED_BYTES = 512 * 2**20
_MOST_COLUMNS = 1024
_MOST_CELLS = 10_000_000


def is_workbook(path: Path) -> bool:
    return path.is_file() and zipfile.is_zipfile(path)


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    """The sheets that are not hidden. A formula gives the value that was saved with it."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) <= _MOST_UNPACKED_BYTES:
                return dict(_sheets(path))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of all its parsers through.
        raise InputError(
            f"{path}: is a zip archive, but no readable xlsx workbook. Unpack it, or save the table as xlsx or CSV."
        ) from error
    raise _too_large(path)


def _sheets(path: Path) -> Iterator[tuple[str, list[list[str]]]]:
    import openpyxl

    cells = 0
    with (
        warnings.catch_warnings(action="ignore"),
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        for sheet in (one for one in book.worksheets if one.sheet_state == "visible"):
            # Some programs state a wrong size, which would cut rows off in silence.
            sheet.reset_dimensions()
            rows = []
            for row in sheet.iter_rows(values_only=True):
                rows.append([_text(cell) for cell in row[:_MOST_COLUMNS]])
                if (cells := cells + 1 + len(row)) > _MOST_CELLS:
                    raise _too_large(path)
            yield sheet.title, rows


def _text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _too_large(path: Path) -> InputError:
    limits = f"{_MOST_UNPACKED_BYTES // 2**20} MiB unpacked, or {_MOST_CELLS:,} cells"
    return InputError(f"{path}: is over the limit of {limits}. Save the one sheet as CSV.")
