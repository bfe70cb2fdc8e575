"""Records of every version open whole.

Both samples hold the same two runs on the test zone, and are never regenerated. The first has 11 s of violation and a
stop. The second starts with its clock 9 s behind, and is `ok`. Release 0.1 wrote the first sample. In the second, one
run is in blocks and the other is not yet.
"""

import hashlib
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from fusion.record import queries, series
from fusion.record.schema import path_of, reading
from fusion.record.store import Store
from rdz import load_zone

FORMATS = Path(__file__).parents[2] / "formats"
VERSION_1, VERSION_2 = FORMATS / "record-1-setback.sqlite", FORMATS / "record-2.sqlite"
RELEASED_EXPORT = "cebebf67bd9a01e2268ec6aa5b709b188bce27dd828c8193700dd65c3a27cebf"
"""The SHA-256 of what release 0.1 exports from its sample."""
KILLED_HALFWAY = """
import os, pathlib, sqlite3, sys
from fusion.record.schema import open_for_writing

def connect(*arguments, _connect=sqlite3.connect, **options):
    database = _connect(*arguments, **options)
    database.execute("PRAGMA cache_size = 1")
    database.set_trace_callback(lambda statement: "CREATE VIEW" in statement and os.kill(os.getpid(), 9))
    return database

sqlite3.connect = connect
open_for_writing(pathlib.Path(sys.argv[1]))
"""


def install(sample, zone):
    path = path_of(load_zone(zone))
    path.parent.mkdir()
    return Path(shutil.copy(sample, path))


def content(path):
    with closing(sqlite3.connect(path)) as database:
        names = [row[0] for row in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        rows = {name.removesuffix("_v1"): database.execute(f"SELECT * FROM {name}").fetchall() for name in names}
        return database.execute("PRAGMA user_version").fetchone()[0], {name: its for name, its in rows.items() if its}


@pytest.mark.parametrize("is_resumed", [False, True])
@pytest.mark.parametrize("sample", [VERSION_1, VERSION_2], ids=["1", "2"])
def test_a_sample_gives_its_readings_its_violation_and_its_stop(sample, is_resumed, zone, rdz, record_start_s):
    path, out = install(sample, zone), zone.with_name("survey.csv")
    if is_resumed:
        with closing(Store(load_zone(zone))) as store:
            assert (store.memory["orders"]["t2"]["reason"], store.problem) == ("the dish rang", None)
    before = path.read_bytes()
    rdz("export", zone, "--out", out)
    assert hashlib.sha256(out.read_bytes()).hexdigest() == RELEASED_EXPORT
    with reading(load_zone(zone), None) as record:
        span = record_start_s + 1.5, record_start_s + 12
        stretches = queries.limit_histories(record, *span, 1)["dish"].stretches
        assert [(one.start_s, one.end_s, one.state) for one in stretches] == [(*span, "violation")]
        assert [round(one.from_s - one.to_s) for one in queries.setbacks(record, *span)] == [8]
        assert record.execute("SELECT count(*) FROM readings").fetchone()[0] == 104
    assert path.read_bytes() == before


def test_an_upgrade_that_is_killed_halfway_loses_nothing_and_is_done_again(zone):
    path = install(VERSION_1, zone)
    _, rows = content(path)
    assert subprocess.run([sys.executable, "-c", KILLED_HALFWAY, path], timeout=60).returncode == -signal.SIGKILL
    assert content(path) == (1, rows)
    Store(load_zone(zone)).close()
    assert content(path) == (2, rows)


def test_a_reading_that_version_1_holds_is_acknowledged_again_but_not_stored_again(zone):
    install(VERSION_1, zone)
    with reading(load_zone(zone), None) as record:
        old = list(series.readings(record, 0, 2e9))
    acknowledged = []
    with closing(Store(load_zone(zone))) as store:
        store.on_stored = acknowledged.extend
        for one in (old[0], old[0]._replace(seq=7)):
            store.write("readings", (*one, True))
    with reading(load_zone(zone), None) as record:
        assert (len(list(series.readings(record, 0, 2e9))), len(acknowledged)) == (len(old) + 1, 2)
