"""The joint model as its users see it.

    gain_db = effects + shadowing + sensor gain + nugget + noise

Every term is Gaussian, so a prediction is universal kriging (Rasmussen and Williams, 2006, section 2.7).
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from fusion.links import MEASURED, Links, Sources
from fusion.model.base import CrossCheck, Estimate, FitError, FixedPlaces, Model
from fusion.model.joint.cross_check import cross_check
from fusion.model.joint.drift import survey_drift
from fusion.model.joint.effects import DIFFRACTION, EXPONENT
from fusion.model.joint.fitting import Fit, fit_parameters
from fusion.model.joint.fixed_places import Hyperparameters, JointFixedPlaces
from fusion.model.joint.parameter_uncertainty import ParameterUncertainty
from fusion.model.joint.prediction import Prediction, Predictor
from fusion.model.joint.suspects import fit_without_suspects
from rdz.arrays import FloatArray, IntArray
from rdz.blas import one_thread

MOST_SOURCES = 200
_NEIGHBOURHOODS_A_PART = 6


class _Posterior:
    """What a model shares with its updates that differ only in their values."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.fit.factor)

    @cached_property
    def parameter_uncertainty(self) -> ParameterUncertainty:
        return ParameterUncertainty(self.fit)

    def for_sources(self, sources: Sources) -> "_Posterior":
        """The posterior of the same readings, for transmitters that are now at other places."""
        moved = _Posterior(replace(self.fit, factor=self.fit.factor.for_sources(sources)))
        moved.parameter_uncertainty = self.parameter_uncertainty.for_sources_of(moved.fit.factor.layout.links)
        return moved


class JointModel(Model):
    method = "joint"

    def __init__(self, links: Links) -> None:
        if len(links.sources.ids) > MOST_SOURCES:
            raise FitError(
                f"{len(links.sources.ids):,} transmitters are more than the limit of {MOST_SOURCES}. "
                "Give a moving transmitter one id, and its readings times."
            )
        self.links = links
        drift_sigma_db, drifted = survey_drift(links)
        links = replace(links, drift_sigma_db=drift_sigma_db)
        fit, suspects = fit_without_suspects(links, fit_parameters(links))
        self.suspects = drifted + suspects
        self._hyperparameters = Hyperparameters(
            fit.factor.parameters, fit.log_covariance, self.suspects, drift_sigma_db
        )
        self._posterior, self._solution = _Posterior(fit), fit.solution

    def parameters(self) -> dict[str, float]:
        fitted = self._posterior.fit.factor.parameters
        shadowing = fitted.directional + fitted.common + fitted.own
        return {
            "exponent": float(self._solution.coefficients[EXPONENT]),
            "sigma_db": shadowing**0.5,
            "correlation_distance_m": fitted.correlation_distance_m,
            "correlation_shape": fitted.shape,
            "a": fitted.directional / shadowing,
            "b": fitted.common / shadowing,
            "uncorrelated_db": fitted.nugget**0.5,
            "sensor_gain_db": fitted.gain**0.5,
            "source_level_db": fitted.level**0.5,
            "source_exponent": fitted.slope**0.5,
            "source_pattern_db": fitted.pattern**0.5,
        } | self._terrain_parameters()

    def _terrain_parameters(self) -> dict[str, float]:
        if self.links.terrain is None:
            return {}
        sigma = np.linalg.norm(self._posterior.fit.factor.effects_root[DIFFRACTION])
        return {"terrain_share": float(self._solution.coefficients[DIFFRACTION]), "terrain_share_sigma": float(sigma)}

    @one_thread()
    def predict(self, places_m: FloatArray) -> Estimate:
        count = len(self.links.sources.ids)
        gain_db, covariance = np.empty((len(places_m), count)), np.empty((len(places_m), count, count))
        for part in self._parts(places_m):
            prediction = Prediction(self._posterior.predictor, places_m[part])
            gain_db[part], covariance[part] = (
                prediction.mean_db(self._solution),
                self._covariance(prediction, places_m[part]),
            )
        return self._estimate(gain_db, covariance)

    @one_thread()
    def updated(self, links: Links) -> Self:
        """Parameters and suspects stay. On unchanged geometry the factorisation does too, so this is nearly free."""
        model = copy(self)
        model.links = links
        fit, kept = self._posterior.fit, self._hyperparameters.kept(links)
        known = fit.factor.layout.links
        if kept.sources.ids == known.sources.ids and self._hyperparameters.can_reuse(
            replace(kept, sources=known.sources), known
        ):
            if not np.array_equal(kept.sources.positions_m, known.sources.positions_m):
                model._posterior = self._posterior.for_sources(
                    replace(known.sources, positions_m=kept.sources.positions_m)
                )
            model._solution = fit.factor.solve(np.where(kept.bound == MEASURED, kept.gain_db, fit.solution.values_db))
        else:
            fit = self._hyperparameters.condition(kept)
            model._posterior, model._solution = _Posterior(fit), fit.solution
        return model

    @one_thread()
    def view(self, places_m: FloatArray) -> Callable[[Self], Estimate]:
        prediction, first = Prediction(self._posterior.predictor, places_m), self.predict(places_m)

        @one_thread()
        def estimate(model: Self) -> Estimate:
            if model._posterior is not self._posterior:
                return model.predict(places_m)
            return replace(first, power_db=prediction.mean_db(model._solution) + model.links.sources.offsets_db)

        return estimate

    @one_thread()
    def fixed_places(self, places_m: FloatArray, one_slope: bool = False) -> FixedPlaces:
        posterior = self._posterior
        prediction = Prediction(posterior.predictor, places_m, one_slope)
        added_covariance = self._beyond_kriging(prediction, places_m)
        return JointFixedPlaces(
            self._hyperparameters,
            posterior.fit,
            prediction,
            places_m,
            posterior.parameter_uncertainty.inflation,
            added_covariance,
        )

    @one_thread()
    def cross_check(self) -> CrossCheck | None:
        return cross_check(self._posterior.fit)

    def _parts(self, places_m: FloatArray) -> Iterator[IntArray]:
        """Compact groups of places, which need few neighbourhoods and whose working arrays stay small."""
        factor = self._posterior.fit.factor
        size = int(np.clip(2**19 // ((2 + len(self.links.sources.ids)) * len(factor.effects_root)), 16, 2048))
        size = min(
            size, max(_NEIGHBOURHOODS_A_PART * len(places_m) // len(self._posterior.predictor.neighbourhoods), 16)
        )
        strips = np.array_split(np.argsort(places_m[:, 1], kind="stable"), int(np.sqrt(len(places_m) / size)) + 1)
        for strip in strips:
            ordered = strip[np.argsort(places_m[strip, 0], kind="stable")]
            yield from (ordered[start : start + size] for start in range(0, len(ordered), size))

    @property
    def _gains_are_stated(self) -> bool:
        """Where calibration accounts for the sensors' gains, any further offset belongs to the place, and is real."""
        return bool(np.isfinite(self.links.calibration_sigma_db).any())

    def _covariance(self, prediction: Prediction, places_m: FloatArray) -> FloatArray:
        return self._posterior.parameter_uncertainty.inflation * prediction.covariance() + self._beyond_kriging(
            prediction, places_m
        )

    def _beyond_kriging(self, prediction: Prediction, places_m: FloatArray) -> FloatArray:
        fitted, parameter_uncertainty = self._posterior.fit.factor.parameters, self._posterior.parameter_uncertainty
        unseen = fitted.nugget * np.eye(len(self.links.sources.ids)) + fitted.gain * self._gains_are_stated
        return parameter_uncertainty.inflation * unseen + parameter_uncertainty.covariance(
            prediction.place_design, places_m
        )

    def _estimate(self, gain_db: FloatArray, covariance: FloatArray) -> Estimate:
        sources, stated_db = self.links.sources, self.links.calibration_sigma_db
        gain = self._posterior.fit.factor.parameters.gain
        if self._gains_are_stated:
            gain = float(np.median(stated_db[np.isfinite(stated_db)])) ** 2
        return Estimate(
            sources.ids, gain_db + sources.offsets_db, covariance, gain + self.links.typical_reading_variance
        )
