import csv
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from fusion.record.pruning import prune
from fusion.record.schema import open_for_writing, path_of
from fusion.record.store import Store
from rdz import InputError, load_zone
from tests.fusion.loop import Loop
from tests.support import wait_until

SAMPLE = Path(__file__).parents[2] / "formats" / "record-1.sqlite"


def count(path, table):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_an_export_is_a_survey_that_predicts_what_fusion_did(recorded, zone, rdz, tmp_path):
    survey, points, out = (tmp_path / name for name in ("survey.csv", "points.csv", "out.csv"))
    assert rdz.json("export", zone, "--out", survey)["rows"] == 8 * (60 + 51)
    points.write_text("rx_id,x,y\ndish,305,5\n")
    rdz("predict", survey, "--at", points, "--out", out)
    t1 = next(row for row in csv.DictReader(out.read_text().splitlines()) if row["tx_id"] == "t1")
    recorded.run()
    assert float(t1["power_db"]) == pytest.approx(recorded["receiver/dish"]["power_dbm"], abs=1.5)


def test_a_restart_resumes_from_the_record(recorded, zone):
    with closing(Store(load_zone(zone))) as store:
        again = Loop(zone, remembered=store.memory, start_s=recorded.now.wall_s)
    again.sending = recorded.sending
    again.run()
    assert again.permit("t2") == ("stop", None)
    assert again.permit("t1")[1] == pytest.approx(recorded.permit("t1")[1], abs=0.5)


def test_the_allowance_rests_on_the_record_once_there_is_one(zone, rdz, request):
    cautious = rdz.json("allowance", zone, "--x", 120, "--y", -40)
    loop = request.getfixturevalue("recorded")
    here, far = (rdz.json("allowance", zone, "--x", x, "--y", -40) for x in (120, -200))
    assert ("prior" in cautious["basis"], "8 sensors" in here["basis"], here["limited_by"]) == (True, True, "dish")
    assert cautious["max_power_dbm"] + 10 < here["max_power_dbm"] <= loop.permit("t1")[1] + 1
    assert far["max_power_dbm"] > here["max_power_dbm"]
    assert "guard area" in rdz.refusal("allowance", zone, "--x", 290, "--y", 0)


def test_pruning_keeps_what_still_holds(tmp_path):
    with closing(open_for_writing(tmp_path / "record")) as database:
        old_s = time.time() - 10 * 86400
        database.executemany("INSERT INTO orders VALUES (?, 't1', ?, '')", [(old_s, 0), (old_s + 1, 1)])
        database.executemany("INSERT INTO models VALUES (?, '')", [(old_s,), (time.time(),)])
        prune(database, 1, 5)
        assert database.execute("SELECT stop FROM orders").fetchall() == [(1,)]
        assert database.execute("SELECT count(*) FROM models").fetchone() == (1,)


def test_a_damaged_record_is_kept_and_a_new_one_begun(zone):
    path = path_of(load_zone(zone))
    path.parent.mkdir()
    path.write_bytes(b"not a database" * 100)
    with closing(Store(load_zone(zone))) as store:
        store.write("models", (time.time(), "{}"))
        assert "damaged" in store.problem
    assert [kept.read_bytes() for kept in path.parent.glob("*.damaged-*")] == [b"not a database" * 100]
    assert count(path, "models") == 1


def test_rows_wait_while_the_disk_fails(zone):
    path = path_of(load_zone(zone))
    path.parent.write_text("a file in the folder's way")
    with closing(Store(load_zone(zone))) as store:
        store.write("models", (time.time(), "{}"))
        assert "Protection goes on" in store.problem
        path.parent.unlink()
        wait_until(lambda: not store.problem)
    assert count(path, "models") == 1


def test_a_record_from_a_later_release_is_left_alone(zone):
    with closing(open_for_writing(path_of(load_zone(zone)))) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="format version 99"):
        Store(load_zone(zone))


def test_format_1_opens(zone, rdz, tmp_path):
    path = path_of(load_zone(zone))
    path.parent.mkdir()
    shutil.copy(SAMPLE, path)
    assert rdz.json("export", zone, "--out", tmp_path / "survey.csv")["rows"] == 8 * (2 * 6 + 2)
    assert rdz.json("report", zone, "--out", tmp_path / "report.html")["limits"]["dish"]["seconds"]["violation"] > 0
    with closing(Store(load_zone(zone))) as store:
        again = Loop(zone, remembered=store.memory)
    again.run()
    assert again.permit("t2") == ("stop", None)
