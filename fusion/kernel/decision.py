"""What the kernel answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fusion.kernel.unowned import Threat
from rdz.messages import Permit, ReceiverEstimate


class Overrun(NamedTuple):
    """A transmitter that sends more than any permit that it may still be acting on."""

    power_dbm: float
    is_declared: bool
    """Whether it says so itself."""
    permitted_dbm: float
    """Minus infinity if it has no permit on that channel."""


@dataclass(frozen=True)
class Decision:
    permits: Mapping[str, Permit]
    limits: Mapping[str, ReceiverEstimate]
    is_known: bool
    """Whether the sensors support any figure."""
    threats: Mapping[str, Threat] = field(default_factory=dict)
    """The limits that excess with no owner could breach."""
    overruns: Mapping[str, Overrun] = field(default_factory=dict)
    outside_m: Mapping[str, float] = field(default_factory=dict)
    """How far each transmitter says that it is outside the zone."""
    by_an_old_clock: tuple[str, ...] = ()
    """The limits that hold only because the wall clock cannot be trusted."""
    objections: tuple[str, ...] = ()
    """The checker's. If it has any, every permit is a stop."""
