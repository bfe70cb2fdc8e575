"""The rows of a survey, averaged into one value for each link."""

import numpy as np

from fusion.links import AT_LEAST, AT_MOST, MEASURED, Links, Sources
from rdz.arrays import FloatArray, IntArray
from rdz.tables import Table


def averaged_links(
    table: Table,
    sources: Sources,
    source: IntArray,
    sensor_ids: tuple[str, ...],
    sensor: IntArray,
    tx_m: FloatArray,
    rx_m: FloatArray,
    row_gain_db: FloatArray,
    jitter_m: float,
) -> Links:
    """The arrays have a value for each row of the table."""
    # Within a fraction of the jitter, a moving radio has not moved.
    keys = np.column_stack([sensor, source, np.rint(rx_m / (0.2 * jitter_m)), np.rint(tx_m / (0.2 * jitter_m))])
    _, first, link = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    gain_db, variance, reading_variance, bound = _averaged(table, link, row_gain_db)
    return Links(
        sources=sources,
        sensor_ids=sensor_ids,
        calibration_sigma_db=np.full(len(sensor_ids), np.nan),
        source=source[first],
        sensor=sensor[first],
        tx_m=tx_m[first],
        rx_m=rx_m[first],
        gain_db=gain_db,
        variance=variance,
        reading_variance=reading_variance,
        bound=bound,
        shared_sigma_db=np.zeros(len(first)),
    )


def transmit_powers(table: Table, source: IntArray) -> FloatArray:
    power_dbm = table.numbers("tx_power_dbm")
    known = ~np.isnan(power_dbm)
    if known.any():
        table.refuse(np.abs(power_dbm) > 300, "tx_power_dbm", "is no power in dBm. Correct it.")
        partly = ~known & (np.bincount(source, known) > 0)[source]
        table.refuse(partly, "tx_power_dbm", "leaves out a power that this transmitter's other rows give. Fill it in.")
    return power_dbm


def latest_rows(table: Table, source: IntArray, state: FloatArray) -> IntArray:
    """For each source. Times are read only if they make a difference, and without them the file's order holds."""
    changes = (state != state[np.unique(source, return_index=True)[1]][source]).any()
    order = np.argsort(table.times("time"), kind="stable") if changes and "time" in table else np.arange(len(source))
    return order[::-1][np.unique(source[order[::-1]], return_index=True)[1]]


def _averaged(table: Table, link: IntArray, gain_db: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
    """Each link's gain, its variance, that of one reading, and its bound. A measurement goes before any bound."""
    sigma_db = table.numbers("sigma_db")
    if "sigma_db" in table:
        table.refuse(
            (sigma_db < 0) | (sigma_db > 400), "sigma_db", "is no standard deviation in dB. Correct or empty it."
        )
    side = np.where(table.flags("clipped", False), AT_LEAST, np.where(table.flags("detected", True), MEASURED, AT_MOST))
    measured = side == MEASURED
    count, clipped = np.bincount(link, measured), np.bincount(link, side == AT_LEAST)
    bound = np.where(count > 0, MEASURED, np.where(clipped > 0, AT_LEAST, AT_MOST))
    tightest = np.full(len(count), -np.inf)
    np.maximum.at(tightest, link[side == bound[link]], (side * gain_db)[side == bound[link]])

    stated = measured & ~np.isnan(sigma_db)
    usual = float(np.median(sigma_db[stated] ** 2)) if stated.any() else 0.0
    row_variance = np.maximum(np.where(stated, sigma_db**2, usual), 1e-4)
    weights = measured / row_variance
    total = np.maximum(np.bincount(link, weights), 1e-12)
    mean_db = np.bincount(link, weights * gain_db) / total
    # Readings may scatter more than they say. A link with few of them leans on the scatter of the others.
    squares, freedom = np.bincount(link, weights * (gain_db - mean_db[link]) ** 2), np.maximum(count - 1, 0)
    pooled = float(np.median((squares / np.maximum(freedom, 1))[freedom > 0])) if freedom.any() else 1.0
    variance = np.where(count > 0, np.maximum((squares + 2 * pooled) / (freedom + 2), 1) / total, 0)
    return np.where(count > 0, mean_db, bound * tightest), variance, variance * count, bound
