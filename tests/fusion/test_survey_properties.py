"""Any bytes give a table's reader a result or an `InputError`, and any dialect gives the clean result."""

import csv
import io
from contextlib import suppress

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fusion.survey import SurveyOptions, TxPlace, read_readings, read_survey
from rdz import InputError
from rdz.geometry import Frame
from rdz.tables.places import read_points
from rdz.zone.document import Document
from rdz.zone.sensor_table import expand_sensor_table
from tests.properties import cases

FRAME = Frame(47.31, -101.52)
SPELLINGS = {
    "tx_id": ["Tx ID", "transmitter", "from"],
    "tx_lat": ["TX Latitude", "sender lat"],
    "tx_lon": ["tx_lng", "sender long"],
    "rx_id": ["Sensor", "Name"],
    "rx_lat": ["Latitude", "GPS lat"],
    "rx_lon": ["LON", "rx long"],
    "power_db": ["RSSI (dBm)", "RSRP", "Level", "rx rssi"],
}
ROWS = [
    ["mast", 47.31, -101.52, name, round(47.3115 + k / 500, 4), -101.5125, -60.5 - 4 * k]
    for k, name in enumerate(["café", "010", "a, b; c", 'the "hill"', "p4", "p5"])
]
OTHER_HEADINGS = [
    *("tx_x", "tx_y", "x", "y", "tx_z", "Height (ft)", "Altitude", "time", "date", "N/S", "fix", "CellID", "snr"),
    *("power_mw", "path loss", "Power", "noise_snr_db", "tx_power_dbm", "sigma_db", "detected", "clipped", "hop limit"),
]
ODD_CELLS = [
    *("", '"', "0", "-200", "1e308", "-1e308", "1e-320", "inf", "nan", "1,5", "90", "-180", "4718.5518", "47°18'N"),
    *("\0", "\n", "#", "S", "true", "09:00:00", "0001-01-01", "2026.03.14_09.00.00", "²", "٣", "1_0", "MAST"),
]


@st.composite
def dialects(draw):
    between, has_comma = draw(st.sampled_from([(",", False), (";", False), (";", True), ("\t", True), ("|", False)]))
    header = [draw(st.sampled_from([name, name.upper(), *others])) for name, others in SPELLINGS.items()]
    minus, order = draw(st.sampled_from("-−")), draw(st.permutations(range(len(header))))

    def line(cells):
        writer = csv.writer(file := io.StringIO(), delimiter=between, quoting=quoting, lineterminator="")
        writer.writerow([cells[index] for index in order])
        return file.getvalue()

    def written(cell):
        return cell if isinstance(cell, str) else str(cell).replace("-", minus).replace(".", ".,"[has_comma])

    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    notes = st.sampled_from(["", "dry", '"', '"wet', '5" of snow', '"two\nlines"'])
    lines = [*draw(st.sampled_from([[], ["Drive of 14 March", ""]])), top := f"{line(header)}{between}notes"]
    for row in ROWS:
        lines.append(line([*map(written, row)]) + between + draw(notes))
        lines += draw(st.sampled_from([[], [""], [between * 3], [top], ["# a pause"]]))
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", *["cp1252"] * (minus == "-")]
    return (end.join(lines) + draw(st.sampled_from(["", end]))).encode(draw(st.sampled_from(encodings)))


@st.composite
def damaged_tables(draw):
    rows = [[*SPELLINGS], *([*map(str, row[:3]), f"p{k}", *map(str, row[4:])] for k, row in enumerate(ROWS))]
    if draw(st.booleans()):
        rows[0] = [name.replace("lat", "y").replace("lon", "x") for name in rows[0]]
        for k, row in enumerate(rows[1:]):
            row[4] = str(100 * k)
    odd = st.sampled_from(ODD_CELLS)
    for heading, cell in draw(st.lists(st.tuples(st.sampled_from(OTHER_HEADINGS), odd), max_size=2)):
        rows = [[*row, cell if k else heading] for k, row in enumerate(rows)]
    for row, column, cell in draw(st.lists(st.tuples(st.integers(0, 6), st.integers(-2, 6), odd), max_size=3)):
        rows[row][column] = cell
    content = "\n".join(map(",".join, rows)).encode()
    return content[: len(content) - draw(st.sampled_from([0, 0, 3, 30]))] + draw(st.just(b"") | st.binary(max_size=4))


@cases(40)
@given(content=dialects())
def test_any_dialect_gives_the_clean_links(tmp_path, content):
    (tmp_path / "s.csv").write_bytes(content)
    links = read_survey(tmp_path / "s.csv").links
    _, _, _, names, lat, lon, power_db = zip(*ROWS, strict=True)
    assert (links.sources.ids, links.sensor_ids, tuple(links.gain_db.round(6))) == (("mast",), names, power_db)
    np.testing.assert_allclose(links.rx_m[:, :2], FRAME.to_metres(np.array(lat), np.array(lon)), atol=1e-3)


@cases(60)
@given(content=st.binary(max_size=99) | damaged_tables())
def test_any_bytes_give_a_finite_result_or_an_input_error(tmp_path, content):
    (path := tmp_path / "s.csv").write_bytes(content)
    for options in None, SurveyOptions(TxPlace((47.31, -101.52), 20, (0, 0)), given_as="flags"):
        with suppress(InputError):
            links = read_survey(path, options=options).links
            assert np.isfinite(np.column_stack([links.tx_m, links.rx_m, links.gain_db, links.variance])).all()
    with suppress(InputError):
        links = read_readings(path).links
        assert np.isfinite(np.column_stack([links.rx_m, links.gain_db, links.variance])).all()
    for frame in None, FRAME:
        with suppress(InputError):
            assert np.isfinite(read_points(path, frame, 2).places_m).all()
    expand_sensor_table(document := Document(tmp_path / "zone.yaml", text="sensors: s.csv"), FRAME)
    with suppress(InputError):
        document.raise_problems()
        assert document.content["sensors"]
