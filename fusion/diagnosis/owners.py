"""Each transmitter's real power, period by period, and whose the excess is if there is one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.diagnosis.odds import OwnerOdds
from fusion.diagnosis.payload_levels import LevelWindow, SensorLevels
from fusion.diagnosis.stranger import locate_stranger
from fusion.emission import Emission
from fusion.ingest.observations import Observations
from fusion.kernel.events import Emitter, Event, Measured, Owner, PowerMeasured, Suspicion
from fusion.kernel.site import Site
from fusion.model.payloads.attribution import TOLERANCE_DB, Attribution, attribute
from fusion.model.payloads.regression import estimate_powers
from fusion.model.propagation.physics import Physics
from rdz.clock import CLOCK_TOLERANCE_S
from rdz.decibels import FLOOR_DB, less_db, to_db
from rdz.messages.emitters import Stranger
from rdz.zone.schema import Channel

_WORTH_A_MUTE, _STILL_COUNTS, _COUNTS, _IS_NAMED, _IS_A_STRANGER = 0.03, 0.2, 0.8, 0.99, 0.95
"""The chances that each takes."""
_HEARD_OVER_DB = 4.0
_RELOCATE_PERIODS, _RELOCATE_DB = 5, 3.0


@dataclass(frozen=True)
class _Declared:
    """The most that a transmitter has declared on the sensors' channel while their newest reports were taken."""

    total_dbm: float = FLOOR_DB
    pilot_dbm: float = FLOOR_DB
    wider_db: float = 0.0
    """How much more the whole payload is than what lies within the sensors' band, if its spectrum is flat."""
    is_settled: bool = True

    @classmethod
    def of(cls, recent: list[Emission], channel: Channel) -> Self:
        is_settled = len({(one.on, one.power_dbm, one.center_hz, one.position) for one in recent}) == 1
        rate_hz = channel.sample_rate_hz
        heard = [e for e in recent if e.on and abs(e.center_hz - channel.center_hz) < (e.width_hz + rate_hz) / 2]
        if not heard:
            return cls(is_settled=is_settled)
        most, wider_db = max(heard, key=lambda one: one.power_dbm), min(to_db(one.width_hz / rate_hz) for one in heard)
        return cls(most.power_dbm, most.pilot_dbm if most.pilot_on_channel else FLOOR_DB, wider_db, is_settled)

    def total_with(self, payload_dbm: float) -> float:
        """The whole power, for so much payload in the sensors' band."""
        return to_db(10 ** (self.pilot_dbm / 10) + 10 ** (min(payload_dbm + self.wider_db, -FLOOR_DB) / 10))

    def payload_within(self, total_dbm: float) -> float:
        return max(less_db(total_dbm, self.pilot_dbm) - self.wider_db, FLOOR_DB)

    def beside(self, name: str, measured: Measured) -> PowerMeasured:
        has_payload = less_db(self.total_dbm, self.pilot_dbm) > self.pilot_dbm
        return PowerMeasured(name, measured, self.total_dbm, has_payload, self.is_settled)


class OwnerSearch:
    def __init__(self, site: Site, physics: Physics) -> None:
        self._site, self._physics, self._names = site, physics, site.names
        self._window, self._odds = LevelWindow(site.zone), OwnerOdds(len(site.names))
        self.measured: dict[str, Measured] = {}
        """Of the transmitters for which the sensors give a figure."""
        self.stranger: Stranger | None = None
        self._measured_s, self._weighings = -np.inf, 0
        self._suspect: PowerMeasured | None = None
        self._muted: str | None = None
        self._located: tuple[Mapping[str, float], int] = ({}, 0)
        """The powers that the stranger was located from, and the periods since."""

    @property
    def candidates(self) -> dict[str | None, float]:
        """If there is an excess and nobody can be named: each transmitter's chance, and a stranger's under None."""
        is_open = self._odds.are_enough and not self.stranger
        return dict(zip([*self._names, None], self._odds.chances.tolist(), strict=True)) if is_open else {}

    def forget(self) -> None:
        self._odds.forget()

    def follow(self, seen: Observations, tell: Callable[[Event], object]) -> None:
        """Once a period."""
        control, policy = seen.state.control, self._site.policy
        if self._muted and not control.muted and self._suspect:
            self._odds.outlasted_a_mute(self._names.index(self._muted))
        self._muted = control.muted
        starts_s = (one.time - (one.spectrum.span_s if one.spectrum else 0) for one in seen.reports.values())
        age_s = min(seen.now.wall_s - np.median([*starts_s, seen.now.wall_s]), policy.fresh_s)
        span_s = control.clock.now_s - age_s - min(CLOCK_TOLERANCE_S, policy.period_s), control.clock.now_s
        recent = {name: control.transmitters[name].between(*span_s) for name in self._names}
        declared = {name: _Declared.of(emissions, self._site.zone.channel) for name, emissions in recent.items()}
        payloads_dbm = np.array([one.payload_within(one.total_dbm) for one in declared.values()])
        if heard := self._window.levels(seen, recent, payloads_dbm):
            self._measured_s, self._weighings = seen.now.steady_s, self._weighings + 1
            self._weigh(seen, heard, declared, tell)
        elif seen.now.steady_s > self._measured_s + policy.fresh_s:
            self.measured = {}
        self.stranger = self.stranger if self._odds.chances[-1] >= 0.5 else None
        emitter, suspicion = Emitter({}, {}), Suspicion()
        if self.stranger and self.stranger.state == "outside":
            emitter, self._suspect = Emitter({}, self._located[0]), None
        elif self.stranger:
            emitter = Emitter({name: one.power_dbm for name, one in self.stranger.limits.items()}, {})
        # After a restart, what was known of a stranger stands until there has been time to find it again.
        if emitter != control.emitter and (self.stranger or self._weighings > _RELOCATE_PERIODS):
            tell(emitter)
        if self._suspect and self._suspect.declared_dbm > FLOOR_DB:
            suspicion = Suspicion(self._suspect.transmitter, self._suspect.measured.power_dbm)
        if suspicion != control.suspicion:
            tell(suspicion)

    def _weigh(
        self,
        seen: Observations,
        heard: SensorLevels,
        declared: Mapping[str, _Declared],
        tell: Callable[[Event], object],
    ) -> None:
        transmitters, allowed_dbm = seen.state.control.transmitters, []
        for name, one in declared.items():
            # Beside a strong pilot a weak payload does not matter, and what is held against its owner is no news.
            excess = transmitters[name].excess
            known_dbm = excess.real_dbm(one.total_dbm) + 1 if excess and excess.is_named else one.total_dbm
            most_dbm = max(
                one.payload_within(known_dbm), one.payload_within(one.total_dbm + TOLERANCE_DB) - TOLERANCE_DB
            )
            allowed_dbm.append(FLOOR_DB if name == self._muted else most_dbm)
        found = attribute(heard.levels, np.array(allowed_dbm), heard.geometry)
        is_excess = not self._muted and self._odds.add(found)
        estimated = estimate_powers(heard.levels, found.best_db)
        upper_dbm = estimated.upper_db + heard.shortfall_db(np.maximum(estimated.power_db, FLOOR_DB))
        figures_dbm = np.column_stack([estimated.power_db, estimated.lower_db, upper_dbm]).tolist()
        rows = zip(declared.items(), figures_dbm, heard.levels.is_measurable, strict=True)
        self.measured = {name: Measured(*map(one.total_with, figures)) for (name, one), figures, can in rows if can}
        powers = {name: declared[name].beside(name, one) for name, one in self.measured.items()}
        for name, power in powers.items():
            if transmitters[name].excess and found.p_stranger < _IS_A_STRANGER:
                tell(power)
        if self._muted is None:
            self._suspect = None
            if is_excess and self._odds.are_enough:
                self._charge(seen, powers, tell)
        elif self._suspect and found.p_comply > 0.5 and not seen.emissions[self._muted].on:
            self._name(self._suspect, True, tell)
        if is_excess and self._odds.chances[-1] >= (0.5 if self.stranger else _IS_A_STRANGER):
            self._follow_stranger(seen, heard, found)
        if self.stranger or found.p_stranger > 0.5:
            # The regression has shared out the stranger's power among the transmitters, so only its upper ends hold.
            self.measured = {
                name: Measured(min(one.power_dbm, declared[name].total_dbm), declared[name].pilot_dbm, one.upper_dbm)
                for name, one in self.measured.items()
            }

    def _charge(self, seen: Observations, powers: Mapping[str, PowerMeasured], tell: Callable[[Event], object]) -> None:
        """Count or name each transmitter that the odds point to, and find the one to test."""
        chances, is_steady = self._odds.chances[:-1], self._odds.are_steady
        for source in (source for source in np.argsort(chances) if self._names[source] in powers):
            power, chance = powers[name := self._names[source]], chances[source]
            excess = seen.state.control.transmitters[name].excess
            if chance >= _IS_NAMED:
                self._name(power, is_steady, tell)
                continue
            if chance >= _COUNTS or (excess and chance < _STILL_COUNTS):
                tell(Owner(power, "likely" if chance >= _COUNTS else "unlikely", is_steady))
            if (
                chance >= _WORTH_A_MUTE
                and is_steady
                and not ((excess and excess.is_named) or self._odds.was_tested(source))
            ):
                self._suspect = power

    def _name(self, power: PowerMeasured, is_steady: bool, tell: Callable[[Event], object]) -> None:
        tell(Owner(power, "named", is_steady))
        self._suspect = None
        self._odds.forget()

    def _follow_stranger(self, seen: Observations, heard: SensorLevels, found: Attribution) -> None:
        calibrated = {n: one.excess for n, one in seen.state.air.sensors.items() if one.excess and one.excess.is_dbm}
        heard_dbm = {name: one.power_db for name, one in calibrated.items() if one.power_db is not None}
        under_dbm = {name: one.threshold_db for name, one in calibrated.items() if name in seen.reports}
        levels = zip(heard.sensor_ids, heard.levels.level_db, heard.levels.is_bound, found.known_db, strict=True)
        for name, level_dbm, is_bound, known_dbm in (one for one in levels if one[0] in calibrated):
            heard_dbm.pop(name, None)
            under_dbm[name] = float(level_dbm)
            if not is_bound and level_dbm > known_dbm + _HEARD_OVER_DB:
                heard_dbm[name] = less_db(level_dbm, known_dbm)
        before_dbm, periods = self._located
        has_risen = any(level > before_dbm.get(name, np.inf) + _RELOCATE_DB for name, level in heard_dbm.items())
        self._located = before_dbm, periods + 1
        if heard_dbm and (self.stranger is None or has_risen or periods >= _RELOCATE_PERIODS):
            site, paths = self._site, seen.state.fit or seen.state.prior
            assert paths
            known = site.zone, site.targets, self._physics, seen.evidence.links, paths.gains.by_the_law > 0
            unheard_dbm = {name: level for name, level in under_dbm.items() if name not in heard_dbm}
            self.stranger = locate_stranger(*known, heard_dbm, unheard_dbm, seen.now.wall_s)
            self._located = under_dbm | heard_dbm, 0
