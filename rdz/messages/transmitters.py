"""What transmitters say of themselves, their permits, and operators' orders."""

from typing import Any, Literal

from pydantic import Field, computed_field, model_validator

from rdz.messages.base import Decibels, Message, Metres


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
    reason: str = Field("", max_length=200)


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
