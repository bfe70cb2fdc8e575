"""Opening our SQLite files, and setting a damaged one aside."""

import errno
import os
import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rdz.errors import InputError


def connect(
    path: Path, version: int, tables: str, page_bytes: int = 4096, upgrades: Sequence[str] = ()
) -> sqlite3.Connection:
    """Creates the file if it is new, and upgrades an older one. One from a later release is refused, and left as it is.

    `tables` makes version 1, and each of `upgrades` the next. All is done in one transaction, or not at all.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(path, timeout=2, check_same_thread=False)
    try:
        found = check_version(database, path, version)
        database.execute(f"PRAGMA page_size = {page_bytes}")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA journal_size_limit = 8000000")
        if found < version:
            with database:
                database.execute("BEGIN IMMEDIATE")
                # Another process may have done it while we waited for the lock.
                for script in (tables, *upgrades)[check_version(database, path, version) :]:
                    for statement in script.split(";\n"):
                        database.execute(statement)
                database.execute(f"PRAGMA user_version = {version}")
    except BaseException:
        database.close()
        raise
    return database


def open_to_read(path: Path) -> sqlite3.Connection:
    """Opens a file without changing it, even on a full or read-only disk, or while another program locks it.

    What is still in the write-ahead log is read too. An OSError says that the file or its log cannot be read at all.
    """
    log = Path(f"{path.resolve()}-wal")
    has_log = not is_absent(log) and log.stat().st_size > 0
    for one in (path, log) if has_log else (path,):
        # Opening the file to find out would, on closing it, drop the locks of this process's other connections.
        if not os.access(one, os.R_OK, effective_ids=True):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(one))
    with suppress(sqlite3.OperationalError):
        return _opened(path, "mode=ro", "NORMAL")
    # Sharing needs a lock, and a file for the log's index. A connection that is exclusive keeps that in its own memory.
    return _opened(path, "mode=ro&vfs=unix-none" if has_log else "immutable=1", "EXCLUSIVE")


def _opened(path: Path, options: str, locking: str) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True, timeout=1)
    try:
        database.execute(f"PRAGMA locking_mode = {locking}")
        database.execute("BEGIN")
        database.execute("PRAGMA user_version")
    except BaseException:
        database.close()
        raise
    return database


def is_absent(path: Path) -> bool:
    """Raises PermissionError where a closed folder hides whether the file is there."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return True
    return False


def check_version(database: sqlite3.Connection, path: Path, version: int) -> int:
    (found,) = database.execute("PRAGMA user_version").fetchone()
    if found > version:
        raise InputError(f"{path}: has format version {found}, and this release reads {version}. Upgrade rdz.")
    return int(found)


def is_damage(error: Exception) -> bool:
    """As against a full disk, a lock or a missing permission, all of which may pass."""
    codes = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    is_garbled_text = isinstance(error, sqlite3.OperationalError) and not hasattr(error, "sqlite_errorcode")
    return is_garbled_text or getattr(error, "sqlite_errorcode", 0) & 0xFF in codes


def set_aside(path: Path) -> Path:
    kept = path.with_name(f"{path.name}.damaged-{time.time_ns()}")
    for suffix in ("", "-wal", "-shm"):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    return kept
