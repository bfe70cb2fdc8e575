"""What one transmitter has declared, and what it is taken to send."""

import math
from dataclasses import dataclass, field, replace

from fusion.emission import Emission
from fusion.kernel.excess import OwnedExcess
from fusion.kernel.governor import Governor
from fusion.kernel.hearing import Hearing
from fusion.kernel.policy import Policy
from rdz.clock import CLOCK_TOLERANCE_S
from rdz.decibels import FLOOR_DB
from rdz.geometry import Position

_MOST_DECLARATIONS = 256


@dataclass
class Transmitter:
    declared: Emission
    governor: Governor
    place: Position
    """A position is a measurement with an error. This stays until the declared one is surely somewhere else."""
    history: list[tuple[float, Emission]]
    """What it has declared lately, each from a time on, and with its place for its position."""
    wander_m: float = 0.0
    """The furthest that its declared position has been from its place."""
    hearing: Hearing = field(default_factory=Hearing)
    level_db: float = 0.0
    """How far all of its links have moved together. Shadowing does not do that, but power does."""
    undeclared_s: float = 0.0
    """Its pilot was heard where it declares none, and must be seen to be gone for so long."""
    excess: OwnedExcess | None = None
    offences: int = 0
    floors_db: dict[str, float] = field(default_factory=dict)
    """For each limit, the bound on its gain when the evidence was last complete."""
    sunk_db: float = 0.0
    """How much it has lost of the credit that has no recent proof."""

    def declare(self, emission: Emission, since_s: float, now_s: float, policy: Policy) -> None:
        self.declared, apart_m = emission, _apart_m(self.place, emission.position)
        if apart_m > policy.position_error_m or since_s == -math.inf:
            self.place, self.wander_m = emission.position, 0.0
        else:
            self.wander_m = max(self.wander_m, apart_m)
        is_apart = emission.experiment_at and _apart_m(self.place, emission.experiment_at) > policy.position_error_m
        placed = replace(emission, position=self.place, experiment_at=emission.experiment_at if is_apart else None)
        history = self.history
        if placed != history[-1][1]:
            history.append((max(since_s, history[-1][0]), placed))
        oldest_s = now_s - 2 * (policy.fresh_s + policy.valid_for_s + CLOCK_TOLERANCE_S)
        while len(history) > _MOST_DECLARATIONS or (len(history) > 1 and history[1][0] <= oldest_s):
            del history[0]

    def between(self, start_s: float, end_s: float) -> list[Emission]:
        """What it had declared at any time in the interval, the latest first."""
        found = []
        for since_s, emission in reversed(self.history):
            if since_s <= end_s:
                found.append(emission)
            if since_s <= start_s:
                break
        return found or [self.history[0][1]]

    def emission(self, home_hz: float) -> Emission:
        """As declared, but one whose pilot is heard is on the zone's channel, whatever it says."""
        if self.undeclared_s > 0 and not self.declared.pilot_on_channel:
            return replace(self.declared, on=True, center_hz=home_hz)
        return self.declared

    def real(self, declared: Emission, home_hz: float) -> Emission:
        """With the excess that is held against it."""
        if self.excess is None:
            return declared
        real_dbm = self.excess.real_dbm(declared.power_dbm if declared.on else -math.inf)
        if real_dbm <= FLOOR_DB + 1:
            return declared
        # It was measured on the sensors' channel, wherever it says that it is.
        is_here = self.excess.ignores_cuts or not declared.on
        return replace(declared, on=True, power_dbm=real_dbm, center_hz=home_hz if is_here else declared.center_hz)

    def clear_level_db(self, policy: Policy) -> float:
        """Its level, where that is more than noise."""
        return self.level_db if abs(self.level_db) > policy.level_db else 0.0


def _apart_m(one: Position, other: Position) -> float:
    return math.hypot(one.x_m - other.x_m, one.y_m - other.y_m, 2 * (one.height_m - other.height_m))
