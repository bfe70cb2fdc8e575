"""What a radio driver must offer, and how drivers are found.

Receivers register in the entry-point group `rdz.radios`, and transmitters in `rdz.senders`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from pydantic import Field

from rdz.arrays import ComplexArray
from rdz.document import Section
from rdz.errors import InputError
from rdz.pilots.waveform import Pilot
from rdz.zone.schema import Channel, Decibels, Frequency

if TYPE_CHECKING:
    from rdz.zone.values import Zone


class RadioError(Exception):
    """A fault that reopening the radio may cure."""


@dataclass(frozen=True, eq=False)
class Capture:
    samples: ComplexArray
    """Scaled so that I and Q each span ±1."""
    time_s: float
    """When the first sample was taken, as Unix time."""
    lost_samples: bool = False
    """Whether there may be a gap among them."""
    serial: str = ""
    """Names this one radio, for its calibration."""
    temperature_c: float | None = None


class RadioSettings(Section):
    """A sensor's `radio:` entry. A driver's subclass adds its own keys."""

    kind: str

    def check(self, channel: Channel, capture_s: float) -> None:
        """Raise `InputError` if the radio cannot do this. It runs on every machine, so it must not touch the radio."""

    @property
    def gains_db(self) -> tuple[float, ...]:
        """The gains to use, from the lowest up. A radio whose gain cannot be set has only 0."""
        return (0.0,)


class GainSettings(RadioSettings):
    """For a radio that offers `set_gain`."""

    gain_db: Decibels = 30.0
    gain_steps_db: list[Decibels] = Field([], max_length=32)
    """Further gains to range among. Each needs its own calibration."""

    @property
    def gains_db(self) -> tuple[float, ...]:
        given = [self.gain_db] if "gain_db" in self.model_fields_set or not self.gain_steps_db else []
        return tuple(sorted({self.nearest_gain_db(gain_db) for gain_db in (*given, *self.gain_steps_db)}))

    def nearest_gain_db(self, gain_db: float) -> float:
        return gain_db

    def check_gains(self, radio: str, lowest_db: float, highest_db: float) -> None:
        for gain_db in (self.gain_db, *self.gain_steps_db):
            if not lowest_db <= gain_db <= highest_db:
                raise InputError(
                    f"{radio} has gains from {lowest_db:g} to {highest_db:g} dB here, not {gain_db:g}. Choose one."
                )


class Radio(ABC):
    """Constructing a radio connects to it, tunes it and sets its lowest gain. After any error it is closed for good."""

    Settings: ClassVar[type[RadioSettings]] = RadioSettings
    isolated: ClassVar[bool] = True
    """Whether it runs in a child process, so that it may hang or crash without taking the node with it."""

    @abstractmethod
    def __init__(self, settings: Any, zone: "Zone", sensor_id: str) -> None: ...

    @abstractmethod
    def capture(self, count: int) -> Capture:
        """Take `count` fresh samples, all at the settings that were asked for."""

    def set_gain(self, gain_db: float) -> None:
        """Called only with one of the settings' `gains_db`, and only if there are several."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """Release the device, if there is one."""

    @classmethod  # noqa: B027
    def check_library(cls) -> None:
        """Raise `InputError`, with the cure, if something that the driver needs is not installed."""


class SenderSettings(Section):
    """A transmitter's `radio:` entry."""

    kind: str
    licensed_hz: tuple[Frequency, ...] = ()
    """The operator confirms a licence for the channel at each of these centre frequencies."""

    def check(self, channel: Channel, pilot: Pilot, pilot_dbm: float) -> None:
        """Raise `InputError` if the radio cannot send this. It must not touch the radio."""


class Sender(ABC):
    """Constructing a sender connects to it and mutes it. After any error it is closed for good."""

    Settings: ClassVar[type[SenderSettings]] = SenderSettings
    isolated: ClassVar[bool] = True
    radiates: ClassVar[bool] = True
    """Whether it needs a licence."""

    @abstractmethod
    def __init__(self, settings: Any, zone: "Zone", transmitter_id: str) -> None: ...

    @abstractmethod
    def pilot_dbm_for(self, most_dbm: float) -> float:
        """The highest power that it can send within a limit."""

    @abstractmethod
    def send(self, center_hz: float, pilot_dbm: float) -> None:
        """Send the pilot over and over. It is called again now and then, and should read the settings back."""

    @abstractmethod
    def mute(self) -> None: ...

    def close(self) -> None:
        self.mute()


DriverT = TypeVar("DriverT")
SettingsT = TypeVar("SettingsT")


@dataclass(frozen=True)
class Setup(Generic[DriverT, SettingsT]):
    driver: type[DriverT]
    settings: SettingsT


@cache
def find_driver(group: str, kind: str) -> Any:
    drivers = entry_points(group=group)
    if kind not in drivers.names:
        raise InputError(f"{kind!r} is not an installed kind of radio. Use one of: {', '.join(sorted(drivers.names))}.")
    try:
        return drivers[kind].load()
    except ImportError as error:
        raise InputError(f"the driver for {kind!r} does not load: {error}. Reinstall its package.") from error
