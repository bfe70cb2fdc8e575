"""`rdz stop` and `rdz release`."""

import time
from contextlib import suppress
from pathlib import Path

from rdz.errors import InputError
from rdz.messages import Order, Permit
from rdz.mqtt import Connection
from rdz.terminal import JsonFlag, print_json
from rdz.topics import ANY, Topics
from rdz.zone.loading import load_zone
from rdz.zone.values import Zone

_PATIENCE_S = 5.0


def stop(zone: Path, /, *, id: str | None = None, all: bool = False, reason: str = "", json: JsonFlag = False) -> None:
    """Stop one transmitter or all, until `rdz release`. The stop outlives a restart.

    Example: `rdz stop zone.yaml --all --reason "the observatory rang"`

    Parameters
    ----------
    zone
        The zone file.
    id
        The transmitter.
    all
        Every transmitter.
    reason
        For the permits and the record.
    """
    _order(load_zone(zone), id, all, Order(stop=True, reason=reason[:200]), json)


def release(zone: Path, /, *, id: str | None = None, all: bool = False, json: JsonFlag = False) -> None:
    """Lift a stop. A stop of all and a stop of one transmitter are lifted separately.

    Example: `rdz release zone.yaml --id t1`

    Parameters
    ----------
    zone
        The zone file.
    id
        The transmitter.
    all
        Lift the stop of all.
    """
    _order(load_zone(zone), id, all, Order(stop=False), json)


def _order(zone: Zone, transmitter_id: str | None, everyone: bool, order: Order, as_json: bool) -> None:
    if everyone == (transmitter_id is not None):
        raise InputError("give either --id TRANSMITTER or --all.")
    if transmitter_id is not None:
        zone.transmitter(transmitter_id)
    topics, names = Topics(zone.name), [transmitter_id] if transmitter_id else list(zone.transmitters)
    topic = topics.order(transmitter_id) if transmitter_id else topics.order_for_all
    with Connection(zone.broker, (topic.name, topics.permit(ANY).name)) as connection:
        if not connection.wait_until_ready(_PATIENCE_S):
            raise InputError(
                f"the broker at {zone.broker} {connection.problem or 'does not answer'}, so nothing was ordered. "
                "To silence every transmitter that obeys permits, stop fusion."
            )
        connection.publish(topic, order)
        deadline_s = time.monotonic() + _PATIENCE_S
        while (echo := connection.receive(deadline_s - time.monotonic())) and echo.payload != order.encode():
            pass
        if not echo:
            raise InputError("the broker did not pass the order on. Use the operator's credentials.")
        stopped = _confirmed(connection, topics, names, order.stop, 1 + 2 * min(zone.period_s, 5))
    if as_json:
        print_json({"ordered": "stop" if order.stop else "release", "stopped": stopped})
    elif len(stopped) < len(names):
        print("The broker holds the order, but fusion has not answered. Permits lapse while it is away.")
    else:
        for name, is_stopped in stopped.items():
            held = "is stopped" if order.stop else "is still stopped, by another order or a newer one"
            print(f"{name} {held if is_stopped else 'has no stop from an operator'}.")


def _confirmed(connection: Connection, topics: Topics, names: list[str], stop: bool, wait_s: float) -> dict[str, bool]:
    """Whether each transmitter's latest permit is an operator's stop."""
    stopped: dict[str, bool] = {}
    deadline_s = time.monotonic() + wait_s
    while stopped != dict.fromkeys(names, stop) and time.monotonic() < deadline_s:
        delivery = connection.receive(deadline_s - time.monotonic())
        if delivery and (name := topics.permit(ANY).id_in(delivery.topic)) and name in names:
            with suppress(InputError):
                stopped[name] = Permit.decode(delivery.payload).by_operator
    return stopped
