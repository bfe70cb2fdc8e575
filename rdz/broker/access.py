"""Who may read and write which topics."""

from dataclasses import dataclass
from typing import Any

from rdz.topics import ANY, Topic, Topics
from rdz.zone.values import Zone


@dataclass(frozen=True)
class Role:
    reads: tuple[str, ...]
    writes: tuple[str, ...]


def roles_of(zone: Zone) -> dict[str, Role]:
    topics = Topics(zone.name)
    everything = f"{topics.root}/#"
    results = _names(topics.receiver(ANY), topics.boundary_limit, topics.alert(ANY), topics.event)
    roles = {
        "fusion": Role(
            (everything, topics.discovery),
            (f"{topics.root}/fusion/#", topics.discovery, *results, *_names(topics.permit(ANY), topics.ack(ANY))),
        ),
        "operator": Role((everything,), _names(topics.order_for_all, topics.order(ANY), topics.acceptance)),
        "dashboard": Role((everything, topics.discovery), ()),
    }
    for name in zone.sensors:
        roles[f"node-{name}"] = Role(
            _names(topics.ack(name), topics.probe(name), topics.model),
            _names(topics.node_status(name), topics.report(name), topics.health(name), topics.probe(name)),
        )
    for name in zone.transmitters:
        # Only an advisory one follows the stops, but any may become advisory without a new access list.
        roles[f"tx-{name}"] = Role(
            _names(topics.permit(name), topics.order_for_all, topics.order(name), topics.stops),
            _names(topics.transmitter_state(name), topics.experiment(name)),
        )
    return roles


def _names(*topics: Topic[Any]) -> tuple[str, ...]:
    return tuple(topic.name for topic in topics)
