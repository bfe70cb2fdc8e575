"""Transmitters' state messages. An older one never undoes a newer, and one of unknown age may only raise the power."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from fusion.alert_condition import AlertCondition
from fusion.emission import Emission
from fusion.ingest.state_order import Age, StateOrder
from fusion.ingest.transmitters import TransmitterLog
from fusion.record.journal import Journal
from rdz.clock import Moment
from rdz.errors import InputError
from rdz.messages import TransmitterState
from rdz.mqtt import Delivery
from rdz.topics import Topics
from rdz.zone.values import Zone


class States:
    def __init__(
        self, zone: Zone, transmitters: TransmitterLog, journal: Journal, remembered: Mapping[str, Any], now: Moment
    ) -> None:
        self._transmitters, self._journal = transmitters, journal
        self._order = StateOrder(remembered.get("state_times", {}))
        self._payloads: dict[str, str] = {}
        self._doubts: dict[str, AlertCondition] = {}
        topics, payloads = Topics(zone.name), remembered.get("states", {})
        for name in zone.transmitters:
            for topic in {topics.transmitter_state(name).name, topics.experiment(name).name} & payloads.keys():
                # The zone file may have changed so that the state no longer fits it.
                with suppress(InputError):
                    state = _decode(payloads[topic].encode())
                    self._order.recall(topic, state)
                    self._record(name, topic, state, now)
            journal.emission(name, transmitters.now()[name], now.wall_s)

    def memory(self) -> dict[str, Any]:
        return {"states": dict(self._payloads), "state_times": self._order.memory()}

    def conditions(self) -> Iterable[AlertCondition]:
        return self._doubts.values()

    def take(self, transmitter_id: str, delivery: Delivery, now: Moment) -> str | None:
        """Gives the reason, if the state is refused for its age."""
        topic, state = delivery.topic, _decode(delivery.payload)
        offered = self._transmitters.emission_of(transmitter_id, state) if state else None
        age = self._order.age_of(topic, state, delivery.retained, now)
        if age is Age.OLDER:
            return "the broker has retained an older state than the one that is known"
        if age is Age.UNKNOWN:
            known = self._transmitters.declared(transmitter_id, _is_experiment(topic))
            if offered is None or offered == known:
                return None
            if not offered.on or (known.on and offered.power_dbm <= known.power_dbm):
                self._doubts[topic] = _doubt(transmitter_id, known)
                return "it may be older than the state that is known, and is no louder"
        self._doubts.pop(topic, None)
        if (since_s := self._record(transmitter_id, topic, state, now)) is not None:
            when_s = now.wall_s if delivery.retained else since_s
            self._journal.emission(transmitter_id, self._transmitters.now()[transmitter_id], when_s)
            self._journal.remember(self.memory())
        return None

    def _record(self, transmitter_id: str, topic: str, state: TransmitterState | None, now: Moment) -> float | None:
        if state and not state.is_dated:
            state = state.model_copy(update={"time": now.wall_s})
        since_s = self._transmitters.record(transmitter_id, state, _is_experiment(topic), now.wall_s)
        self._payloads[topic] = state.model_dump_json() if state else ""
        return since_s


def _decode(payload: bytes) -> TransmitterState | None:
    return TransmitterState.decode(payload) if payload else None


def _is_experiment(topic: str) -> bool:
    return topic.endswith("/experiment")


def _doubt(name: str, known: Emission) -> AlertCondition:
    text = (
        f"A state of {name} was undated, or dated out of order, so fusion still takes it to be "
        f"{f'on the air at {known.power_dbm:.1f} dBm' if known.on else 'off'}. "
        "Check its clock, and have it publish its state again."
    )
    return AlertCondition("state", name, text, known.position)
