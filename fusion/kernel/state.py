"""All that the kernel knows, as one versioned value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ConfigDict, TypeAdapter

from fusion.kernel.clock import Clock
from fusion.kernel.events import Calendar, Emitter, Fit, Prior, Suspicion
from fusion.kernel.excess import SensorExcess
from fusion.kernel.link import Link
from fusion.kernel.stops import Orders
from fusion.kernel.transmitter import Transmitter
from rdz.geometry import Position
from rdz.messages import RiskState

STATE_VERSION = 1


@dataclass
class Sensor:
    position: Position
    calibration_sigma_db: float
    links: dict[str, Link] = field(default_factory=dict)
    excess: SensorExcess | None = None
    reported_s: float = -math.inf
    proved_s: float = -math.inf
    """When it last reported, and when it last did so with a whole capture, in the unit of its links."""
    elapsed_s: float = 0.0
    """How much time its last report stands for."""
    is_deaf: bool = False
    """Whether it has lost a link and heard no other since. That holds even while nothing is on the air."""
    low_db: float = 0.0
    """How far it reads low: by as much as all its links fell together, for as long as one of them is still down."""
    hears_fully: bool = False
    """Whether its last report could show an excess to have gone."""
    gains_db: dict[str, float] = field(default_factory=dict)
    """The path gains that its last report measured."""


@dataclass
class Air:
    """The evidence."""

    center_hz: float = 0.0
    sensors: dict[str, Sensor] = field(default_factory=dict)
    fading: float = 0.0
    """The variance, in dB², by which the links scatter in time."""


@dataclass
class Judgement:
    """A limit's state by its bound alone, and for how long it has been clearly better."""

    state: RiskState = "ok"
    better_s: float = 0.0


@dataclass
class Control:
    """What is permitted, and why. It is small, and is stored whenever a decision changes."""

    version: int
    clock: Clock = field(default_factory=Clock)
    transmitters: dict[str, Transmitter] = field(default_factory=dict)
    limits: dict[str, Judgement] = field(default_factory=dict)
    emitter: Emitter = field(default_factory=lambda: Emitter({}, {}))
    suspicion: Suspicion = field(default_factory=Suspicion)
    muted: str | None = None
    muted_s: float = -math.inf
    """When the last test mute began."""
    is_period_open: bool = False
    """Whether a period has begun and is not yet decided."""
    margin_db: float = 0.0
    """The least at any limit, in the last decision."""


@dataclass
class State:
    __pydantic_config__ = ConfigDict(ser_json_inf_nan="constants")

    control: Control = field(default_factory=lambda: Control(STATE_VERSION))
    orders: Orders = field(default_factory=dict)
    air: Air = field(default_factory=Air)
    fit: Fit | None = None
    prior: Prior | None = None
    calendar: Calendar = field(default_factory=lambda: Calendar({}))
    """These last two come from files, and are given anew after each start."""
    is_urgent: bool = False
    """Whether something has come that should not wait for the next period."""
    accepted: tuple[int, int] = (0, 0)
    """How many links and backgrounds the last acceptance took in."""


PARTS = ("control", "orders", "air", "fit")
"""What is stored. Each part can be stored apart from the others, and be older than they are."""
_ADAPTER = TypeAdapter(State)


def dump(state: State, part: str) -> bytes:
    """One part as JSON, in which a number may be infinite."""
    whole = _ADAPTER.dump_json(state, include={part}, exclude_defaults=part == "air")
    return whole[len(part) + 4 : -1] or b"{}"


def load(parts: Mapping[str, Any]) -> State:
    return _ADAPTER.validate_python({part: parts[part] for part in PARTS if part in parts})
