"""Latitudes and longitudes as people and GPS receivers write them."""

import re

import numpy as np

from rdz.arrays import FloatArray
from rdz.files import PLAIN_MINUS

HEMISPHERES = {"lat": "NS", "lon": "EW"}
_NUMBER = r"\d{1,5}(?:[.,]\d+)?"
_PRIME = "['\u2032\u2019]"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+])?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?(?:[°º˚:]|DEG|D) ?| )(?P<minutes>{_NUMBER})"
    rf"(?:(?: ?(?:{_PRIME}|[:M]) ?| )(?P<seconds>{_NUMBER}) ?(?:[\"″”]|{_PRIME}{{2}})?| ?(?:{_PRIME}|M))?"
    r"| ?(?:[°º˚]|DEG))? ?(?P<after>[NSEW])?"
)


def parse_angle(text: str, axis: str) -> float | None:
    """`47°18'36"N`, `N 47 18.6` or `47.31N` as a signed number. `axis` is `lat` or `lon`."""
    # In 47d18m36s the s is for seconds, not for south.
    text = re.sub(r"(m ?[\d.,]+) ?s", r"\1", " ".join(text.translate(PLAIN_MINUS).split()[:8]))
    text = re.sub(r"^(\d+)-(\d+)-(?=[\d.]+ ?[NSEW]$)", r"\1:\2:", text)
    if not (found := _ANGLE.fullmatch(text.upper())):
        return None
    letter = (found["before"] or "") + (found["after"] or "")
    parts = [float(part.replace(",", ".")) for part in found.group("degrees", "minutes", "seconds") if part]
    is_wrong = letter and (letter not in tuple(HEMISPHERES[axis]) or (found["sign"] == "-" and letter in "NE"))
    if is_wrong or any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return None
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if found["sign"] == "-" or letter in ("S", "W") else size


def are_nmea(lat: FloatArray, lon: FloatArray) -> bool:
    """Whether the numbers are NMEA's ddmm.mmmm. Metres would have round values, or minutes over 59."""
    sizes = np.abs(np.column_stack([lat, lon]))
    sizes = sizes[np.isfinite(sizes).all(axis=1) & sizes.any(axis=1)]
    if not len(sizes) or not ((sizes <= (9000, 18000)).all() and (sizes % 100 < 60).all()):
        return False
    return bool((sizes.max(axis=1) > 360).all() and (np.abs(sizes - sizes.round(2)) > 1e-7).any())


def from_nmea(values: FloatArray) -> FloatArray:
    degrees, minutes = np.divmod(np.abs(values), 100)
    return np.sign(values) * (degrees + minutes / 60)
