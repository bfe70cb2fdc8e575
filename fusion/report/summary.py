"""The first page in words: the verdict, what qualifies it, and the main facts. Each part has a bounded length."""

import math
from dataclasses import dataclass

import numpy as np

from fusion.report.definitions import ZONE_SUBJECT
from fusion.report.history import History
from fusion.report.limits import Limit
from fusion.report.transmitters import Transmitter
from fusion.report.wording import (
    NOT_RECORDED,
    counted,
    duration,
    duration_or_never,
    frequency,
    in_turn,
    listed,
    sentence_case,
    share,
    shortened,
)

BASES = {"measured": "Measured", "terrain": "Terrain", "vouched": "Vouched for", "free_space": "Free space"}
_GOOD_COVERAGE = 0.9
"""With fewer of the sensors reporting on average, the verdict is never green."""
_NAME_LETTERS = 20


@dataclass(frozen=True)
class Verdict:
    outcome: str
    """`violation`, `incidents`, `incomplete`, `kept` or `no_limits`."""
    headline: str
    text: str


def verdict(history: History) -> Verdict:
    seconds, limits, incidents = history.seconds, history.worst_limits_first, len(history.serious_incidents)
    blind_s = seconds["unknown"] + seconds["unmonitored"]
    over_s = seconds["violation"] + history.whole.repeated_violation_s
    details = [f"For {duration(blind_s)} nothing can be said."] * bool(blind_s)
    if incidents:
        details.append(f"There {'was' if incidents == 1 else 'were'} {counted(incidents, 'incident')}.")
    if (mean := history.coverage.mean_reporting) is not None:
        details.append(f"On average {_out_of(history, mean)} sensors reported while fusion ran.")
    if partial := [one for one in limits if one.undefined]:
        details.append(f"Defined for only part of the time: {_names(partial)}.")
    if over_s:
        outcome, headline = "violation", f"A limit was in violation for {duration(over_s)}."
        over = [one for one in limits if one.violation_s]
        excess_db = max((-(one.history.least_margin_db or 0) for one in over), default=0)
        by = f", by up to {excess_db:.1f} dB" * (excess_db > 0)
        details.insert(0, f"The upper estimate was over the limit at {_names(over)}{by}.")
    elif not history.recorded:
        outcome, headline = "incomplete", "Nothing was recorded in this time."
    elif not limits:
        outcome, headline = "no_limits", "The zone had no limits, so nothing was judged."
    elif incidents:
        outcome, headline = "incidents", "No violation was recorded, but there were serious alerts."
    elif blind_s or partial or history.setbacks or _lacks_sensors(history):
        outcome, headline = "incomplete", "No violation was recorded, but the monitoring was incomplete."
    else:
        outcome, headline = "kept", "No violation was recorded. Every limit was shown to hold."
    return Verdict(outcome, headline, " ".join(details))


def _lacks_sensors(history: History) -> bool:
    if history.coverage.total_s:
        return history.coverage.share < _GOOD_COVERAGE
    return any(one.kind == "silent" for one in history.incidents)


def _names(limits: list[Limit]) -> str:
    return listed((shortened(one.name, _NAME_LETTERS) for one in limits), 2)


def _out_of(history: History, mean: float) -> str:
    """The mean is rounded down, so that nearly all never reads as all."""
    expected = history.coverage.expected
    fewest, most = int(expected.min()), int(expected.max())
    mean = math.floor(10 * mean + 1e-6) / 10
    return f"{mean:,g} of {fewest:,}" + f" to {most:,}" * (most > fewest)


def simulation_notice(history: History) -> str | None:
    sensors = [one for one in history.sensors.values() if one.not_real]
    if not sensors:
        return None
    ways = " or ".join(sorted({way for one in sensors for way in one.not_real}))
    verb = "was" if len(sensors) == 1 else "were"
    return (
        f"{len(sensors):,} of {counted(len(history.sensors), 'sensor')} {verb} {ways}. "
        "What rests on them is no evidence of real emissions in this time."
    )


def cautions(history: History) -> list[str]:
    """What a reader must know before relying on the verdict."""
    texts = []
    if setbacks := history.setbacks:
        longest_s = max(one.from_s - one.to_s for one in setbacks)
        how = f"by {duration(longest_s)}"
        how = how if len(setbacks) == 1 else f"{len(setbacks):,} times, by up to {duration(longest_s)}"
        texts.append(f"Fusion's clock was set back {how}. Where runs overlap, the worst state counts.")
    if history.changes:
        of_limits = sum(one.kind == "Limit" for one in history.changes)
        texts.append(
            f"The record shows {counted(len(history.changes), 'change')} to the zone, {of_limits:,} of them to limits."
        )
    if any(one.is_missing for one in history.definitions):
        texts.append("At its beginning the record does not say how the zone, its limits and its sensors were defined.")
    if not all(one.is_whole or one.is_missing for one in history.definitions):
        which = "Part of this record" if any(one.is_whole for one in history.definitions) else "This record"
        texts.append(
            f"{which} is from an earlier release. It did not record the limits' places, risks, bands and hours, the "
            "boundary, the kinds of radio or its own version. A change to any of those would not show."
        )
    if unknown := sum(one.is_unidentified and bool(one.reporting) for one in history.sensors.values()):
        texts.append(f"The record does not show whether {counted(unknown, 'sensor')} had real radios.")
    if history.acceptances:
        texts.append(f"Operators accepted {counted(len(history.acceptances), 'change')} in the readings as normal.")
    return texts


def main_facts(history: History) -> dict[str, str]:
    zones = [one.facts[ZONE_SUBJECT] for one in history.definitions]
    versions = (one["Software"].replace(NOT_RECORDED, "Version not recorded") for one in zones)
    methods = f", with the {' and '.join(history.methods)} estimator" * bool(history.methods)
    transmitters = [_transmitter(one, history) for one in history.transmitters.values()]
    return {
        "Site": sentence_case(_site(history)),
        "Frequency": _frequencies(history),
        "Transmitters": listed(transmitters, 4) + ". Powers are EIRP, as declared"
        if transmitters
        else sentence_case(NOT_RECORDED),
        "Time covered": _time_covered(history),
        "Sensors": _sensors(history),
        "Software": in_turn(versions, 2) + methods,
    }


def _site(history: History) -> str:
    if not history.definitions or history.definitions[-1].is_missing:
        return NOT_RECORDED
    last = history.definitions[-1]
    local = "" if last.frame else ", in local coordinates"
    if last.is_whole:
        is_redrawn = len({one.facts[ZONE_SUBJECT].get("Boundary") for one in history.definitions} - {None}) > 1
        return "at the end, " * is_redrawn + last.shape(last.content["boundary"], 0) + local
    places_m = list(last.content["sensors"].values()) or [[0, 0]]
    return f"around {last.place(np.mean(places_m, axis=0).tolist())}{local}. The boundary was not recorded"


def _frequencies(history: History) -> str:
    zones = [one.facts[ZONE_SUBJECT] for one in history.definitions if one.is_whole]
    channels = [f"{one['Frequency']} ({one['Width monitored']} wide)" for one in zones]
    used = {frequency(row["center_hz"]) for one in history.transmitters.values() for row in one.sent}
    others = listed(sorted(used - {one["Frequency"] for one in zones}), 3)
    if not channels:
        return f"{others}, as the transmitters declared" if others else sentence_case(NOT_RECORDED)
    return in_turn(channels, 2) + f". Transmitters also declared {others}" * bool(others)


def _transmitter(one: Transmitter, history: History) -> str:
    name, is_on = shortened(one.name, 16), one.on_air & history.recorded
    return f"{name} up to {max(row['power_dbm'] for row in one.sent):.1f} dBm" if is_on else f"{name} not on"


def _time_covered(history: History) -> str:
    seconds, total_s = history.seconds, history.end_s - history.start_s
    judged_s = history.recorded.seconds - seconds["unknown"]
    parts = [f"{state} for {duration(seconds[state])}" for state in ("unknown", "unmonitored") if seconds[state]]
    return ", ".join([f"Judged for {share(judged_s, total_s)} of {duration(total_s)}", *parts])


def _sensors(history: History) -> str:
    coverage, never = history.coverage, sum(not one.reporting for one in history.sensors.values())
    if coverage.mean_reporting is None or not history.sensors:
        return "None was recorded"
    levels = coverage.seconds_by_level()
    parts = [f"{_out_of(history, coverage.mean_reporting)} reported on average"]
    parts += [f"all for {share(levels['all'], coverage.total_s)} of the time that fusion ran"]
    parts += [f"none for {duration(levels['none'])}"] * bool(levels["none"])
    return ", ".join(parts) + f". {never:,} never reported" * bool(never)


def limit_row(limit: Limit, range_s: float) -> tuple[str, ...]:
    protected_s, margin_db = limit.protected.seconds, limit.history.least_margin_db
    held = share(protected_s - limit.not_shown_s, protected_s)
    held += f" of {duration(protected_s)}" * (range_s - protected_s > 0.001)
    return (
        shortened(limit.name, _NAME_LETTERS),
        in_turn((level.partition(" (")[0] for level in limit.values("Limit")), 2),
        in_turn(limit.values("Risk"), 2),
        _bases(limit),
        held if protected_s else "not in force",
        duration_or_never(limit.violation_s),
        "none known" if margin_db is None else f"{margin_db:+.1f} dB",
    )


def _bases(limit: Limit) -> str:
    seconds = limit.seconds_by_basis()
    names = {basis: BASES.get(basis, basis) if basis else NOT_RECORDED for basis in seconds}
    if len(seconds) <= 1:
        return next(iter(names.values()), "never judged")
    return ", ".join(f"{names[basis]} {share(s, sum(seconds.values()))}" for basis, s in seconds.items())
