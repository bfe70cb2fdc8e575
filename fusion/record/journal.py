"""What goes into the record, as rows."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic_core import to_json

from fusion.emission import Emission
from fusion.record.blocks import Row
from fusion.record.definitions import describe
from fusion.record.schema import ACCEPTANCE, ZONE
from rdz.messages import (
    SERIOUS_ALERTS,
    Acceptance,
    Alert,
    Health,
    ModelSummary,
    Order,
    Permit,
    ReceiverEstimate,
    Report,
    ZoneSummary,
)
from rdz.zone.values import Zone

_SECONDS_BETWEEN_MODELS = 60.0
_BASIS_KEYS = {"basis", "basis_cost_db", "basis_note"}


class Journal:
    def __init__(self, write: Callable[[str, Row], None]) -> None:
        self._write = write
        self._health: dict[str, tuple[object, ...]] = {}
        self._permits: dict[str, tuple[object, ...]] = {}
        self._model: tuple[object, float] = (None, -math.inf)

    def remember(self, memory: Mapping[str, Any]) -> None:
        """Store values for a restart to resume from. Each replaces the last of its key. Bytes are JSON already."""
        for key, value in memory.items():
            self._write("memory", (key, value.decode() if isinstance(value, bytes) else _text(value)))

    def zone(self, zone: Zone, time_s: float, terrain: Mapping[str, Any] | None = None) -> None:
        """What the rest of the record is to be read against, since the zone file may change."""
        self._write("zones", (time_s, zone.name, json.dumps(describe(zone, terrain), separators=(",", ":"))))

    def reading(self, sensor_id: str, report: Report, time_s: float) -> None:
        sources = {name: [int(s.detected), s.power_db, s.sigma_db, s.offset_hz] for name, s in report.sources.items()}
        identity = sensor_id, report.boot or "", report.seq or 0, report.time
        levels = report.unit, report.noise_db, report.total_db, report.unexplained_db
        radio = report.clipped, report.lost_samples, report.calibration_sigma_db, report.gain_db
        self._write("readings", (time_s, *identity, *levels, *radio, _text(sources), report.backlog))

    def health(self, sensor_id: str, health: Health, time_s: float) -> None:
        gist = health.state == "fault", health.calibrated, health.calibration_age_days, health.serial
        if self._health.get(sensor_id) != gist:
            self._health[sensor_id] = gist
            self._write("health", (time_s, sensor_id, health.model_dump_json()))

    def emission(self, name: str, one: Emission, time_s: float) -> None:
        sent = one.on, one.pilot_on_channel, one.power_dbm, one.pilot_dbm, one.center_hz
        self._write("emissions", (time_s, name, *sent, *(one.experiment_at or one.position).xyz.tolist()))

    def order(self, target: str, order: Order, time_s: float) -> None:
        self._write("orders", (time_s, target, order.stop, order.reason))

    def acceptance(self, acceptance: Acceptance, time_s: float) -> None:
        subject = {"sensor": acceptance.sensor, "transmitter": acceptance.transmitter}
        named = " ".join(f"{kind} {name}" for kind, name in subject.items() if name)
        self._write("orders", (time_s, f"{ACCEPTANCE}{named or 'all'}", None, acceptance.reason))

    def permits(self, permits: Mapping[str, Permit]) -> bool:
        """Store the permits that differ from the last, and say whether any does."""
        earlier, self._permits = self._permits, {name: _gist(permit) for name, permit in permits.items()}
        for name, one in permits.items():
            if earlier.get(name) != self._permits[name]:
                self._write("permits", (one.time, name, one.action, one.max_power_dbm, one.center_hz, one.reason))
        return earlier != self._permits

    def alerts(self, events: Iterable[Alert], revised: Iterable[Alert]) -> None:
        for alert in (*events, *(one for one in revised if one.kind in SERIOUS_ALERTS)):
            about = alert.id, alert.kind, alert.state, alert.place, alert.text, alert.margin_db
            self._write("alerts", (alert.time, *about, _text(alert.shares), alert.since))

    def period(self, estimates: Mapping[str, ReceiverEstimate], summary: ZoneSummary, model: ModelSummary) -> None:
        """Estimates are stored as they are published: to 1 ms, 0.01 dB and a probability of 0.0001."""
        self._write("estimates", (round(summary.time, 3), ZONE, summary.state, None, None, None, None, True))
        for name, e in estimates.items():
            levels_dbm = (level and round(level, 2) for level in (e.power_dbm, e.upper_dbm, e.limit_dbm))
            p_exceed = e.p_exceed and round(e.p_exceed, 4)
            self._write("estimates", (round(e.time, 3), name, e.state, *levels_dbm, p_exceed, e.protected))
        bases = {name: one.model_dump(include=_BASIS_KEYS) for name, one in estimates.items() if one.basis}
        gist = model.state, [(name, one["basis"], one["basis_note"]) for name, one in bases.items()]
        if gist != self._model[0] or abs(model.time - self._model[1]) >= _SECONDS_BETWEEN_MODELS:
            self._model = gist, model.time
            self._write("models", (model.time, _text(model.model_dump(mode="json") | {"limits": bases})))


def _gist(permit: Permit) -> tuple[object, ...]:
    return permit.action, permit.center_hz, permit.by_operator, permit.max_power_dbm and round(permit.max_power_dbm, 2)


def _text(value: Any) -> str:
    """JSON. The standard library takes several times as long over floats, and every report has dozens."""
    return to_json(value).decode()
