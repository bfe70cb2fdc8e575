"""What fusion remembered is read back, and kept, whatever is wrong with the disk."""

import json
import os
import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from fusion.record.memory import recall
from fusion.record.schema import path_of, reading
from fusion.record.store import Store
from rdz import InputError, load_zone
from tests.fusion.record.test_formats import VERSION_1, content
from tests.support import ZONE, wait_until

NOBODY = 65534


@pytest.fixture
def zone():
    """Its record is of version 1, as a crash left it: the stop of `t1` is only in the write-ahead log."""
    with TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o755)
        (folder / "zone.yaml").write_text(f"{ZONE}state_dir: state\n")
        (folder / "state").mkdir()
        zone, live = load_zone(folder / "zone.yaml"), shutil.copy(VERSION_1, folder / "live")
        with closing(sqlite3.connect(live, isolation_level=None)) as database:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute(
                "UPDATE memory SET value = json_set(value, '$.t1', json_extract(value, '$.t2')) WHERE key = 'orders'"
            )
            for suffix in ("", "-wal"):
                shutil.copy(f"{live}{suffix}", f"{path_of(zone)}{suffix}")
        yield zone


@contextmanager
def full_disk(_):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def with_modes(path, folder_mode, file_mode):
    """Root ignores modes, so it becomes another user meanwhile."""
    files, user = list(path.parent.iterdir()), os.geteuid()
    for one in files:
        one.chmod(file_mode)
    path.parent.chmod(folder_mode)
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)
        path.parent.chmod(0o755)
        for one in files:
            one.chmod(0o644)


def read_only_disk(path):
    return with_modes(path, 0o555, 0o444)


@contextmanager
def lock(path):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("UPDATE memory SET value = '5' WHERE key = 'time'")
        yield


def stopped(memory):
    return sorted(name for name, order in memory.get("orders", {}).items() if order["stop"])


@pytest.mark.parametrize("fault", [full_disk, read_only_disk, lock])
def test_stops_are_read_back_and_the_upgrade_waits_for_the_disk(zone, fault):
    with fault(path_of(zone)):
        store = Store(zone)
        store.write("orders", (2e9, "t3", True, ""))
        problem = store.problem
    with closing(store):
        assert (stopped(store.memory), store.is_memory_lost) == (["t1", "t2"], False)
        assert "cannot be written" in problem
        wait_until(lambda: not store.problem)
    version, rows = content(path_of(zone))
    assert (version, len(rows["readings"]), len(rows["orders"])) == (2, 104, 2)
    assert stopped(recall(path_of(zone))) == ["t1", "t2"]


def test_memory_that_could_not_be_read_is_said_to_be_lost_and_is_not_erased_later(zone):
    with with_modes(path_of(zone), 0o555, 0):
        store = Store(zone)
        store.write("memory", ("orders", json.dumps({"*": {"stop": True}})))
        store.write("memory", ("links", "{}"))
    store.close()
    assert (store.is_memory_lost, store.memory) == (True, {"lost": True})
    memory = recall(path_of(zone))
    assert (stopped(memory), len(memory["links"]), "lost" in memory) == (["*", "t1", "t2"], 8, False)


@pytest.mark.parametrize(("key", "stops"), [("links", ["t1", "t2"]), ("orders", ["t2"])])
@pytest.mark.parametrize("garbage", ["'{\"t'", "CAST(x'ff' AS TEXT)"])
def test_stops_are_salvaged_from_damaged_memory(zone, key, stops, garbage):
    with closing(sqlite3.connect(path_of(zone))) as database, database:
        database.execute(f"UPDATE memory SET value = {garbage} WHERE key = ?", (key,))
    with closing(Store(zone)) as store:
        assert (stopped(store.memory), store.is_memory_lost, "damaged" in store.problem) == (stops, True, True)
    assert recall(path_of(zone)) == {"lost": True}


def test_no_record_is_no_loss(tmp_path):
    assert recall(tmp_path / "state" / "field.sqlite") == {}


@pytest.mark.parametrize("modes", [(0, 0o644), (0o555, 0)], ids=["folder", "file"])
def test_a_missing_permission_is_not_taken_for_a_missing_record(zone, modes):
    refusal = pytest.raises(InputError, match=r"no permission .* sudo")
    with with_modes(path_of(zone), *modes), refusal, reading(zone, None):
        pass


def test_a_writer_that_ends_on_an_unforeseen_error_says_so(zone):
    def fail(_):
        raise RuntimeError("unforeseen")

    with closing(Store(zone)) as store:
        store.on_stored = fail
        store.write("orders", (1.0, "t1", True, ""))
        wait_until(lambda: store.problem)
        assert "no longer written" in store.problem
