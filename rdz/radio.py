"""What a radio driver must offer, and how drivers are found: through the entry-point group `rdz.radios`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, ClassVar

from rdz.arrays import ComplexArray
from rdz.document import Section
from rdz.errors import InputError
from rdz.zone.schema import Channel

if TYPE_CHECKING:
    from rdz.zone.values import Zone


class RadioError(Exception):
    """A fault that reopening the radio may cure."""


@dataclass(frozen=True, eq=False)
class Capture:
    samples: ComplexArray
    """Without gaps, and scaled so that I and Q each span ±1."""
    time_s: float
    """When the first sample was taken, as Unix time."""


class RadioSettings(Section):
    """A sensor's `radio:` entry. A driver's subclass adds its own keys."""

    kind: str

    def check(self, channel: Channel) -> None:
        """Raise `InputError` if the radio cannot do this. It runs on every machine, so it must not touch the radio."""


class Radio(ABC):
    """Constructing a radio connects to it and tunes it. After any error it is closed and never used again."""

    Settings: ClassVar[type[RadioSettings]] = RadioSettings

    @abstractmethod
    def __init__(self, settings: Any, zone: "Zone", sensor_id: str) -> None: ...

    @abstractmethod
    def capture(self, count: int) -> Capture:
        """Take `count` fresh samples."""

    def close(self) -> None:  # noqa: B027
        """Release the device, if there is one."""


@dataclass(frozen=True)
class RadioSetup:
    driver: type[Radio]
    settings: RadioSettings


@cache
def find_driver(kind: str) -> type[Radio]:
    drivers = entry_points(group="rdz.radios")
    if kind not in drivers.names:
        raise InputError(f"{kind!r} is not an installed kind of radio. Use one of: {', '.join(sorted(drivers.names))}.")
    try:
        return drivers[kind].load()
    except ImportError as error:
        raise InputError(f"the driver for {kind!r} does not load: {error}. Reinstall its package.") from error
