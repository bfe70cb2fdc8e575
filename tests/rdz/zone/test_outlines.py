"""Outlines as Google Earth, QGIS and a phone's GPS save them. The fence is a square of 700 m."""

import json
import subprocess
import zipfile
from contextlib import suppress

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from rdz import InputError, load_zone
from rdz.zone.outlines import read_outline
from tests.properties import cases

ZONE = """\
version: 1
name: site
broker: mqtt://127.0.0.1:9
channel: {center_hz: 915 MHz, sample_rate_hz: 2.048 MHz}
boundary: {%s}
transmitters: {mast: {position: {lat: 52.1, lon: 5.2}, power_dbm: 30}}
"""
TO_DEGREES = pyproj.Transformer.from_crs("+proj=aeqd +lat_0=52.1 +lon_0=5.2", 4326, always_xy=True)


def square(side_m, east_m=0):
    return side_m / 2 * np.array([(1, 1), (1, -1), (-1, -1), (-1, 1), (1, 1)]) + [east_m, 0]


def degrees(metres):
    return [list(point) for point in TO_DEGREES.itransform(np.asarray(metres).tolist())]


def placemark(name, kind, metres, hole=None):
    def ring(points):
        return f"<coordinates>{' '.join(f'{lon},{lat},0' for lon, lat in degrees(points))}</coordinates>"

    body = ring(metres)
    if kind == "Polygon":
        body = f"<outerBoundaryIs><LinearRing>{body}</LinearRing></outerBoundaryIs>"
        body += "" if hole is None else f"<innerBoundaryIs><LinearRing>{ring(hole)}</LinearRing></innerBoundaryIs>"
    return f"<Placemark><name>{name}</name><{kind}>{body}</{kind}></Placemark>"


def kml(*placemarks):
    return (
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Site</name>{"".join(placemarks)}</Document></kml>'
    )


def gpx(*segments):
    parts = ("".join(f'<trkpt lat="{lat}" lon="{lon}"/>' for lon, lat in degrees(one)) for one in segments)
    body = "".join(f"<trkseg>{part}</trkseg>" for part in parts)
    return f'<?xml version="1.0"?><gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"><trk>{body}</trk></gpx>'


def geojson(**shapes):
    features = [
        {
            "type": "Feature",
            "properties": {"id": 7, "Name": name},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for name, ring in zip(shapes, map(degrees, shapes.values()), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


FENCE, SHED = square(700), placemark("shed", "Polygon", square(50))
SIDES = [placemark(f"side {k}", "LineString", FENCE[k : k + 2]) for k in (2, 0, 3, 1)]


@pytest.fixture
def side_m(tmp_path):
    """The side of a square with the zone's area."""

    def load(text=None, more="", name="outline"):
        if text:
            (tmp_path / name).write_text(text)
        (tmp_path / "zone.yaml").write_text(ZONE % f"file: {name}{more}")
        return shapely.Polygon(load_zone(tmp_path / "zone.yaml").boundary.shape.vertices_m).area ** 0.5

    return load


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (kml(placemark("fence", "LineString", FENCE), SHED), "fence"),
        (kml(SHED, placemark("fence", "LineString", [*FENCE[:4], FENCE[0] - [3, 0]])), "fence"),
        (kml(SHED, placemark("Fence  line", "Polygon", FENCE)), "Fence line"),
        (kml(SHED, *SIDES), "joined lines"),
        (kml(placemark("", "Polygon", square(50)), placemark("", "Polygon", FENCE)), "unnamed 2"),
        (kml(placemark("fence", "Polygon", FENCE, hole=square(50, 200))), "fence"),
        (geojson(shed=square(50), fence=FENCE), "fence"),
    ],
    ids=["closed line", "nearly closed", "two polygons", "four sides", "no names", "hole", "geojson"],
)
def test_where_the_outline_is_not_plain_the_error_gives_a_name_that_works(side_m, text, name):
    with pytest.raises(InputError, match=f"(?s)(?=.*`shape: ).*'{name}'"):
        side_m(text)
    assert side_m(text, f", shape: {name.upper()}") == pytest.approx(700, abs=1)


def test_a_shed_is_not_taken_for_the_zone_beside_a_fence_that_lacks_a_side(side_m):
    text = kml(SHED, placemark("fence", "LineString", FENCE[:4]))
    with pytest.raises(InputError, match=r"'shed' \(polygon, 50 m across\), 'fence' \(open path"):
        side_m(text)
    with pytest.raises(InputError, match=r"ends 69\d m from its start"):
        side_m(text, ", shape: fence")
    with pytest.raises(InputError, match="no one shape named 'gate'"):
        side_m(text, ", shape: gate")


def test_the_only_polygon_is_used_beside_a_road_and_a_smaller_loop(side_m, caplog):
    road = placemark("road", "LineString", [(-2000, 400), (0, 500), (2000, 3000)])
    text = kml(road, placemark("fence", "Polygon", FENCE), placemark("track", "LineString", square(100)))
    assert (side_m(text), "and not 'track'" in caplog.text) == (pytest.approx(700, abs=0.1), True)


@pytest.mark.parametrize("end_m", [2770, 2799, 2800, 2840])
def test_a_walk_round_the_fence_with_a_pause_and_a_jittering_fix_is_the_fence(side_m, end_m):
    along_m = np.concatenate([np.zeros(30), np.arange(0, end_m + 1, 2.0)]) % 2800
    walk = np.column_stack([np.interp(along_m, 700 * np.arange(5), axis) for axis in FENCE.T])
    walk += np.random.default_rng(end_m).normal(0, 2, walk.shape)
    assert side_m(gpx(walk[:500], walk[520:])) == pytest.approx(700, abs=3)


def test_an_unknown_coordinate_system_is_named(side_m):
    content = json.loads(geojson(fence=FENCE)) | {"crs": {"type": "name", "properties": {"name": "site grid"}}}
    with pytest.raises(InputError, match="its crs, 'site grid', is not known"):
        side_m(json.dumps(content))


def test_a_figure_of_eight_is_refused(side_m):
    with pytest.raises(InputError, match="crosses itself"):
        side_m(gpx(FENCE[[0, 2, 1, 3, 0]]))


@pytest.fixture
def shapefile(program, tmp_path):
    """Written by GDAL, in the Dutch grid."""
    (tmp_path / "in.json").write_text(geojson(hangar=square(50), clôture=FENCE))
    command = [program("ogr2ogr"), "-t_srs", "EPSG:28992", "-lco", "ENCODING=CP1252", "site.shp", "in.json"]
    subprocess.run(command, cwd=tmp_path, check=True)
    return sorted(tmp_path.glob("site.*"))


def test_a_shapefile_is_read_in_its_own_system_loose_or_zipped(side_m, shapefile, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in shapefile:
            archive.write(path, f"export/{path.name}")
    for name in ("site.shp", "all.zip"):
        assert side_m(more=", shape: clôture", name=name) == pytest.approx(700, abs=0.1)
    with pytest.raises(InputError, match=r"Name the \.shp"):
        side_m(name="site.dbf")
    (tmp_path / "site.prj").unlink()
    with pytest.raises(InputError, match=r"\.prj .* is missing"):
        side_m(name="site.shp")


def test_any_damage_gives_an_outline_or_an_input_error(shapefile, tmp_path):
    texts = {"a.kml": kml(SHED, *SIDES), "a.gpx": gpx(FENCE), "a.json": geojson(clôture=FENCE)}
    originals = {tmp_path / name: text.encode() for name, text in texts.items()}
    with zipfile.ZipFile(tmp_path / "a.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", kml(SHED))
    originals |= {path: path.read_bytes() for path in (*shapefile, tmp_path / "a.kmz")}
    pieces = st.binary(max_size=8) | st.sampled_from([b"nan", b"1e999", b"null", b"[]", b",", b" ", b"\xff" * 4])

    @cases(150)
    @given(st.sampled_from(list(originals)), st.floats(0, 1), pieces, st.none() | st.integers(0, 40), st.booleans())
    def check(path, share, piece, removed, is_named):
        content, at = originals[path], int(share * len(originals[path]))
        path.write_bytes(content[:at] + piece + content[at + (len(piece) if removed is None else removed) :])
        try:
            with suppress(InputError):
                main = tmp_path / "site.shp" if path in shapefile else path
                assert len(read_outline(main, "clôture" if is_named else None)) >= 3
        finally:
            path.write_bytes(content)

    check()


def span_m(corners):
    return np.ptp([corner.lat for corner in corners]) * 111_270


def test_every_layer_of_a_kmz_is_read(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml())
        archive.writestr("buildings.kml", kml(placemark("shed", "Polygon", square(20))))
        archive.writestr("fence.kml", kml(placemark("fence", "Polygon", square(700))))
    with pytest.raises(InputError, match=r"'shed'.*'fence'"):
        read_outline(path)
    assert span_m(read_outline(path, "fence")) == pytest.approx(700, abs=2)


def test_a_fence_whose_sides_nearly_meet_is_not_passed_over_for_a_shed(tmp_path):
    sides = (placemark("fence", "LineString", square(700)[k : k + 2] + np.array([[0], [0.7]])) for k in range(4))
    (path := tmp_path / "a.kml").write_text(kml(placemark("shed", "Polygon", square(20)), *sides))
    with pytest.raises(InputError, match="several shapes"):
        read_outline(path)
    assert span_m(read_outline(path, "fence")) == pytest.approx(700, abs=2)


def test_a_larger_open_path_beside_the_only_polygon_is_named(tmp_path, caplog):
    shapes = placemark("shed", "Polygon", square(20, 600)), placemark("fence", "LineString", square(700)[:4])
    (path := tmp_path / "a.kml").write_text(kml(*shapes))
    read_outline(path)
    assert "and not 'fence'" in caplog.text


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (gpx(square(700)).replace("</trkseg>", '<trkpt lat="0" lon="0"/></trkseg>'), None),
        (kml(placemark("a", "Polygon", square(700))).replace("<Document>", '<Document xsi:schemaLocation="a">'), None),
        (geojson(fence=square(700)).replace('"properties": {"id": 7, "Name": "fence"}', '"id": "fence"'), "fence"),
    ],
    ids=["a lost fix in a track", "an undeclared prefix, as from ArcGIS", "a feature with only an id"],
)
def test_exporters_quirks_leave_the_outline_whole(tmp_path, text, name):
    (path := tmp_path / "outline").write_text(text)
    assert span_m(read_outline(path, name)) == pytest.approx(700, abs=2)
