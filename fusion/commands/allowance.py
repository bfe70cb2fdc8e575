"""`rdz allowance`."""

import json as json_module
import math
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from cyclopts import Parameter, validators

from fusion.estimation.estimator import site_of
from fusion.ingest.observations import Observations
from fusion.ingest.resumption import resume
from fusion.kernel.exposure import Exposure, Plan
from fusion.planning.allowance import allowances
from fusion.planning.basis_text import basis_fields, basis_line
from fusion.planning.newcomer import NewcomerBounds, newcomer_bounds
from fusion.record.journal import Journal
from fusion.record.schema import path_of, reading
from rdz import clock
from rdz.errors import InputError
from rdz.geometry import Position
from rdz.messages import format_time
from rdz.permits.link import check_bandwidth
from rdz.terminal import JsonFlag, print_json, print_table
from rdz.zone.loading import load_zone
from rdz.zone.schema import DEFAULT_HEIGHT_M
from rdz.zone.values import Zone


def allowance(
    zone: Path,
    /,
    *,
    x: float | None = None,
    y: float | None = None,
    lat: float | None = None,
    lon: float | None = None,
    height_m: Annotated[float, Parameter(validator=validators.Number(gte=0, lte=1e5))] = DEFAULT_HEIGHT_M,
    center_hz: Annotated[float | None, Parameter(validator=validators.Number(gte=1e5, lte=1e12))] = None,
    bandwidth_hz: float | None = None,
    database: Path | None = None,
    json: JsonFlag = False,
) -> None:
    """Say how much may be radiated from a place, at any hour, by what the record and the drive test show.

    Example: `rdz allowance zone.yaml --x 100 --y -50`

    Parameters
    ----------
    zone
        The zone file.
    x
        Metres east.
    y
        Metres north.
    lat
        In place of x and y.
    lon
        In place of x and y.
    height_m
        Of the antenna.
    center_hz
        By default the zone's channel.
    bandwidth_hz
        The width that it occupies. By default, and at least, the sensors' sample rate.
    database
        Fusion's record. By default the one in the zone's state folder, if there is one.
    """
    try:
        check_bandwidth(bandwidth_hz)
    except ValueError as error:
        raise InputError(f"--bandwidth-hz: {error}") from error
    loaded = load_zone(zone)
    site, position = site_of(loaded), _position(loaded, (x, y), (lat, lon), height_m)
    targets, now = site.targets, clock.now()
    if not targets.all:
        raise InputError(f"{zone}: has no limit to keep. Add a receiver, or limit_dbm to the boundary.")
    memory = _memory(loaded, database)
    observations = resume(site, Journal(lambda *_: None), memory, now, lambda *_: None, "")[1].observe(now)
    bounds, emissions = newcomer_bounds(loaded, targets, observations, position), observations.emissions
    basis, warnings = _basis(bounds, memory), _warnings(observations)
    # One that is off now may come back, and one that is cut now is at what it last sent.
    others = [(one.power_dbm, one.center_hz) for one in emissions.values()] + [
        (0, center_hz or loaded.channel.center_hz)
    ]
    widths_hz = [*(one.width_hz for one in emissions.values()), max(bandwidth_hz or 0, loaded.channel.sample_rate_hz)]
    found = allowances(
        Exposure(targets, bounds.estimate, np.array(widths_hz), bounds.retuned_db), Plan(*np.array(others, float).T)
    )
    limits = {name: {key: _floored(value) for key, value in vars(one).items()} for name, one in found.items()}
    bases = {name: basis_fields(one) for name, one in bounds.bases.items()}
    place = min(found, key=lambda name: found[name].alone_dbm)
    beside = [one["beside_others_dbm"] for one in limits.values()]
    beside_dbm = None if None in beside else min(filter(lambda value: value is not None, beside))  # type: ignore[type-var]
    if json:
        answer = {"max_power_dbm": limits[place]["alone_dbm"], "beside_others_dbm": beside_dbm, "limited_by": place}
        limits = {name: one | bases[name] for name, one in limits.items()}
        return print_json(answer | {"basis": basis, "limits": limits, "warnings": warnings})
    rows = [
        (name, *("none" if value is None else f"{value:.1f}" for value in one.values())) for name, one in limits.items()
    ]
    print_table(("Limit", "Alone, dBm", "Beside the others, dBm"), rows)
    shared = (
        "the others would have to be cut for it"
        if beside_dbm is None
        else f"{beside_dbm:.1f} dBm with none of the others cut"
    )
    print(f"\nYou may radiate {limits[place]['alone_dbm']:.1f} dBm EIRP alone, limited by {place}; {shared}.")
    print(f"This rests on {basis}. Permits usually allow more once the sensors have heard your pilot.")
    for name, fields in bases.items():
        print(basis_line(name, fields))
    for warning in warnings:
        print(f"Warning: {warning}")


def _floored(power_dbm: float | None) -> float | None:
    return None if power_dbm is None else math.floor(10 * power_dbm) / 10


def _position(zone: Zone, metres: tuple[Any, Any], degrees: tuple[Any, Any], height_m: float) -> Position:
    if None not in degrees and metres == (None, None) and zone.frame:
        metres = tuple(zone.frame.to_metres(*degrees).tolist())
    elif None in metres or degrees != (None, None):
        raise InputError("give --x and --y in metres or, for a zone that is tied to the Earth, --lat and --lon.")
    position, boundary = Position(*metres, height_m), zone.boundary
    if not (np.isfinite(position.xyz).all() and boundary.shape.depth_m(position) >= boundary.guard_m - 0.01):
        raise InputError(
            f"that place is outside the zone, or in its guard area of {boundary.guard_m:g} m. Move inwards."
        )
    return position


def _memory(zone: Zone, database: Path | None) -> dict[str, Any]:
    if database is None and not path_of(zone).exists():
        return {}
    with reading(zone, database) as record, closing(record.execute("SELECT key, value FROM memory")) as rows:
        return {key: json_module.loads(value) for key, value in rows}


def _basis(bounds: NewcomerBounds, memory: dict[str, Any]) -> str:
    parts = [f"{bounds.sensors} sensors as of {format_time(memory.get('time', 0))}"] if bounds.sensors else []
    parts += ["the drive test"] * bounds.has_drive_test
    return " and ".join(parts) or "the cautious prior, since nothing is measured yet"


def _warnings(observations: Observations) -> list[str]:
    held = sorted({link.sensor for link in observations.evidence.lost})
    return [
        f"links of {', '.join(held[:8])} are held at their past. Permits may stay under this allowance until they "
        "return, or an operator runs `rdz accept`."
    ] * bool(held)
