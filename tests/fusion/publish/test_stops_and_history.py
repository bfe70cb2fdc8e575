"""What dashboards are told of operators' stops, of sensors' faults, and of alerts that have cleared."""

import json

import pytest

from fusion.publish.cleared_alerts import ClearedAlerts
from rdz.messages import Alert
from tests.fusion.loop import Loop


@pytest.fixture
def loop(write_zone):
    made = Loop(write_zone(), "pathloss")
    made.run(6)
    return made


def test_a_stop_is_confirmed_only_when_the_transmitter_says_so_and_no_sensor_hears_it(loop):
    def after(periods, **options):
        loop.run(periods, **options)
        rows = loop["fusion/transmitters"]["transmitters"]
        assert rows["t2"]["stop"] is None
        return rows["t1"]["stop"], rows["t1"]["heard_by"]

    del loop.gates["t1"]
    loop.tell("operator/tx/t1", {"stop": True, "reason": "a drill"})
    assert after(1) == ("on_air", 8)
    loop.tell("tx/t1/state", {"on": False})
    assert after(1) == ("on_air", 8)
    loop.sending["t1"] = None
    assert after(1) == ("confirmed", 0)
    loop.tell("tx/t1/state", {"on": True})
    assert after(1) == ("unconfirmed", 0)
    assert after(7, sensors=[]) == ("unconfirmed", None)
    loop.tell("operator/tx/t1", {"stop": False})
    assert after(1)[0] is None


def test_a_long_fault_keeps_its_remedy(loop):
    fault = f"{'The radio does not answer. ' * 12}Plug it in again."
    loop.tell("node/s1/health", {"state": "fault", "fault": fault})
    loop.run()
    assert loop["fusion/sensors"]["sensors"]["s1"]["note"] == fault


def test_a_cleared_alert_is_listed_at_once_and_outlives_a_restart(loop):
    loop.run(7, sensors=[name for name in loop.zone.sensors if name != "s3"])
    since = loop["alert/silent.s3"]["since"]
    loop.run()
    assert loop["alert/silent.s3"] is None
    (cleared,) = loop["fusion/trend"]["cleared_alerts"]
    assert (cleared["id"], cleared["since"], cleared["time"]) == ("silent.s3", since, loop["fusion/summary"]["time"])
    again = Loop(loop.zone.path, "pathloss", remembered=json.loads(json.dumps(loop.monitor.memory())))
    again.run()
    assert again["fusion/trend"]["cleared_alerts"] == [cleared]


def test_no_flood_of_minor_alerts_pushes_a_leak_out_of_the_list():
    def clear(kind, *places):
        common = {"kind": kind, "state": "cleared", "since": 0, "text": ""}
        cleared.add([Alert(id=f"{kind}.{place}", place=place, **common) for place in places])

    cleared = ClearedAlerts([])
    clear("leakage", "dish")
    clear("leakage", "dish")
    clear("silent", *map(str, range(1000)))
    for _ in range(50):
        clear("silent", "5")
    assert [one.place for one in cleared.newest_first] == [*"5012346789", "dish", "dish"]
