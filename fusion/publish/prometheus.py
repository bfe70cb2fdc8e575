"""Prometheus metrics: the numbers in the last message on each of fusion's topics, for as long as they are current."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel

from fusion.kernel.policy import Policy
from rdz.clock import CLOCK_TOLERANCE_S
from rdz.errors import InputError
from rdz.messages import LEVELS, Alert, FusionHealth, Message, ModelSummary, Permit, ReceiverEstimate, ZoneSummary
from rdz.messages.emitters import MeasuredPower, Stranger
from rdz.messages.overview import Layout, SensorRow, SensorTable, TransmitterTable
from rdz.topics import Topic

_GROUPS = {ModelSummary: "model", FusionHealth: "fusion", ReceiverEstimate: "receiver", Permit: "permit"}
_KEPT = (*_GROUPS, ZoneSummary, MeasuredPower, Stranger, Alert, SensorTable, TransmitterTable)
_COUNTERS = ("rdz_fusion_reports", "rdz_fusion_refused", "rdz_fusion_dropped")
_LEFT_OUT = ("v", "x", "y", "along_m")
_RENAMED = {"time": "timestamp_seconds", "since": "since_timestamp_seconds"}
_WORDS = {"receiver": "basis", "stranger": "state", "sensor": "state", "transmitter": "stop"}
"""The key of each group whose word becomes the label of a series that is 1."""
_HELP = {
    "rdz_zone_current": "1 while fusion completes its periods. At 0 no other figure is given.",
    "rdz_zone_serious_alerts": "How many active alerts are serious.",
    "rdz_zone_stops": "How many transmitters an operator has stopped.",
    "rdz_transmitter_on": "1 unless it says that it is off.",
}

_Values = dict[str, Any]
_Row = tuple[str, dict[str, str], _Values]
"""A group, the labels beside the zone's, and the values by key."""


class Metrics(Collector):
    """A figure that is not known, or is no longer current, is left out. It is never given as 0 or as its last value."""

    def __init__(self, steady_clock: Callable[[], float] = time.monotonic) -> None:
        self._latest: dict[str, Message] = {}
        self._clock, self._patience_s, self._due_s = steady_clock, math.inf, math.inf

    def tap(self, topic: Topic[Any], message: Message | bytes) -> None:
        if isinstance(message, Layout):
            self._patience_s, self._due_s = Policy.for_period(message.period_s).fresh_s + CLOCK_TOLERANCE_S, -math.inf
            self._latest = {topic.name: message}
        elif isinstance(message, Message) and type(message) in _KEPT and (topic.retained or topic.superseded):
            self._latest[topic.name] = message
            if isinstance(message, ZoneSummary):
                self._due_s = self._clock() + self._patience_s
        elif message == b"":
            self._latest.pop(topic.name, None)

    def collect(self) -> Iterator[Metric]:
        # The server's thread goes on answering while the loop hangs.
        is_current, latest = self._clock() <= self._due_s, self._latest.copy()
        families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}
        for topic, message in latest.items():
            _, zone, *levels = topic.split("/")
            for group, labels, values in _rows(levels, message, latest) if is_current else _stalled_rows(message):
                for key, more, value in _samples(group, values):
                    name, named = f"rdz_{group}_{_RENAMED.get(key, key)}", {"zone": zone, **labels, **more}
                    if name not in families:
                        kind = CounterMetricFamily if name.startswith(_COUNTERS) else GaugeMetricFamily
                        text = f"1, with `{key}` as a label." if more else f"`{key}`, as on MQTT."
                        families[name] = kind(name, _HELP.get(name, text), labels=list(named))
                    families[name].add_metric(list(named.values()), value)
        yield from families.values()


def _samples(group: str, values: _Values) -> Iterator[tuple[str, dict[str, str], float]]:
    for key, value in values.items():
        if isinstance(value, int | float) and key not in _LEFT_OUT:
            yield key, {}, float(value)
        elif value and key == _WORDS.get(group):
            yield key, {key: value}, 1.0


def _rows(levels: list[str], message: Message, latest: Mapping[str, Message]) -> Iterator[_Row]:
    match message:
        case Layout():
            yield "zone", {}, {"current": True, "center_hz": message.center_hz}
        case ZoneSummary():
            yield "zone", {}, _zone_values(message, latest)
        case SensorTable():
            yield from (("sensor", {"id": name}, _sensor_values(row)) for name, row in message.sensors.items())
        case TransmitterTable():
            rows = message.transmitters
            yield "zone", {}, {"stops": sum(row.stop is not None for row in rows.values())}
            for name, row in rows.items():
                yield "transmitter", {"id": name}, _values(row) | {"on": row.power_dbm is not None}
        case Alert():
            yield "alert", {"id": message.id, "kind": message.kind, "place": message.place}, _values(message)
        case MeasuredPower():
            yield "power", {"id": levels[-1]}, _values(message)
        case Stranger():
            is_blind = any(isinstance(one, ZoneSummary) and not one.sensors for one in latest.values())
            if message.state != "none" or not is_blind:
                yield "stranger", {}, _values(message)
            yield from (("stranger_at", {"id": name}, _values(one)) for name, one in message.limits.items())
        case _:
            yield _GROUPS[type(message)], {} if levels[0] == "fusion" else {"id": levels[:2][-1]}, _values(message)


def _stalled_rows(message: Message) -> Iterator[_Row]:
    if isinstance(message, Layout):
        yield "zone", {}, {"current": False, "level": LEVELS["unknown"]}
    elif isinstance(message, ZoneSummary):
        yield "zone", {}, {"time": message.time}


def _values(part: BaseModel) -> _Values:
    return dict(part) | {"level": getattr(part, "level", None)}


def _zone_values(summary: ZoneSummary, latest: Mapping[str, Message]) -> _Values:
    values = _values(summary)
    values["serious_alerts"] = sum(isinstance(one, Alert) and one.level > 1 for one in latest.values())
    # The summary's margin is the least of those that are known. Beside an unknown limit only a breach is certain.
    is_partial = any(isinstance(one, ReceiverEstimate) and one.state == "unknown" for one in latest.values())
    return values | {"margin_db": None} if is_partial and (summary.margin_db or 0) >= 0 else values


def _sensor_values(row: SensorRow) -> _Values:
    """The row of a sensor that has stopped measuring holds its last figures, which say nothing of the present."""
    if row.state in ("silent", "fault"):
        return {"state": row.state, "level": row.level, "age_s": row.age_s}
    return _values(row)


@contextmanager
def serving_metrics(host: str, port: int) -> Iterator[Metrics]:
    registry, metrics = CollectorRegistry(), Metrics()
    registry.register(metrics)
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(f"metrics cannot be served on {host}:{port}: {error.strerror}. Choose another.") from error
    with server:
        try:
            yield metrics
        finally:
            server.shutdown()
