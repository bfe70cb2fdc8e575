"""Running a scenario in one world, or in many."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import repeat

from numpy.linalg import LinAlgError

from fusion.record.journal import Journal
from rdz.messages import Alert, Permit, ReceiverEstimate, ZoneSummary
from rdz.zone.schema import BOUNDARY
from rdz.zone.values import Zone
from sim_backend.closed_loop import ClosedLoop
from sim_backend.cores import on_all_cores
from sim_backend.events import FusionEvent
from sim_backend.scenarios.loading import Check, Scenario
from sim_backend.scenarios.snapshot import LimitSnapshot, Snapshot

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Verdict:
    """One expectation, over all worlds."""

    check: Check
    worlds: int
    failures: dict[int, str]
    """What happened instead, by the world's seed."""

    @property
    def holds(self) -> bool:
        return self.worlds - len(self.failures) >= self.check.expectation.share * self.worlds - 1e-9


@dataclass(frozen=True)
class Outcome:
    scenario: Scenario
    verdicts: tuple[Verdict, ...]
    seed: int
    run: list[Snapshot]
    """Of the world with that seed: the first in which a failed expectation fails, or else the first of all."""

    @property
    def holds(self) -> bool:
        return all(verdict.holds for verdict in self.verdicts)


@dataclass(frozen=True)
class Crash:
    """A scenario that could not be run to its end."""

    scenario: Scenario
    error: str
    trace: str


def judge(scenario: Scenario, seeds: int = 1, iq: bool = False, on_progress: Progress = lambda _: None) -> Outcome:
    """Seeds count up from the zone file's."""
    every_seed = range(scenario.zone.simulation.seed, scenario.zone.simulation.seed + seeds)
    if seeds == 1:
        run = run_world(scenario, every_seed[0], iq, on_progress)
        found = [[check.expectation.failure(run) for check in scenario.checks]]
    else:
        found = on_all_cores(_failures, zip(repeat(scenario), every_seed, repeat(iq)), on_progress)
    verdicts = tuple(
        Verdict(check, seeds, {seed: text for seed, text in zip(every_seed, texts, strict=True) if text})
        for check, texts in zip(scenario.checks, zip(*found, strict=True), strict=True)
    )
    shown = min((min(verdict.failures) for verdict in verdicts if not verdict.holds), default=every_seed[0])
    return Outcome(scenario, verdicts, shown, run if seeds == 1 else run_world(scenario, shown, iq))


def run_world(
    scenario: Scenario,
    seed: int,
    iq: bool = False,
    on_progress: Progress = lambda _: None,
    journal: Journal | None = None,
) -> list[Snapshot]:
    """In each period events happen, transmitters act on their last permit, sensors report and fusion decides."""
    zone = replace(scenario.zone, simulation=scenario.zone.simulation.model_copy(update={"seed": seed}))
    due, run, back_at = defaultdict(list), [], 0
    for timed in scenario.events:
        due[timed.period].append(timed.event)
    with _watching_the_log():
        loop = ClosedLoop(zone, scenario.method, iq=iq, start_s=scenario.start_s, journal=journal)
        for period in range(1, scenario.periods + 1):
            for event in due[period]:
                loop.apply(event)
                if isinstance(event, FusionEvent):
                    loop.stop_fusion(is_crash=event.fusion == "restart")
                    zone, back_at = scenario.reloaded[event.zone] if event.zone else zone, period + event.down_for
            if loop.is_down and period >= back_at:
                loop.start_fusion(zone)
            loop.obey()
            loop.listen(loop.zone.sensors)
            loop.decide()
            run.append(_snapshot(loop, zone, period))
            on_progress(period / scenario.periods)
    return run


def _failures(scenario: Scenario, seed: int, iq: bool) -> list[str | None]:
    run = run_world(scenario, seed, iq)
    return [check.expectation.failure(run) for check in scenario.checks]


def _snapshot(loop: ClosedLoop, zone: Zone, period: int) -> Snapshot:
    published, scene, limits = loop.published, loop.scene, {}
    targets = loop.monitor.site.targets
    for target in targets.all:
        estimate = published.get(target.name if target.name == BOUNDARY else f"receiver/{target.name}")
        if loop.is_down or not isinstance(estimate, ReceiverEstimate):
            estimate = ReceiverEstimate(
                time=loop.now.wall_s, state="unknown", limit_dbm=target.limit_dbm, risk=target.protection.risk
            )
        true_dbm = scene.true_dbm(targets.places_m[target.places], target.protection).max()
        limits[target.name] = LimitSnapshot(estimate, float(true_dbm))
    summary = published.get("fusion/summary")
    permits = {name: published.get(f"tx/{name}/permit") for name in (*loop.zone.transmitters, *zone.transmitters)}
    sent_dbm = {name: setting.power_dbm for name, setting in scene.settings.items() if setting}
    cuts_db = [one.power_dbm - sent_dbm.get(name, -math.inf) for name, one in scene.behaviours.items() if one.on]
    return Snapshot(
        period=period,
        state=summary.state if isinstance(summary, ZoneSummary) and not loop.is_down else "unknown",
        limits=limits,
        transmitters=tuple(zone.transmitters),
        permits={name: one for name, one in permits.items() if isinstance(one, Permit) and not loop.is_down},
        sent_dbm=sent_dbm,
        deepest_cut_db=max(cuts_db, default=0),
        alerts={one.id: one for name, one in published.items() if isinstance(one, Alert) and name != "event"},
    )


class _Watch(logging.Handler):
    """Fusion outlives a bug in a fit, and only logs it. A verdict must not rest on such a run."""

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if error and not isinstance(error, LinAlgError):
            raise error
        if record.levelno >= logging.ERROR:
            logging.getLogger().handle(record)


@contextmanager
def _watching_the_log() -> Iterator[None]:
    """The timeline tells what fusion would log."""
    logger, watch = logging.getLogger("fusion"), _Watch()
    level, propagates = logger.level, logger.propagate
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    logger.addHandler(watch)
    try:
        yield
    finally:
        logger.removeHandler(watch)
        logger.propagate = propagates
        logger.setLevel(level)
