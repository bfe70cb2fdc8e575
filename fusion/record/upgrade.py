"""What releases 0.1 and 0.2 remembered, as the kernel's state. They counted periods, and it counts seconds."""

import math
from collections.abc import Mapping
from typing import Any

from fusion.kernel.excess import OwnedExcess, SensorExcess
from fusion.kernel.governor import OFF, Governor
from fusion.kernel.link import Link
from fusion.kernel.link_mean import LinkMean
from fusion.kernel.state import Air, Control, Sensor
from fusion.links import AT_LEAST, AT_MOST, MEASURED
from rdz.decibels import FLOOR_DB
from rdz.geometry import Position

OLD_KEYS = ("permits", "links", "unexplained", "real_power", "mutes")
_LONGEST_GAP = 300


def old_air(memory: Mapping[str, Any], period_s: float) -> Air:
    air = Air()
    for name, kept in memory.get("links", {}).items():
        air.center_hz, air.fading = kept["setting"][0], kept.get("fading", 0.0)
        links = {source: _link(value, kept.get("past", {}).get(source)) for source, value in kept["links"].items()}
        sigma_db = math.inf if kept["sigma_db"] is None else kept["sigma_db"]
        sensor = air.sensors[name] = Sensor(Position(*kept["setting"][1:]), sigma_db, links)
        sensor.is_deaf = bool(links) and all(link.fault in ("fallen", "missing") for link in links.values())
        if old := memory.get("unexplained", {}).get(name):
            sensor.excess = _sensor_excess(old, period_s)
    return air


def carry_over(memory: Mapping[str, Any], control: Control, wall_s: float, period_s: float) -> None:
    """Give the transmitters, once they are declared, their permits and what was held against them."""
    real = memory.get("real_power", {})
    for name, one in control.transmitters.items():
        if old := memory.get("permits", {}).get(name):
            one.governor = _governor(old, period_s)
        if old := real.get("overs", {}).get(name):
            figures = old["over_db"], old["fixed_dbm"], old["sent_dbm"] if old["is_seen"] else FLOOR_DB
            one.excess = OwnedExcess(period_s * old["hold"], old["is_named"], *figures)
        one.offences = round(math.log(real.get("holds", {}).get(name, 6) / 6, 4))
        gaps = [kept["gaps"][name] for kept in memory.get("links", {}).values() if name in kept.get("gaps", {})]
        if 10 * len(gaps) > len(memory.get("links", {})):
            one.hearing.kind, one.hearing.longest_quiet_s = "bursts", period_s * max(gaps)
    if last_s := memory.get("mutes", {}).get("last_s"):
        control.muted_s = control.clock.now_s - max(wall_s - last_s, 0)


def _link(value: list[Any], past: list[Any] | None) -> Link:
    link, (bound, gain_db, noise) = Link(Position(*value[3:]), proved_s=0.0), value[:3]
    if past or bound == MEASURED:
        link.fault, _, mean_db, count, _, highest_db, origin_db, _ = past or [None, 0, gain_db, 1, *[gain_db] * 4]
        link.mean = LinkMean(mean_db, noise, count, previous_db=mean_db)
        # A lasting rise had become the baseline, while its origin kept it as the transmitter's level.
        link.baseline_db, link.gain_db = (
            highest_db if link.fault else min(highest_db, origin_db),
            max(gain_db, highest_db),
        )
    if bound == AT_LEAST:
        link.at_least_db = gain_db
    elif bound == AT_MOST:
        link.at_most_db, link.missed_s = (gain_db,), math.inf
    return link


def _sensor_excess(old: Mapping[str, Any], period_s: float) -> SensorExcess:
    accepted_db, peak_db = (-math.inf if old[key] is None else old[key] for key in ("accepted_db", "peak_db"))
    return SensorExcess(
        **{key: old[key] for key in ("is_dbm", "power_db", "threshold_db", "floor_db")},
        floors_db={gain: tuple(levels) for gain, levels in old["floors_db"].items()},
        accepted_db=accepted_db,
        peak_db=peak_db,
        quiet_s=period_s * old["quiet"] if old["quiet"] < _LONGEST_GAP else math.inf,
        hold_s=period_s * old["hold"],
    )


def _governor(old: Mapping[str, Any], period_s: float) -> Governor:
    """Release 0.1 had counters where 0.2 had a phase."""
    power_dbm = OFF if old["power_dbm"] is None else old["power_dbm"]
    is_stopped = old.get("phase", "stopped") == "stopped" and power_dbm == OFF
    return Governor(
        center_hz=old["center_hz"],
        power_dbm=power_dbm,
        issued_s=-math.inf,
        is_new=old.get("is_new", old.get("phase") == "starting"),
        ceiling_dbm=max(power_dbm, old["ceiling_dbm"]) if abs(old.get("ceiling_dbm", math.inf)) < 1e3 else power_dbm,
        on_air_s=math.inf,
        on_channel_s=period_s * old.get("periods_on_channel", old.get("on_channel")),
        stopped_s=period_s * old.get("periods", old.get("stopped")) * is_stopped,
        probes=round(math.log2(old["probe_after"] / 30)),
    )
