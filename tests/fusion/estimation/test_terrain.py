"""The basis `terrain`, from elevation files to permits, on a plain with a ridge 3 km to the north."""

import signal
import subprocess
from contextlib import closing

import numpy as np
import pytest

from fusion.estimation.worker import ProcessWorker
from fusion.model.propagation import elevation_blocks
from fusion.model.propagation.terrain import Terrain
from rdz.geometry import Circle
from rdz.permits.gate import Grant
from sim_backend import SimulatedZone
from sim_backend.events import TransmitterEvent
from tests.fusion.loop import Loop

TILE = "N00E000.hgt"
BEHIND, CREST = "{x: 0, y: 6000, height_m: 20}", "{x: 200, y: 3040, height_m: 20}"
EAST, WEST = {"x": 350, "y": 0}, {"x": -350, "y": 0}
ORIGIN_COLUMN = 511
"""On the seam of two blocks of the elevation cache."""
ZONE = """\
version: 1
name: field
broker: {broker}
origin: {{lat: 0.5, lon: {lon}}}
channel: {{center_hz: 915 MHz, sample_rate_hz: 2.048 MHz}}
boundary: {{center: {{x: 0, y: 0}}, radius_m: 500, guard_m: 50}}
transmitters:
  t1: {{position: {{x: 350, y: 0}}, power_dbm: 60{transmitter}}}
sensors: ring.csv
receivers:
  dish: {{position: {at}, limit_dbm: -80{receiver}}}
"""


@pytest.fixture
def ridge(tmp_path):
    """Writes a zone. The ridge is 200 m high, and runs east from due north: it hides EAST from BEHIND, but not WEST."""
    heights_m = np.full((1201, 1201), 100.0)
    heights_m[:, ORIGIN_COLUMN:] += 200 * np.maximum(1 - abs(np.arange(1201) - 567) / 6, 0)[:, None]
    heights_m.astype(">i2").tofile(tmp_path / TILE)
    rows = [f"s{k},{x:.0f},{y:.0f},-30\n" for k, (x, y) in enumerate(Circle(0, 0, 500).outline(12))]
    (tmp_path / "ring.csv").write_text("id,x,y,offset_db\n" + "".join(rows))

    def write(at=BEHIND, receiver="", transmitter="", terrain=TILE, broker="mqtt://127.0.0.1:1"):
        text = ZONE.format(at=at, receiver=receiver, transmitter=transmitter, broker=broker, lon=ORIGIN_COLUMN / 1200)
        path = tmp_path / ("hilly.yaml" if terrain else "plain.yaml")
        path.write_text(text + (f"terrain: {terrain}\nsimulation: {{world: hilly}}\n" if terrain else ""))
        return path

    return write


def settled(path, **options):
    live = Loop(path, **options)
    live.run(25)
    return live


def permitted_dbm(live):
    return live.permit("t1")[1]


def earned_db(ridge, measure=lambda path: permitted_dbm(settled(path)), **zone):
    """Over the same zone with no elevation files."""
    return measure(ridge(**zone)) - measure(ridge(**zone, terrain=None))


def move(live, position):
    live.apply(TransmitterEvent.model_validate({"transmitter": "t1", "position": position}))
    live.obey()


def is_truly_under(live):
    return live.true_dbm(live.zone.receivers["dish"].position.xyz[None])[0] < -80


@pytest.mark.parametrize(("at", "least_db", "most_db"), [(BEHIND, 8, 20), (CREST, -0.05, 0.05)])
def test_a_receiver_earns_behind_the_ridge_and_not_on_it(ridge, at, least_db, most_db):
    live = settled(ridge(at))
    assert (live["receiver/dish"]["basis"], live["fusion/model"]["state"]) == ("terrain", "ok")
    assert least_db < permitted_dbm(live) - permitted_dbm(settled(ridge(at, terrain=None))) < most_db
    assert is_truly_under(live)


@pytest.mark.parametrize("at", [BEHIND, CREST])
def test_the_prior_and_the_commands_give_the_credit_that_permits_do(ridge, rdz, at):
    def by_the_prior(path):
        live = Loop(path)
        live.run(3, sensors=[])
        return permitted_dbm(live)

    def by_allowance(path):
        return rdz.json("allowance", path, "--x", 350, "--y", 0)["max_power_dbm"]

    def by_plan(path):
        dish = rdz.json("plan", path, "--sensors", 12)["places"]["dish"]
        return np.array([dish["headroom_db"], dish["headroom_without_sensors_db"]])

    live_db = earned_db(ridge, at=at)
    for measure in (by_the_prior, by_allowance, by_plan):
        assert earned_db(ridge, measure, at=at) == pytest.approx(live_db, abs=0.5), measure.__name__
    checked = rdz.json("check", ridge(at))["limits"]["dish"]
    assert checked["basis"] == "terrain"
    assert (f"earns {live_db:.0f} dB" if at == BEHIND else "does not shield") in checked["basis_note"]


def test_a_lower_channel_gets_less_credit_and_a_higher_one_no_more(ridge, rdz):
    def median_dbm(path, center_hz):
        live = settled(path)
        live.gates = {}
        live.send("t1", Grant(10, 10, center_hz))
        live.run(2)
        return live["receiver/dish"]["power_dbm"]

    lower_db, own_db, higher_db = (
        -earned_db(ridge, lambda path, hz=hz: median_dbm(path, hz), transmitter=", fallback_hz: [433 MHz, 2400 MHz]")
        for hz in (433e6, 915e6, 2400e6)
    )
    # A knife edge loses 10·log(915 / 433) = 3.2 dB less, and about half of that was credited.
    assert own_db - lower_db == pytest.approx(1.5, abs=0.4)
    assert higher_db == pytest.approx(own_db, abs=0.1)


def test_a_transmitter_that_leaves_the_ridges_shadow_is_cut_at_once(ridge):
    live = settled(ridge())
    before_dbm = permitted_dbm(live)
    move(live, WEST)
    live.run()
    # The plain still earns a little, since it blocks half of a low path's Fresnel zone.
    assert (cut_dbm := permitted_dbm(live)) < before_dbm - 8
    assert is_truly_under(live)
    assert min(live.powers("t1", 20)) > cut_dbm - 0.5


def test_a_path_that_leaves_the_files_gets_no_credit_and_is_named(ridge):
    beyond = "{x: 0, y: 60000, height_m: 20}"
    dish = settled(ridge(beyond))["receiver/dish"]
    assert dish["basis"] == "free_space"
    assert "from t1 leaves the elevation files" in dish["basis_note"]
    assert earned_db(ridge, at=beyond) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(("path", "basis"), [("line_of_sight", "free_space"), ("{extra_loss_db: 5}", "vouched")])
def test_a_path_that_the_operator_states_gets_no_credit(ridge, path, basis):
    assert settled(ridge(receiver=f", path: {path}"))["receiver/dish"]["basis"] == basis
    assert earned_db(ridge, receiver=f", path: {path}") == pytest.approx(0, abs=0.05)


def test_a_steady_period_computes_no_profiles(ridge, monkeypatch):
    live, computed, profiles = settled(ridge(), maps=True, noise_db=0.3), [], Terrain._profiles
    monkeypatch.setattr(Terrain, "_profiles", lambda self, ends_m: computed.append(ends_m) or profiles(self, ends_m))
    live.run(70)
    assert not computed
    move(live, WEST)
    live.run()
    assert computed


def test_the_daemon_fits_and_maps_with_terrain_in_its_worker(ridge):
    free_dbm = permitted_dbm(settled(ridge(terrain=None)))
    with SimulatedZone(ridge(), period_s=0.5) as sim:
        sim.wait_for("fusion/model", state="ok")
        sim.wait_for("fusion/map", lambda leakage: len(leakage.power_dbm) > 0)
        sim.clear()
        sim.wait_for("receiver/dish", basis="terrain")
        sim.wait_for("tx/t1/permit", lambda permit: permit.max_power_dbm > free_dbm + 8)
        assert sim.true_dbm("dish") < -80


def test_allowance_refuses_a_missing_file_and_check_warns_of_it(ridge, rdz):
    zone, cause = ridge(terrain="gone.hgt"), "gone.hgt: there is no such elevation file"
    assert cause in rdz.refusal("allowance", zone, "--x", 0, "--y", 0)
    assert "gone.hgt" in " ".join(rdz.json("check", zone)["warnings"])


def test_fusion_does_not_start_or_reload_with_a_missing_file(ridge, mosquitto, spawn):
    refused = spawn("fusion", ridge(terrain="gone.hgt", broker=mosquitto.address), stderr=subprocess.PIPE)
    assert "gone.hgt: there is no such elevation file" in refused.communicate(timeout=60)[1]
    assert refused.returncode == 2
    fusion = spawn("fusion", ridge(broker=mosquitto.address), stderr=subprocess.PIPE)
    assert any("fusion publishes" in line for line in fusion.stderr)
    ridge(terrain="gone.hgt", broker=mosquitto.address)
    fusion.send_signal(signal.SIGHUP)
    assert any("old one stays" in line for line in fusion.stderr)
    assert "gone.hgt: there is no such elevation file" in next(fusion.stderr)
    assert fusion.poll() is None


class WaitingWorker(ProcessWorker):
    """The real process, on a clock that waits for it."""

    def submit(self, method, *arguments):
        future = super().submit(method, *arguments)
        future.exception(60)
        return future


@pytest.mark.parametrize("spoil", [lambda tile: tile.unlink(), lambda tile: tile.write_bytes(b"cut short")])
def test_files_that_are_lost_earn_nothing_new_until_they_return(ridge, tmp_path, monkeypatch, caplog, spoil):
    free_dbm, tile = permitted_dbm(settled(ridge(terrain=None))), tmp_path / TILE
    with monkeypatch.context() as patch:
        live = Loop(ridge(), maps=True)
        # As with large files, fusion holds only a part of the ground. The simulated world holds all of it.
        patch.setattr(elevation_blocks, "MAX_BLOCKS", 1)
        live.start_fusion(live.zone)
    live.run(25)
    before_dbm, content = permitted_dbm(live), tile.read_bytes()
    caplog.set_level("INFO")
    caplog.clear()
    spoil(tile)
    assert live.powers("t1", 5) == pytest.approx([before_dbm] * 5, abs=0.05)
    for position in (WEST, EAST | {"y": 30}):
        move(live, position)
        assert max(live.powers("t1", 10)) <= free_dbm + 0.05
        assert live["receiver/dish"]["basis"] == "free_space"
    assert TILE in live["fusion/model"]["reason"] and TILE in caplog.text
    assert len(caplog.records) < 8 and not any(record.exc_info for record in caplog.records)
    tile.write_bytes(content)
    assert live.powers("t1", 60)[-1] == pytest.approx(before_dbm, abs=1)


def test_a_worker_that_cannot_open_the_files_says_so_and_lives(ridge, tmp_path, capfd):
    live, tile = Loop(ridge(), maps=True, start_worker=WaitingWorker), tmp_path / TILE
    with closing(live.monitor.estimator):
        live.run(sensors=[])
        before_dbm, aside = permitted_dbm(live), tile.rename(tmp_path / "aside")
        assert max(live.powers("t1", 3)) <= before_dbm + 0.05
        assert f"{TILE}: there is no such elevation file" in live["fusion/model"]["reason"]
        aside.rename(tile)
        live.run(3)
        assert live["fusion/model"]["state"] == "ok"
    assert "Traceback" not in capfd.readouterr().err
