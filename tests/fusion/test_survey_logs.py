"""Logs as loggers save them. Each gives the links of its clean twin, or a message whose cure does."""

import gzip
import logging
import re
import shlex

import numpy as np
import pyproj
import pytest

from fusion.commands.survey_flags import survey_options
from fusion.estimation.drive_test import read_drive_test
from fusion.survey import read_readings, read_survey
from rdz import InputError, load_zone
from rdz.geometry import Frame

FRAME, TX_AT, COUNT = Frame(-33.9, -70.6), "-33.9,-70.6,20", 24
RANDOM = np.random.default_rng(20)
RANGE_M, ANGLE = np.geomspace(60, 1500, COUNT), RANDOM.uniform(0, 2 * np.pi, COUNT)
XY_M = RANGE_M[:, None] * np.column_stack([np.cos(ANGLE), np.sin(ANGLE)])
LAT, LON = (axis.round(8) for axis in FRAME.to_degrees(XY_M))
POWER_DB = (-10 - 30 * np.log10(RANGE_M) + RANDOM.normal(0, 2, COUNT)).round()
TX = {"tx_id": "mast", "tx_lat": FRAME.lat, "tx_lon": FRAME.lon, "tx_z": 20}
PLACES = TX | {"rx_id": [f"p{k}" for k in range(COUNT)], "rx_lat": LAT, "rx_lon": LON}
CLEAN = PLACES | {"power_db": POWER_DB}
PHONE = {"Timestamp": [f"2026.03.14_09.00.{k:02}" for k in range(COUNT)], "Longitude": LON, "Latitude": LAT}
PHONE |= {"Node": 21, "CellID": 7, "Level": POWER_DB.astype(int), "LTERSSI": POWER_DB + 20, "Altitude": 574}


def text_of(columns, between=","):
    cells = [np.broadcast_to(np.array(values, object), COUNT) for values in columns.values()]
    return "".join(between.join(map(str, row)) + "\n" for row in [columns, *zip(*cells, strict=True)])


def at_rows(cell, *rows, others="dry"):
    return [cell if row in rows else others for row in range(COUNT)]


def angles(layout, values, letter):
    parts = [(int(one), one % 1 * 60) for one in np.abs(values)]
    return [layout.format(d=d, m=int(m), s=m % 1 * 60, dm=m, h=letter) for d, m in parts]


def in_layout(layout):
    return text_of(CLEAN | {"rx_lat": angles(layout, LAT, "S"), "rx_lon": angles(layout, LON, "W")}, ";")


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "fusion")

    def survey_of(content, tx_at=None, column=(), only=(), epsg=None):
        (tmp_path / "s.csv").write_text(content if isinstance(content, str) else text_of(content))
        return read_survey(tmp_path / "s.csv", epsg=epsg, options=survey_options(tx_at, column, only))

    return survey_of


def assert_clean(survey, heights_m=2, power_db=POWER_DB):
    links = survey.links
    np.testing.assert_allclose(links.rx_m[:, :2] - links.tx_m[:, :2], XY_M, atol=0.05)
    np.testing.assert_allclose(links.rx_m[:, 2], heights_m, atol=0.01)
    np.testing.assert_allclose(links.gain_db, power_db, atol=0.01)
    assert (len(links.sources.ids), links.sources.positions_m[0, 2]) == (1, 20)


def first_cure(message):
    flag, value = shlex.split(re.search(r"give (--\w+ (?:[^ ']|'[^']*')+?)[.,;]?(?: |$)", str(message))[1])
    return {flag[2:]: int(value) if flag == "--epsg" else [value]}


FORMS = {
    "a ditto mark": text_of(CLEAN | {"notes": at_rows('"', 5)}),
    "two ditto marks": text_of(CLEAN | {"notes": at_rows('"', 5, 6)}),
    "ditto marks side by side": text_of({"a": at_rows('"', 5), "b": at_rows('"', 5)} | CLEAN),
    "an open quote in the first column": text_of({"notes": at_rows('"wet', 3, COUNT - 1)} | CLEAN),
    "an open quote in a long file": text_of(CLEAN | {"notes": at_rows('"', 0, others="x" * 9000)}),
    "a note of two lines": text_of(CLEAN | {"notes": at_rows('"wet, cold,\nand 2, 3 dogs"', 5)}),
    "a title with known words": "Latitude,-33.9,Longitude,-70.6\n" + text_of(CLEAN),
    "spaces": "# " + text_of(CLEAN, "   "),
    "a setting beside RSRP": text_of(PLACES | {"Power": 14, "RSRP": POWER_DB}),
    "a setting in dB": text_of(PLACES | {"Power (dB)": 14, "Level": POWER_DB}),
    "a swept setting": text_of(PLACES | {"Power": np.arange(COUNT), "Signal": POWER_DB}),
    "RSSI beside RSRP": text_of(PLACES | {"RSSI": POWER_DB + 20, "RSRP (dBm)": POWER_DB}),
    "a floor beside RSSI": text_of(PLACES | {"Level": np.arange(COUNT), "RSSI": POWER_DB}),
    "a swept setting beside a prefixed RSSI": text_of(PLACES | {"Power": np.arange(COUNT), "pkt_rssi": POWER_DB}),
    "bars beside a strength": text_of(PLACES | {"level": np.arange(COUNT) % 5, "SignalStrength": POWER_DB}),
    "a prefixed RSRP": text_of(PLACES | {"LTE RSRP": POWER_DB}),
    "microwatts": text_of(PLACES | {"Power (µW)": 10 ** (POWER_DB / 10 + 3)}),
    "WiGLE's places": text_of(TX | {"RSSI": POWER_DB, "CurrentLatitude": LAT, "CurrentLongitude": LON}),
    "seconds with dashes": in_layout("{d}-{m}-{s:.4f}{h}"),
    "path loss": text_of(PLACES | {"Path Loss (dB)": -POWER_DB}),
    "milliwatts": text_of(PLACES | {"Power (mW)": 10 ** (POWER_DB / 10)}),
    "watts": text_of(PLACES | {"rx_power_w": 10 ** (POWER_DB / 10 - 3)}),
    "an id in another case": text_of(CLEAN | {"tx_id": at_rows("Mast", 3, 9, others="mast")}),
    "seconds": in_layout("{d}°{m}'{s:.4f}\"{h}"),
    "seconds with letters": in_layout("-{d}d{m}m{s:.4f}s"),
    "seconds with colons": in_layout("-{d}:{m}:{s:.4f}"),
    "minutes": in_layout("{h} {d} {dm:.6f}"),
    "NMEA with letters": in_layout("{d}{dm:09.6f}{h}"),
    "NMEA with signs": in_layout("-{d}{dm:09.6f}"),
    "hemispheres in columns": text_of(CLEAN | {"rx_lat": -LAT, "N/S": "S", "rx_lon": -LON, "E/W": "W"}),
    "a last line that is cut short": text_of(CLEAN) + "mast,-33.9,-70.6,20,q,-33.9",
    "a last reading that is cut short": text_of(CLEAN) + "mast,-33.9,-70.6,20,q,-33.91,-70.6,-10",
    "zeros after a loss of power": text_of(CLEAN) + "\0" * 99,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_links(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        *((f"-33.91,-70.6,{code}", f"code for no signal, {code} ") for code in (0, -200, -340, -999, 2**31 - 1, -164)),
        *((f"{place},-70", "lost fix") for place in ("0,0", ",", "0.0,-70.6", "NaN,NaN", "91,181", "-1,-1")),
    ],
)
def test_rows_with_no_signal_or_no_fix_are_skipped_and_counted(read, caplog, cells, reason):
    assert_clean(read(text_of(CLEAN) + "".join(f"mast,-33.9,-70.6,20,q{k},{cells}\n" for k in range(3))))
    assert re.search(rf"skipped 3 rows of 27: 3 with a {reason}.*first on line 26", caplog.text)


def test_a_zero_among_the_readings_is_a_reading(read):
    power_db = POWER_DB - POWER_DB.max()
    assert_clean(read(CLEAN | {"power_db": power_db}), power_db=power_db)


def test_a_mesh_nodes_own_packets_are_skipped(read):
    snr_db = POWER_DB + 90
    log = text_of(PLACES | {"rx snr": snr_db}) + "me,-33.91,-70.6,2,q,-33.91,-70.6,0.0\n"
    assert_clean(read(log, column=["power_db=rx snr"]), power_db=snr_db)


def test_a_clean_survey_draws_no_warning_and_its_columns_are_told(read, caplog):
    read(PLACES | {"RSSI": POWER_DB, "Battery level": 90})
    assert {record.levelname for record in caplog.records} == {"INFO"}
    assert "'RSSI' as power_db" in caplog.text and "did not use 'Battery level'" in caplog.text


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (PLACES | {"RSSI": -POWER_DB}, "rises with distance"),
        (PLACES | {"Rx Power": 10 ** (POWER_DB / 10)}, "like milliwatts"),
        (PLACES | {"rssi_mast": POWER_DB, "rssi_other": POWER_DB - 9}, "a column for each transmitter"),
        (PLACES | {"rx snr": POWER_DB}, "only a signal-to-noise ratio"),
        ({"tx_x": FRAME.lon, "tx_y": FRAME.lat, "tx_z": 20, "X": LON, "Y": LAT, "rssi": POWER_DB}, "like degrees"),
    ],
)
def test_what_is_ambiguous_is_refused_with_a_cure_that_works(read, columns, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(columns)
    assert_clean(read(columns, **first_cure(refusal.value)))


@pytest.mark.parametrize(
    ("power_db", "warning"),
    [(POWER_DB[::-1], "rises with distance"), (14, "like a setting"), (-70 + np.arange(COUNT) % 2, "hardly falls")],
)
def test_a_result_that_makes_no_sense_draws_a_warning(read, caplog, power_db, warning):
    read(CLEAN | {"power_db": power_db})
    assert warning in caplog.text


def test_heights_in_feet_are_converted_and_an_altitude_is_used_only_when_asked(read, caplog):
    heights_m = np.linspace(30, 110, COUNT)
    assert_clean(read(CLEAN | {"Height (ft)": heights_m / 0.3048}), heights_m)
    assert_clean(read(CLEAN | {"H": heights_m / 0.3048}, column=["rx_z_ft=H"]), heights_m)
    assert_clean(read(drone := CLEAN | {"Altitude (feet)": heights_m / 0.3048}))
    assert "may be above the sea" in caplog.messages[-1]
    assert_clean(read(drone, **first_cure(caplog.messages[-1])), heights_m)
    read(CLEAN | {"Height": heights_m + 570})
    assert "subtract the ground's elevation" in caplog.text


@pytest.mark.parametrize("epsg", [3857, 3395, 2227])
def test_a_projection_that_is_not_true_metres_is_converted_with_its_points(read, tmp_path, epsg):
    frame = Frame(37.4, -122.1)
    project = pyproj.Transformer.from_crs(4326, epsg, always_xy=True).transform
    (x, y), (tx_x, tx_y) = project(*frame.to_degrees(XY_M)[::-1]), project(frame.lon, frame.lat)
    assert_clean(survey := read({"tx_x": tx_x, "tx_y": tx_y, "tx_z": 20, "x": x, "y": y, "rssi": POWER_DB}, epsg=epsg))
    (tmp_path / "at.csv").write_text(f"id,x,y\na,{x[9]},{y[9]}\n")
    np.testing.assert_allclose(survey.points(tmp_path / "at.csv").places_m[0, :2], XY_M[9], atol=0.05)


def test_a_phones_log_needs_only_the_masts_place_and_averages_its_stops(read):
    with pytest.raises(InputError, match="--tx-at"):
        read(log := text_of(PHONE, "\t"))
    assert_clean(read(log + log, TX_AT))
    with pytest.raises(InputError, match="latitude first"):
        read(log, "-70.6,-33.9,20")


def test_a_log_of_several_cells_is_not_taken_for_one(read):
    log = text_of(PHONE) + "2026.03.14_10.00.00,-70.61,-33.9,21,8,-60,-40,574\n"
    with pytest.raises(InputError, match="'CellID' shows several: '7' on 24 rows, '8' on 1 row") as refusal:
        read(log, TX_AT)
    assert_clean(read(log, TX_AT, **first_cure(refusal.value)))
    assert read(log, TX_AT, ["tx_id=CellID"]).links.sources.ids == ("7", "8")


@pytest.mark.parametrize("end", [",{}\n", "\n{},"])
def test_a_range_test_gives_each_row_its_own_rssi_wherever_the_firmware_wrote_it(read, end):
    header = "time,from,sender name,sender lat,sender long,rx lat,rx long,rx elevation,rx snr,distance,hop limit,"
    rows = (
        f'09:00:{k:02},-12345,Mast,0.0,0.0,{LAT[k]},{LON[k]},574,6.25,0,0,"seq {k}"' + end.format(int(POWER_DB[k]))
        for k in range(COUNT)
    )
    assert_clean(read(header + "payload,rx rssi\n" + "".join(rows), TX_AT))


def test_rssi_under_the_noise_is_named_and_corrected_when_asked(read, caplog):
    noise_db = -95
    rssi_db = 10 * np.log10(10 ** (POWER_DB / 10) + 10 ** (noise_db / 10))
    log = {"gwaddr": "647F", " snr": POWER_DB - noise_db, " rssi": rssi_db, " lat": LAT, " lon": LON}
    read(log, TX_AT)
    assert "mostly noise" in caplog.messages[-1]
    assert_clean(read(log, TX_AT, **first_cure(caplog.messages[-1])))


@pytest.mark.parametrize(
    ("heading", "later", "earlier"),
    [
        ("Timestamp", "2026.03.14_09.00.01", "2026.03.14_09.00.00"),
        ("time", "09:00:01", "9:00:00"),
        ("time", "Sat Mar 14 09:00:01 2026", "Fri Mar 13 10:00:00 2026"),
        ("time", "14.03.26 09:00:01 CET", "13.03.26 10:00:00 CET"),
        ("time", '"3/14/2026, 1:00:00\u202fPM"', '"3/14/2026, 9:00:00\u202fAM"'),
        ("time", '"09:00:00,5"', '"09:00:00,25"'),
        ("date,time", "2026-03-15,08:00:00", "2026-03-14,09:00:00"),
    ],
)
def test_loggers_times_tell_the_latest_place(read, heading, later, earlier):
    text = f"tx_id,tx_x,tx_y,x,y,rssi,{heading}\nt,90,0,500,0,-70,{later}\nt,0,0,500,0,-75,{earlier}\n"
    assert read(text).links.sources.positions_m[0, 0] == 90


def test_ids_that_differ_in_case_and_in_place_stay_two(read, caplog):
    assert read("tx_id,tx_x,tx_y,x,y,rssi\na,0,0,500,0,-70\nA,90,0,500,0,-75\n").links.sources.ids == ("a", "A")
    assert "kept apart" in caplog.text


def test_a_moving_transmitter_retyped_in_another_case_is_one(read):
    text = "tx_id,tx_x,tx_y,x,y,rssi,time\nvan,0,0,500,0,-70,1\nvan,90,0,500,0,-75,2\nVAN,200,0,500,0,-65,3\n"
    assert read(text).links.sources.ids == ("van",)


def test_a_sensor_whose_fixes_jitter_is_not_taken_for_degrees(read):
    columns = {"tx_x": 0, "tx_y": 0, "rx_id": "s", "x": 100 + ANGLE / 20, "y": 40, "rssi": POWER_DB}
    assert len(read(columns).links) == 1


def test_a_map_of_a_survey_in_web_mercator_says_what_its_metres_are(rdz, tmp_path, caplog):
    project = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    (x, y), (tx_x, tx_y) = project(LON, LAT), project(FRAME.lon, FRAME.lat)
    (tmp_path / "s.csv").write_text(text_of({"tx_x": tx_x, "tx_y": tx_y, "x": x, "y": y, "rssi": POWER_DB}))
    words = "map", tmp_path / "s.csv", "--epsg", 3857, "--cells", 4, "--method", "pathloss", "--out", tmp_path / "m.tif"
    cell_m = rdz.json(*words)["cell_m"]
    ground_m = float(re.search(r"is (\d+) m on the ground", caplog.text)[1])
    assert ground_m == pytest.approx(cell_m * np.cos(np.radians(FRAME.lat)), rel=0.01)


def test_readings_to_locate_by_are_read_alike(tmp_path):
    (tmp_path / "r.csv").write_text(text_of(PHONE) + "2026.03.14_10.00.00,0,0,21,7,-60,-40,0\n")
    assert read_readings(tmp_path / "r.csv").links.gain_db.tolist() == POWER_DB.tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(text_of(CLEAN).encode()), "is compressed"),
        (b"Breite,Pegel\n1,2\n", "fewer than two of its headings are known.*'Breite,Pegel'"),
        (b"$GPGGA,123519,4807.038,N\n", "is not a table"),
        (b"", "is empty"),
        (b"tx_x tx_y x y rssi\n0 0 5 -70\n0 0 9 9 -71\n", "s.csv:2: has 4 cells under 5 headings"),
    ],
)
def test_a_file_that_is_no_survey_is_named_for_what_it_is(tmp_path, content, cause):
    (tmp_path / "s.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_survey(tmp_path / "s.csv")


def test_the_flags_reach_the_reader_and_json_stays_clean(rdz, tmp_path):
    (tmp_path / "s.csv").write_text(text_of({"Breite": LAT, "Länge": LON, "Pegel": POWER_DB}))
    (tmp_path / "at.csv").write_text(f"id,lat,lon\na,{LAT[9]},{LON[9]}\n")
    words = "predict", tmp_path / "s.csv", "--at", tmp_path / "at.csv", "--out", tmp_path / "o.csv", "--tx-at", TX_AT
    assert "--column NAME=HEADING" in rdz.refusal(*words)
    words += "--method", "pathloss", "--column", "rx_lat=Breite", "--column", "rx_lon=länge", "--column"
    assert rdz.json(*words, "power_db=Pegel")["parameters"]["exponent"] == pytest.approx(3, abs=0.2)
    assert "Its headings are 'Breite'" in rdz.refusal(*words, "power_db=Level")


ORIGIN = f"origin: {{lat: {FRAME.lat}, lon: {FRAME.lon}}}\n"


@pytest.mark.parametrize(
    ("columns", "keys", "is_at_t1"),
    [
        (PHONE, "tx_at: t1, column: {power_db: Level}, only: {CellID: 7}", True),
        (PHONE, f"tx_at: [{TX_AT}], tx_id: t1", False),
        (CLEAN | {"tx_id": "T1"}, "sigma_db: 2", False),
    ],
)
def test_a_zones_drive_test_is_of_the_zones_transmitter(write_zone, tmp_path, columns, keys, is_at_t1):
    (tmp_path / "s.csv").write_text(text_of(columns))
    zone = load_zone(write_zone(extra=f"{ORIGIN}survey: {{path: s.csv, {keys}}}\n"))
    links, t1 = read_drive_test(zone), zone.transmitters["t1"]
    assert links.sources.ids == ("t1",)
    np.testing.assert_allclose(links.tx_m[0], t1.position.xyz if is_at_t1 else (0, 0, 20), atol=0.01)
    np.testing.assert_allclose(links.gain_db, POWER_DB - t1.pilot_dbm)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("path: elsewhere.csv, tx_at: t9", "survey.tx_at: the zone has no transmitter 't9'. Use one of: t1"),
        ("path: s.csv, tx_at: t1, column: {power_db: RSRP}", "has no heading 'RSRP'"),
        ("path: s.csv, tx_at: [95, 8]", "survey.tx_at: '95,8' is no place"),
        ("path: s.csv", "add `tx_at:`"),
    ],
)
def test_check_catches_a_bad_survey_section(rdz, write_zone, tmp_path, keys, cause):
    (tmp_path / "s.csv").write_text(text_of(PHONE))
    assert cause in rdz.refusal("check", write_zone(extra=f"{ORIGIN}survey: {{{keys}}}\n"))


def test_a_sensor_table_takes_feet_and_refuses_degrees_for_metres(write_zone, tmp_path):
    path = write_zone()
    path.write_text(path.read_text().partition("sensors:")[0] + "sensors: poles.csv")
    (tmp_path / "poles.csv").write_text(text_of({"id": PLACES["rx_id"], "x": RANGE_M, "y": 0, "Height (ft)": 10}))
    assert load_zone(path).sensors["p0"].position.xyz.tolist() == pytest.approx([60, 0, 3.048])
    (tmp_path / "poles.csv").write_text(text_of({"id": PLACES["rx_id"], "x": LON, "y": LAT}))
    with pytest.raises(InputError, match="look like degrees"):
        load_zone(path)


def with_readings(*cells):
    rows = (f"mast,-33.9,-70.6,20,q{k},-33.901,{-70.601 - k / 1e3},{cell}\n" for k, cell in enumerate(cells))
    return text_of(CLEAN) + "".join(rows)


@pytest.mark.parametrize(
    "cells", [[-250], [-327.68], [-199.9] * 2, [-150.5] * 3, [-150, -160] * 3, ["No signal", "---", "#NV", "timeout"]]
)
def test_rarer_codes_and_words_for_no_signal_are_skipped_and_counted(read, caplog, cells):
    assert_clean(read(with_readings(*cells)))
    assert f"skipped {len(cells)} row" in caplog.text


@pytest.mark.parametrize(("cells", "warning"), [([-160], "-160 on line 26"), ([-120] * 5, "is -120 on 5 rows")])
def test_what_may_be_a_code_or_a_reading_is_kept_and_named(read, caplog, cells, warning):
    assert len(read(with_readings(*cells)).links) == COUNT + len(cells)
    assert warning in caplog.text


@pytest.mark.parametrize("place", ["INVALID,INVALID", "****,****", "0.000012,-0.00003"])
def test_a_lost_fix_in_words_or_beside_zero_is_skipped(read, caplog, place):
    assert_clean(read(text_of(CLEAN) + f"mast,-33.9,-70.6,20,q,{place},-70\n"))
    assert "1 with a lost fix" in caplog.text


@pytest.mark.parametrize("heading", ["GPSAltitude", "AltitudeMeters", "ele", "AltMSL", "heightFt", "rx_ant_ht"])
def test_a_height_is_named_however_its_heading_is_run_together(read, caplog, heading):
    read(CLEAN | {heading: 80})
    assert f"{heading!r} is not used" in caplog.text


@pytest.mark.parametrize("heading", ["Mast height", "tower_height_m", "h_tx"])
def test_the_cure_for_a_masts_height_gives_it_to_the_transmitter(read, caplog, heading):
    read(log := {heading if name == "tx_z" else name: cells for name, cells in CLEAN.items()})
    assert_clean(read(log, **first_cure(caplog.messages[-1])))


def test_a_height_under_the_ground_is_named(read, caplog):
    read(CLEAN | {"rx_z": at_rows(-999, 3, others=2)})
    assert "999 m under the ground on line 5" in caplog.text


@pytest.mark.parametrize("heading", ["TxPower", "EIRP", "Transmit power"])
def test_a_transmit_power_that_changes_and_is_not_used_is_named(read, caplog, heading):
    sent_dbm = np.arange(COUNT) % 2 * 20
    read(log := PLACES | {"RSSI": POWER_DB + sent_dbm, heading: sent_dbm})
    assert_clean(read(log, **first_cure(caplog.text)))


@pytest.mark.parametrize(("heading", "other"), [("Frequency (MHz)", 2450), ("EARFCN", 869), ("Band", 3)])
def test_rows_on_another_band_are_named_but_a_hop_to_the_next_channel_is_not(read, caplog, heading, other):
    read(CLEAN | {"freq": at_rows(868.5, 3, others=868.1)})
    assert "WARNING" not in caplog.text
    read(log := text_of(CLEAN | {heading: 868}) + f"mast,-33.9,-70.6,20,q,-33.901,-70.6,-80,{other}\n")
    assert_clean(read(log, **first_cure(caplog.text)))


@pytest.mark.parametrize("heading", ["SSID", "eNodeB", "Gateway Name", "Cell ID (LTE)", "beacon"])
def test_other_headings_tell_transmitters_apart_too(read, heading):
    with pytest.raises(InputError, match="shows several"):
        read(PHONE | {heading: at_rows("other", 3)}, TX_AT)


@pytest.mark.parametrize(("usual", "retyped"), [("TX-1", "tx1"), ("1", "01"), ("1", "1.0"), ("mast", "#mast")])
def test_ids_that_are_nearly_alike_are_named(read, caplog, usual, retyped):
    read(CLEAN | {"tx_id": at_rows(retyped, 3, others=usual)})
    assert f"{usual!r} and {retyped!r} are read as different" in caplog.text


@pytest.mark.parametrize("cells", [[-20, -21] * 3, [-20, -28] * 3, [-139, -140] * 3])
def test_a_long_stop_very_near_or_far_is_not_taken_for_codes(read, cells):
    assert len(read(with_readings(*cells)).links) == COUNT + len(cells)


@pytest.mark.parametrize("retyped", ["ma\0st", "\x1b[32mmast\x1b[0m", "mast\u200b"])
def test_characters_that_cannot_be_seen_make_no_second_transmitter(read, retyped):
    assert_clean(read(CLEAN | {"tx_id": at_rows(retyped, 3, others="mast")}))


def test_readings_to_locate_by_may_be_in_web_mercator(rdz, tmp_path):
    x, y = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(LON, LAT)
    (tmp_path / "r.csv").write_text(text_of({"x": x, "y": y, "rssi": POWER_DB}))
    rdz("locate", tmp_path / "r.csv", "--epsg", 3857, "--out", tmp_path / "o.csv")
    _, lat, lon, *_ = (tmp_path / "o.csv").read_text().splitlines()[1].split(",")
    assert (float(lat), float(lon)) == pytest.approx((FRAME.lat, FRAME.lon), abs=0.001)
