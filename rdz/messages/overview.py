"""The messages that give a dashboard its picture of the whole zone."""

from typing import Literal

from pydantic import computed_field

from rdz.messages.base import Count, Decibels, Message, Metres, Part, Probability, Time
from rdz.messages.results import Alert
from rdz.messages.transmitters import Permit

Outline = list[tuple[Metres, Metres]]
StopState = Literal["confirmed", "unconfirmed", "on_air"]


class Site(Part):
    x: Metres
    y: Metres
    area: Outline = []


class Layout(Message):
    """What does not change while fusion runs."""

    name: str
    period_s: float
    center_hz: float
    sample_rate_hz: float | None = None
    """The width that a sensor's spectrum covers. An older fusion does not give it."""
    lat: float | None = None
    lon: float | None = None
    """Where x and y are 0, if the zone is tied to the Earth."""
    boundary: Outline
    cores: list[Outline]
    """Where transmitters may stand. Between these and the boundary is the guard area."""
    receivers: dict[str, Site]


class SensorRow(Part):
    x: Metres
    y: Metres
    along_m: Metres | None = None
    """Its place in the boundary's profile, if it stands on the boundary."""
    state: Literal["ok", "warning", "fault", "silent"]
    note: str | None = None
    age_s: float | None = None
    unit: Literal["dBFS", "dBm"] | None = None
    noise_db: Decibels | None = None
    power_dbm: Decibels | None = None
    """The pilots that it hears, each raised to its transmitter's whole power, and summed."""
    clipped: bool = False
    backlog: Count | None = None
    calibration_age_days: int | None = None
    gain_error_db: Decibels | None = None
    """How far it reads above what the other sensors imply."""
    gain_sigma_db: Decibels | None = None
    """How far a sound sensor would, through its own site's shadowing."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return ("ok", "warning", "fault", "silent").index(self.state)


class SensorTable(Message):
    sensors: dict[str, SensorRow]


class TransmitterRow(Part):
    x: Metres
    y: Metres
    power_dbm: Decibels | None
    """What it says that it sends. None when it is off."""
    center_hz: float
    advisory: bool
    permit: Permit
    heard_by: Count | None = None
    """How many sensors detect its pilot. None while no sensor reports."""
    stop: StopState | None = None
    """None unless an operator has stopped it. `on_air`: the sensors still hear it, whatever it says. Otherwise
    `confirmed` once it says that it is off, and `unconfirmed` until then."""


class TransmitterTable(Message):
    """For showing. A transmitter obeys only the permits on its own topic."""

    transmitters: dict[str, TransmitterRow]


class Series(Part):
    """In each step, the figures from when the upper estimate was highest. None where nothing was known."""

    power_dbm: list[Decibels | None]
    upper_dbm: list[Decibels | None]


class Trend(Message):
    """The last hour for each limit, and the alerts that have cleared most recently."""

    start: Time
    step_s: float
    limits: dict[str, Series]
    cleared_alerts: list[Alert] = []
    """The newest first. Each lasted from its `since` to its `time`."""


class PowerAtPlaces(Message):
    """Summed power at a list of places. The lists are empty where nothing supports a figure."""

    power_dbm: list[Decibels] = []
    upper_dbm: list[Decibels] = []
    lower_dbm: list[Decibels] = []
    """The true power lies under this with the chance `risk`, and over `upper_dbm` with the same."""
    sigma_db: list[Decibels] = []
    sources: dict[str, list[Decibels]] = {}
    risk: Probability


class BoundaryProfile(PowerAtPlaces):
    distance_m: list[Metres]
    x: list[Metres]
    y: list[Metres]
    limit_dbm: Decibels | None


class LeakageMap(PowerAtPlaces):
    """Row by row from the south-west cell, whose centre is at `x`, `y`."""

    x: Metres
    y: Metres
    cell_m: float
    columns: int
    rows: int
    limit_dbm: Decibels | None = None
    """The boundary's limit or, without one, the strictest receiver's, for an isotropic antenna."""
    p_exceed: list[Probability] = []
