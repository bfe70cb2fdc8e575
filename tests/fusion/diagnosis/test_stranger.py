from dataclasses import replace

import numpy as np
import pytest
import shapely

from benchmarks.strangers import WORLDS, case_of, zone_with_limits
from fusion.links import AT_MOST
from fusion.targets import Targets
from rdz.messages.emitters import Stranger

OPEN = {"world": "free_space"}


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    return zone_with_limits(tmp_path_factory.mktemp("ring"), 12)


@pytest.fixture(scope="module")
def with_outposts(tmp_path_factory):
    return zone_with_limits(tmp_path_factory.mktemp("outposts"), 16, outposts=4)


def holds(found, place_m):
    return any(shapely.Polygon(outline).contains(shapely.Point(place_m[:2])) for outline in found.region)


def test_a_stranger_in_the_open_is_found_with_its_power(with_outposts):
    case = case_of(with_outposts, 1, OPEN, (200, 300))
    found = case.located()
    assert (found.state, holds(found, case.place_m)) == ("inside", True)
    assert np.hypot(found.x - case.place_m[0], found.y - case.place_m[1]) < 100
    assert found.power_dbm == pytest.approx(case.eirp_dbm, abs=6)
    assert found.limits["near"].power_dbm == pytest.approx(case.true_dbm["near"], abs=4)


def test_a_ring_alone_cannot_tell_a_place_from_its_mirror_image(ring):
    case = case_of(ring, 1, OPEN, (800, 800))
    found = replace(case, links=case.links.take(np.zeros(0, int))).located()
    assert (found.state, holds(found, case.place_m), holds(found, case.place_m * (500 / 800) ** 2)) == ("unsure", 1, 1)


def test_sensors_off_the_ring_show_that_a_neighbour_is_outside(with_outposts):
    states = [case_of(with_outposts, seed, OPEN, (800, 1500)).located().state for seed in range(6)]
    assert states.count("outside") >= 5


def test_beams_and_masts_inside_are_not_taken_for_neighbours_and_the_bounds_hold(ring):
    cases = [case_of(ring, seed, world, (0, 500), True) for seed, world in enumerate(5 * list(WORLDS.values()))]
    found = [case.located() for case in cases]
    assert sum(one.state == "outside" for one in found) <= 1
    assert np.mean([holds(one, case.place_m) for one, case in zip(found, cases, strict=True)]) >= 0.8
    for name in cases[0].true_dbm:
        assert (
            sum(one.limits[name].upper_dbm < case.true_dbm[name] for one, case in zip(found, cases, strict=True)) <= 3
        )


@pytest.mark.parametrize("links", ["none", "one", "bounds"])
def test_one_sensor_that_hears_it_and_hardly_any_pilots_give_a_wide_answer(ring, links):
    case = case_of(ring, 2, {}, (0, 400))
    kept = {
        "none": case.links.take(np.zeros(0, int)),
        "one": case.links.take(np.array([0])),
        "bounds": replace(case.links, bound=np.full(len(case.links), AT_MOST)),
    }[links]
    found = replace(case, links=kept, heard_dbm={"s0": -80.0}, under_dbm={}).located()
    assert (found.state, found.radius_m > 500) == ("unsure", True)
    assert found.limits["boundary"].upper_dbm > -80


def test_sensors_that_hear_nothing_push_it_away_from_them(ring):
    under_dbm = {name: -100.0 for name in ring.sensors if name != "s3"}
    found = replace(case_of(ring, 2, {}, (0, 400)), heard_dbm={"s3": -70.0}, under_dbm=under_dbm).located()
    assert np.hypot(found.x, found.y - 500) < 150


def test_only_free_space_is_credited_where_the_law_does_not_hold(ring):
    case = case_of(ring, 3, {}, (0, 300))
    by_physics = replace(case, by_the_law=np.zeros_like(case.by_the_law)).located()
    assert by_physics.limits["near"].power_dbm > case.located().limits["near"].power_dbm + 20


def test_a_receivers_antenna_band_and_vouched_loss_count(tmp_path):
    mast = {"position": {"x": 3000, "y": 0, "height_m": 30}, "limit_dbm": -80}
    receivers = {
        "plain": mast,
        "dish": mast | {"antenna_gain_dbi": 12},
        "apart": mast | {"band_hz": [1400e6, 1427e6], "rejection_db": 40},
        "studied": mast | {"path": {"extra_loss_db": 25}},
        "careful": mast | {"risk": 0.001},
    }
    limits = case_of(zone_with_limits(tmp_path, 12, receivers=receivers), 1, {}, (0, 300)).located().limits
    over_db = [limits[name].power_dbm - limits["plain"].power_dbm for name in ("dish", "apart", "studied")]
    assert over_db == pytest.approx([12, -40, -25], abs=1.5)
    assert limits["careful"].upper_dbm > limits["plain"].upper_dbm + 5


def test_the_notch_of_a_concave_boundary_is_outside(ring, tmp_path):
    corners = [[-900, -900], [900, -900], [900, 900], [350, 900], [350, -500], [-350, -500], [-350, 900], [-900, 900]]
    places = [[x, y] for x in (-800, -400, -100, 100, 400, 800) for y in (-700, -200, 200, 700)]
    sensors = {f"s{k}": {"position": place, "calibration": {"offset_db": -40}} for k, place in enumerate(places)}
    transmitters = {"t1": {"position": [600, 0], "power_dbm": 30}}
    boundary = {"polygon": corners, "guard_m": 10}
    zone = zone_with_limits(tmp_path, 12, boundary=boundary, sensors=sensors, transmitters=transmitters)
    assert case_of(zone, 0, OPEN, (0, 100)).located().state == "outside"


def test_a_thousand_sensors_give_the_same_small_message_each_time(tmp_path):
    case = case_of(zone_with_limits(tmp_path, 1000), 4, {}, (300, 400))
    found = case.located()
    again = replace(case, heard_dbm=dict(reversed(case.heard_dbm.items())), targets=Targets(case.zone)).located()
    assert (found, len(found.encode()) < 5000, holds(found, case.place_m)) == (again, True, True)
    assert Stranger.decode(found.encode()).limits["boundary"].upper_dbm > max(case.heard_dbm.values())
