"""`rdz check`."""

import math
import time
from pathlib import Path
from typing import Any

from fusion.commands.receiver_terms import receiver_terms
from fusion.estimation.basis import SHARED_ANTENNA_M
from fusion.estimation.drive_test import drive_test_options, read_drive_test
from fusion.planning.basis_text import basis_fields, basis_line
from fusion.planning.budgets import unheard_at_the_start
from fusion.planning.local_terrain import with_local_terrain
from fusion.planning.planned_bounds import PlannedBounds, lacks_its_drive_test, planned_bounds
from fusion.planning.site_model import Propagation
from rdz.terminal import JsonFlag, print_json
from rdz.zone.loading import load_zone
from rdz.zone.values import Zone
from rdz.zone.warnings import warnings_for


def check(zone: Path, /, *, json: JsonFlag = False) -> None:
    """Validate a zone file, list all of its errors, and say what each limit will rest on.

    Example: `rdz check zone.yaml`

    Parameters
    ----------
    zone
        The zone file.
    """
    loaded = load_zone(zone)
    counts = {
        "transmitters": len(loaded.transmitters),
        "sensors": len(loaded.sensors),
        "receivers": len(loaded.receivers),
    }
    warnings, limits = warnings_for(loaded), dict[str, dict[str, Any]]()
    propagation = Propagation.given(loaded.simulation, loaded.channel.center_hz)
    if loaded.survey and lacks_its_drive_test(loaded):
        drive_test_options(loaded)
        warnings.append(
            f"the drive test {loaded.survey.path} is not on this machine, so the bases leave it out. Fusion needs it."
        )
    elif not loaded.limits:
        # With limits, the drive test is read for their bases.
        read_drive_test(loaded)
    loaded, terrain_warnings = with_local_terrain(loaded)
    warnings += terrain_warnings
    if loaded.limits:
        planned = planned_bounds(loaded, propagation)
        warnings += _weak_pilot_warnings(loaded, propagation, planned)
        for name, one in planned.heard.bases.items():
            limits[name] = basis_fields(one) | {"shares_antenna_with": _sensors_on_the_antenna(loaded, name)}
    lines: list[str] = []
    for name, terms in receiver_terms(loaded, time.time()):
        limits[name] |= terms.fields
        lines += terms.lines
        warnings += terms.warnings
    if json:
        return print_json({"ok": True, "name": loaded.name, **counts, "warnings": warnings, "limits": limits})
    print(f"{zone}: zone {loaded.name} is valid ({', '.join(f'{key}: {n}' for key, n in counts.items())}).")
    for line in lines:
        print(line)
    if limits:
        _print_limits(limits, propagation)
    for warning in warnings:
        print(f"Warning: {warning}")


def _print_limits(limits: dict[str, dict[str, Any]], propagation: Propagation) -> None:
    print("Once calibrated sensors hear the pilots:")
    for name, one in limits.items():
        print(f"  {basis_line(name, one)}")
        for sensor_id in one["shares_antenna_with"]:
            print(
                f"    {sensor_id} has the same position, so it is taken to share its antenna, with no margin for "
                "multipath. If it has an antenna of its own, give that antenna's position."
            )
    if any(one["basis_cost_db"] is not None for one in limits.values()):
        print(
            f"A cost is an estimate, against a ground-level law with an exponent of {propagation.exponent:g} and "
            f"{propagation.shadowing.sigma_db:g} dB of shadowing (the zone's `simulation`)."
        )


def _sensors_on_the_antenna(zone: Zone, limit: str) -> list[str]:
    if (receiver := zone.receivers.get(limit)) is None or receiver.area:
        return []
    return [
        name
        for name, sensor in zone.sensors.items()
        if sensor.calibration and math.dist(sensor.position.xyz, receiver.position.xyz) <= SHARED_ANTENNA_M
    ]


def _weak_pilot_warnings(zone: Zone, propagation: Propagation, planned: PlannedBounds) -> list[str]:
    warnings = []
    for name, weak in unheard_at_the_start(zone, propagation, planned).items():
        cure = (
            "If you know the site to have more loss than that, state it with `prior`."
            if weak.rests_on_the_prior
            else "The sensors' law does not hold there: if you know of more loss, vouch for it with `path`."
        )
        warnings.append(
            f"until something is measured, the limit at {weak.limit} allows {name} a pilot of {weak.pilot_dbm:.0f} "
            f"dBm, an estimated {weak.lacking_db:.0f} dB too weak for any sensor, so its permit may never rise. {cure}"
        )
    return warnings
