"""Operators' stops. A stop in doubt holds, and a live release always works, whatever any clock says.

A stop is kept in three places, so that any two may be lost: the operator's retained order, the record, and fusion's own
retained copy.
"""

from dataclasses import dataclass, replace

from fusion.kernel.events import Command
from rdz.clock import CLOCK_TOLERANCE_S
from rdz.messages.base import Time

EVERYONE = "*"
_MOST_SEEN = 64
_FORGOTTEN = "the record cannot be read, so an earlier stop may be lost. If there was none, run `rdz release --all`."


@dataclass(frozen=True)
class OrderInForce:
    time: Time
    stop: bool
    reason: str
    received_s: float = 0.0
    """By fusion's wall clock."""
    seen: tuple[tuple[int, bool], ...] = ()
    """The orders before it, by which a replay is known."""
    is_presumed: bool = False
    """Nobody gave this stop. It stands for those that may have been forgotten."""


Orders = dict[str, OrderInForce]


def stop_reason(orders: Orders, transmitter_id: str) -> str | None:
    """None unless it is stopped."""
    own = (orders.get(target) for target in (transmitter_id, EVERYONE))
    return next((order.reason for order in own if order and order.stop), None)


def presume_a_stop(orders: Orders, wall_s: float) -> None:
    """Stop all, until fusion's copy shows what was in force or an operator releases them."""
    if not (EVERYONE in orders and orders[EVERYONE].stop):
        orders[EVERYONE] = OrderInForce(wall_s, True, _FORGOTTEN, is_presumed=True)


def recall(orders: Orders, stops: tuple[Command, ...], wall_s: float) -> None:
    if EVERYONE in orders and orders[EVERYONE].is_presumed:
        del orders[EVERYONE]
    for stop in stops:
        obey(orders, stop, wall_s)


def obey(orders: Orders, command: Command, wall_s: float) -> None:
    time_s = wall_s if command.time_s is None else command.time_s
    earlier, identity = orders.get(command.target), (round(1000 * time_s), command.stop)
    seen = tuple(dict.fromkeys((*earlier.seen, (round(1000 * earlier.time), earlier.stop)))) if earlier else ()
    is_replay = command.time_s is not None and identity in seen
    if earlier is None or _replaces(command, time_s, earlier, is_replay, wall_s):
        orders[command.target] = OrderInForce(time_s, command.stop, command.reason, wall_s, seen[-_MOST_SEEN:])
    elif command.time_s is not None:
        # A release that is dated ahead must not come into force when its time comes.
        orders[command.target] = replace(earlier, seen=(*seen, identity)[-_MOST_SEEN:])


def _replaces(command: Command, time_s: float, earlier: OrderInForce, is_replay: bool, wall_s: float) -> bool:
    is_dated = command.time_s is not None
    if command.stop == earlier.stop and not earlier.is_presumed:
        return not is_replay and (is_dated or not command.is_retained)
    if command.stop:
        return not (is_replay and command.is_retained)
    if not command.is_retained:
        return not is_replay
    # The broker may have restored it from an old save, so it must be later than the stop by both clocks.
    return is_dated and not is_replay and max(earlier.time, earlier.received_s) < time_s <= wall_s + CLOCK_TOLERANCE_S
