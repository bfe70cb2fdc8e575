"""Removing what is past its retention, a little at a time. A wrong clock must not empty the record."""

import sqlite3
import time

from fusion.record.schema import TIMED
from fusion.record.series_writer import forget_keys

SECONDS_BETWEEN_PRUNINGS = 60.0
_MOST_PRUNED_S = 600.0
"""How much of the oldest one pruning removes, so that a clock that jumps years ahead does harm only slowly."""
_MOST_ROWS, _MOST_BLOCKS = 100_000, 300
_EARLIEST_TRUE_S = 1.6e9
"""A time before 2020 comes from a clock that was never set, and says nothing of a row's age."""


def prune(database: sqlite3.Connection, readings_days: float, record_days: float) -> None:
    """Rows that still hold at the start of what is kept stay, however old they are."""
    now_s = time.time()
    for table, key in TIMED.items():
        cutoff_s = now_s - 86400 * (readings_days if table.startswith("readings") else record_days)
        if not table.endswith("blocks"):
            # Single rows go in batches, since every commit wears the card.
            cutoff_s -= cutoff_s % _MOST_PRUNED_S
        holding = f"AND rowid NOT IN (SELECT max(rowid) FROM {table} WHERE time < :cutoff GROUP BY {key})" * bool(key)
        if (last := _last_expired(database, table, cutoff_s, now_s)) is None:
            continue
        old = f"FROM {table} WHERE rowid <= :last AND +time < :cutoff {holding}"
        oldest = f"{old} AND +time <= (SELECT min(+time) {old}) + {_MOST_PRUNED_S}"
        bounds = {"last": last, "cutoff": cutoff_s}
        for (block,) in database.execute(f"SELECT data {oldest}", bounds) if table == "readings_blocks" else ():
            forget_keys(database, block)
        database.execute(f"DELETE {oldest}", bounds)


def _last_expired(database: sqlite3.Connection, table: str, cutoff_s: float, now_s: float) -> int | None:
    """The rowid up to which old rows may go.

    A row that was written after one that is still kept is no older than that, whatever the clock said.
    """
    if not database.execute(
        f"SELECT 1 FROM {table} WHERE time >= ? AND time < ?", (_EARLIEST_TRUE_S, cutoff_s)
    ).fetchone():
        return None
    query = f"""WITH head AS (SELECT rowid AS id, time FROM {table} WHERE +time <= :now ORDER BY rowid LIMIT :most)
        SELECT max(id) FROM head WHERE time >= {_EARLIEST_TRUE_S} AND time < :cutoff
        AND id < coalesce((SELECT min(id) FROM head WHERE time >= :cutoff), 9e18)"""
    most = _MOST_BLOCKS if table.endswith("blocks") else _MOST_ROWS
    last: int | None = database.execute(query, {"now": now_s, "cutoff": cutoff_s, "most": most}).fetchone()[0]
    return last
