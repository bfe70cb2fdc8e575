"""What all links together show, and how much of it is proven."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.kernel.hearing import is_unheard
from fusion.kernel.link import Fault, Link
from fusion.kernel.policy import Policy
from fusion.kernel.pooling import follow_level, pass_a_period
from fusion.kernel.site import Site
from fusion.kernel.state import Sensor, State
from fusion.links import AT_LEAST, AT_MOST, MEASURED, Links, Sources
from rdz.arrays import BoolArray, FloatArray


class LostLink(NamedTuple):
    sensor: str
    transmitter: str
    fault: Fault
    fall_db: float


@dataclass(frozen=True, eq=False)
class Evidence:
    links: Links
    """As they are remembered, and carried to where their transmitters are."""
    has_credit: BoolArray
    """For each of them, whether its proof is recent enough."""
    links_db: FloatArray
    """The heard ones as sensors by transmitters, with NaN for the others."""
    lost: tuple[LostLink, ...]
    lost_pilots: frozenset[str]
    """The transmitters that have lost most of their links. Such a fault is theirs, and no sensor's."""
    unwatched: frozenset[str]
    """The transmitters whose rise most sensors could not see."""
    complete: frozenset[str]
    """The transmitters whose links are all proven by the latest reports."""
    lost_keys: tuple[str, ...]
    """The sensors by receivers that cannot be believed."""
    alive: frozenset[str]
    """The sensors that have a fresh report."""
    blindness: str | None
    """Why the sensors cannot show the zone to be quiet."""
    is_listening: bool
    """Whether most sensors report in a way that could prove a pilot, whatever faults their links have."""
    has_seen: bool
    """Whether any sensor has ever heard a pilot."""
    is_current: bool
    """Whether the last period's reports are in."""
    is_in_doubt: bool
    """Whether they may be the first sign of a fault."""


def weigh(site: Site, state: State, is_tick: bool, is_period: bool) -> Evidence:
    """Only a tick changes the state."""
    policy, now_s, transmitters = site.policy, state.control.clock.now_s, state.control.transmitters
    sensors = {name: state.air.sensors[name] for name in site.zone.sensors if name in state.air.sensors}
    fresh = {name for name, one in sensors.items() if now_s - one.proved_s <= policy.fresh_s}
    current = {name for name in fresh if now_s - sensors[name].proved_s <= policy.current_s}
    columns: dict[str, dict[str, Link]] = {name: {} for name in site.names}
    for name, sensor in sensors.items():
        for source, link in sensor.links.items():
            if link.mean or link.at_least_db is not None:
                columns[source][name] = link
    if is_period:
        pass_a_period(state, columns, current, policy)

    lost = tuple(
        LostLink(name, source, link.fault, link.fall_db)
        for source, column in columns.items()
        for name, link in column.items()
        if link.fault
    )
    blamed = Counter(one.transmitter for one in lost if one.fault != "uncalibrated")
    lost_pilots = frozenset(name for name in columns if blamed[name] > max(len(columns[name]) / 2, 1))
    faulty = {one.sensor for one in lost if one.transmitter not in lost_pilots or one.fault == "uncalibrated"}
    sound = {name for name in fresh - faulty if not sensors[name].is_deaf}
    known = {name for column in columns.values() for name in column}
    keys = site.key_sensors & known

    unwatched, complete, is_in_doubt = set(), set(), False
    for source, column in columns.items():
        hearing = transmitters[source].hearing
        watching = {name for name, link in column.items() if name in sound and not link.fault}
        expected = sum(column[name].is_expected for name in watching)
        if is_tick:
            names = watching if expected else fresh.intersection(column)
            follow_level(transmitters[source], column, names, state.air.fading, policy)
            for name in () if hearing.is_lost(policy) else watching:
                column[name].proved_s = sensors[name].proved_s
        # Between bursts a miss is no sign of a fault, until no sensor has heard one for long.
        is_paused = hearing.kind == "bursts" and hearing.quiet_s <= hearing.patience_s(policy) / 4
        doubtful = {n for n in watching if column[n].is_doubtful and not (is_paused and column[n].missed_s)}
        if hearing.is_lost(policy) or 2 * len(watching) < len(column):
            unwatched.add(source)
        unproven = {name for name, link in column.items() if link.mean} - (watching & current - doubtful)
        if doubtful and (2 * len(doubtful) > expected or 2 * len(unproven) > len(column) or keys & doubtful):
            is_in_doubt = True
        is_in_doubt |= not is_paused and is_unheard([column[name] for name in fresh.intersection(column)], policy)
        if len(unproven) <= policy.spare_share * len(column) and keys.isdisjoint(unproven):
            complete.add(source)

    alive = frozenset(name for name, one in sensors.items() if now_s - one.reported_s <= policy.fresh_s)
    # A sensor that has never heard a pilot may have no antenna, so it counts only until one has.
    witnesses = {name for name in known if math.isfinite(sensors[name].calibration_sigma_db)} or known
    return Evidence(
        *_links(site, state, sensors, sound & known),
        lost=lost,
        lost_pilots=lost_pilots,
        unwatched=frozenset(unwatched),
        complete=frozenset(complete),
        lost_keys=tuple(sorted(keys - sound)),
        alive=alive,
        blindness=None if sound and 2 * len(witnesses & sound) >= len(witnesses) else _blindness(alive, policy),
        is_listening=bool(fresh) and 2 * len(witnesses & fresh) >= len(witnesses),
        has_seen=bool(known),
        is_current=2 * len(witnesses & current & sound) >= len(witnesses) and keys & sound <= current,
        is_in_doubt=is_in_doubt,
    )


def _blindness(alive: frozenset[str], policy: Policy) -> str:
    if alive:
        return "most sensors are silent, deaf, clipping, losing samples or no longer calibrated"
    return f"no sensor has reported in the last {policy.fresh_s:g} s"


def _links(
    site: Site, state: State, sensors: Mapping[str, Sensor], hearing: set[str]
) -> tuple[Links, BoolArray, FloatArray]:
    """A transmitter that no sensor has heard gets no links. Its bounds would pass for silence."""
    policy, now_s, rows = site.policy, state.control.clock.now_s, []
    transmitters = [state.control.transmitters[name] for name in site.names]
    for i, source in enumerate(site.names):
        transmitter = transmitters[i]
        place, level_db = transmitter.place, max(transmitter.clear_level_db(policy), 0)
        patience_s = policy.fresh_s if transmitter.hearing.kind == "steady" else policy.longest_gap_s
        for k, (name, sensor) in enumerate(sensors.items()):
            if (link := sensor.links.get(source)) is None:
                continue
            change_db, sigma_db = link.carried_to(place, sensor.position, policy)
            gain_db, noise = max(link.gain_db, link.baseline_db + level_db, link.least_db + level_db), (0.0, 0.0)
            has_credit = now_s - link.proved_s <= policy.credit_s
            if link.at_least_db is not None:
                bound, gain_db = AT_LEAST, max(gain_db, link.at_least_db)
            elif link.mean:
                bound, noise = MEASURED, (link.mean.variance + sigma_db**2, link.mean.noise)
            elif link.missed_s >= patience_s and not sigma_db:
                bound, gain_db, has_credit = AT_MOST, min(link.at_most_db), name in hearing
            else:
                continue
            rows.append((k, i, bound, has_credit, gain_db + change_db, *noise, place.x_m, place.y_m, link.at.height_m))
    table = np.array(sorted(rows), float).reshape(-1, 10)
    table = table[np.isin(table[:, 1], table[table[:, 2] >= MEASURED, 1])]
    sensor_number, source_number, bounds = table[:, :3].T.astype(int)
    in_zone = np.flatnonzero([name in sensors for name in site.zone.sensors])[sensor_number]
    places_m, powers_dbm = [one.place.xyz for one in transmitters], [one.declared.power_dbm for one in transmitters]
    links = Links(
        sources=Sources(site.names, np.array(places_m), np.array(powers_dbm)),
        sensor_ids=tuple(sensors),
        calibration_sigma_db=np.array([one.calibration_sigma_db for one in sensors.values()]),
        source=source_number,
        sensor=sensor_number,
        tx_m=table[:, 7:],
        rx_m=site.sensors_m[in_zone],
        gain_db=table[:, 4],
        variance=table[:, 5],
        reading_variance=table[:, 6],
        bound=bounds,
        shared_sigma_db=np.zeros(len(table)),
    )
    links_db = np.full((len(site.zone.sensors), len(site.names)), np.nan)
    links_db[in_zone, source_number] = np.where(bounds >= MEASURED, links.gain_db, np.nan)
    return links, table[:, 3] > 0, links_db
