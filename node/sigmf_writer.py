"""Writing a SigMF pair."""

import hashlib
from pathlib import Path

from sigmf import SigMFFile

from rdz.files import replacing
from rdz.messages import format_time


def write_sigmf(
    path: Path,
    data: bytes,
    datatype: str,
    rate_hz: float,
    center_hz: float | None,
    description: str,
    time_s: float | None = None,
) -> list[Path]:
    """`path` names either file, or their stem. Gives the files written."""
    document = SigMFFile(
        global_info={
            "core:datatype": datatype,
            "core:sample_rate": rate_hz,
            "core:description": description,
            "core:sha512": hashlib.sha512(data).hexdigest(),
        }
    )
    known = {"core:frequency": center_hz, "core:datetime": time_s and format_time(time_s)}
    document.add_capture(0, {key: value for key, value in known.items() if value})
    document.validate()
    stem = path.with_suffix("") if path.suffix.lower().startswith(".sigmf") else path
    files = {Path(f"{stem}.sigmf-data"): data, Path(f"{stem}.sigmf-meta"): str(document.dumps()).encode()}
    for name, content in files.items():
        with replacing(name) as scratch:
            scratch.write_bytes(content)
    return list(files)
