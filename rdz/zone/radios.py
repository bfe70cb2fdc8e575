"""A zone file's `radio:` entries, and finding the driver that each one names."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import Field

from rdz.errors import InputError
from rdz.pilots.waveform import Pilot
from rdz.zone.document import Section
from rdz.zone.schema import Channel, Decibels, Frequency


class RadioSettings(Section):
    """A sensor's `radio:` entry. A driver's subclass adds its own keys."""

    kind: str
    listen_share: float | None = Field(None, ge=0, le=1)
    """How much of each period to listen to. By default all of it, but only one capture if the radio is not real."""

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


class SenderSettings(Section):
    """A transmitter's `radio:` entry."""

    unused_in_muting: ClassVar[dict[str, Any]] = {"licensed_hz": ()}
    """Values that stand in for the file's when the radio is opened only to be muted."""

    kind: str
    licensed_hz: tuple[Frequency, ...] = ()
    """The operator confirms a licence for the channel at each of these centre frequencies."""

    def check(self, channel: Channel, pilot: Pilot, pilot_dbm: float) -> None:
        """Raise `InputError` if the radio cannot send this. It must not touch the radio."""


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
