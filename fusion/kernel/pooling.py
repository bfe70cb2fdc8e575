"""What only many links together can show: bursts, fading, and a transmitter's level."""

import math
from collections.abc import Mapping
from statistics import fmean, median, median_high

from fusion.kernel.hearing import is_unheard
from fusion.kernel.link import Link
from fusion.kernel.policy import Policy
from fusion.kernel.state import State
from fusion.kernel.transmitter import Transmitter

Column = Mapping[str, Link]
"""One transmitter's links, by sensor."""

_MEDIAN_OF_CHI_SQUARED = 0.455
_ERROR_OF_A_MEDIAN = 1.25


def pass_a_period(state: State, columns: Mapping[str, Column], current: set[str], policy: Policy) -> None:
    """`current` are the sensors that have given proof in it."""
    air, deviations_db = state.air, []
    hearing = {name for name in current if not air.sensors[name].is_deaf}
    for source, column in columns.items():
        transmitter = state.control.transmitters[source]
        _follow_hearing(transmitter, [link for name, link in column.items() if name in current], policy)
        if hearing and 2 * len(hearing.intersection(column)) >= len(column):
            transmitter.undeclared_s = max(transmitter.undeclared_s - policy.period_s, 0)
        deviations_db += _follow_rise(column, air.fading, policy)
    if len(deviations_db) >= 5:
        # Fading moves nearly all links. A fault at half of the sensors does not, and must not pass for it.
        squares = sorted(one**2 for one in deviations_db)
        seen = min(median(squares) / _MEDIAN_OF_CHI_SQUARED, 100 * squares[len(squares) * 2 // 5])
        # Fading that is not yet known raises false alerts, so it is learnt faster than it is forgotten.
        weight = 1 if not air.fading else 0.3 if air.fading < min(seen, 4 * policy.fading_db**2) else 0.1
        air.fading += weight * (seen - air.fading) + 1e-9


def _follow_hearing(transmitter: Transmitter, links: list[Link], policy: Policy) -> None:
    """A new pilot that goes quiet may only be between its first bursts, so that is no fault yet."""
    hearing = transmitter.hearing
    if expected := [link for link in links if link.is_expected]:
        hearing.follow(expected, policy)
    elif is_unheard(links, policy):
        hearing.quiet_s += policy.period_s
    elif hearing.kind == "new" and not transmitter.declared.pilot_on_channel:
        hearing.quiet_s = 0.0
    for link in expected:
        link.has_returned = False
        if hearing.kind != "new" and hearing.is_lost(policy):
            link.fault = link.fault or "missing"


def _follow_rise(column: Column, fading: float, policy: Policy) -> list[float]:
    """Follow a rise that fading hides on each link. Gives the links' scatter about their median."""
    new, residuals_db = [], []
    for link in column.values():
        if (mean := link.mean) and mean.residual_db is not None:
            new.append((link, mean))
            residuals_db += [] if link.fault else [mean.residual_db]
            mean.residual_db = None
    if len(residuals_db) < 3:
        # A step of the transmitter would pass for fading, which is still a better first guess than none.
        return [] if fading else residuals_db
    middle_db, rise_db = median_high(residuals_db), fmean(residuals_db)
    is_hidden = fading > policy.fading_db**2 and median(mean.count for _, mean in new) >= 4
    if is_hidden and rise_db > policy.step_db + policy.doubt_sigmas * math.sqrt(fading / len(residuals_db)):
        for link, mean in new:
            mean.gain_db, mean.count, link.settling = mean.gain_db + rise_db, min(mean.count, 8), None
            link.protect(0, math.inf)
    return [one - middle_db for one in residuals_db]


def follow_level(transmitter: Transmitter, column: Column, names: set[str], fading: float, policy: Policy) -> None:
    """The median change of its links. After a move, only a change beyond what the move could give is one."""

    def has_a_past(link: Link) -> bool:
        if link.settling:
            return link.settling.guess_db is not None
        return link.mean is not None and not (link.mean.first_db and fading > policy.fading_db**2)

    heard = [(link, mean) for name in names if (mean := (link := column[name]).mean) and link.is_expected]
    changes_db = []
    for link, mean in heard:
        if not has_a_past(link) or (link.missed_s and transmitter.hearing.kind == "steady"):
            continue
        if link.settling is None:
            changes_db.append((link.gain_db if link.gain_db > link.baseline_db else mean.gain_db) - link.baseline_db)
        else:
            assert link.settling.guess_db is not None
            change_db = mean.gain_db + link.settling.shortfall_db - link.settling.guess_db
            multipath_db = policy.doubt_sigmas * _ERROR_OF_A_MEDIAN * policy.multipath_db / math.sqrt(len(heard))
            slack_db = math.hypot(link.settling.guess_sigma_db, multipath_db)
            changes_db.append(min(max(transmitter.level_db, change_db - slack_db), change_db + slack_db))
    if changes_db:
        transmitter.level_db = median(changes_db)
    elif not any(map(has_a_past, column.values())):
        transmitter.level_db = 0.0
    for link, _ in heard:
        link.settle(transmitter.clear_level_db(policy))
