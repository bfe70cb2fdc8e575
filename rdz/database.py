"""Opening our SQLite files, and setting a damaged one aside."""

import sqlite3
import time
from pathlib import Path

from rdz.errors import InputError


def connect(path: Path, version: int, tables: str, page_bytes: int = 4096) -> sqlite3.Connection:
    """Creates the file if it is new. One from a later release is refused, and left as it is."""
    path.parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(path, timeout=2, check_same_thread=False)
    try:
        found = check_version(database, path, version)
        database.execute(f"PRAGMA page_size = {page_bytes}")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA journal_size_limit = 8000000")
        if not found:
            database.executescript(f"BEGIN; {tables}\nPRAGMA user_version = {version}; COMMIT;")
    except BaseException:
        database.close()
        raise
    return database


def check_version(database: sqlite3.Connection, path: Path, version: int) -> int:
    (found,) = database.execute("PRAGMA user_version").fetchone()
    if found > version:
        raise InputError(f"{path}: has format version {found}, and this release reads {version}. Upgrade rdz.")
    return int(found)


def is_damage(error: Exception) -> bool:
    """As against a full disk, a lock or a missing permission, all of which may pass."""
    codes = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in codes


def set_aside(path: Path) -> Path:
    kept = path.with_name(f"{path.name}.damaged-{time.time_ns()}")
    for suffix in ("", "-wal", "-shm"):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    return kept
