"""Whatever comes, a parser gives a value or an `InputError`."""

import copy
import json
from contextlib import suppress

import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rdz import InputError, load_zone
from rdz.messages import Ack, Health, Order, Permit, Report, TransmitterState
from tests.fusion.loop import Loop
from tests.support import ZONE

SEEDED = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck), max_examples=250
)
EDGES = st.sampled_from([0, -1, 1e-320, 1e308, 999.999, -1000, 2**63, "", "no", "915 MHz", "2026-01-05T10:00:00Z"])
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | EDGES
VALUES = SCALARS | st.lists(SCALARS, max_size=3) | st.dictionaries(st.text(max_size=4), SCALARS, max_size=3)
SOURCE = {"detected": True, "power_db": -70, "sigma_db": 0.2}
MESSAGES = {
    "node/s0/report": (Report, {"unit": "dBm", "noise_db": -100, "total_db": -60, "sources": {"t1": SOURCE}}),
    "node/s0/health": (Health, {"state": "ok"}),
    "node/s0/ack": (Ack, {"stored": {"b": [1, 2]}}),
    "tx/t1/state": (TransmitterState, {"power_dbm": 20, "x": 1, "y": 2}),
    "tx/t1/permit": (Permit, {"action": "reduce", "valid_for_s": 3}),
    "operator/tx/t2": (Order, {"stop": False}),
}


@st.composite
def damaged(draw, original):
    """With one value, at any depth, replaced or removed."""
    whole = part = copy.deepcopy(original)
    while True:
        key = draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        if not (isinstance(part[key], dict | list) and part[key] and draw(st.integers(0, 4))):
            break
        part = part[key]
    if draw(st.integers(0, 9)):
        part[key] = draw(VALUES)
    else:
        del part[key]
    return whole


@st.composite
def messages(draw):
    kind, content = MESSAGES[topic := draw(st.sampled_from(list(MESSAGES)))]
    whole = kind.model_validate(content | {"time": 1.8e9}).model_dump(mode="json")
    return topic, kind, draw(st.binary(max_size=20) | damaged(whole).map(lambda value: json.dumps(value).encode()))


@SEEDED
@given(messages())
def test_a_message_that_is_taken_can_be_sent_on_unchanged(message):
    with suppress(InputError):
        once = message[1].decode(message[2]).encode()
        assert json.loads(message[1].model_validate_json(once).encode()) == json.loads(once)


@settings(SEEDED, max_examples=40)
@given(sent=st.lists(messages(), min_size=4, max_size=8))
def test_no_message_keeps_fusion_from_issuing_permits(write_zone, sent):
    loop = Loop(write_zone(), "pathloss")
    for topic, _, payload in sent:
        loop.tell(topic, payload)
    loop.run(2, sensors=["s1", "s2", "s3"])
    assert loop.published["tx/t1/permit"].time > 1.8e9 + 1.9


@SEEDED
@given(content=damaged(yaml.safe_load(ZONE + "prior: {exponent: 3}\ntimezone: UTC\norigin: {lat: 1, lon: 2}")))
def test_a_damaged_zone_file_loads_or_is_refused_with_a_line(tmp_path, content):
    (path := tmp_path / "zone.yaml").write_text(yaml.safe_dump(content))
    try:
        problems = [] if load_zone(path).transmitters else ["no transmitters"]
    except InputError as error:
        problems = str(error).splitlines()
    assert all(problem.removeprefix(f"{path}:")[0].isdigit() for problem in problems)
