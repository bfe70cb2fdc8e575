"""Laying a survey on elevation files."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.links import Links
from fusion.model.propagation.terrain import Terrain
from rdz.arrays import FloatArray
from rdz.errors import InputError, listed
from rdz.geometry import Frame

log = logging.getLogger(__name__)


def warn_of_missing_terrain(links: Links, tx_m: FloatArray, rx_m: FloatArray, names: Sequence[str], what: str) -> None:
    """`names` has one for each path."""
    is_off = np.isnan(links.terrain.loss_db(tx_m, rx_m)).ravel() if links.terrain else np.zeros(0, bool)
    if is_off.any():
        named = list(dict.fromkeys(name for name, off in zip(names, is_off, strict=True) if off))
        log.warning(
            "%d of %d %s leave the elevation files or cross a void, and get no credit for terrain: those to %s.",
            is_off.sum(),
            len(is_off),
            what,
            listed(named),
        )


def terrain_under(
    links: Links, path: object, files: Any, frequency_hz: float | None, frame: Frame | int | None
) -> Terrain:
    if frequency_hz is None or not 1e6 <= frequency_hz <= 1e11:
        raise InputError("terrain needs the frequency, from 1 MHz to 100 GHz. Give it as --frequency 868MHz.")
    if frame is None:
        raise InputError(f"{path}: is in metres, so it cannot be laid on the terrain. Name its projection with --epsg.")
    terrain = Terrain(files, frame, frequency_hz)
    if np.isnan(terrain.loss_db(links.tx_m, links.rx_m)).all():
        raise InputError(f"{path}: none of its links lies within the elevation files. Check that they cover the site.")
    names = [links.sensor_ids[sensor] for sensor in links.sensor]
    warn_of_missing_terrain(replace(links, terrain=terrain), links.tx_m, links.rx_m, names, "links")
    if terrain.filled_voids:
        log.warning("filled %d voids in the elevation files from their neighbours.", terrain.filled_voids)
    return terrain
