"""Operators' stops. A stop in doubt holds, and a live release always works, whatever any clock says.

A stop is kept in three places, so that any two may be lost: the operator's retained order, the record, and fusion's own
retained copy.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from rdz.clock import CLOCK_TOLERANCE_S
from rdz.messages import Order, StopsInForce

EVERYONE = "*"
_MOST_SEEN = 64
_FORGOTTEN = "the record cannot be read, so an earlier stop may be lost. If there was none, run `rdz release --all`."


class _Standing(Order):
    """The order in force for one target."""

    received_s: float = 0.0
    """By fusion's clock."""
    seen: tuple[tuple[int, bool], ...] = ()
    """The latest orders, by which a replay is known."""
    is_presumed: bool = False
    """Nobody gave this stop. It stands for those that may have been forgotten."""


def _identity(order: Order) -> tuple[int, bool]:
    return round(1000 * order.time), order.stop


class Stops:
    def __init__(self, remembered: Mapping[str, Any]) -> None:
        self._orders = {target: _Standing.model_validate(order) for target, order in remembered.items()}

    def memory(self) -> dict[str, Any]:
        return {target: order.model_dump(mode="json") for target, order in self._orders.items()}

    def presume_a_stop(self, now_s: float) -> None:
        """Stop all, until fusion's copy shows what was in force or an operator releases them."""
        self._orders.setdefault(EVERYONE, _Standing(time=now_s, stop=True, reason=_FORGOTTEN, is_presumed=True))

    def take(self, target: str, order: Order, retained: bool, now_s: float) -> bool:
        """Says whether the order is news, and is now in force."""
        earlier = self._orders.get(target)
        seen = (*(one for one in earlier.seen if one != _identity(earlier)), _identity(earlier)) if earlier else ()
        if earlier and not _replaces(order, earlier, _identity(order) in seen, retained, now_s):
            # A release that is dated ahead must not come into force when its time comes.
            if order.is_dated and _identity(order) not in seen:
                self._orders[target] = earlier.model_copy(update={"seen": (*seen, _identity(order))[-_MOST_SEEN:]})
            return False
        self._orders[target] = _Standing(
            time=order.time, stop=order.stop, reason=order.reason, received_s=now_s, seen=seen[-_MOST_SEEN:]
        )
        return True

    def take_copy(self, copy: StopsInForce, now_s: float) -> dict[str, Order]:
        """Read back what an earlier run published. Gives the stops that are news."""
        if self._is_presuming:
            del self._orders[EVERYONE]
        return {name: one for name, one in copy.stops.items() if one.stop and self.take(name, one, True, now_s)}

    def in_force(self) -> dict[str, Order] | None:
        """For fusion's copy. None while they are not known."""
        stops = {name: Order(time=o.time, stop=True, reason=o.reason) for name, o in self._orders.items() if o.stop}
        return None if self._is_presuming else stops

    def of(self, transmitter_ids: Iterable[str]) -> dict[str, str]:
        """The reason for each transmitter that is stopped."""
        stops = {target: order.reason for target, order in self._orders.items() if order.stop}
        return {
            name: stops.get(name, stops.get(EVERYONE, ""))
            for name in transmitter_ids
            if {name, EVERYONE} & stops.keys()
        }

    @property
    def _is_presuming(self) -> bool:
        return EVERYONE in self._orders and self._orders[EVERYONE].is_presumed


def _replaces(order: Order, earlier: _Standing, is_replay: bool, retained: bool, now_s: float) -> bool:
    if order.stop == earlier.stop and not earlier.is_presumed:
        return not is_replay and (order.is_dated or not retained)
    if order.stop:
        return not (is_replay and retained)
    if not retained:
        return not (is_replay and order.time < earlier.time)
    # The broker may have restored it from an old save, so it must be later than the stop by both clocks.
    return (
        order.is_dated
        and not is_replay
        and max(earlier.time, earlier.received_s) < order.time <= now_s + CLOCK_TOLERANCE_S
    )
