import io
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

from fusion import fit, read_survey
from rdz import InputError
from rdz.zone.schema import Simulation
from sim_backend.trials import Trial
from tests.support import write_survey

CLEAN = """\
tx_id,tx_x,tx_y,rx_id,rx_x,rx_y,power_db,detected
t1,0,0,café,100.5,0,-70.5,true
t1,0,0,010,0,200,-80.25,false
"""
CELLS = [
    CLEAN.split()[0].split(","),
    ["t1", 0, 0, "café", 100.5, 0, -70.5, True],
    ["t1", 0, 0, "010", 0, 200, -80.25, False],
]


def workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page and CRLF": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "typographic minus": CLEAN.replace("-", "−").encode(),
    "title and empty rows": ("Survey of May, north side\n\n" + CLEAN.replace("true\n", "true\n,,,\n\n")).encode(),
    "other headings": CLEAN.replace("tx_id", "Tx ID").replace("power_db", " RSSI ").encode(),
    "other truths": CLEAN.replace("true", "YES").replace("false", "0").encode(),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "truths in German": CLEAN.replace("true", "WAHR").replace("false", "FALSCH").encode(),
    "xlsx": workbook({"Notes": [["Windy"]], "Readings": [["Survey of May"], [], *CELLS]}),
    "accents as macOS stores them": CLEAN.replace("é", "e\u0301").encode(),
    "joined files": (CLEAN + CLEAN).encode(),
}


@pytest.fixture
def read(tmp_path):
    def links_of(content):
        (tmp_path / "s.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_survey(tmp_path / "s.csv").links

    return links_of


@pytest.mark.parametrize("form", FORMS)
def test_a_file_reads_the_same_however_it_was_saved(read, form):
    links = read(FORMS[form])
    assert (links.sensor_ids, links.gain_db.tolist(), links.bound.tolist()) == (
        ("café", "010"),
        [-70.5, -80.25],
        [0, -1],
    )
    assert links.rx_m[0, 0] == 100.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-70.5", "-70 dBm", r"s.csv:2: power_db: '-70 dBm' is not a number"),
        ("-70.5", "-70,5", "s.csv:2: has 9 cells under 8 headings"),
        (",200,", ',"1,200",', "s.csv:3: rx_y: .* thousands separator"),
        (",200,", ",,", "s.csv:3: rx_y: an empty cell is no coordinate"),
        ("010", "café", "s.csv:3: rx_id: .* another place"),
        ("false", "maybe", "s.csv:3: detected: .* neither true nor false"),
        ("power_db", "volts", "has no column power_db"),
        ("tx_x,tx_y,rx_id,rx_x,rx_y", "tx_lat,tx_lon,rx_id,rx_lat,rx_lon", "s.csv:2: rx_lat: .* swapped"),
    ],
)
def test_a_mistake_is_named_with_its_place(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))


def test_a_workbook_is_refused_by_its_row_or_for_two_tables(read):
    with pytest.raises(InputError, match=r"s.csv:3: power_db: 'loud' is not a number"):
        read(workbook({"a": [*CELLS[:2], [*CELLS[2][:6], "loud"]]}))
    with pytest.raises(InputError, match="sheets May, June"):
        read(workbook({"May": CELLS, "June": CELLS}))


@pytest.mark.parametrize(
    ("place", "cause"), [("8.41,49.01", "look swapped"), ("5429000,456000", "not in degrees"), ("0,0", "lost fixes")]
)
def test_a_doubtful_place_in_degrees_is_refused(read, place, cause):
    with pytest.raises(InputError, match=f"s.csv:2: .*{cause}"):
        read(f"tx_id,tx_lat,tx_lon,rx_id,Latitude,lng,rssi\nt,49,8.4,a,{place},-70\n")


def test_a_table_beyond_the_limits_is_refused(read, monkeypatch):
    for name, cause in (("MAX_ROWS", "1 rows"), ("MAX_BYTES", "larger than the limit")):
        monkeypatch.setattr(f"rdz.tables.table.{name}", 1)
        with pytest.raises(InputError, match=cause):
            read(CLEAN)


def test_empty_readings_are_skipped_and_counted_aloud(read, caplog):
    assert len(read(CLEAN + "t1,0,0,c,5,5,,true\nt1,0,0,d,9,5,NaN,true\n")) == 2
    assert "skipped 2 rows" in caplog.text


TIMED = "tx_id,tx_x,tx_y,rx_id,rx_x,rx_y,power_db,tx_power_dbm,time\n"


def test_readings_at_different_powers_are_one_path_gain_and_the_latest_power_holds(read):
    links = read(TIMED + "t,0,0,s,500,0,-91,10,2026-01-05T11:00Z\nt,0,0,s,500,0,-69,30,2026-01-05T10:00Z\n")
    assert (links.gain_db.tolist(), links.sources.power_dbm.tolist()) == ([-100], [10])


def test_a_transmitter_that_moves_gives_new_links_and_one_that_jitters_does_not(read):
    links = read(
        TIMED + "t,90,0,s,500,0,-70,30,2\nt,0,0,s,500,0,-75,30,1\nu,0,0,s,500,0,-70,30,1\nu,1,1,s,500,0,-72,30,2\n"
    )
    assert (links.source.tolist(), links.sources.positions_m[0, 0]) == ([0, 0, 1], 90)


@pytest.mark.parametrize(
    "layout", ["%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%d-%b-%Y %H:%M:%S", "%Y-%m-%d %H:%M:%S UTC"]
)
def test_other_spellings_of_dates_give_the_same_order(read, layout):
    later, earlier = (datetime(2026, month, day, 15, tzinfo=UTC).strftime(layout) for month, day in ((2, 13), (1, 25)))
    assert (
        read(TIMED + f"t,90,0,s,500,0,-70,30,{later}\nt,0,0,s,500,0,-75,30,{earlier}\n").sources.positions_m[0, 0] == 90
    )


def test_dates_whose_order_depends_on_the_country_are_refused(read):
    with pytest.raises(InputError, match="day or the month"):
        read(TIMED + "t,90,0,s,500,0,-70,30,01/02/2026 10:00\nt,0,0,s,500,0,-75,30,02/01/2026 10:00\n")


def test_repeating_a_reading_does_not_shrink_the_uncertainty_far_from_sensors(read, tmp_path):
    trial = Trial.on_a_ring(Simulation(seed=1), 12)
    header, rows = write_survey(tmp_path / "once.csv", trial.links).read_text().split("\n", 1)
    once, often = (fit(read(f"{header}\n{rows * n}")).predict(trial.places_m(9, 200)).sigma_db for n in (1, 300))
    np.testing.assert_allclose(often, once, rtol=0.05)
