"""Withdrawing what the broker retains of limits, transmitters and alerts that no longer exist."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from fusion.kernel.policy import Policy
from fusion.publish.home_assistant import discovery, discovery_topics
from rdz.clock import Moment
from rdz.messages import Alert, Message
from rdz.mqtt import Delivery, Publish
from rdz.topics import ANY, Topic, Topics
from rdz.zone.schema import BOUNDARY
from rdz.zone.values import Zone


class Leftovers:
    """Finds them in two ways, since either can fail.

    The record knows what the last run published, unless it was lost. The broker shows what it really holds, even after
    it has restored an old save, but an older access list hides Home Assistant's topics from fusion.
    """

    def __init__(self, zone: Zone, publish: Publish, limits: list[str], remembered: Mapping[str, Any]) -> None:
        self._zone, self._topics, self._publish = zone, Topics(zone.name), publish
        topics = self._topics
        self._removed_limits = set(remembered.get("limits", ())) - set(limits)
        self._removed_transmitters = set(remembered.get("permits") or remembered.get("transmitters", ())) - set(
            zone.transmitters
        )
        self._watched: list[Topic[Any]] = [topics.receiver(ANY), topics.power(ANY), topics.alert(ANY)]
        self._watched += [topics.boundary_limit] * (BOUNDARY not in limits)
        self._wanted = {topics.receiver(name).name for name in zone.receivers}
        self._wanted |= {topics.power(name).name for name in zone.transmitters}
        self._found: set[str] = set()
        self._since_s = math.inf

    @property
    def subscriptions(self) -> tuple[str, ...]:
        return tuple(topic.name for topic in self._watched)

    def withdraw_remembered(self) -> None:
        topics = self._topics
        for name in self._removed_limits:
            self._publish(topics.boundary_limit if name == BOUNDARY else topics.receiver(name), b"")
        for name in self._removed_transmitters:
            self._publish(topics.power(name), b"")

    def keep_home_assistant_current(self) -> None:
        """Announce the zone's entities, and withdraw all others. Call it before subscribing."""
        for topic in discovery_topics(self._topics, self._removed_limits, self._removed_transmitters):
            self._publish(topic, b"")
        for topic, entity in discovery(self._zone):
            self._publish(topic, entity)
            self._wanted.add(topic.name)
        self._watched.append(Topic(self._topics.discovery, Message, retained=True))

    def hear(self, delivery: Delivery) -> bool:
        """Whether the delivery was for one of `subscriptions`."""
        name = delivery.topic
        if not any(topic.id_in(name) if ANY in topic.name else topic.name == name for topic in self._watched):
            return False
        if delivery.retained and delivery.payload and name not in self._wanted:
            self._found.add(name)
        return True

    def withdraw_found(self, active: Iterable[Alert], now: Moment) -> None:
        """Call it with each decision.

        It waits at first, until the sensors have been heard and a second daemon would have given way. Otherwise it
        could withdraw an alert that still holds.
        """
        self._since_s, policy = min(self._since_s, now.steady_s), Policy.for_period(self._zone.period_s)
        if self._found and now.steady_s > self._since_s + policy.fresh_s:
            for name in self._found - {self._topics.alert(alert.id).name for alert in active}:
                self._publish(Topic(name, Message, retained=True), b"")
            self._found = set()
