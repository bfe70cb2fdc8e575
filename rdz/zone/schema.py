"""The sections of a zone file, as typed. `rdz.zone.loading` checks them against each other."""

import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationError,
    field_validator,
    model_validator,
)

from rdz.mqtt.broker_address import BrokerAddress
from rdz.zone.document import Section, known_version
from rdz.zone.flux import flux_as_dbm
from rdz.zone.hours import Hours
from rdz.zone.simulation import Simulation as Simulation
from rdz.zone.survey_settings import SurveySection as SurveySection

FORMAT_VERSION = 1
DEFAULT_HEIGHT_M = 2.0
DEEPEST_CUT_DB = 60.0
BOUNDARY = "boundary"
"""Stands for the boundary where a receiver's id would."""
DEFAULT_CALIBRATION_SIGMA_DB = 1.0


def check_id(text: str) -> str:
    """Ids become levels of MQTT topics, and parts of file and unit names."""
    if not re.fullmatch(r"\w[\w.\-]{0,63}", text):
        raise ValueError(f"{text!r:.80} cannot be an id. Use up to 64 letters, digits, `_`, `-` and `.`.")
    return text


Id = Annotated[str, AfterValidator(check_id)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Metres = Annotated[float, Field(ge=-1e8, le=1e8)]


def _without_unit(value: Any) -> Any:
    """Nobody means millihertz, so case does not matter."""
    found = isinstance(value, str) and re.fullmatch(
        r"([\d.]+(?:e[+-]?\d{1,2})?)\s*([kmg]?)(?:hz|sps|s/s)", value.lower()
    )
    try:
        return float(Decimal(found[1]).scaleb(3 * " kmg".index(found[2] or " "))) if found else value
    except InvalidOperation:
        return value


Frequency = Annotated[float, BeforeValidator(_without_unit)]
Hertz = Annotated[Frequency, Field(ge=1e5, le=1e12)]
Bandwidth = Annotated[Frequency, Field(ge=100, le=1e11)]


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_paths(value: Any) -> Any:
    paths = _as_list(value)
    if not isinstance(paths, list | tuple) or not all(isinstance(path, str | Path) and path for path in paths):
        raise ValueError("give the path of a file, or a list of paths.")
    return paths


class Place(Section):
    x: Metres | None = None
    y: Metres | None = None
    lat: float | None = Field(None, ge=-90, le=90)
    lon: float | None = Field(None, ge=-180, le=180)
    height_m: float = Field(DEFAULT_HEIGHT_M, ge=0, le=1e5)

    @model_validator(mode="before")
    @classmethod
    def _accept_pairs(cls, value: Any) -> Any:
        return dict(zip("xy", value, strict=True)) if isinstance(value, list) and len(value) == 2 else value

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        given = [value is not None for value in (self.x, self.y, self.lat, self.lon)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give either x and y in metres, or lat and lon in degrees.")
        return self


def usual_max_offset_hz(center_hz: float | None) -> float:
    """A Pluto's 25 ppm against a cheap RTL-SDR's 100 ppm, at 915 MHz where the frequency is not known."""
    return 125e-6 * (center_hz if center_hz and center_hz >= 1e6 else 915e6)


class Channel(Section):
    center_hz: Frequency = Field(le=1e12)
    sample_rate_hz: Frequency = Field(le=1e9)
    max_offset_hz: Annotated[Frequency, Field(gt=0)] | None = None
    """How far a pilot may lie from where it should, through both clocks' errors."""

    @property
    def search_reach_hz(self) -> float:
        return self.max_offset_hz or min(usual_max_offset_hz(self.center_hz), self.sample_rate_hz / 4)

    @field_validator("center_hz", "sample_rate_hz")
    @classmethod
    def _in_hertz(cls, value: float) -> float:
        if value < 1e5:
            raise ValueError(f"{value:g} Hz is too low. Give hertz or a unit: 915e6, or 915 MHz.")
        return value

    @model_validator(mode="after")
    def _offset_in_band(self) -> Self:
        if self.max_offset_hz and self.max_offset_hz > self.sample_rate_hz / 4:
            raise ValueError("max_offset_hz is over a quarter of sample_rate_hz. Lower it, or raise the rate.")
        return self


class ExtraLoss(Section):
    extra_loss_db: float = Field(ge=0, le=300)
    """Over free space, from the operator's own study."""


def _path_kind(value: Any) -> Any:
    """One message for a mistake, and not one for each member of the union."""
    if isinstance(value, dict) and set(value) == {"extra_loss_db"}:
        with suppress(ValidationError):
            return ExtraLoss.model_validate(value)
    if isinstance(value, ExtraLoss) or value in ("auto", "like_sensors", "line_of_sight"):
        return value
    raise ValueError("give auto, like_sensors, line_of_sight, or `{extra_loss_db: N}` with N from 0 to 300.")


class Protection(Section):
    """What goes with a limit."""

    risk: float = Field(0.05, ge=0.001, le=0.5)
    """The accepted chance that the true power is over the limit."""
    antenna_gain_dbi: Decibels = 0.0
    band_hz: tuple[Hertz, Hertz] | None = None
    """Without one, every frequency counts in full."""
    rejection_db: float = Field(45.0, ge=0, le=300)
    """How much less a transmitter counts on a channel that lies wholly outside the band."""
    hours: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = ()
    """Without any, and with no schedule, it is always protected."""
    path: Annotated[Literal["auto", "like_sensors", "line_of_sight"] | ExtraLoss, BeforeValidator(_path_kind)] = "auto"
    """What is known of the loss on the way there."""

    @field_validator("hours")
    @classmethod
    def _readable(cls, texts: tuple[str, ...]) -> tuple[str, ...]:
        for text in texts:
            Hours.parse(text)
        return texts

    @field_validator("band_hz")
    @classmethod
    def _rising(cls, band_hz: tuple[float, float] | None) -> tuple[float, float] | None:
        if band_hz and band_hz[0] >= band_hz[1]:
            raise ValueError("give the lower edge and then the upper, such as [902e6, 928e6].")
        return band_hz


class Outlined(Protection):
    """A limit whose area may be given by its corners, or by a file."""

    polygon: list[Place] | None = None
    file: Path | None = None
    geojson: Path | None = None
    kml: Path | None = None
    """Like `geojson`, another word for `file`."""
    shape: str | None = None
    """The name of the shape to use, where the file has several."""

    @property
    def outline_keys(self) -> list[str]:
        return [key for key in ("polygon", "file", "geojson", "kml") if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _shape_of_a_file(self) -> Self:
        if self.shape is not None and not (self.file or self.geojson or self.kml):
            raise ValueError("`shape` names a shape in a file. Add `file: FILE`, or remove it.")
        return self


class BoundarySection(Outlined):
    center: Place | None = None
    radius_m: float | None = Field(None, gt=0, le=1e6)
    guard_m: NonNegativeFloat = 0
    limit_dbm: Decibels | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if len(self.outline_keys) + (self.center is not None) != 1 or (self.center is None) != (self.radius_m is None):
            raise ValueError("give one shape: center and radius_m, or polygon, or file.")
        return self


class TransmitterSection(Section):
    position: Place
    power_dbm: Decibels
    pilot_dbm: Decibels | None = None
    bandwidth_hz: Bandwidth | None = None
    """The width that it occupies."""
    pilot: Any = None
    radio: dict[str, Any] | None = None
    priority: int = 0
    """A higher one is cut later."""
    min_power_dbm: Decibels | None = None
    """The least that is of use. By default 60 dB under `power_dbm`."""
    fallback_hz: Annotated[tuple[Hertz, ...], BeforeValidator(_as_list)] = Field((), max_length=16)
    advisory: bool = False
    """It is told its permit, but need not obey."""

    @model_validator(mode="after")
    def _pilot_is_part_of_the_whole(self) -> Self:
        if self.pilot_dbm is not None and self.pilot_dbm > self.power_dbm:
            raise ValueError("pilot_dbm is above power_dbm, which is all that is radiated, the pilot included.")
        if self.min_power_dbm is not None and self.min_power_dbm > self.power_dbm:
            raise ValueError("min_power_dbm is above power_dbm. Lower it.")
        return self


class Calibration(Section):
    offset_db: Decibels | None = None
    """dBm = dBFS + offset_db."""
    sigma_db: float = Field(DEFAULT_CALIBRATION_SIGMA_DB, ge=0, le=100)
    """How uncertain the offset is. A file gives its own."""
    path: Path | None = None
    max_age_days: int = Field(365, ge=1)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.offset_db is None) == (self.path is None):
            raise ValueError("give either offset_db, or the path of a file from `rdz calibrate`.")
        return self


class SensorSection(Section):
    position: Place
    radio: dict[str, Any] | None = None
    calibration: Calibration | None = None


class ReceiverSection(Outlined):
    position: Place | None = None
    height_m: float | None = Field(None, ge=0, le=1e5)
    """Of an area."""
    limit_dbm: Decibels | None = None
    limit_dbw_m2_hz: float | None = Field(None, ge=-350, le=-50)
    """Spectral flux density, averaged over `band_hz`."""
    schedule: Path | None = None

    @property
    def limit_as_dbm(self) -> float:
        if self.limit_dbm is not None:
            return self.limit_dbm
        assert self.limit_dbw_m2_hz is not None and self.band_hz
        return flux_as_dbm(self.limit_dbw_m2_hz, self.band_hz)

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.limit_dbm is None) == (self.limit_dbw_m2_hz is None):
            raise ValueError("give one limit: limit_dbm, or limit_dbw_m2_hz with band_hz.")
        if self.limit_dbm is None and self.band_hz is None:
            raise ValueError("limit_dbw_m2_hz needs the band that it holds in. Add band_hz: [1400 MHz, 1427 MHz].")
        if self.limit_dbm is None and self.antenna_gain_dbi:
            raise ValueError(
                "a flux limit is the same whatever the antenna, so remove antenna_gain_dbi. If the limit assumes "
                "0 dBi and the antenna has more towards the zone, lower limit_dbw_m2_hz by that gain."
            )
        if self.limit_as_dbm < -300:
            raise ValueError(f"the limit comes to {self.limit_as_dbm:.0f} dBm, under -300. Check it and band_hz.")
        return self

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if len(self.outline_keys) + (self.position is not None) != 1:
            raise ValueError("give one of: position, or polygon or file for an area.")
        if self.position and self.height_m is not None:
            raise ValueError("height_m belongs inside position.")
        return self


class PriorSection(Section):
    """The path loss that permits rest on while nothing is measured. The default is free space."""

    exponent: float = Field(2.0, ge=1, le=6)
    sigma_db: float = Field(4.0, ge=1, le=30)


class Retention(Section):
    readings_days: PositiveFloat = 7.0
    record_days: PositiveFloat = 400.0
    """For estimates, models, alerts, permits and orders."""
    spool_reports: int = Field(604_800, ge=1)
    """What each node keeps while fusion is away. The default is a week at one a second."""


class Header(Section):
    """The top level. Its sections are parsed one by one, so that an error in one hides none in another."""

    version: Annotated[int, known_version(FORMAT_VERSION)]
    name: Id
    broker: str
    state_dir: Path | None = None
    period_s: float = Field(1.0, ge=0.01, le=3600)
    capture_s: PositiveFloat = 0.064
    origin: Any = None
    channel: Any = None
    boundary: Any = None
    transmitters: Any = None
    sensors: Any = None
    receivers: Any = None
    survey: Any = None
    terrain: Annotated[tuple[Path, ...], BeforeValidator(_as_paths)] = ()
    prior: Any = None
    retention: Any = None
    simulation: Any = None
    timezone: str = "UTC"
    shared_calibration_sigma_db: float | None = Field(None, ge=0, le=100)
    test_mutes_per_hour: float = Field(6.0, ge=0, le=60)

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r:.60} is no time zone. Give a name such as America/Denver.") from None
        return name

    @field_validator("broker")
    @classmethod
    def _usable_address(cls, url: str) -> str:
        BrokerAddress.parse(url)
        return url
