"""The fusion database. Times are Unix seconds, and places are metres in the zone's frame."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rdz.database import check_version, connect, is_absent, open_to_read
from rdz.errors import InputError
from rdz.zone.values import Zone

FORMAT_VERSION = 2
ZONE = "*"
"""In `estimates`, the place that stands for the whole zone."""
ACCEPTANCE = "accept "
"""In `orders`, an acceptance has no `stop`. Its `transmitter` is this, and then what was accepted."""

_VERSION_1 = """
CREATE TABLE readings (
    time REAL NOT NULL, sensor TEXT NOT NULL, boot TEXT NOT NULL, seq INTEGER NOT NULL,
    dated REAL NOT NULL,  -- by the node's own clock
    unit TEXT NOT NULL, noise_db REAL, total_db REAL, unexplained_db REAL, clipped INTEGER, lost_samples INTEGER,
    calibration_sigma_db REAL, gain_db REAL,
    sources TEXT NOT NULL  -- JSON: {id: [detected, power_db, sigma_db, offset_hz]}
);
CREATE UNIQUE INDEX each_reading_once ON readings (dated, sensor, boot, seq);
CREATE TABLE estimates (
    time REAL NOT NULL, place TEXT NOT NULL, state TEXT NOT NULL,
    power_dbm REAL, upper_dbm REAL, limit_dbm REAL, p_exceed REAL, protected INTEGER
);
-- The summary's `limits` has each limit's basis. A row is written whenever one changes.
CREATE TABLE models (time REAL NOT NULL, summary TEXT NOT NULL);
-- A serious alert is raised again, with the same `since`, whenever its margin moves by 1 dB.
CREATE TABLE alerts (
    time REAL NOT NULL, id TEXT NOT NULL, kind TEXT, state TEXT, place TEXT, text TEXT, margin_db REAL, shares TEXT,
    since REAL
);
-- In the tables that follow, a row holds until the next for the same thing.
CREATE TABLE permits (
    time REAL NOT NULL, transmitter TEXT NOT NULL, action TEXT, max_power_dbm REAL, center_hz REAL, reason TEXT
);
CREATE TABLE emissions (
    time REAL NOT NULL, transmitter TEXT NOT NULL, is_on INTEGER, sounds INTEGER,
    power_dbm REAL, pilot_dbm REAL, center_hz REAL, x REAL, y REAL, z REAL
);
CREATE TABLE orders (time REAL NOT NULL, transmitter TEXT NOT NULL, stop INTEGER, reason TEXT);
CREATE TABLE health (time REAL NOT NULL, sensor TEXT NOT NULL, message TEXT NOT NULL);
CREATE TABLE zones (time REAL NOT NULL, name TEXT NOT NULL, description TEXT NOT NULL);
-- What a restart resumes from.
CREATE TABLE memory (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE INDEX readings_by_time ON readings (time);
CREATE INDEX estimates_by_time ON estimates (time);
CREATE INDEX models_by_time ON models (time);
CREATE INDEX alerts_by_time ON alerts (time);
CREATE INDEX permits_by_time ON permits (time);
CREATE INDEX emissions_by_time ON emissions (time);
CREATE INDEX orders_by_time ON orders (time);
CREATE INDEX health_by_time ON health (time);
CREATE INDEX zones_by_time ON zones (time);
"""
_VERSION_2 = """
-- Version 1's rows stay where they are until they expire, so the upgrade is as quick for gigabytes as for none.
ALTER TABLE readings RENAME TO readings_v1;
ALTER TABLE estimates RENAME TO estimates_v1;
-- The readings and estimates of each commit, until they are gathered into blocks.
CREATE TABLE recent (
    names TEXT NOT NULL,  -- JSON: {sensor: {boot: [seq]}}
    data BLOB NOT NULL
);
-- A block's rows lie from `first_s` to `time`.
CREATE TABLE readings_blocks (first_s REAL NOT NULL, time REAL NOT NULL, data BLOB NOT NULL);
CREATE TABLE estimates_blocks (first_s REAL NOT NULL, time REAL NOT NULL, data BLOB NOT NULL);
CREATE INDEX readings_blocks_by_time ON readings_blocks (time, first_s);
CREATE INDEX estimates_blocks_by_time ON estimates_blocks (time, first_s);
-- The readings that are in blocks, so that one that is sent again is stored once.
CREATE TABLE reading_keys (
    dated_us INTEGER, sensor TEXT, boot TEXT, seq INTEGER, PRIMARY KEY (dated_us, sensor, boot, seq)
) WITHOUT ROWID;
CREATE VIEW readings (sensor, boot, seq) AS
    SELECT sensor, boot, seq FROM readings_v1
    UNION ALL SELECT sensor, boot, seq FROM reading_keys
    UNION ALL SELECT sensors.key, boots.key, seqs.value
    FROM recent, json_each(names) AS sensors, json_each(sensors.value) AS boots, json_each(boots.value) AS seqs;
"""
TIMED = {
    "readings_v1": None,
    "readings_blocks": None,
    "estimates_v1": None,
    "estimates_blocks": None,
    "models": None,
    "alerts": "id",
    "permits": "transmitter",
    "emissions": "transmitter",
    "orders": "transmitter",
    "health": "sensor",
    "zones": "name",
}
"""For each table, the column whose last row before any time still holds then."""


def path_of(zone: Zone) -> Path:
    return zone.state_dir / f"{zone.name}.sqlite"


def open_for_writing(path: Path) -> sqlite3.Connection:
    database = connect(path, FORMAT_VERSION, _VERSION_1, upgrades=[_VERSION_2])
    # Nodes forget what is acknowledged, so a commit must outlast a power cut.
    database.execute("PRAGMA synchronous = FULL")
    # Some builds of SQLite would write zeros over all that is pruned.
    database.execute("PRAGMA secure_delete = OFF")
    return database


@contextmanager
def reading(zone: Zone, path: Path | None) -> Iterator[sqlite3.Connection]:
    """One steady view of a record of any version, which may be taken while fusion runs. It changes nothing."""
    path = path or path_of(zone)
    try:
        if is_absent(path) or not path.is_file():
            raise InputError(
                f"{path}: there is no record here. Run fusion first, or name its database with --database."
            )
        opened = open_to_read(path)
    except PermissionError as error:
        raise InputError(f"{path}: you have no permission to read the record. Run this command with sudo.") from error
    except (sqlite3.Error, OSError) as error:
        raise _unreadable(path, error) from error
    try:
        with closing(opened) as database:
            check_version(database, path, FORMAT_VERSION)
            database.row_factory = sqlite3.Row
            yield database
    except (sqlite3.Error, zlib.error) as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be read as a record: {error}. Check the path and the disk.")
