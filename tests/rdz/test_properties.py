"""Whatever comes, a parser gives a value or an `InputError`."""

import copy
import json
import math
from contextlib import suppress

import yaml
from hypothesis import given
from hypothesis import strategies as st

from rdz import InputError, load_zone
from rdz.messages import Ack, Health, Order, Permit, Report, TransmitterState
from tests.fusion.loop import Loop
from tests.properties import cases
from tests.support import ZONE

NUMBERS = [0, -1, 1, 0.5, 1e-320, 1e308, -1e308, 999.999, -1000, 299, 2**63, 1e9, math.inf, math.nan]
OTHERS = [None, True, False, "", "no", "\x1e", "\0", "a/b", "é", "915 MHz", "1e99 GHz", "9999-12-31T23:59:59Z"]
SOURCE = {"detected": True, "power_db": -70, "sigma_db": 0.2}
MESSAGES = {
    "node/s0/report": (Report, {"unit": "dBm", "noise_db": -100, "total_db": -60, "sources": {"t1": SOURCE}}),
    "node/s0/health": (Health, {"state": "ok"}),
    "node/s0/ack": (Ack, {"stored": {"b": [1, 2]}}),
    "tx/t1/state": (TransmitterState, {"power_dbm": 20, "x": 1, "y": 2}),
    "tx/t1/permit": (Permit, {"action": "reduce", "valid_for_s": 3}),
    "operator/tx/t2": (Order, {"stop": False}),
}
FULL_ZONE = (
    ZONE.partition("  s2:")[0]
    .replace(
        "limit_dbm: -50}",
        "limit_dbm: -50, band_hz: [9e8, 1e9], hours: ['22:00-06:00']}\n"
        "  park: {polygon: [[400, 0], [500, 0], [500, 90]], limit_dbm: -50}\n  lake: {kml: lake.kml, limit_dbm: -50}",
    )
    .replace("pilot_dbm: 24", "pilot: {kind: gold, index: 3, chip_rate_hz: 1e6}, fallback_hz: [925e6]")
)
SCALARS = st.sampled_from(NUMBERS + OTHERS) | st.floats(-1e12, 1e12)
VALUES = (
    SCALARS | st.lists(SCALARS, max_size=3) | st.dictionaries(st.sampled_from(OTHERS).map(str), SCALARS, max_size=2)
)


def paths_in(part):
    for key in list(part) if isinstance(part, dict) else range(len(part)):
        yield (key,)
        if isinstance(part[key], dict | list):
            yield from ((key, *rest) for rest in paths_in(part[key]))


@st.composite
def damaged(draw, original):
    """With one value, at any depth, replaced or removed."""
    whole = part = copy.deepcopy(original)
    *parents, key = draw(st.sampled_from([*paths_in(original)]))
    for parent in parents:
        part = part[parent]
    match draw(st.sampled_from(["ordinary", "odd", "odd", "odd", "removed"])):
        case "removed":
            del part[key]
        case kind:
            part[key] = draw(VALUES if kind == "odd" else st.floats(1, 80))
    return whole


@st.composite
def messages(draw):
    kind, content = MESSAGES[topic := draw(st.sampled_from([*MESSAGES]))]
    payload = json.dumps(draw(damaged(kind.model_validate(content | {"time": 1.8e9}).model_dump(mode="json")))).encode()
    if draw(st.integers(0, 9)) == 9:
        cut = draw(st.integers(0, len(payload) - 1))
        payload = payload[:cut] + draw(st.binary(max_size=2)) + payload[cut + 1 :]
    return topic, kind, payload


def test_a_message_that_is_taken_can_be_sent_on_unchanged():
    outcomes = []

    @cases(300)
    @given(messages())
    def check(message):
        _, kind, payload = message
        outcomes.append(False)
        with suppress(InputError):
            once = kind.decode(payload).encode()
            outcomes[-1] = True
            assert json.loads(kind.model_validate_json(once).encode()) == json.loads(once)

    check()
    assert 0.1 < sum(outcomes) / len(outcomes) < 0.9


@cases(10)
@given(told=st.lists(messages(), min_size=20, max_size=20), method=st.sampled_from(["pathloss"] * 3 + ["joint"]))
def test_no_message_keeps_fusion_from_issuing_permits(write_zone, told, method):
    loop = Loop(write_zone(), method)
    loop.gates = {}
    for topic, _, payload in told:
        loop.tell(topic, payload)
    loop.run(2, sensors=["s1", "s2", "s3"])
    assert loop.published["tx/t1/permit"].time > 1.8e9 + 1.9


def test_a_damaged_zone_file_loads_or_is_refused_with_a_line(tmp_path):
    ring = "<coordinates>2.01,1 2.02,1 2.02,1.01</coordinates>"
    (tmp_path / "lake.kml").write_text(f"<kml><Polygon>{ring}</Polygon></kml>")
    survey = "survey: {path: d.csv, tx_at: [1, 2, 20], column: {power_db: Level}, only: {CellID: 7}}"
    original, outcomes = (
        yaml.safe_load(f"{FULL_ZONE}state_dir: s\ntimezone: UTC\norigin: {{lat: 1, lon: 2}}\n{survey}"),
        [],
    )

    @cases(150)
    @given(damaged(original))
    def check(content):
        (path := tmp_path / "zone.yaml").write_text(yaml.safe_dump(content))
        problems = []
        try:
            load_zone(path)
        except InputError as error:
            problems = str(error).splitlines()
        outcomes.append(not problems)
        assert all(problem.removeprefix(f"{path}:")[0].isdigit() for problem in problems)

    check()
    assert 0.05 < sum(outcomes) / len(outcomes) < 0.75
