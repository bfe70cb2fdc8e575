"""What an earlier run held against sensors and transmitters carries over, whichever release it was.

The samples are never regenerated. Release 0.2.0 wrote the first, and the second has version 1 of the kernel's state.
Both end 63 s into the same run, whose readings were then removed: a neighbour was accepted, `s05` fell by 15 dB, `s07`
went deaf, the payload of `t2` became 10 dB too strong, and an operator stopped `t1`.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from fusion.record.journal import Journal
from fusion.record.memory import recall
from fusion.record.schema import path_of
from fusion.record.store import Store
from rdz import InputError, load_zone
from sim_backend.closed_loop import START_S, ClosedLoop
from sim_backend.events import EmitterEvent, SensorEvent, TransmitterEvent

ROOT = Path(__file__).parents[3]
SAMPLES = "record-2-faults.sqlite", "record-2-kernel-1.sqlite"
FAULTS = {"fallen.s05", "fallen.s07", "overpower.t2"}
STILL_SO = (
    EmitterEvent(emitter="farm", position=[450, -260], power_dbm=12),
    SensorEvent(sensor="s05", fault="drift", drift_db=-15),
    SensorEvent(sensor="s07", fault="deaf"),
    TransmitterEvent(transmitter="t2", payload_over_db=10),
)


@pytest.fixture(params=SAMPLES)
def zone(request, tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    zone = load_zone(ROOT / "config" / "scenarios" / "zones" / "beacons.yaml")
    shutil.copy(ROOT / "tests" / "formats" / request.param, path_of(zone))
    return zone


def resumed(zone, remembered, journal=None):
    loop = ClosedLoop(zone, journal=journal, remembered=remembered, start_s=START_S + 64)
    for event in STILL_SO:
        loop.apply(event)
    loop.decide()
    loop.obey()
    return loop


def permits(loop):
    return [loop.published[f"tx/{name}/permit"].max_power_dbm for name in ("t1", "t2")]


def test_its_stop_its_faults_its_excess_and_its_acceptance_hold_through_two_restarts(zone):
    """`t2` takes the room that `t1` has left, and would have 10 dB more if its excess were forgotten."""
    for first_dbm in (36, 40):
        with closing(Store(zone)) as store:
            loop = resumed(zone, store.memory, Journal(store.write))
            assert permits(loop) == [None, pytest.approx(first_dbm, abs=0.5)]
            loop.run(12)
            assert permits(loop) == [None, pytest.approx(40, abs=0.5)]
            assert set(loop.monitor.diagnosis.alerts.active) - {"permit.t2", "clock.fusion"} == FAULTS
            assert loop.published["tx/t1/permit"].reason.endswith("the dish rang")
            assert loop.published["receiver/dish"].state in ("ok", "warning")
            loop.monitor.close("stopped", loop.now)


def test_a_fault_that_was_carried_over_ends_when_its_sensor_is_mended(zone):
    loop = resumed(zone, recall(path_of(zone)))
    loop.apply(SensorEvent(sensor="all", fault="none"))
    loop.run(8)
    assert FAULTS & set(loop.monitor.diagnosis.alerts.active) == {"overpower.t2"}


def test_a_state_that_cannot_be_read_stops_all_and_one_from_a_later_release_is_refused(zone, caplog):
    memory = json.loads(json.dumps(resumed(zone, recall(path_of(zone))).monitor.memory()))
    assert permits(resumed(zone, memory | {"air": {"sensors": 3}})) == [None, None]
    assert "'air' cannot be read" in caplog.text
    with pytest.raises(InputError, match="from a later release"):
        resumed(zone, memory | {"control": memory["control"] | {"version": 99}})
