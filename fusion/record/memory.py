"""Reading back what fusion remembered. It takes no write and no lock, so it works when the disk does not."""

import json
import logging
import sqlite3
import zlib
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from fusion.record.schema import FORMAT_VERSION
from fusion.record.series import last_period_s
from rdz.database import check_version, is_absent, open_to_read

log = logging.getLogger(__name__)

LOST = "lost"
"""The key that is true if there was a record whose memory could not be read whole."""
LAST_PERIOD = "last_period_s"
"""The key of the time of the last period in the record."""
READ_ERRORS = (sqlite3.Error, OSError, json.JSONDecodeError, zlib.error)


def recall(path: Path) -> dict[str, Any]:
    memory: dict[str, Any] = {}
    try:
        if not is_absent(path):
            with closing(open_to_read(path)) as database:
                if check_version(database, path, FORMAT_VERSION):
                    _read(database, memory)
    except READ_ERRORS as error:
        log.error("what fusion remembered cannot be read from %s: %s.", path, error)
        return memory | {LOST: True}
    # Fusion may have been stopped between setting a damaged record aside and writing the new one.
    is_set_aside = any(one.name.startswith(f"{path.name}.damaged-") for one in path.parent.glob("*.damaged-*"))
    return memory | {LOST: True} if is_set_aside and "orders" not in memory else memory


def stored_memory(database: sqlite3.Connection) -> dict[str, Any]:
    return {key: json.loads(value) for key, value in database.execute("SELECT key, value FROM memory")}


def merged(unread: Any, text: str) -> str:
    """A value of a run that began without its memory, with the entries of the stored value that it lacks."""
    new = json.loads(text)
    if not (isinstance(unread, dict) and isinstance(new, dict)):
        return text
    return json.dumps(unread | {key: value for key, value in new.items() if value != {} or key not in unread})


def _read(database: sqlite3.Connection, memory: dict[str, Any]) -> None:
    try:
        memory |= stored_memory(database)
    except READ_ERRORS:
        memory |= _salvaged_orders(database)
        raise
    with suppress(*READ_ERRORS):
        if (time_s := last_period_s(database)) is not None:
            memory[LAST_PERIOD] = time_s


def _salvaged_orders(database: sqlite3.Connection) -> dict[str, Any]:
    """The remembered orders if they alone can be read, or else the stops that the table of orders leaves in force."""
    with suppress(*READ_ERRORS):
        for (text,) in database.execute("SELECT value FROM memory WHERE key = 'orders'"):
            return {"orders": json.loads(text)}
    orders = {}
    with suppress(*READ_ERRORS):
        for time_s, target, stop, reason in database.execute("SELECT * FROM orders ORDER BY rowid"):
            orders[target] = {"time": time_s, "stop": bool(stop), "reason": reason or ""}
    return {"orders": {target: order for target, order in orders.items() if order["stop"]}}
