"""Lost evidence never loosens anything, in whatever order it is lost and found again.

Each run starts from a settled zone. What is on the air changes only as the transmitters follow their permits, so
nothing that happens to the sensors or to fusion is a reason for more power, for one alert less or for a green state.
"""

import math
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from rdz.messages import Alert, Permit, Reading, ReceiverEstimate, Report
from rdz.zone.loading import load_zone
from sim_backend.closed_loop import ClosedLoop
from sim_backend.events import EmitterEvent, Event, SensorEvent, TransmitterEvent

ZONES = Path(__file__).parents[2] / "config" / "scenarios" / "zones"
SETTLING_PERIODS, TROUBLE_PERIODS = 20, 5
NOISE_DB = 1.0
"""Readings scatter, and a settled permit may lie this far under its offer, since a smaller rise is put off."""
FULL_SCALE_DBM = -30.0

LEAK = TransmitterEvent(transmitter=("t1",), power_dbm=60, obeys=False)
STRANGER = EmitterEvent.model_validate({"emitter": "van", "position": [250, 100], "power_dbm": 55})
SCENES: dict[str, tuple[str, Event | None, set[str]]] = {
    "a ring alone": ("limited", None, set()),
    "a sensor at the receiver": ("with-sensor", None, set()),
    "a tower": ("tower", None, set()),
    "a sensor on the tower": ("tower-with-sensor", None, set()),
    "a leak": ("with-sensor", LEAK, {"leakage.dish", "permit.t1"}),
    "unexplained power": ("with-sensor", STRANGER, {"stray.dish"}),
}
"""The zone file, what goes wrong in it for good, and the serious alerts for that."""

RING = [f"s{number:02}" for number in range(1, 13)]
some_sensors = st.one_of(
    st.sampled_from([["at-dish"], [*RING, "at-dish"], RING, ["s12", "s01", "s02", "at-dish"]]),
    st.lists(st.sampled_from([*RING, "at-dish"]), min_size=1, unique=True),
)
a_while = st.sampled_from([1, 3, 7, 12])
"""Periods: less and more than a report stays fresh, and than a missed pilot is waited for."""


class FaultyLoop(ClosedLoop):
    """Its sensors can also lose their calibration, and it keeps all that they have sent."""

    def __init__(self, zone_name: str) -> None:
        super().__init__(load_zone(ZONES / f"{zone_name}.yaml"))
        self.silent: set[str] = set()
        self.uncalibrated: set[str] = set()
        self.sent: dict[str, list[Report]] = {name: [] for name in self.zone.sensors}

    def report(self, sensor_id: str) -> Report | None:
        report = None if sensor_id in self.silent else super().report(sensor_id)
        if report and sensor_id in self.uncalibrated:
            in_dbfs = Reading.in_dbm(report, -FULL_SCALE_DBM)
            report = Report(**dict(in_dbfs) | {"time": report.time, "unit": "dBFS"})
        self.sent[sensor_id] += [report] if report else []
        return report

    def permits_dbm(self) -> dict[str, float]:
        permits = {name: self.published[f"tx/{name}/permit"] for name in self.zone.transmitters}
        return {
            name: one.max_power_dbm if isinstance(one, Permit) and one.max_power_dbm is not None else -math.inf
            for name, one in permits.items()
        }

    def alert_ids(self) -> set[str]:
        alerts = (one for topic, one in self.published.items() if isinstance(one, Alert) and topic != "event")
        return {alert.id for alert in alerts if alert.state == "raised"}


class LostEvidence(RuleBasedStateMachine):
    def __init__(self, scene: str) -> None:
        super().__init__()
        zone_name, self.trouble, self.lasting_alerts = SCENES[scene]
        self.loop = FaultyLoop(zone_name)

    @initialize()
    def settle(self) -> None:
        self.loop.run(SETTLING_PERIODS)
        self.settled_dbm = self.loop.permits_dbm()
        assert min(self.settled_dbm.values()) > -math.inf
        if self.trouble:
            self.loop.apply(self.trouble)
            self.loop.run(TROUBLE_PERIODS)
            self.settled_dbm = self.loop.permits_dbm()
            assert self.true_excess_db() > 0
        self.check()

    @rule(periods=a_while)
    def time_passes(self, periods: int) -> None:
        for _ in range(periods):
            self.loop.run()
            self.check()

    @rule(sensors=some_sensors, periods=a_while)
    def sensors_fall_silent(self, sensors: list[str], periods: int) -> None:
        self.loop.silent.update(sensors)
        self.time_passes(periods)

    @rule(sensors=some_sensors, periods=a_while)
    def sensors_go_deaf(self, sensors: list[str], periods: int) -> None:
        self.fault(sensors, fault="deaf")
        self.time_passes(periods)

    @rule(sensors=some_sensors, fall_db=st.sampled_from([25, 15, 8, 4]), periods=a_while)
    def sensors_hear_less(self, sensors: list[str], fall_db: float, periods: int) -> None:
        self.fault(sensors, fault="drift", drift_db=-fall_db)
        self.time_passes(periods)

    @rule(sensors=some_sensors, periods=a_while)
    def sensors_lose_their_calibration(self, sensors: list[str], periods: int) -> None:
        self.loop.uncalibrated.update(sensors)
        self.time_passes(periods)

    @rule(sensors=some_sensors, periods=a_while)
    def sensors_come_back(self, sensors: list[str], periods: int) -> None:
        self.loop.silent.difference_update(sensors)
        self.loop.uncalibrated.difference_update(sensors)
        self.fault(sensors, fault="none")
        self.time_passes(periods)

    @rule(sensors=some_sensors, reports_ago=st.sampled_from([1, 2, 4, 8, 18]), periods=a_while)
    def old_reports_arrive_again(self, sensors: list[str], reports_ago: int, periods: int) -> None:
        for name in self.present(sensors):
            self.loop.deliver(self.loop.topics.report(name), self.loop.sent[name][-reports_ago])
        self.time_passes(periods)

    @rule(is_crash=st.booleans(), down_for=st.sampled_from([0, 2, 40]), periods=a_while)
    def fusion_restarts(self, is_crash: bool, down_for: int, periods: int) -> None:
        self.loop.stop_fusion(is_crash)
        self.loop.run(down_for)
        self.loop.start_fusion(self.loop.zone)
        self.time_passes(periods)

    def check(self) -> None:
        for name, power_dbm in self.loop.permits_dbm().items():
            assert power_dbm <= self.settled_dbm[name] + NOISE_DB, f"the permit of {name} rose"
        assert self.lasting_alerts <= self.loop.alert_ids(), "a serious alert was cleared"
        estimate = self.loop.published["receiver/dish"]
        assert isinstance(estimate, ReceiverEstimate)
        assert estimate.state not in ("ok", "warning") or self.true_excess_db() <= 0, "over, but shown as kept"

    def true_excess_db(self) -> float:
        targets = self.loop.monitor.site.targets
        (dish,) = targets.all
        return float(self.loop.scene.true_dbm(targets.places_m[dish.places], dish.protection).max() - dish.limit_dbm)

    def fault(self, sensors: list[str], **keys: object) -> None:
        if present := self.present(sensors):
            self.loop.apply(SensorEvent.model_validate({"sensor": present, **keys}))

    def present(self, sensors: list[str]) -> list[str]:
        return [name for name in sensors if name in self.loop.zone.sensors]


@pytest.mark.slow
@pytest.mark.parametrize("scene", SCENES)
def test_lost_evidence_never_loosens_anything(scene):
    quick = settings(
        max_examples=4,
        stateful_step_count=7,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: LostEvidence(scene), settings=quick)


@pytest.mark.parametrize("keys", [{"fault": "deaf"}, {"fault": "drift", "drift_db": -25}], ids=["deaf", "fallen"])
def test_unexplained_power_outlasts_the_wait_before_a_link_counts_as_lost(keys):
    machine = LostEvidence("unexplained power")
    machine.settle()
    machine.fault([*RING, "at-dish"], **keys)
    machine.time_passes(12)
