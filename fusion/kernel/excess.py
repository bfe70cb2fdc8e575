"""Excess: measured power less what the declarations explain. It shows at sensors, and may be traced to an owner."""

import math
from dataclasses import dataclass, field

from fusion.kernel.events import Band, PowerMeasured
from fusion.kernel.policy import Policy
from rdz.decibels import FLOOR_DB

_CREEP_REPORTS = 6000
_HOLD_PER_GAP = 6


@dataclass
class SensorExcess:
    """In the unit of one sensor's reports. A narrow signal shows over the floor, and a wide one as a raised floor."""

    is_dbm: bool
    power_db: float | None = None
    """All that it hears beside the pilots, while that is more than can be explained."""
    threshold_db: float = 0.0
    """Anything weaker would not be noticed."""
    floor_db: float = 0.0
    """The most that noise, an accepted background and the residue of pilots give."""
    floors_db: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    """For each gain: the noise floor, the lowest that it has been, and the last reading of it."""
    accepted_db: float = -math.inf
    peak_db: float = -math.inf
    """Since the excess first showed."""
    quiet_s: float = math.inf
    hold_s: float = 0.0
    """For how long it has been seen to be gone, and must be. That grows with the gaps between its bursts."""

    def follow_floor(self, band: Band, residue_db: float, worst_db: float, is_whole: bool, policy: Policy) -> float:
        """The noise floor: the lowest that two whole reports in a row have shown."""
        first_db = min(band.noise_db, worst_db) if self.is_dbm else band.noise_db
        floor_db, lowest_db, last_db = self.floors_db.get(key := str(band.gain_db), (first_db, first_db, band.noise_db))
        if is_whole:
            crept_db = min(floor_db + policy.floor_drift_db / _CREEP_REPORTS, lowest_db + policy.floor_drift_db)
            floor_db = min(crept_db, max(band.noise_db, last_db))
            self.floors_db[key] = floor_db, min(lowest_db, floor_db), band.noise_db
        self.floor_db = max(floor_db, self.accepted_db, residue_db)
        return floor_db

    def compare(self, power_db: float, threshold_db: float, proven_s: float, policy: Policy) -> None:
        """Any report can show an excess. It shrinks or goes only over the time for which a report is proof."""
        self.threshold_db = threshold_db
        if power_db > threshold_db:
            if self.quiet_s < policy.longest_gap_s:
                hold_s = max(self.hold_s, policy.fresh_s + _HOLD_PER_GAP * self.quiet_s)
                self.hold_s, self.peak_db = min(hold_s, policy.longest_gap_s), max(self.peak_db, power_db)
            else:
                self.hold_s, self.peak_db = policy.period_s, power_db
            is_steady = proven_s and self.hold_s <= policy.fresh_s
            self.power_db = power_db if self.power_db is None or is_steady else max(self.power_db, power_db)
            self.quiet_s = 0.0
        elif proven_s:
            self.quiet_s += proven_s
            self.power_db = None if policy.has_lasted(self.quiet_s, self.hold_s) else self.power_db

    def judge_afresh(self, policy: Policy) -> None:
        """Let the next proof decide, however long the excess was to be held."""
        self.hold_s, self.quiet_s = policy.period_s, math.inf if self.power_db is None else 0.0

    def accept(self, policy: Policy) -> bool:
        """Take what it hears as background. Says whether there was any."""
        if self.power_db is None and self.quiet_s >= policy.longest_gap_s:
            return False
        self.accepted_db, self.power_db, self.quiet_s = self.peak_db, None, math.inf
        return True


@dataclass
class OwnedExcess:
    """What is held against one transmitter. It lasts until that is seen to comply."""

    comply_s: float
    is_named: bool = False
    """Whether the evidence is enough to say so. Limits count it on less."""
    over_db: float = 0.0
    """What is added to whatever it declares."""
    fixed_dbm: float = FLOOR_DB
    """What it sends while it declares no payload, so that no cut can help."""
    sent_dbm: float = FLOOR_DB
    """What it was measured at, if the latest measurement showed it over."""
    complied_s: float = 0.0

    @property
    def ignores_cuts(self) -> bool:
        return self.fixed_dbm > FLOOR_DB

    def real_dbm(self, declared_dbm: float) -> float:
        return max(declared_dbm + self.over_db, self.fixed_dbm, self.sent_dbm)

    def follow(self, power: PowerMeasured, policy: Policy) -> None:
        measured, declared_dbm, self.sent_dbm = power.measured, power.declared_dbm, FLOOR_DB
        if measured.lower_dbm > declared_dbm + policy.level_db:
            self.take(power, policy)
        elif power.is_settled and (self.ignores_cuts or power.has_payload):
            expected_dbm = self.real_dbm(declared_dbm)
            midway_dbm = max((expected_dbm + declared_dbm) / 2, expected_dbm - 10)
            self.complied_s += policy.period_s * (measured.upper_dbm < expected_dbm and measured.power_dbm < midway_dbm)

    def take(self, power: PowerMeasured, policy: Policy) -> None:
        """A rise counts at once. A fall counts only if the interval and a steady declaration bear it out."""
        measured, expected_dbm = power.measured, max(power.declared_dbm + self.over_db, self.fixed_dbm)
        self.sent_dbm, self.complied_s = measured.power_dbm, 0.0
        has_fallen = power.is_settled and measured.upper_dbm < expected_dbm
        if has_fallen or measured.power_dbm > expected_dbm + policy.level_db:
            if power.has_payload:
                self.over_db, self.fixed_dbm = max(measured.power_dbm - power.declared_dbm, 0), FLOOR_DB
            else:
                self.over_db, self.fixed_dbm = 0.0, measured.power_dbm
