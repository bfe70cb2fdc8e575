"""The slow part of fusion: fitting the model, and mapping it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fusion.links import MEASURED, Links
from fusion.live.outlook import Outlook
from fusion.model.base import Estimate, FitError, Model
from rdz.messages import BoundaryProfile, LeakageMap

log = logging.getLogger(__name__)

_MOST_DRIFT_DB = 2.0
_MOST_ROUNDS_BETWEEN_FITS = 60


@dataclass(frozen=True, eq=False)
class Round:
    model: Model | None
    failure: str | None
    """Why the latest fit failed. `model` then has the last good parameters, if there are any."""
    pictures: tuple[BoundaryProfile, LeakageMap]


class Refitter:
    """Fits when the readings have changed. While they hold still, new maps come from the cached geometry."""

    def __init__(self, fit: Callable[[Links], Model], outlook: Outlook) -> None:
        self._fit, self._outlook = fit, outlook
        self._last_good: tuple[Model, Links, Callable[[Model], Estimate]] | None = None
        self._rounds_since_fit = 0
        self._failure: str | None = None

    def run(self, links: Links, radiating: list[str]) -> Round:
        self._rounds_since_fit += 1
        try:
            if self._is_due(links):
                model = self._fit(links)
                self._last_good, self._rounds_since_fit = (model, links, model.view(self._outlook.places_m)), 0
            self._failure = None
        except Exception as error:  # Whatever goes wrong in one fit, the watch must go on.
            if str(error) != self._failure:
                log.warning("the fit failed: %s", error, exc_info=not isinstance(error, FitError))
            self._failure = str(error) or type(error).__name__
        if self._last_good is None:
            return Round(None, self._failure, self._outlook.messages(None))
        model, fitted, view = self._last_good
        try:
            model = model if links is fitted else model.updated(links)
            return Round(model, self._failure, self._outlook.messages(view(model).of(radiating)))
        except (FitError, np.linalg.LinAlgError) as error:
            return Round(model, self._failure or str(error), self._outlook.messages(None))

    def _is_due(self, links: Links) -> bool:
        if self._last_good is None or self._failure or self._rounds_since_fit > _MOST_ROUNDS_BETWEEN_FITS:
            return True
        fitted = self._last_good[1]
        if not links.has_geometry_of(fitted):
            return True
        allowed_db = _MOST_DRIFT_DB + 3 * np.sqrt(links.variance + fitted.variance)
        return bool(np.any((np.abs(links.gain_db - fitted.gain_db) > allowed_db) & (links.bound >= MEASURED)))
