"""The commands on a ridge that runs north and south, 1.5 km east of the zone."""

import csv
import subprocess
import sys
from contextlib import closing

import numpy as np
import pyproj
import pytest

from fusion import fit, read_survey
from fusion.model.propagation.physics import FAR_EXPONENT, TERRAIN_SHARE
from fusion.model.propagation.terrain import Terrain
from fusion.model.terrain_gaps import predict_with_gaps
from fusion.planning.planned_bounds import planned_bounds
from fusion.planning.site_model import Propagation
from fusion.record.journal import Journal
from fusion.record.store import Store
from rdz import load_zone
from rdz.decibels import loss_at_1m_db
from tests.fusion.loop import Loop
from tests.fusion.model.propagation.dem_files import FRAME, grid, heights_m, write
from tests.support import NO_BROKER, next_message

UTM = 32633
ORIGIN = f"origin: {{lat: {FRAME.lat}, lon: {FRAME.lon}}}\n"
RECEIVERS = """receivers:
  behind: {position: {x: 3500, y: 0, height_m: 10}, limit_dbm: -60}
  summit: {position: {x: 1500, y: 0, height_m: 30}, limit_dbm: -40}
  beyond: {position: {x: 9000, y: 0}, limit_dbm: -60}
  studied: {position: {x: 3500, y: 500}, limit_dbm: -60, path: {extra_loss_db: 10}}
"""
WITHOUT_RASTERIO = "import sys; sys.modules['rasterio'] = None; from rdz.cli import main; main()"


def ridge_m(east_m, north_m):
    return 300 + 120 * np.exp(-(((east_m - 1500) / 350) ** 2)) + 6 * np.sin(north_m / 400) * np.sin(east_m / 500)


@pytest.fixture
def dem(tmp_path):
    (tmp_path / "dem").mkdir()
    layout = grid(UTM, 50, 200)
    return write(tmp_path / "dem" / "ridge.tif", *layout, heights_m(*layout, ridge_m))


@pytest.fixture
def hilly(write_zone, dem):
    return write_zone(("receivers:\n", RECEIVERS), extra=f"{ORIGIN}terrain: dem/ridge.tif\n")


def write_readings(path, dem, in_metres=False):
    random = np.random.default_rng(1)
    tx_m, rx_m = np.array([0.0, 0, 20]), np.column_stack([random.uniform(-1e3, 3e3, (40, 2)), np.full(40, 2)])
    power_db = -30 - 25 * np.log10(np.hypot(*rx_m[:, :2].T)) - 0.6 * Terrain(dem, FRAME, 868e6).loss_db(tx_m, rx_m)
    lat, lon = FRAME.to_degrees(np.vstack([tx_m, rx_m]))
    places = pyproj.Transformer.from_crs(4326, UTM).transform(lat, lon) if in_metres else (lat, lon)
    (tx, *others), (a, b) = np.transpose(places), "xy" if in_metres else ("lat", "lon")
    rows = [
        f"t1,{tx[0]},{tx[1]},20,s{k},{rx[0]},{rx[1]},{power_db[k] + random.normal()}" for k, rx in enumerate(others)
    ]
    path.write_text("\n".join([f"tx_id,tx_{a},tx_{b},tx_z,rx_id,rx_{a},rx_{b},power_db", *rows]))
    return path


@pytest.fixture
def survey(tmp_path, dem):
    return write_readings(tmp_path / "survey.csv", dem)


@pytest.fixture
def points(tmp_path):
    lat, lon = FRAME.to_degrees(np.array([[2500.0, 0], [-2500, 0], [9000, 0]]))
    rows = [f"{name},{a},{b}" for name, a, b in zip(("shaded", "open", "$far$"), lat, lon, strict=True)]
    (tmp_path / "points.csv").write_text("\n".join(["rx_id,lat,lon", *rows]))
    return tmp_path / "points.csv"


@pytest.mark.parametrize("frequency", ["868e6", "868MHz", "0.868 GHz"])
def test_predict_credits_the_ridge_and_names_points_off_the_files(
    rdz, survey, dem, points, tmp_path, caplog, frequency
):
    out = tmp_path / "out.csv"
    result = rdz.json(
        "predict", survey, "--at", points, "--out", out, "--terrain", dem.parent, "--frequency", frequency
    )
    power_db = {row["rx_id"]: float(row["power_db"]) for row in csv.DictReader(out.read_text().splitlines())}
    assert power_db["open"] - power_db["shaded"] > 10
    assert (result["points_off_terrain"], "$far$" in caplog.text) == (["$far$"], True)


def test_the_other_methods_say_that_they_ignore_the_terrain(rdz, survey, dem, points, tmp_path, caplog):
    words = "predict", survey, "--at", points, "--out", tmp_path / "out.csv", "--method", "pathloss"
    assert rdz.json(*words, "--terrain", dem, "--frequency", "868e6") == rdz.json(*words, "--frequency", "868e6")
    assert "ignores the terrain" in caplog.text
    assert "no effect without --terrain" in caplog.text


def test_a_survey_in_metres_is_validated_on_terrain_once_it_has_a_projection(rdz, dem, tmp_path):
    words = "validate", write_readings(tmp_path / "m.csv", dem, True), "--terrain", dem, "--frequency", "868MHz"
    assert "--epsg" in rdz.refusal(*words)
    result = rdz.json(*words, "--epsg", UTM)
    assert result["methods"]["joint"]["parameters"]["terrain_share"] == pytest.approx(0.6, abs=0.1)
    assert (result["sensors_off_terrain"], "pathloss" in result["ignore_terrain"]) == ([], True)


@pytest.mark.parametrize("frequency", [(), ("--frequency", "868"), ("--frequency", "high"), ("--frequency", "nan")])
def test_terrain_needs_a_frequency(rdz, survey, dem, frequency):
    assert "868MHz" in rdz.refusal("validate", survey, "--terrain", dem, *frequency)


def test_no_output_replaces_an_elevation_file_or_lands_among_them(rdz, survey, dem):
    before, words = dem.read_bytes(), ("map", survey, "--frequency", "868e6", "--terrain")
    assert "also an input" in rdz.refusal(*words, dem, "--out", dem)
    assert "also an input" in rdz.refusal(*words, dem.parent, "--out", dem)
    assert "among the elevation files" in rdz.refusal(*words, dem.parent, "--out", dem.with_name("map.tif"))
    assert dem.read_bytes() == before


def test_a_map_reaches_out_to_receivers_and_points(rdz, survey, dem, hilly, points, tmp_path):
    words = "map", survey, "--out", tmp_path / "map.png", "--cells", 40
    near, far = rdz.json(*words), rdz.json(*words, "--zone", hilly, "--at", points, "--terrain", dem)
    assert near["columns"] * near["cell_m"] < 6000 < 11_500 < far["columns"] * far["cell_m"]
    assert far["points_off_terrain"] == ["beyond", "$far$"]
    assert 0 < far["cells_off_terrain"] < far["columns"] * far["rows"]


def test_a_zone_that_cannot_be_laid_on_the_survey_is_refused(rdz, survey, write_zone, tmp_path):
    words = "map", survey, "--out", tmp_path / "map.png", "--zone"
    assert "origin" in rdz.refusal(*words, write_zone())
    assert "500 km" in rdz.refusal(*words, write_zone(extra="origin: {lat: 40, lon: 16}\n"))


def test_a_map_moves_its_bar_and_computes_each_path_once(survey, dem, monkeypatch):
    model, shares, counts = fit(read_survey(survey, terrain=dem, frequency_hz=868e6).links), [], []
    compute = Terrain._compute_db
    monkeypatch.setattr(Terrain, "_compute_db", lambda *given: counts.append(len(given[1])) or compute(*given))
    places_m = np.random.default_rng(0).uniform((-7e3, -4e3, 2), (4e3, 4e3, 2), (20_000, 3))
    _, is_off = predict_with_gaps(model, places_m, lambda estimate: estimate.power_db, shares.append)
    assert (sum(counts), len(shares) > 3) == (len(places_m), True)
    assert is_off[places_m[:, 0] < -5200].all()
    assert not is_off[places_m[:, 0] > -4800].any()


def test_profile_gives_what_permits_credit_and_says_where_they_do_not(rdz, hilly, tmp_path):
    result = rdz.json("profile", hilly, "--transmitter", "t1", "--out", tmp_path / "paths.png")
    paths, zone = {one["receiver"]: one for one in result["paths"]}, load_zone(hilly)
    gains = planned_bounds(zone, Propagation.given(zone.simulation, 915e6)).heard.estimate
    free_db = -loss_at_1m_db(915e6) - 20 * np.log10(paths["behind"]["length_m"])
    bound_db = gains.power_db[0, 0] + 1.645 * gains.sigma_db[0, 0]
    assert paths["behind"]["credited_db"] == pytest.approx(free_db - gains.power_db[0, 0], abs=0.05)
    assert paths["behind"]["earned_db"] == pytest.approx(free_db + 1.645 * 4 - bound_db, abs=0.05)
    assert paths["summit"]["credited_db"] < 1 < 8 < paths["behind"]["earned_db"]
    for name, reason in {"beyond": "leaves the", "studied": "`path`", "dish": "readings cover"}.items():
        assert (paths[name]["credited_db"], reason in paths[name]["not_credited"]) == (0, True)
    assert (result["terrain_share"], result["fitted_at"]) == (TERRAIN_SHARE, None)
    assert rdz("profile", hilly, "--receiver", "behind").count("behind") == 2


def test_profile_says_what_it_lacks(rdz, hilly, write_zone):
    assert "behind, summit" in rdz.refusal("profile", hilly, "--receiver", "nobody")
    assert "t1, t2" in rdz.refusal("profile", hilly, "--transmitter", "nobody")
    assert "terrain: FILE" in rdz.refusal("profile", write_zone(name="flat.yaml"))


def record(zone, start_s):
    with closing(Store(load_zone(zone))) as store:
        loop = Loop(zone, journal=Journal(store.write), start_s=start_s)
        loop.run(8)
        loop.monitor.close("stopped", loop.now)
    return loop


def test_the_report_draws_the_recorded_paths_whatever_became_of_the_files(rdz, hilly, dem, record_start_s, tmp_path):
    record(hilly, record_start_s)
    record(hilly, record_start_s + 100)
    result = rdz.json("profile", hilly, "--receiver", "behind")
    assert result["fitted_at"].startswith("2026-01-05T10:01")
    dem.unlink()
    hilly.write_text(hilly.read_text().replace("terrain: dem/ridge.tif", "").replace("x: 3500", "x: 2000"))
    rdz("report", hilly, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count("The path over the terrain") == 5
    assert f"Credited: {result['paths'][0]['credited_db']:.1f} dB" in page
    record(hilly, record_start_s + 1000)
    rdz("report", hilly, "--out", tmp_path / "later.html", "--since", "2026-01-05T10:16:41Z")
    assert "The path over the terrain" not in (tmp_path / "later.html").read_text()


def test_check_counts_voids_and_names_paths_that_leave_the_files(rdz, hilly, dem):
    layout = grid(UTM, 50, 200)
    values = heights_m(*layout, ridge_m)
    values[100, 150:153] = np.nan
    write(dem, *layout, values)
    result = rdz.json("check", hilly)
    assert [result["limits"][name]["basis"] for name in ("behind", "beyond")] == ["terrain", "free_space"]
    assert all(part in " ".join(result["warnings"]) for part in ("to beyond from t1, t2 leaves", "3 void cells"))
    dem.write_bytes(b"not a picture")
    assert dem.name in rdz.refusal("check", hilly)


@pytest.mark.parametrize("lacking", ["ridge.tif", "rasterio"])
def test_check_and_plan_go_on_without_the_files_or_their_reader(
    rdz, hilly, dem, tmp_path, monkeypatch, caplog, lacking
):
    if lacking == "rasterio":
        monkeypatch.setitem(sys.modules, "rasterio", None)
    else:
        dem.unlink()
    result = rdz.json("check", hilly)
    assert (result["limits"]["behind"]["basis"], lacking in " ".join(result["warnings"])) == ("free_space", True)
    (tmp_path / "plans").mkdir()
    rdz("plan", hilly, "--sensors", 9, "--out", tmp_path / "plans" / "new.yaml")
    assert [path.resolve() for path in load_zone(tmp_path / "plans" / "new.yaml").terrain] == [dem.resolve()]
    assert lacking in caplog.text


def test_a_plan_takes_the_far_exponent_beyond_its_survey(survey):
    propagation = Propagation.fitted(fit(read_survey(survey).links), 868e6)
    gain_db = propagation.gain_db(np.zeros((1, 3)), np.array([[100.0, 0, 0], [1e3, 0, 0], [1e4, 0, 0], [1e5, 0, 0]]))
    assert -np.diff(gain_db[:, 0])[[0, 2]] == pytest.approx([10 * propagation.exponent, 10 * FAR_EXPONENT])


def test_nodes_and_transmitters_need_neither_the_files_nor_rasterio(write_zone, mosquitto, listener):
    zone = write_zone(
        (NO_BROKER, str(mosquitto.address)),
        ("power_dbm: 30}", "power_dbm: 30, radio: {kind: sim}}"),
        extra=f"{ORIGIN}terrain: absent.tif\n",
    )
    start = [sys.executable, "-c", WITHOUT_RASTERIO]
    for words, topic in (
        (["node", zone, "--id", "s0"], "node/s0/report"),
        (["beacon", zone, "--id", "t1"], "tx/t1/state"),
        (["guard", zone, "--id", "t2", "--", "true"], "tx/t2/state"),
    ):
        with subprocess.Popen([*start, *words]) as process:
            try:
                next_message(listener, f"rdz/field/{topic}", timeout_s=30)
            finally:
                process.terminate()
    stop = subprocess.run(
        [*start, "stop", zone, "--all", "--reason", "test"], check=False, timeout=60, capture_output=True, text=True
    )
    assert (stop.returncode, "The broker holds the order, but no fusion" in stop.stdout) == (1, True)
