"""Home Assistant's MQTT discovery."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from rdz.messages import Message
from rdz.topics import ANY, Topic, Topics
from rdz.zone.schema import BOUNDARY
from rdz.zone.values import Zone

_OF_THE_ZONE = {"state": None, "margin_db": "dB", "sensors": "sensors", "alerts": "alerts"}
_OF_A_LIMIT = {"state": None, "power_dbm": "dBm", "upper_dbm": "dBm", "margin_db": "dB", "basis": None}
_OF_A_TRANSMITTER = {"state": None, "declared_dbm": "dBm", "measured_dbm": "dBm", "over_db": "dB"}
_OF_THE_STRANGER = {"state": None, "power_dbm": "dBm", "radius_m": "m"}

_Source = tuple[str, Topic[Any], dict[str, str | None]]
"""A name, its topic, and the unit of each key that becomes an entity."""


def discovery(zone: Zone) -> Iterator[tuple[Topic[Message], bytes]]:
    """Each entity turns unavailable when fusion goes or falls silent."""
    topics = Topics(zone.name)
    limits = [*zone.receivers, *[BOUNDARY] * (zone.boundary.limit_dbm is not None)]
    sources: list[_Source] = [("", topics.summary, _OF_THE_ZONE), *_sources(topics, limits, zone.transmitters)]
    sources += [("unregistered emitter", topics.stranger, _OF_THE_STRANGER)]
    for name, topic, units in sources:
        for key, unit in units.items():
            entity = {
                "name": f"{name} {key.split('_')[0]}".strip(),
                "unique_id": f"{topic.name}/{key}",
                "state_topic": topic.name,
                "value_template": f"{{{{ value_json.{key} }}}}",
                "availability_topic": topics.fusion_status.name,
                "availability_template": "{{ value_json.state }}",
                "expire_after": round(5 * zone.period_s + 2),
                "device": {"identifiers": [topics.root], "name": f"Zone {zone.name}"},
            } | ({"unit_of_measurement": unit, "state_class": "measurement"} if unit else {})
            yield _discovery_topic(topics, name, key), json.dumps(entity).encode()


def discovery_topics(topics: Topics, limits: Iterable[str], transmitters: Iterable[str]) -> list[Topic[Message]]:
    """Where the entities of these limits and transmitters are announced. An empty message there removes one."""
    sources = _sources(topics, limits, transmitters)
    return [_discovery_topic(topics, name, key) for name, _, units in sources for key in units]


def _sources(topics: Topics, limits: Iterable[str], transmitters: Iterable[str]) -> Iterator[_Source]:
    for name in limits:
        yield name, topics.boundary_limit if name == BOUNDARY else topics.receiver(name), _OF_A_LIMIT
    for name in transmitters:
        # No id holds a space, so this name is never a receiver's.
        yield f"transmitter {name}", topics.power(name), _OF_A_TRANSMITTER


def _discovery_topic(topics: Topics, name: str, key: str) -> Topic[Message]:
    return Topic(topics.discovery.replace(ANY, f"{key}_{name.encode().hex()}"), Message, retained=True)
