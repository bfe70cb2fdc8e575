"""What is sent over MQTT. Unknown keys are ignored, so that a newer sender can talk to an older receiver."""

import time
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    TypeAdapter,
    ValidationError,
    computed_field,
    model_validator,
)

from rdz.errors import InputError

MAX_MESSAGE_BYTES = 2**20

_AWARE_DATETIME = TypeAdapter(AwareDatetime)


def _parse_time(value: Any) -> Any:
    try:
        return _AWARE_DATETIME.validate_python(value).timestamp() if isinstance(value, str) else value
    except ValidationError:
        raise ValueError("expected ISO 8601 with a zone, such as 2026-01-05T10:00:00Z") from None


def format_time(time_s: float) -> str:
    moment = datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=round(1000 * time_s))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _rounded(digits: int) -> PlainSerializer:
    return PlainSerializer(lambda value: round(value, digits), return_type=float)


Time = Annotated[float, Field(ge=0, le=2e11), BeforeValidator(_parse_time), PlainSerializer(format_time)]
"""Unix time in Python, and ISO 8601 on the wire."""
Decibels = Annotated[float, Field(ge=-1000, le=1000), _rounded(2)]
Sigma = Annotated[float, Field(ge=0, le=1000), _rounded(3)]
Metres = Annotated[float, Field(ge=-1e9, le=1e9), _rounded(2)]
Probability = Annotated[float, Field(ge=0, le=1), _rounded(4)]
Count = Annotated[int, Field(ge=0, lt=2**63)]
RiskState = Literal["ok", "warning", "violation", "unknown"]

LEVELS: dict[RiskState, int] = {"ok": 0, "warning": 1, "violation": 2, "unknown": 3}


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class SourceReading(Part):
    detected: bool
    power_db: Decibels
    """The pilot's mean power over all paths. Where it is not detected, an upper bound."""
    sigma_db: Sigma | None = Field(None, exclude_if=lambda value: value is None)
    offset_hz: Annotated[float, _rounded(1)] | None = Field(None, exclude_if=lambda value: value is None)
    present: Probability | None = Field(None, exclude_if=lambda value: value is None)
    """The share of the capture in which the pilot was detected, if not all. `power_db` is then that part's."""


class Reading(Part):
    unit: Literal["dBFS", "dBm"]
    noise_db: Decibels | None = None
    """The noise floor over the whole sample rate."""
    total_db: Decibels | None = None
    unexplained_db: Decibels | None = None
    """Power above the noise floor that no pilot explains; None where there is none to speak of."""
    clipped: bool = False
    sources: dict[str, SourceReading]

    def in_dbm(self, offset_db: float) -> "Reading":
        """Apply a calibration to a reading in dBFS."""
        levels = {key: getattr(self, key) for key in ("noise_db", "total_db", "unexplained_db")}
        shifted = {key: level + offset_db for key, level in levels.items() if level is not None}
        sources = {name: s.model_copy(update={"power_db": s.power_db + offset_db}) for name, s in self.sources.items()}
        return self.model_copy(update={"unit": "dBm", "sources": sources, **shifted})


class Message(Part):
    v: Literal[1] = 1
    time: Time = Field(default_factory=time.time)

    def encode(self) -> bytes:
        return self.model_dump_json().encode()

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        if len(payload) > MAX_MESSAGE_BYTES:
            raise InputError(f"the message is over the limit of {MAX_MESSAGE_BYTES:,} bytes")
        try:
            return cls.model_validate_json(payload)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{'.'.join(map(str, first['loc'])) or 'the message'!r:.80}: {first['msg']}") from error


class Status(Message):
    state: Literal["online", "offline"]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return int(self.state == "offline")


class Report(Reading, Message):
    """`time` is that of the first sample. `boot` and `seq` together name the report."""

    boot: str | None = Field(None, max_length=64)
    seq: Count | None = None
    lost_samples: bool = False
    """The capture may have a gap, so that its powers may read low."""
    calibration_sigma_db: Sigma | None = None
    gain_db: Decibels | None = None
    zone: str | None = Field(None, max_length=64)
    """The fingerprint of the node's zone file."""
    spooled: bool = False
    """It will be sent again until it is acknowledged."""
    backlog: bool = False
    """It is being sent again, and says nothing of the present."""
    fusion_time: Time | None = None
    """The earliest that it can have been taken by fusion's clock, as far as acknowledgements have shown that."""


class Ack(Message):
    """What is safe in fusion's record."""

    stored: dict[str, list[Count]] = {}
    """For each `boot`, the `seq` of each report."""
    room: Count = 0
    """How many reports of its backlog the node may have on their way."""


class Claim(Message):
    """A fusion daemon's claim to a zone. Of two, the one that started later gives way."""

    instance: str = Field(max_length=128)
    """Its host and process."""
    started: Time
    answers: str | None = None
    """The later daemon that this one has heard. Only an answer shows that its sender is still alive."""


class Health(Message):
    state: Literal["ok", "warning", "clipping", "fault"]
    last_capture: Time | None = None
    clipped: bool = False
    lost_samples: bool = False
    lost_captures: int = 0
    """How many reports since the start had `lost_samples`."""
    radio_faults: int = 0
    fault: str | None = None
    """What is wrong now, if anything."""
    last_fault: str | None = None
    gain_db: Decibels | None = None
    serial: str = ""
    temperature_c: float | None = None
    calibrated: bool = False
    calibration_age_days: int | None = None
    calibration_old: bool = False
    backlog: Count = 0
    """Reports that fusion has not acknowledged."""
    dropped_reports: Count = 0
    """Those that a full spool has lost, ever."""
    spool_fault: str | None = None
    clock_error_s: float | None = None
    """How far the node's clock is ahead of fusion's."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return {"ok": 0, "warning": 1, "clipping": 1, "fault": 2}[self.state]


class TransmitterState(Message):
    """What is left out keeps the zone file's value."""

    on: bool = True
    power_dbm: Decibels | None = None
    pilot_dbm: Decibels | None = None
    center_hz: float | None = Field(None, ge=1e5, le=1e12)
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


SERIOUS_ALERTS = ("leakage", "permit")
"""The kinds that say a limit or a permit is not kept."""


class Alert(Message):
    id: str
    kind: str
    state: Literal["raised", "cleared"]
    since: Time
    place: str
    """A receiver, a sensor, a transmitter, `boundary` or `fusion`."""
    text: str
    x: Metres | None = None
    y: Metres | None = None
    margin_db: Decibels | None = None
    """Negative by as much as the place is over what it should be."""
    shares: dict[str, Probability] = {}
    """Each transmitter's share of the power there."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return 0 if self.state == "cleared" else 2 if self.kind in SERIOUS_ALERTS else 1


class ZoneSummary(Message):
    """The worst of all limits."""

    state: RiskState
    margin_db: Decibels | None = None
    place: str | None = None
    reason: str | None = None
    sensors: int = 0
    alerts: int = 0

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return LEVELS[self.state]


class ReceiverEstimate(Message):
    """All transmitters summed at a protected receiver. The powers are None where nothing supports a figure."""

    state: RiskState
    limit_dbm: Decibels
    risk: Probability
    power_dbm: Decibels | None = None
    upper_dbm: Decibels | None = None
    margin_db: Decibels | None = None
    p_exceed: Probability | None = None
    protected: bool = True
    """False outside its hours, when the state is `ok` whatever the power."""
    x: Metres | None = None
    y: Metres | None = None
    """Where the figures hold: for an area or the boundary, its worst point."""
    shares: dict[str, Probability] = {}
    reason: str | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return LEVELS[self.state]


class FusionHealth(Message):
    """Counts are since the start."""

    reports: Count
    refused_malformed: Count = 0
    refused_oversized: Count = 0
    refused_unknown: Count = 0
    refused_frequent: Count = 0
    refused_stale: Count = 0
    """Reports that claim to be fresh and are not. They are stored, but not used."""
    refused_conflict: Count = 0
    """Reports from a doubled id, or for another channel or other pilots."""
    dropped: Count
    """Messages lost from a full queue."""
    waiting: Count
    """Messages that have come and are not yet read."""
    tick_s: Annotated[float, _rounded(4)]
    """How long the last period's work took."""


class ModelSummary(Message):
    """The fitted parameters follow as further top-level keys."""

    model_config = ConfigDict(extra="allow")

    method: str
    state: Literal["ok", "stale", "none"]
    """`stale`: the latest fit failed, and the last good parameters are still in use."""
    reason: str | None = None
    sensors: int
    links: int
    suspects: dict[str, str] = {}
    """Each sensor that disagrees with the others, and how."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> int:
        return {"ok": 0, "stale": 1, "none": 2}[self.state]
