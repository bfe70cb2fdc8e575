"""What all messages share: a version, a time, the encoding, and the types of their values."""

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


def rounded(digits: int) -> PlainSerializer:
    return PlainSerializer(lambda value: round(value, digits), return_type=float)


Time = Annotated[float, Field(ge=0, le=2e11), BeforeValidator(_parse_time), PlainSerializer(format_time)]
"""Unix time in Python, and ISO 8601 on the wire."""
Decibels = Annotated[float, Field(ge=-1000, le=1000), rounded(2)]
Sigma = Annotated[float, Field(ge=0, le=1000), rounded(3)]
Metres = Annotated[float, Field(ge=-1e9, le=1e9), rounded(2)]
Probability = Annotated[float, Field(ge=0, le=1), rounded(4)]
Count = Annotated[int, Field(ge=0, lt=2**63)]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Message(Part):
    v: Literal[1] = 1
    time: Time = Field(default_factory=time.time)

    @property
    def is_dated(self) -> bool:
        """Whether its sender gave `time`. If not, that is when it was read."""
        return "time" in self.model_fields_set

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
