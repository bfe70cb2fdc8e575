"""What is wrong at the limits, the sensors and the transmitters, in words."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fusion.alert_condition import AlertCondition
from fusion.diagnosis.owners import OwnerSearch
from fusion.ingest.observations import Observations
from fusion.kernel.decision import Decision
from fusion.kernel.evidence import LostLink
from fusion.kernel.site import Site
from fusion.kernel.unowned import unowned_excess
from fusion.model.base import Suspect
from rdz.geometry import Position

_ACCEPT = "What it showed before stays in use until it returns, or an operator runs `rdz accept`."


def at_limits(decision: Decision) -> Iterator[AlertCondition]:
    for name, one in decision.limits.items():
        if one.state == "violation" and one.x is not None and one.y is not None and one.margin_db is not None:
            ranked = sorted(one.shares.items(), key=lambda item: -item[1])[:4]
            text = (
                f"The power at {name} may be {-one.margin_db:.1f} dB over its limit of {one.limit_dbm:g} dBm. "
                f"Shares: {', '.join(f'{source} {share:.0%}' for source, share in ranked)}."
            )
            # While the state is only waiting to improve, the alert keeps the figures of the leak.
            margin_db = one.margin_db if one.margin_db < 0 else None
            yield AlertCondition("leakage", name, text, Position(one.x, one.y, 0), margin_db, one.shares)
        elif one.state == "violation":
            yield AlertCondition("leakage", name, f"The power at {name} was over its limit.")
    for name, (excess_db, place) in decision.threats.items():
        text = (
            f"Sensors hear power that no known transmitter explains. It could put {name} {excess_db:.0f} dB over "
            "its limit. Find it or, if it is a neighbour's, run `rdz accept`."
        )
        yield AlertCondition("stray", name, text, place, -excess_db, periods=2)
    for name in decision.by_an_old_clock:
        text = (
            f"{name} is protected outside its hours, since fusion's clock has jumped or disagrees with most sensors'. "
            "Check the time sources. If the new time is right, run `rdz accept --all`."
        )
        yield AlertCondition("schedule", name, text, periods=2)
    for objection in decision.objections[:1]:
        text = f"All transmitters are stopped, since the checker has found that {objection}. Report this as a bug."
        yield AlertCondition("checker", "fusion", text)


def at_sensors(
    site: Site, seen: Observations, suspects: Iterable[Suspect], is_starting: bool
) -> Iterator[AlertCondition]:
    def at(name: str, kind: str, text: str, margin_db: float | None = None, periods: int = 1) -> AlertCondition:
        if name not in site.zone.sensors:
            return AlertCondition(kind, "survey", text, margin_db=margin_db)
        sources = seen.last_reports[name].sources if name in seen.last_reports else {}
        heard = {n: 10 ** (one.power_db / 10) for n, one in sources.items() if one.detected and n in site.names}
        shares = {source: power / sum(heard.values()) for source, power in heard.items()}
        return AlertCondition(kind, name, text, site.zone.sensors[name].position, margin_db, shares, periods)

    for name in () if is_starting else (name for name in site.zone.sensors if name not in seen.evidence.alive):
        yield at(name, "silent", f"{name} has sent no fresh report for {site.policy.fresh_s:g} s.")
    has_owner = any(one.excess for one in seen.state.control.transmitters.values())
    for name, one in unowned_excess(site, seen.state).items():
        if one.power_db is not None:
            excess_db = one.power_db - one.threshold_db + site.policy.excess_db
            text = f"{name} hears {excess_db:.0f} dB more in the band than noise and the known transmitters explain."
            yield at(name, "unexplained", text, -excess_db, periods=5 if has_owner else 3)
    for suspect in suspects:
        yield at(suspect.sensor_id, "suspect", str(suspect), -abs(suspect.offset_db))
    # A deaf sensor stays so when the links that showed it have left the zone file.
    by_sensor: dict[str, list[LostLink]] = {
        name: []
        for name, one in seen.state.air.sensors.items()
        if one.is_deaf and not any(link.fault for link in one.links.values())
    }
    for link in seen.evidence.lost:
        if link.transmitter not in seen.evidence.lost_pilots or link.fault == "uncalibrated":
            by_sensor.setdefault(link.sensor, []).append(link)
    for name, own in by_sensor.items():
        text = f"At {name}, {_describe(own)}. Check its antenna, cable and calibration. {_ACCEPT}"
        yield AlertCondition("fallen", name, text, site.zone.sensors[name].position)


def at_transmitters(
    site: Site, seen: Observations, decision: Decision, active: Iterable[str]
) -> Iterator[AlertCondition]:
    transmitters = seen.state.control.transmitters
    for name, declared in seen.emissions.items():
        found: list[tuple[str, str, float | None]] = []
        if name in seen.evidence.lost_pilots:
            own = [one for one in seen.evidence.lost if one.transmitter == name]
            text = f"At {len(own)} sensors, {_describe(own)}. Check its pilot, and what the sensors share. {_ACCEPT}"
            yield AlertCondition("pilot", name, text, declared.position)
        if name in decision.outside_m and (declared.on or f"outside.{name}" in active):
            text = f"{name} is {decision.outside_m[name]:,.0f} m outside the zone by its own word, and is told to stop."
            found.append(("outside", text, None))
        if (overrun := decision.overruns.get(name)) and math.isinf(overrun.permitted_dbm):
            text = f"{name} is on the air at {declared.center_hz / 1e6:g} MHz, where it has no permit."
            found.append(("permit", text, None))
        elif overrun:
            sends = "radiates" if overrun.power_dbm == declared.power_dbm else "is heard at about"
            text = f"{name} {sends} {overrun.power_dbm:.1f} dBm, and is permitted {overrun.permitted_dbm:.1f} dBm."
            if transmitters[name].level_db > site.policy.undeclared_db:
                text += " If it sends what it declares, its paths have changed: run `rdz accept`."
            found.append(("permit", text, overrun.permitted_dbm - overrun.power_dbm))
        if (excess := transmitters[name].excess) and excess.is_named and excess.ignores_cuts:
            says = f"declares {declared.power_dbm:.0f} dBm" if declared.on else "says that it is off"
            text = (
                f"{name} {says}, but {excess.fixed_dbm:.0f} dBm is measured from its place. Either its payload ignores "
                "orders, or another emitter stands close beside it. Find which, and switch it off at the source."
            )
            found.append(("overpower", text, (declared.power_dbm if declared.on else 0) - excess.fixed_dbm))
        elif excess and excess.is_named:
            flat = " if its spectrum is flat" * (declared.width_hz > site.zone.channel.sample_rate_hz)
            text = (
                f"{name} sends about {excess.over_db:.0f} dB more than it declares{flat}"
                ", unless another emitter stands close beside it. Limits and permits allow for that until it is seen "
                "to comply, or an operator runs `rdz accept`."
            )
            found.append(("overpower", text, -excess.over_db))
        for kind, text, margin_db in found:
            yield AlertCondition(kind, name, text, declared.position, margin_db, {name: 1.0})
    if muted := seen.state.control.muted:
        text = f"{muted} is muted for a moment, to learn whether the excess that the sensors hear is its own."
        yield AlertCondition("muted", muted, text)


def at_emitters(owners: OwnerSearch) -> Iterator[AlertCondition]:
    if (one := owners.stranger) and one.x is not None and one.y is not None:
        where = "A neighbour outside the zone" if one.state == "outside" else "An unregistered emitter"
        text = (
            f"{where} sends about {one.power_dbm:.0f} dBm, within {one.radius_m:,.0f} m of x {one.x:.0f}, "
            f"y {one.y:.0f}. The chance that it is inside the zone is {one.p_inside:.0%}."
        )
        yield AlertCondition("stranger", "zone", text, Position(one.x, one.y, 0))
    if ranked := sorted(owners.candidates.items(), key=lambda item: -item[1])[:3]:
        chances = ", ".join(f"{name or 'a stranger'} {min(p, 0.97):.0%}" for name, p in ranked if p > 0.05)
        text = f"The sensors hear more than is declared, and cannot tell whose it is. The chances are: {chances}."
        yield AlertCondition("unattributed", "zone", text)


def _describe(lost: list[LostLink]) -> str:
    names = ", ".join(list(dict.fromkeys(one.transmitter for one in lost))[:6])
    if any(one.fault == "uncalibrated" for one in lost):
        return "readings are no longer in dBm"
    if falls_db := [one.fall_db for one in lost if one.fault == "fallen"]:
        return f"the path from {names} has fallen by {np.median(falls_db):.0f} dB"
    return f"the pilot of {names} is no longer heard" if lost else "no pilot has been heard since it went deaf"
