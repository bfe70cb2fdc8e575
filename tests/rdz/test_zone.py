import json

import numpy as np
import pytest

from rdz import InputError, load_zone

DEGREES = """\
version: 1
name: lake
broker: mqtts://broker.invalid
channel: {center_hz: 915e6, sample_rate_hz: 2.048e6}
boundary: %s
transmitters:
  t1: {position: {lat: 35.727, lon: -78.696}, power_dbm: 30}
sensors:
  north: {position: {lat: 35.737, lon: -78.696}}
"""
CORNERS = [(35.72, -78.70), (35.72, -78.69), (35.737, -78.69), (35.737, -78.70)]


def problems(path):
    with pytest.raises(InputError) as raised:
        load_zone(path)
    return str(raised.value).replace(f"{path.parent}/", "").splitlines()


def test_the_file_that_init_writes_passes_check(rdz, tmp_path):
    rdz("init", tmp_path / "new.yaml")
    assert rdz.json("check", tmp_path / "new.yaml")["sensors"] == 6


def test_init_keeps_a_file_that_exists(rdz, write_zone):
    path = write_zone()
    assert "already exists" in rdz.refusal("init", path)
    assert load_zone(path).name == "field"


def test_all_errors_come_at_once_each_with_its_line(write_zone):
    path = write_zone(("period_s: 1", "period_s: soon"), ("x: 120", "x: 900"), ("limit_dbm", "limt_dbm"))
    found = problems(path)
    assert [line.split(":")[1] for line in found] == ["4", "9", "12", "12"]
    assert "outside the boundary" in found[1]
    assert "Did you mean `limit_dbm`?" in "".join(found)


def test_yaml_does_not_get_to_guess_at_ids_or_numbers(write_zone):
    zone = load_zone(write_zone(("  s0:", "  no:"), ("  s1:", "  010:")))
    assert list(zone.sensors)[:2] == ["no", "010"]
    assert zone.channel.center_hz == 915_000_000


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("  s1:", "  s0:", "already given on line 14"),
        ("  s1:", "  a/b:", "cannot be an id"),
        ("x: 120", "x: 280", "guard area"),
        ("version: 1", "version: 2", "Upgrade rdz"),
        ("915e6", "915", "Give hertz"),
        ("pilot_dbm: 24", "pilot_dbm: 31", "above power_dbm"),
        ("power_dbm: 30}", "power_dbm: .nan}", "expected a number"),
        ("kind: sim", "kind: usrp", "not an installed kind of radio"),
        ("{x: 305, y: 5}", "{lat: 35, lon: -78}", "metres and degrees are mixed"),
        ("center: {x: 0, y: 0}, radius_m: 300", "polygon: [[0, 0], [9, 9], [9, 0], [0, 9]]", "crosses itself"),
        ("capture_s: 0.016", "capture_s: 0.001", "two periods"),
        ("name: field", "name: [", "not valid YAML"),
    ],
)
def test_a_mistake_is_named(write_zone, old, new, cause):
    assert cause in "\n".join(problems(write_zone((old, new))))


def test_a_password_in_the_address_is_refused_and_not_repeated(write_zone):
    (problem,) = problems(write_zone(("mqtt://", "mqtt://me:hunter2@")))
    assert "password" in problem
    assert "hunter2" not in problem


def test_aliases_that_multiply_are_refused(tmp_path):
    lines = ["a0: &a0 [x, x, x, x, x, x, x, x]"] + [
        f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 8)}]" for i in range(1, 12)
    ]
    (tmp_path / "zone.yaml").write_text("\n".join(lines))
    assert "aliases" in problems(tmp_path / "zone.yaml")[0]


@pytest.mark.parametrize("kind", ["circle", "polygon", "geojson"])
def test_degrees_become_true_metres(tmp_path, kind):
    ring = [[lon, lat] for lat, lon in [*CORNERS, CORNERS[0]]]
    (tmp_path / "edge.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    boundary = {
        "circle": "{center: {lat: 35.727, lon: -78.696}, radius_m: 900}",
        "polygon": json.dumps({"polygon": [{"lat": lat, "lon": lon} for lat, lon in CORNERS]}),
        "geojson": "{geojson: edge.json}",
    }[kind]
    (tmp_path / "zone.yaml").write_text(DEGREES % boundary)
    zone = load_zone(tmp_path / "zone.yaml")
    apart_m = zone.sensors["north"].position.xyz - zone.transmitters["t1"].position.xyz
    # A hundredth of a degree along the WGS 84 meridian, at this latitude.
    np.testing.assert_allclose(apart_m, [0, 1109.5, 0], atol=0.2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_notepad_reads_the_same(write_zone, encoding):
    path = write_zone()
    clean = load_zone(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_zone(path).sensors == clean.sensors
