"""`rdz plan`."""

import logging
from itertools import chain, count
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter, validators

from fusion.commands.fitting import fit_with_warnings
from fusion.estimation.drive_test import drive_test_options
from fusion.planning.local_terrain import with_local_terrain
from fusion.planning.picture import save_plan
from fusion.planning.planner import MOST_SENSORS, MOST_SITES, Planner
from fusion.planning.proposal import describe, print_proposal
from fusion.planning.site_model import Propagation, absolute_links
from fusion.planning.zone_file import write_zone
from fusion.survey import read_survey
from rdz.errors import InputError
from rdz.figures import check_picture_path
from rdz.files import refuse_to_overwrite
from rdz.noise import USUAL_FULL_SCALE_DBM
from rdz.tables.places import Points, read_points
from rdz.terminal import JsonFlag, print_json
from rdz.zone.loading import load_zone
from rdz.zone.schema import check_id
from rdz.zone.values import Zone

log = logging.getLogger(__name__)


def _within(least: float, most: float) -> Parameter:
    return Parameter(validator=validators.Number(gte=least, lte=most))


def plan(
    zone: Path,
    /,
    *,
    sensors: Annotated[int | None, _within(1, MOST_SENSORS)] = None,
    target_db: Annotated[float | None, _within(0.1, 100)] = None,
    sites: Path | None = None,
    fresh: bool = False,
    receiver_weight: Annotated[float, _within(0, 1)] = 0.5,
    survey: Path | None = None,
    exponent: Annotated[float | None, _within(1, 8)] = None,
    sigma_db: Annotated[float | None, _within(0.1, 30)] = None,
    correlation_distance_m: Annotated[float | None, _within(0.1, 1e6)] = None,
    full_scale_dbm: Annotated[float, _within(-200, 100)] = USUAL_FULL_SCALE_DBM,
    simulated: bool = False,
    out: Path | None = None,
    map: Path | None = None,
    json: JsonFlag = False,
) -> None:
    """Say how many sensors a zone needs and where, and write the zone file and a map.

    Example: `rdz plan zone.yaml --sensors 24 --out planned.yaml`

    Parameters
    ----------
    zone
        The zone file.
    sensors
        How many there may be in all. By default 24, or those that the zone has if they are more.
    target_db
        Instead, use the fewest that leave this RMSE.
    sites
        A table of allowed places, with an id and coordinates. By default anywhere on the boundary.
    fresh
        Do not keep the zone's own sensors.
    receiver_weight
        How much the receivers count, against the boundary.
    survey
        Fit the propagation to this survey. By default the zone's own, or else its `simulation` values.
    exponent
        Of the path loss.
    sigma_db
        Of the shadowing.
    correlation_distance_m
        At which the shadowing's correlation is a half.
    full_scale_dbm
        The power that reads 0 dBFS, for sensors whose calibration does not say.
    simulated
        Give the new sensors simulated radios, so that the file runs as it stands.
    out
        The new zone file. By default NAME-plan.yaml beside the old.
    map
        The picture. By default the new zone file's name, with .png.
    """
    if sensors and target_db:
        raise InputError("give either --sensors or --target-db.")
    loaded, out = load_zone(zone), out or zone.with_name(f"{zone.stem}-plan.yaml")
    check_picture_path(map := map or out.with_suffix(".png"))
    refuse_to_overwrite(out, *filter(None, (zone, sites, survey)), *loaded.terrain)
    loaded, warnings = with_local_terrain(loaded)
    for warning in warnings:
        log.warning("%s", warning)
    kept = {} if fresh else loaded.sensors
    if len(kept) > MOST_SENSORS:
        raise InputError(f"{zone}: has more sensors than the {MOST_SENSORS} that a plan can hold. Give --fresh.")
    given = {"exponent": exponent, "sigma_db": sigma_db, "correlation_distance_m": correlation_distance_m}
    propagation, basis = _propagation(loaded, survey, {key: value for key, value in given.items() if value})
    points = _sites(sites, loaded) if sites else None
    kept_m = np.array([sensor.position.xyz for sensor in kept.values()]).reshape(-1, 3)
    planner = Planner(loaded, propagation, kept_m, points.places_m if points else None, receiver_weight)
    usual = min(max(24, len(kept)), len(kept) + len(planner.sites_m))
    placement = planner.for_target(target_db) if target_db else planner.for_budget(sensors or usual)
    names = _new_names(set(kept), [points.ids[site] if points else "" for site in placement.sites])
    offsets_db = {name: one.calibration.offset_db for name, one in kept.items() if one.calibration}
    scales_dbm = {name: full_scale_dbm if (own := offsets_db.get(name)) is None else own for name in (*kept, *names)}
    proposal = describe(planner, placement, scales_dbm)
    each = {"radio": {"kind": "sim"}, "calibration": {"offset_db": f"{full_scale_dbm:g}"}} if simulated else {}
    write_zone(out, loaded, not fresh, dict(zip(names, placement.sensors_m[len(kept) :], strict=True)), each)
    save_plan(map, planner, placement.sensors_m, proposal)
    if json:
        return print_json(proposal | {"basis": basis, "zone": str(out), "map": str(map)})
    print(f"This plan rests on {basis}.\n")
    print_proposal(proposal)
    print(f"Wrote {out} and {map}.")


def _propagation(zone: Zone, survey: Path | None, given: dict[str, float]) -> tuple[Propagation, str]:
    if survey and given:
        raise InputError("give either --survey or the propagation's parameters.")
    frame, options = None, None
    if survey is None and zone.survey and not given:
        survey, frame, options = zone.path.parent / zone.survey.path, zone.frame, drive_test_options(zone)
    if survey:
        model = fit_with_warnings(survey, read_survey(survey, frame, options=options), "joint")
        found, source = Propagation.fitted(model, zone.channel.center_hz), f"fitted to {survey}"
        if not len(absolute_links(model.links)):
            log.warning("%s: has no tx_power_dbm, so powers start from the loss of free space at 1 m.", survey)
    else:
        found = Propagation.given(zone.simulation.model_copy(update=given), zone.channel.center_hz)
        source = "assumed, not measured at this site"
    return found, (
        f"an exponent of {found.exponent:.2f}, and shadowing of {found.shadowing.sigma_db:.1f} dB with a correlation "
        f"distance of {found.shadowing.correlation_distance_m:.0f} m ({source})"
    )


def _sites(path: Path, zone: Zone) -> Points:
    points = read_points(path, zone.frame, zone.usual_height_m)
    if len(points.ids) > MOST_SITES:
        raise InputError(f"{path}: has more than the limit of {MOST_SITES:,} sites. Thin them out.")
    return points


def _new_names(taken: set[str], site_names: list[str]) -> list[str]:
    """A site's own name is used where it can be an id."""
    names: list[str] = []
    for site_name in site_names:
        try:
            wanted = [check_id("-".join(site_name.split()))]
        except ValueError:
            wanted = []
        free = (name for name in chain(wanted, (f"s{number:02}" for number in count(1))) if name not in taken)
        names.append(next(name for name in free if name not in names))
    return names
