"""Payloads in the closed loop: what is measured, who is named, and how often anyone is muted."""

import json

import pytest

from rdz import load_zone
from rdz.messages import Report
from sim_backend.closed_loop import ClosedLoop
from sim_backend.events import EmitterEvent, OperatorEvent, SensorEvent, TransmitterEvent

WITH_PAYLOADS = (("power_dbm: 30}", "power_dbm: 30, pilot_dbm: 15}"), ("pilot_dbm: 24", "pilot_dbm: 15"))
FOUR_MORE_SENSORS = "".join(
    f"  e{k}: {{position: {place}, radio: {{kind: sim}}, calibration: {{offset_db: -40}}}}\n"
    for k, place in enumerate([[277, 115], [-115, 277], [-277, -115], [115, -277]])
)
SHORT = ("capture_s: 0.016", "capture_s: 0.016\nprior: {exponent: 5}")


class Field(ClosedLoop):
    def __init__(self, path, has_spectra=True, **options):
        self.has_spectra, self.raised = has_spectra, []
        super().__init__(load_zone(path), "pathloss", **options)
        self.run(6)

    def report(self, sensor_id):
        report = super().report(sensor_id)
        return report if self.has_spectra else report.model_copy(update={"spectrum": None})

    def publish(self, topic, message):
        super().publish(topic, message)
        if topic == self.topics.event and message.state == "raised":
            self.raised.append(message.id)

    def power(self, name):
        return json.loads(self.published[f"fusion/power/{name}"].encode())

    def change(self, periods, name="t1", **keys):
        self.apply(TransmitterEvent(transmitter=name, **keys))
        self.run(periods)

    @property
    def alerts(self):
        return self.monitor.diagnosis.alerts.active


@pytest.fixture
def field(write_zone):
    def make(*replacements, limit_dbm=-20, extra="", **options):
        limit = "limit_dbm: -50", f"limit_dbm: {limit_dbm}"
        return Field(
            write_zone(*WITH_PAYLOADS, SHORT, limit, *replacements, extra=FOUR_MORE_SENSORS + extra), **options
        )

    return make


@pytest.mark.parametrize("options", [{}, {"has_spectra": False}, {"iq": True}], ids=["spectra", "old nodes", "iq"])
def test_an_excess_is_measured_named_and_counted(field, options):
    live = field(("pilot_dbm: 15", "pilot_dbm: 22"), **options)
    before_dbm = live.published["receiver/dish"].power_dbm
    assert (live.power("t1")["state"], live.power("t1")["measured_dbm"]) == ("as_declared", pytest.approx(30, abs=1))
    live.change(5, payload_over_db=12)
    power = live.power("t1")
    assert (power["state"], power["declared_dbm"], power["level"]) == ("over", 30, 2)
    assert power["lower_dbm"] < 41.3 < power["upper_dbm"] < power["lower_dbm"] + 4
    assert "t1 sends about 11 dB more than it declares" in live.alerts["overpower.t1"].text
    assert live.published["receiver/dish"].power_dbm > before_dbm + 8
    assert not {"overpower.t2", "muted.t1", "stranger.zone"} & set(live.raised)


@pytest.mark.parametrize("change", [{"pilot_change_db": -15}, {"pilot": False}, {"duty": 0.1, "burst_s": 0.02}])
def test_a_weak_pilot_or_bursts_do_not_make_a_payload_look_over(field, change):
    live = field()
    live.change(15, **change)
    assert not [name for name in live.raised if name.startswith(("overpower", "unattributed", "stranger"))]


def test_deaf_sensors_and_a_restart_do_not_end_an_excess_but_an_operator_can(field):
    live = field()
    live.change(5, payload_over_db=12)
    live.apply(SensorEvent(sensor="all", fault="drift", drift_db=-15))
    live.run(12)
    live.stop_fusion(is_crash=True)
    live.start_fusion(live.zone)
    live.run(12)
    assert "overpower.t1" in live.alerts
    assert live.power("t1")["over_db"] == pytest.approx(12, abs=1)
    live.apply(SensorEvent(sensor="all", fault="none"))
    live.change(1, payload_over_db=0)
    live.apply(OperatorEvent(operator="accept", transmitter="t1"))
    live.run(1)
    assert "overpower.t1" not in live.alerts


def test_switching_off_is_no_sign_of_complying_and_a_second_offence_is_held_longer(field):
    live = field()
    live.change(5, payload_over_db=12)
    live.change(12, on=False)
    assert "overpower.t1" in live.alerts
    live.change(12, on=True, payload_over_db=0)
    assert "overpower.t1" not in live.alerts
    live.change(5, payload_over_db=12)
    live.change(12, payload_over_db=0)
    assert "overpower.t1" in live.alerts


def test_a_wide_carrier_is_measured_by_its_density(field):
    live = field(
        ("power_dbm: 30, pilot_dbm: 15}\n  t2", "power_dbm: 45, pilot_dbm: 15, bandwidth_hz: 20e6}\n  t2"), limit_dbm=0
    )
    assert live.power("t1")["measured_dbm"] == pytest.approx(45, abs=1)
    assert not live.raised


@pytest.mark.parametrize(
    ("limit_dbm", "extra", "mutes"), [(-58, "", 1), (-58, "test_mutes_per_hour: 0\n", 0), (-10, "", 0)]
)
def test_a_mute_needs_a_limit_at_stake_and_leave_and_is_not_soon_repeated(field, limit_dbm, extra, mutes):
    live = field(limit_dbm=limit_dbm, extra=extra + "simulation: {payload_fading_db: 3.5}\n")
    for _ in range(2):
        live.change(10, payload_over_db=10)
        live.change(1, payload_over_db=0)
        live.apply(OperatorEvent(operator="accept", transmitter="t1"))
        live.run(2)
        live.stop_fusion(is_crash=True)
        live.start_fusion(live.zone)
        live.run(8)
    assert live.raised.count("muted.t1") == mutes
    assert "unattributed.zone" in live.raised
    assert "overpower.t2" not in live.raised


def test_a_stranger_is_shown_while_it_sends_and_withdrawn_when_fusion_stops(field):
    live = field()
    live.apply(EmitterEvent(emitter="van", position=[-50, -200], power_dbm=45))
    live.run(4)
    found = live.published["fusion/stranger"]
    assert (found.x + 50) ** 2 + (found.y + 200) ** 2 < found.radius_m**2
    assert (live.power("t1")["state"], live.power("t1")["measured_dbm"]) == ("unmeasured", None)
    live.apply(EmitterEvent(emitter="van", on=False))
    live.run(6)
    assert live.published["fusion/stranger"].state == "none"
    assert "stranger.zone" not in live.alerts
    live.stop_fusion(is_crash=False)
    assert live.published["fusion/stranger"] == live.published["fusion/power/t1"] == b""


@pytest.mark.parametrize("level_db", [-1000, 1000])
def test_absurd_levels_in_a_report_do_not_stop_a_period(field, level_db):
    live = field()
    for _ in range(4):
        live.wait(1)
        for name in live.zone.sensors:
            content = json.loads(live.report(name).encode())
            content["spectrum"] |= {"loudest_db": level_db, "peak_db": [-level_db] * 16, "ripple_db": {"t1": [60] * 16}}
            content["sources"]["t2"]["power_db"] = -level_db
            live.deliver(live.topics.report(name), Report.model_validate(content))
        live.decide()
        assert all(m == b"" or json.loads(m if isinstance(m, bytes) else m.encode()) for m in live.published.values())


def test_the_interval_allows_for_bursts_that_were_never_heard_together(field):
    live = field(("x: -100, y: 80", "x: 110, y: -30"))
    steady_dbm = live.power("t1")["upper_dbm"]
    live.change(10, "all", duty=0.3, burst_s=0.005)
    assert live.power("t1")["upper_dbm"] > steady_dbm + 1


def test_the_alert_allows_for_a_stranger_that_stands_beside_a_transmitter(field):
    live = field()
    live.apply(EmitterEvent(emitter="van", position=[125, -45], power_dbm=42))
    live.run(5)
    assert "unless another emitter stands close beside it" in live.alerts["overpower.t1"].text
    live.change(8, on=False)
    assert "Either its payload ignores orders, or another emitter" in live.alerts["overpower.t1"].text
