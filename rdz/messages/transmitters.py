"""What transmitters say of themselves, their permits, and operators' orders."""

import json
import re
from typing import Any, Literal

from pydantic import Field, computed_field, model_validator

from rdz.errors import InputError
from rdz.messages.base import Decibels, Message, Metres

_LONGEST_REASON = 200
_START_OF_REASON = re.compile(r'"reason"\s*:\s*"((?:[^"\\]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4}){0,1000})')


class TransmitterState(Message):
    """What is left out keeps the zone file's value."""

    on: bool = True
    power_dbm: Decibels | None = None
    pilot_dbm: Decibels | None = None
    center_hz: float | None = Field(None, ge=1e5, le=1e12)
    bandwidth_hz: float | None = Field(None, gt=0, le=1e11)
    """The width that it occupies."""
    wanted_dbm: Decibels | None = None
    """What it would radiate if it were free to. By default the more of `power_dbm` and the zone file's."""
    fault: str | None = None
    x: Metres | None = None
    y: Metres | None = None
    lat: float | None = Field(None, ge=-90, le=90)
    lon: float | None = Field(None, ge=-180, le=180)
    height_m: Metres | None = None

    @model_validator(mode="before")
    @classmethod
    def _flatten_position(cls, value: Any) -> Any:
        """The place may also be nested under `position`, as it is in the zone file."""
        if isinstance(value, dict) and isinstance(value.get("position"), dict):
            return value | value["position"]
        return value


class Permit(Message):
    action: Literal["continue", "reduce", "move", "stop"]
    max_power_dbm: Decibels | None = None
    """EIRP, with the pilot. None for a stop."""
    center_hz: float | None = None
    valid_for_s: float = Field(gt=0, le=86400)
    """Counted from `time`."""
    reason: str | None = None
    by_operator: bool = False

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return ("continue", "reduce", "move", "stop").index(self.action)


class Order(Message):
    """An operator's stop, or its release."""

    stop: bool
    reason: str = Field("", max_length=_LONGEST_REASON)


class StopsInForce(Message):
    """Fusion's copy of the operators' stops, which it reads back when it starts."""

    stops: dict[str, Order]
    """By transmitter, with `*` for all."""


class Acceptance(Message):
    """An operator takes changed links, and unexplained power, as the new normal. With neither id it is for all."""

    sensor: str | None = Field(None, max_length=64)
    transmitter: str | None = Field(None, max_length=64)
    reason: str = Field(min_length=1, max_length=200)


class Accepted(Message):
    """Fusion's answer to an acceptance."""

    acceptance: Acceptance
    links: int
    """How many were being held at their past."""
    backgrounds: int
    """How many sensors' unexplained power now counts as background."""


def read_order(payload: bytes) -> Order | None:
    """Whatever could mean stop is a stop, and only a well-formed release releases.

    An empty payload, which withdraws what the broker has retained, gives None. A malformed release raises `InputError`.
    Anything else that does not decode is an undated stop.
    """
    if not payload:
        return None
    try:
        return Order.decode(payload)
    except InputError:
        if _json_object(payload).get("stop") is False:
            raise
    return Order(stop=True, reason=_salvaged_reason(payload))


def read_stop_in_force(payload: bytes, transmitter_id: str) -> Order | None:
    """One transmitter's stop, or the stop of all, from fusion's copy.

    A copy that does not decode is a stop, unless it plainly names only others. Then it raises `InputError`.
    """
    if not payload:
        return None
    targets = transmitter_id, "*"
    try:
        stops = StopsInForce.decode(payload).stops
    except InputError:
        named = _json_object(payload).get("stops")
        if isinstance(named, dict) and named.keys().isdisjoint(targets):
            raise
        return Order(stop=True, reason="fusion's copy of the stops cannot be read")
    return next((stops[target] for target in targets if target in stops and stops[target].stop), None)


def could_mean_stop(payload: bytes) -> bool:
    """Of a permit that does not decode. All could, but an empty one and one that plainly says to send."""
    keys = _json_object(payload)
    says_to_send = keys.get("action") in ("continue", "reduce", "move") and not keys.get("by_operator")
    return bool(payload) and not says_to_send


def _json_object(payload: bytes) -> dict[str, Any]:
    """Empty if the payload is anything else."""
    try:
        value = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _salvaged_reason(payload: bytes) -> str:
    # No parser gives the start of a document that is cut off or broken further on.
    found = _START_OF_REASON.search(payload.decode(errors="ignore"))
    reason: str = json.loads(f'"{found[1]}"', strict=False) if found else ""
    # A lone surrogate could be neither published nor recorded.
    return reason.encode(errors="ignore").decode()[:_LONGEST_REASON]
