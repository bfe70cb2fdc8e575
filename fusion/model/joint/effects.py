"""The terms that reach across the whole layout: path loss, heights, and each transmitter's level, slope and pattern.

Their coefficients have Gaussian priors and are integrated out. With the wide prior of the intercept, that makes the
likelihood the restricted one.

    trend_db = intercept − 10 · exponent · log10(distance / reference) + heights + level + slope + pattern(azimuth)
               − share · diffraction loss

A slope that is fitted close in says little of far paths, so beyond the farthest reading another exponent takes over.
"""

import numpy as np

from fusion.links import Links, directions, distances_m
from fusion.model.joint.parameters import FREE_SIGMA_DB, Parameters
from fusion.model.propagation.physics import FAR_EXPONENT, FAR_EXPONENT_SIGMA, TERRAIN_SHARE, TERRAIN_SHARE_SIGMA
from rdz.arrays import FloatArray, IntArray

SHARED = 6
"""Intercept, exponent, the gain with each end's height, the far exponent, and the share of the diffraction loss."""
EXPONENT, _FAR_EXPONENT, DIFFRACTION = 1, 4, 5
_PRIOR_MEAN = (0.0, 3.0, 1.0, 1.0, FAR_EXPONENT, TERRAIN_SHARE)
_PRIOR_SIGMA = (FREE_SIGMA_DB, 1.5, 1.0, 1.0, FAR_EXPONENT_SIGMA, TERRAIN_SHARE_SIGMA)
_HEIGHTS_M = (1.0, 100.0)
"""Outside this range, height makes no further difference beyond that to the distance."""
_MOST_SOURCES_WITH_PATTERNS = 48
_MOST_LOCAL_LINKS = 128
_LEVEL, _SLOPE, _PATTERN, _GAIN = (Parameters._fields.index(name) for name in ("level", "slope", "pattern", "gain"))


class Effects:
    """Columns are the shared terms, each source's own, and then the readings' offsets, which predictions leave out."""

    def __init__(self, links: Links) -> None:
        count = len(links.sources.ids)
        self._reference_m = float(np.exp(np.mean(np.log(distances_m(links.tx_m, links.rx_m)))))
        self._farthest_m, self._terrain = float(distances_m(links.tx_m, links.rx_m).max()), links.terrain
        self._reference_heights_db = _height_db(links.tx_m).mean(), _height_db(links.rx_m).mean()
        own = [_LEVEL, _SLOPE] + [_PATTERN] * (4 if count <= _MOST_SOURCES_WITH_PATTERNS else 0)
        self.own_count = len(own)
        self.width = SHARED + count * len(own)
        """How many columns a prediction uses."""
        # A sensor that roams, or has very many links, cannot have its gain kept within one neighbourhood.
        places = np.bincount(np.unique(np.column_stack([links.sensor, links.rx_m]), axis=0)[:, 0].astype(int))
        roaming = np.flatnonzero((places > 1) | (np.bincount(links.sensor) > _MOST_LOCAL_LINKS))
        self.has_local_gain = ~np.isin(links.sensor, roaming)
        past = np.where(links.shared_sigma_db > 0, links.source, -1)
        self.surveyed = np.unique(past[past >= 0])
        self.drift_columns = self.width + len(roaming) + np.arange(len(self.surveyed))
        drift = np.broadcast_to(links.drift_sigma_db, count)[self.surveyed] ** 2 + 1e-6
        self.design = np.zeros((len(links), self.width + len(roaming) + len(drift) + 1))
        terms = self.terms(links.tx_m, links.rx_m)
        self.design[:, :SHARED] = terms[:, :SHARED]
        np.put_along_axis(self.design, self.own_columns(links.source), terms[:, SHARED:], axis=1)
        self.design[:, self.width : -1] = np.hstack([links.sensor[:, None] == roaming, past[:, None] == self.surveyed])
        self.design[:, -1] = links.shared_sigma_db
        self.prior_mean = np.zeros(self.design.shape[1])
        self.prior_mean[:SHARED] = _PRIOR_MEAN
        if links.terrain:
            # The hills have a term of their own, and what is left of a far path is free space.
            self.prior_mean[_FAR_EXPONENT] = 2.0
        self.prior_mean[0] = np.median(links.gain_db)
        self.parameter = np.array([-1] * SHARED + own * count + [_GAIN] * len(roaming) + [-1] * (len(drift) + 1))
        """For each column, the parameter that adds to its prior variance, or −1."""
        self._fixed = np.concatenate(
            [np.square(_PRIOR_SIGMA), np.zeros(count * len(own)), stated_variance(links)[roaming], drift, [1]]
        )
        self._fixed[self.own_columns(np.flatnonzero(np.isnan(links.sources.power_dbm)))[:, 0]] = FREE_SIGMA_DB**2

    def own_columns(self, source: IntArray) -> IntArray:
        return SHARED + self.own_count * source[:, None] + np.arange(self.own_count)

    def terms(self, tx_m: FloatArray, rx_m: FloatArray, one_slope: bool = False) -> FloatArray:
        """The shared terms and a source's own, along a new last axis. With `one_slope` there is no far exponent."""
        length_m = distances_m(tx_m, rx_m)
        near_m = length_m if one_slope else np.minimum(length_m, self._farthest_m)
        loss, far_loss = -10 * np.log10(near_m / self._reference_m), -10 * np.log10(length_m / near_m)
        diffraction = -np.nan_to_num(self._terrain.loss_db(tx_m, rx_m)) if self._terrain else 0.0
        east, north = np.moveaxis(directions(tx_m, rx_m), -1, 0)
        tx_db, rx_db = (
            _height_db(end) - usual for end, usual in zip((tx_m, rx_m), self._reference_heights_db, strict=True)
        )
        # An antenna's second harmonic is usually about half of its first.
        shared = [1.0, loss, tx_db, rx_db, far_loss, diffraction]
        terms = [*shared, 1.0, loss, east, north, (east**2 - north**2) / 2, east * north]
        return np.moveaxis(np.stack(np.broadcast_arrays(*terms[: SHARED + self.own_count])), 0, -1)

    def fitted_variances(self, parameters: Parameters) -> FloatArray:
        return np.array([*parameters, 0.0])[self.parameter]

    def prior_variances(self, parameters: Parameters) -> FloatArray:
        return self._fixed + self.fitted_variances(parameters)

    def membership(self, parameters: Parameters) -> FloatArray:
        """Columns by parameters: the derivative of the log of each prior variance by the log of each parameter."""
        share = self.fitted_variances(parameters) / self.prior_variances(parameters)
        return share[:, None] * (self.parameter[:, None] == np.arange(len(parameters)))


def stated_variance(links: Links) -> FloatArray:
    """For each sensor, the variance of its gain that its calibration admits."""
    return np.minimum(np.nan_to_num(links.calibration_sigma_db, posinf=FREE_SIGMA_DB), FREE_SIGMA_DB) ** 2


def _height_db(places_m: FloatArray) -> FloatArray:
    return 10 * np.log10(np.clip(places_m[..., 2], *_HEIGHTS_M))
