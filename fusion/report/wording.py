"""Figures and lists as the report writes them."""

from collections.abc import Iterable
from itertools import groupby

from rdz import errors

NOT_RECORDED = "not recorded"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds >= 0.05 else "under 0.1 s"
    if seconds < 7200:
        return f"{seconds / 60:.1f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 4 * 86400 else f"{seconds / 86400:,.1f} days"


def duration_or_never(seconds: float) -> str:
    return duration(seconds) if seconds else "never"


def share(part: float, whole: float) -> str:
    """Only all is 100%, and only nothing is 0%."""
    percent = 100 * part / whole if whole else 0
    if 99.9 < percent < 100 - 1e-7:
        return "over 99.9%"
    return "under 0.1%" if 0 < percent < 0.1 else f"{round(percent, 1):g}%"


def frequency(hertz: float) -> str:
    return f"{hertz / 1e6:.12g} MHz"


def distance(metres: float) -> str:
    return f"{metres:,.0f} m" if metres < 10_000 else f"{metres / 1000:,.1f} km"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def shortened(text: str, letters: int) -> str:
    """Both ends stay, since ids often differ only in their last letters."""
    return text if len(text) <= letters else f"{text[: letters // 2]}…{text[1 - (letters + 1) // 2 :]}"


def listed(texts: Iterable[str], most: int, between: str = ", ") -> str:
    """Each text once."""
    return errors.listed(list(dict.fromkeys(texts)), most, between)


def in_turn(texts: Iterable[str], most: int = 3) -> str:
    """The values that one thing had, such as `50%, then 1%`."""
    items = [text for text, _ in groupby(texts)] or [NOT_RECORDED]
    if len(items) <= most:
        return ", then ".join(items)
    values = dict.fromkeys(items)
    return " or ".join(values) if len(values) <= most else f"{items[-1]}, the last of {len(values):,}"


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]
