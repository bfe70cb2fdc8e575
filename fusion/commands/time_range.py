"""The stretch of the record that a command is about."""

import sqlite3
import time
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from cyclopts import Parameter

from fusion.record.queries import span
from rdz.errors import InputError
from rdz.zone.values import Zone

Since = Annotated[
    str | None,
    Parameter(
        name=["--since", "--from"], help="Such as 2026-01-05 or 2026-01-05T10:00Z. By default the record's start."
    ),
]
Until = Annotated[str | None, Parameter(name=["--until", "--to"], help="By default the record's end.")]


def time_range(
    zone: Zone, record: sqlite3.Connection, table: str, since: str | None, until: str | None
) -> tuple[float, float]:
    """A time with no offset is in the zone's time zone. The future is cut off."""
    if (stored_s := span(record, table)) is None:
        raise InputError(f"the record holds no {table} yet. Let fusion run first.")
    first_s, last_s = stored_s
    start_s = _parsed(since, zone.timezone) if since else first_s
    end_s = min(_parsed(until, zone.timezone), max(time.time(), last_s + 0.001)) if until else last_s + 0.001
    if start_s >= end_s:
        raise InputError("the range is empty. Give a --since that is before --until, and before the record's end.")
    return start_s, end_s


def _parsed(text: str, timezone: str) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
        return max((moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(timezone))).timestamp(), 0)
    except (ValueError, OverflowError):
        raise InputError(f"{text!r:.60} is no time. Write it as 2026-01-05 or 2026-01-05T10:00Z.") from None
