"""Transmitters' state messages. An older one never undoes a newer, and one of unknown age may only raise the power."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from fusion.alert_condition import AlertCondition
from fusion.emission import Emission
from fusion.ingest.emissions import emission_of, with_experiment
from fusion.ingest.state_order import Age, StateOrder
from fusion.kernel.events import Declaration
from rdz.clock import Moment
from rdz.errors import InputError
from rdz.messages import TransmitterState
from rdz.mqtt import Delivery
from rdz.topics import Topics
from rdz.zone.values import Zone


class States:
    def __init__(self, zone: Zone, remembered: Mapping[str, Any]) -> None:
        self._zone, self._topics = zone, Topics(zone.name)
        self._order = StateOrder(remembered.get("state_times", {}))
        self._latest: dict[str, TransmitterState | None] = {}
        self.conditions: dict[str, AlertCondition] = {}
        for name in zone.transmitters:
            for topic in self._topics_of(name):
                # The zone file may have changed so that the state no longer fits it.
                with suppress(InputError):
                    if payload := remembered.get("states", {}).get(topic):
                        emission_of(zone, name, state := TransmitterState.decode(payload.encode()))
                        self._order.recall(topic, state)
                        self._latest[topic] = state

    def stored(self) -> dict[str, Any]:
        states = {topic: state.model_dump_json() if state else "" for topic, state in self._latest.items()}
        return {"states": states, "state_times": self._order.stored()}

    def declaration(self, transmitter_id: str, now: Moment) -> Declaration:
        own, experiment = map(self._latest.get, self._topics_of(transmitter_id))
        emission = emission_of(self._zone, transmitter_id, own or TransmitterState())
        if experiment:
            emission = with_experiment(self._zone, transmitter_id, emission, experiment)
        since_s = max((one.time for one in (own, experiment) if one), default=-math.inf)
        return Declaration(transmitter_id, emission, max(now.wall_s - since_s, 0))

    def take(self, transmitter_id: str, delivery: Delivery, now: Moment) -> str | None:
        """Gives the reason, if the state is refused for its age."""
        topic, state = delivery.topic, TransmitterState.decode(delivery.payload) if delivery.payload else None
        offered = emission_of(self._zone, transmitter_id, state) if state else None
        age = self._order.age_of(topic, state, delivery.retained, now)
        if age is Age.OLDER:
            return "the broker has retained an older state than the one that is known"
        if age is Age.UNKNOWN:
            silence = TransmitterState(on=not topic.endswith("/experiment"))
            known = emission_of(self._zone, transmitter_id, self._latest.get(topic) or silence)
            if offered is None or offered == known:
                return None
            if not offered.on or (known.on and offered.power_dbm <= known.power_dbm):
                self.conditions[topic] = _out_of_order(transmitter_id, known)
                return "it may be older than the state that is known, and is no louder"
        self.conditions.pop(topic, None)
        self._latest[topic] = state.model_copy(update={"time": now.wall_s}) if state and not state.is_dated else state
        return None

    def _topics_of(self, transmitter_id: str) -> tuple[str, str]:
        return self._topics.transmitter_state(transmitter_id).name, self._topics.experiment(transmitter_id).name


def _out_of_order(name: str, known: Emission) -> AlertCondition:
    text = (
        f"A state of {name} was undated, or dated out of order, so fusion still takes it to be "
        f"{f'on the air at {known.power_dbm:.1f} dBm' if known.on else 'off'}. "
        "Check its clock, and have it publish its state again."
    )
    return AlertCondition("state", name, text, known.position)
