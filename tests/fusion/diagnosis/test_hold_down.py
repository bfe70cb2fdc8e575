"""A sensor that keeps falling silent is one alert, and not one for each gap."""

from fusion.alert_condition import AlertCondition
from fusion.diagnosis.alerts import Alerts
from rdz.clock import Moment
from tests.fusion.loop import Loop


def events_of(pattern, kind="silent"):
    """`pattern` says for each period whether the condition holds. The result has each event's period and state."""
    alerts, condition = Alerts(()), AlertCondition(kind, "s0", "Amiss.")
    return [
        (period, event.state)
        for period, holds in enumerate(pattern)
        for event in alerts.update([condition] * holds, lambda _: False, Moment(period, period))[0]
    ]


def test_a_sensor_that_flaps_for_an_hour_raises_few_alerts_and_the_last_clears():
    events = events_of(([True] * 5 + [False] * 73) * 46 + [False] * 200)
    assert [state for _, state in events] == ["raised", "cleared"] * 4
    assert events[:4] == [(0, "raised"), (5, "cleared"), (78, "raised"), (112, "cleared")]


def test_the_hold_down_has_a_longest_time_and_is_forgotten_after_a_quiet_one():
    events = events_of(([True] + [False] * 1000) * 9 + [False] * 2000 + [True, False])
    lasted = [cleared - raised for (raised, _), (cleared, _) in zip(events[::2], events[1::2], strict=True)]
    assert lasted == [1, 30, 60, 120, 240, 480, 960, 960, 960, 1]


def test_a_leak_that_returns_is_a_new_alert_each_time():
    assert len(events_of([True, False] * 10, "leakage")) == 20


def test_a_held_alert_says_why_it_stays_and_the_sensors_state_is_the_present_one(zone):
    loop = Loop(zone)
    loop.run(6)
    for _ in range(3):
        loop.run(7, sensors=list(loop.zone.sensors)[1:])
        assert loop["fusion/sensors"]["sensors"]["s0"]["state"] == "silent"
        loop.run(2)
    assert [state for name, state in loop.events if name == "silent.s0"] == ["raised", "cleared", "raised"]
    assert "until it has reported for 30 s" in loop["alert/silent.s0"]["text"]
    assert loop["fusion/sensors"]["sensors"]["s0"]["state"] == "ok"
