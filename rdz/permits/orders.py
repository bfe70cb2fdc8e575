"""`rdz stop` and `rdz release`. They need only `name` and `broker` from the zone file."""

import sys
import time
from contextlib import suppress
from pathlib import Path

from rdz.errors import InputError, listed
from rdz.messages import Order
from rdz.messages.overview import TransmitterRow, TransmitterTable
from rdz.mqtt import Connection
from rdz.terminal import JsonFlag, print_json
from rdz.topics import Topic, Topics
from rdz.zone.excerpt import Excerpt
from rdz.zone.schema import check_id

_PATIENCE_S = 5.0
_GOING_OFF_S = 2.0
"""How long a transmitter is given to say that it is off, beside the periods in which the sensors show it."""


def stop(zone: Path, /, *, id: str | None = None, all: bool = False, reason: str = "", json: JsonFlag = False) -> None:
    """Stop one transmitter or all, until `rdz release`, and say which have gone off the air.

    The stop outlives a restart. A mistake in the zone file does not hinder it, unless it is in `name` or `broker`.
    The exit status is 0 only if fusion confirms that the stop is in force.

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
    _order(Excerpt(zone), id, all, Order(stop=True, reason=reason[:200]), json)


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
    _order(Excerpt(zone), id, all, Order(stop=False), json)


def _order(zone: Excerpt, transmitter_id: str | None, everyone: bool, order: Order, as_json: bool) -> None:
    if everyone == (transmitter_id is not None):
        raise InputError("give either --id TRANSMITTER or --all.")
    address = zone.address()
    topics = Topics(address.name)
    topic = topics.order_for_all if transmitter_id is None else topics.order(_checked(transmitter_id))
    with Connection(address.broker, (topics.transmitters.name, topic.name)) as connection:
        if not connection.wait_until_ready(_PATIENCE_S):
            raise InputError(
                f"the broker at {address.broker} {connection.problem or 'does not answer'}, so nothing was ordered. "
                "To silence every transmitter that obeys permits, stop fusion."
            )
        if transmitter_id is not None:
            _check_known(zone, transmitter_id, connection, topics)
        _send(connection, topic, order)
        rows = _answer(connection, topics, transmitter_id, order.stop, _period_s(zone))
    if as_json:
        stopped = {name: row.permit.by_operator for name, row in (rows or {}).items()}
        on_air = {name: _may_be_on_air(row) for name, row in (rows or {}).items()}
        print_json({"ordered": "stop" if order.stop else "release", "stopped": stopped, "on_air": on_air})
    elif rows is None:
        then = (
            "Nothing is known of what is on the air" if order.stop else "Release again if the stop outlasts its return"
        )
        print(f"The broker holds the order, but no fusion daemon of zone {address.name} has answered. {then}.")
        print("While fusion is down, permits lapse. If it is running, check `name` and `broker` in the zone file.")
    elif not rows:
        print(f"The broker holds the order, but fusion knows no transmitter {transmitter_id}. Check the id.")
    else:
        for name, row in rows.items():
            print(_after_a_stop(name, row) if order.stop else _after_a_release(name, row))
    if order.stop and not (rows and all(row.permit.by_operator for row in rows.values())):
        sys.exit(1)


def _checked(transmitter_id: str) -> str:
    try:
        return check_id(transmitter_id)
    except ValueError as error:
        raise InputError(f"--id: {error}") from error


def _check_known(zone: Excerpt, transmitter_id: str, connection: Connection, topics: Topics) -> None:
    """The typo may be in the file, so an id that fusion knows is good too."""
    known = zone.transmitter_ids()
    if not known or transmitter_id in known:
        return
    table = _next_table(connection, topics, time.monotonic() + 1, may_be_retained=True)
    if not (table and transmitter_id in table.transmitters):
        raise InputError(f"{zone.path}: has no transmitter {transmitter_id!r}. Use --all, or one of: {listed(known)}.")


def _period_s(zone: Excerpt) -> float:
    """For how long to wait, so a guess will do."""
    with suppress(InputError, TypeError, ValueError):
        return min(5.0, max(0.5, float(zone.value("period_s"))))
    return 1.0


def _send(connection: Connection, topic: Topic[Order], order: Order) -> None:
    """A broker drops what its access list forbids without a word, so only the echo shows that it did not."""
    connection.publish(topic, order)
    deadline_s = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline_s and (echo := connection.receive(deadline_s - time.monotonic())):
        if echo.payload == order.encode():
            return
    raise InputError("the broker did not pass the order on. Use the operator's credentials.")


def _next_table(
    connection: Connection, topics: Topics, deadline_s: float, may_be_retained: bool = False
) -> TransmitterTable | None:
    while time.monotonic() < deadline_s and (delivery := connection.receive(deadline_s - time.monotonic())):
        if delivery.topic == topics.transmitters.name and (may_be_retained or not delivery.retained):
            with suppress(InputError):
                return TransmitterTable.decode(delivery.payload)
    return None


def _answer(
    connection: Connection, topics: Topics, transmitter_id: str | None, stop: bool, period_s: float
) -> dict[str, TransmitterRow] | None:
    """Fusion's view of those ordered, once the order has had its effect or the time is up. None if it is silent."""
    rows, deadline_s = None, time.monotonic() + 1 + 3 * period_s + _GOING_OFF_S
    while table := _next_table(connection, topics, deadline_s):
        rows = {name: row for name, row in table.transmitters.items() if transmitter_id in (None, name)}
        if all(row.permit.by_operator == stop and not (stop and _may_be_on_air(row)) for row in rows.values()):
            break
    return rows


def _may_be_on_air(row: TransmitterRow) -> bool:
    return row.power_dbm is not None or row.stop == "on_air"


def _after_a_stop(name: str, row: TransmitterRow) -> str:
    if not row.permit.by_operator:
        return f"{name}: fusion has not yet acted on the stop. Give it again, and check fusion's log."
    if row.stop == "on_air" and row.power_dbm is None:
        return (
            f"{name} is ordered off and says that it is off, but the sensors' latest reports still show it. "
            "Give the stop again to check. If they still do, switch it off at the source."
        )
    if row.stop == "on_air":
        return f"{name} is ordered off, but is STILL ON THE AIR: the sensors hear it. Switch it off at the source."
    if row.power_dbm is None:
        return f"{name} is ordered off, and says that it is off the air."
    return (
        f"{name} is ordered off, but has not said that it obeys. It may STILL BE ON THE AIR, "
        f"at {row.power_dbm:.1f} dBm. Switch it off at the source."
    )


def _after_a_release(name: str, row: TransmitterRow) -> str:
    if row.permit.by_operator:
        return f"{name} is still stopped. A stop of all and a stop of {name} are lifted separately."
    return f"{name} has no stop from an operator."
