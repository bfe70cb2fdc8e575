"""All that can happen to the kernel. Events are plain values, so they can be stored and folded again."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from fusion.emission import Emission
from rdz.arrays import FloatArray
from rdz.geometry import Position
from rdz.zone.schedule import Schedule

_Stored = tuple[list[float], tuple[int, ...]]
Array = Annotated[
    FloatArray,
    PlainValidator(lambda stored: np.reshape(*TypeAdapter(_Stored).validate_python(stored))),
    PlainSerializer(lambda array: (array.ravel().tolist(), array.shape), _Stored),
]
"""Stored as its values and its shape, which nested lists would lose in a zone with no limit."""


@dataclass(frozen=True)
class Start:
    """Fusion has started, or reloaded its zone."""

    boot: str
    """Names the steady clock. Two readings of it can be compared only within one boot."""


class Pilot(NamedTuple):
    detected: bool
    power_db: float
    """Where it is not detected, an upper bound."""
    sigma_db: float
    present: float = 1.0
    """The share of the capture in which it was on."""


class Band(NamedTuple):
    """What a sensor hears beside the pilots."""

    noise_db: float
    capture_db: float
    """With the noise, in the capture in which the pilots were measured."""
    loudest_db: float
    span_s: float
    """The same at its loudest, and for how long it was watched."""
    gain_db: float | None = None
    """Each gain has its own noise floor."""


class Reading(NamedTuple):
    """One sensor's fresh report."""

    sensor: str
    age_s: float
    calibration_sigma_db: float
    """Infinite unless the levels are in dBm."""
    pilots: Mapping[str, Pilot]
    band: Band | None = None
    clipped: bool = False
    lost_samples: bool = False


@dataclass(frozen=True)
class Declaration:
    transmitter: str
    emission: Emission
    age_s: float
    """Infinite for the zone file's values, which hold until it has spoken."""


@dataclass(frozen=True)
class Command:
    """An operator's stop or release, of one transmitter or of `EVERYONE`."""

    target: str
    stop: bool
    reason: str = ""
    time_s: float | None = None
    """By the sender's clock, if it gave one."""
    is_retained: bool = False


@dataclass(frozen=True)
class StopsRecalled:
    """The broker's copy of the stops that an earlier run had in force."""

    stops: tuple[Command, ...]


@dataclass(frozen=True)
class MemoryLost:
    """There was an earlier run, and what it knew cannot be read."""


@dataclass(frozen=True)
class Accept:
    """An operator vouches for the present. With neither id, it is for all."""

    sensor: str | None = None
    transmitter: str | None = None


@dataclass(frozen=True)
class Calendar:
    schedules: Mapping[str, tuple[Schedule, ...]]
    """For each receiver whose file can be read, the versions of it that hold."""
    is_clock_disputed: bool = False
    """Whether most sensors disagree with the wall clock."""


@dataclass(frozen=True, eq=False)
class Gains:
    """From each transmitter to each protected place. They are jointly Gaussian in dB."""

    mean_db: Array
    covariance: Array
    by_the_law: Array
    """For each place, 1 where the sensors' ground-level law holds."""
    retuned_db: Mapping[float, Array]
    """For other channels, how much of the loss that terrain gives on the zone's own is lost there."""


@dataclass(frozen=True, eq=False)
class Prior:
    """What physics, terrain and the operator's word allow, from wherever each transmitter says that it sends."""

    gains: Gains


@dataclass(frozen=True, eq=False)
class Fit:
    """What the model makes of the links. It stays in use until the next, however late that is."""

    gains: Gains
    layout: str
    places: Mapping[str, Position]
    """Of the transmitters whose own readings it rests on."""
    links_db: Array
    """Sensors by transmitters: the gains that it was given, or NaN."""
    unproven_db: Array
    """Places by transmitters: how much higher each bound is without the links whose credit has run out."""


class Measured(NamedTuple):
    """A transmitter's whole power, and its 90% interval."""

    power_dbm: float
    lower_dbm: float
    upper_dbm: float


@dataclass(frozen=True)
class PowerMeasured:
    """What the payloads show of one transmitter, and what it had declared meanwhile."""

    transmitter: str
    measured: Measured
    declared_dbm: float
    has_payload: bool
    is_settled: bool
    """Whether it declared just one thing while the readings were taken."""


@dataclass(frozen=True)
class Owner:
    """Whose an excess is."""

    power: PowerMeasured
    verdict: Literal["likely", "named", "unlikely"]
    is_steady: bool = True


@dataclass(frozen=True)
class Emitter:
    """What is known of an emitter that is none of the transmitters. With no figures, there is none."""

    at_limits_dbm: Mapping[str, float]
    """What it gives at each limit, unless it is a neighbour."""
    neighbour_dbm: Mapping[str, float]
    """What it gives at each sensor, if it is one."""


@dataclass(frozen=True)
class Suspicion:
    """A transmitter that a short mute could show to send so much. With none, no mute would help."""

    transmitter: str | None = None
    power_dbm: float = 0.0


@dataclass(frozen=True)
class Tick:
    """Time has passed, and the evidence is weighed."""


@dataclass(frozen=True)
class Decide:
    """Permits are wanted. Between two periods they can only fall."""


Event = (
    Start
    | Reading
    | Declaration
    | Command
    | StopsRecalled
    | MemoryLost
    | Accept
    | Calendar
    | Prior
    | Fit
    | PowerMeasured
    | Owner
    | Emitter
    | Suspicion
    | Tick
    | Decide
)
