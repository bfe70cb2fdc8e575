"""SigMF metadata.

The sigmf package is used only to write. Its reader scales unsigned samples about 128 rather than 127.5, and would add
a JSON Schema validator to every node's memory.
"""

import json
import math
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any

from rdz.errors import InputError
from rdz.files import read_text
from rdz.recording.formats import SampleFormat
from rdz.recording.samples import Contents, SampleFile, Segment

MAX_METADATA_BYTES = 64 * 2**20


def read_pair(path: Path) -> Contents:
    """`path` is the metadata file."""
    metadata = parse_metadata(path, read_text(path, MAX_METADATA_BYTES))
    dataset = metadata["global"].get("core:dataset")
    twin = path.with_suffix(".SIGMF-DATA" if path.suffix.isupper() else ".sigmf-data")
    data = path.parent / Path(str(dataset)).name if dataset else twin
    if not data.is_file():
        raise InputError(f"{path}: its samples, {data.name!r}, are missing. Put that file beside it, uncompressed.")
    file = SampleFile(data)
    return describe(path, metadata, file, range(file.size))


def parse_metadata(path: Path, text: str | bytes) -> dict[str, Any]:
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the metadata is not valid JSON: {error}.") from error
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise InputError(f"{path}: the metadata has no `global` object, so it is not SigMF.")
    return metadata


def describe(path: Path, metadata: dict[str, Any], file: SampleFile, span: range) -> Contents:
    """What the metadata says of the bytes of `file` in `span`."""
    header = metadata["global"]
    try:
        sample_format = SampleFormat.named(str(header.get("core:datatype")))
        if header.get("core:num_channels", 1) != 1:
            raise InputError("holds several channels. Save the one to measure by itself.")
        rate_hz = float(header.get("core:sample_rate") or 0) or None
        span = range(span.start, span.stop - max(int(header.get("core:trailing_bytes", 0)), 0))
        segments = _segments(metadata.get("captures") or [{}], span, sample_format.sample_bytes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: a SigMF field has the wrong type ({error}). Check it with sigmf_validate."
        ) from error
    return Contents(file, sample_format, rate_hz, segments)


def _segments(captures: list[dict[str, Any]], span: range, sample_bytes: int) -> tuple[Segment, ...]:
    headers = list(accumulate(int(capture.get("core:header_bytes", 0)) for capture in captures))
    starts = [int(capture.get("core:sample_start", 0)) for capture in captures]
    stops = [*starts[1:], (len(span) - headers[-1]) // sample_bytes]
    if stops[-1] <= 0:
        raise InputError("holds no samples. Record it again.")
    if (
        min(starts + headers) < 0
        or headers != sorted(headers)
        or any(stop < start for start, stop in zip(starts, stops, strict=True))
    ):
        raise InputError("its captures are out of order or start beyond the data. The data file may be cut short.")
    # A capture that gives no frequency has not been retuned. One near 0 Hz stands for baseband, and says nothing.
    given = [float(capture.get("core:frequency") or 0) for capture in captures]
    if not all(map(math.isfinite, given)):
        raise InputError("a core:frequency is not a finite number. Correct it.")
    centres: Iterable[float] = accumulate(given, lambda before, centre: centre if centre >= 1e5 else before)
    return tuple(
        Segment(span.start + header + start * sample_bytes, stop - start, centre if centre >= 1e5 else None)
        for header, start, stop, centre in zip(headers, starts, stops, centres, strict=True)
        if stop > start
    )
