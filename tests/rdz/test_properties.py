"""Whatever comes, a parser gives a value or an `InputError`. `RDZ_FUZZ_ROUNDS` multiplies the number of cases."""

import copy
import json
import math
import os
from contextlib import suppress
from random import Random

import yaml

from rdz import InputError, load_zone
from rdz.messages import Ack, Health, Order, Permit, Report, TransmitterState
from tests.fusion.loop import Loop
from tests.support import ZONE

ROUNDS = int(os.environ.get("RDZ_FUZZ_ROUNDS", 1))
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


def any_value(draw, depth=0):
    match draw.randrange(6 if depth else 8):
        case 6:
            return [any_value(draw, 1) for _ in range(draw.randrange(4))]
        case 7:
            return {str(draw.choice(OTHERS)): any_value(draw, 1) for _ in range(draw.randrange(3))}
        case 5:
            return draw.choice([-1, 1]) * 10 ** draw.uniform(-3, 12)
        case kind:
            return draw.choice(NUMBERS if kind < 3 else OTHERS)


def damaged(original, draw):
    """With one value, at any depth, replaced or removed."""
    whole = part = copy.deepcopy(original)
    while True:
        key = draw.choice(list(part) if isinstance(part, dict) else range(len(part)))
        if not (isinstance(part[key], dict | list) and part[key] and draw.randrange(5)):
            break
        part = part[key]
    if draw.randrange(10):
        part[key] = any_value(draw)
    else:
        del part[key]
    return whole


def any_message(draw):
    kind, content = MESSAGES[topic := draw.choice(list(MESSAGES))]
    payload = json.dumps(damaged(kind.model_validate(content | {"time": 1.8e9}).model_dump(mode="json"), draw)).encode()
    cut = draw.randrange(len(payload))
    return topic, kind, payload if draw.randrange(10) else payload[:cut] + draw.randbytes(2) + payload[cut + 1 :]


def test_a_message_that_is_taken_can_be_sent_on_unchanged():
    taken = []
    for seed in range(3000 * ROUNDS):
        _, kind, payload = any_message(Random(seed))
        with suppress(InputError):
            taken.append(once := kind.decode(payload).encode())
            assert json.loads(kind.model_validate_json(once).encode()) == json.loads(once), seed
    assert 300 * ROUNDS < len(taken) < 2700 * ROUNDS


def test_no_message_keeps_fusion_from_issuing_permits(write_zone):
    for seed in range(20 * ROUNDS):
        loop, draw = Loop(write_zone(), "pathloss" if seed % 4 else "joint"), Random(seed)
        loop.gates = {}
        for _ in range(20):
            topic, _, payload = any_message(draw)
            loop.tell(topic, payload)
        loop.run(2, sensors=["s1", "s2", "s3"])
        assert loop.published["tx/t1/permit"].time > 1.8e9 + 1.9, seed


def test_a_damaged_zone_file_loads_or_is_refused_with_a_line(tmp_path):
    ring = "<coordinates>2.01,1 2.02,1 2.02,1.01</coordinates>"
    (tmp_path / "lake.kml").write_text(f"<kml><Polygon>{ring}</Polygon></kml>")
    original, loaded = yaml.safe_load(FULL_ZONE + "state_dir: s\ntimezone: UTC\norigin: {lat: 1, lon: 2}"), 0
    for seed in range(200 * ROUNDS):
        (path := tmp_path / "zone.yaml").write_text(yaml.safe_dump(damaged(original, Random(seed))))
        try:
            problems, loaded = [], loaded + bool(load_zone(path))
        except InputError as error:
            problems = str(error).splitlines()
        assert all(problem.removeprefix(f"{path}:")[0].isdigit() for problem in problems), seed
    assert 10 * ROUNDS < loaded < 150 * ROUNDS
