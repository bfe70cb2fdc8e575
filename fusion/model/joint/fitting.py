"""Restricted maximum likelihood with weak priors, by Newton steps on the average information.

    step = (information + prior precision + bend)⁻¹ · gradient

The step is in the parameters' logarithms. This is AI-REML (Gilmour, Thompson and Cullis, 1995).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fusion.links import MEASURED, Links
from fusion.model.base import FitError
from fusion.model.joint.censoring import first_guess, propagate
from fusion.model.joint.likelihood import MOST_FITTED_LINKS, Factor, Layout, Solution
from fusion.model.joint.parameters import KERNEL, Parameters, Prior
from rdz.arrays import FloatArray

_MOST_STEPS = 40
_LONGEST_STEP = 2.0
_LINKS_FOR_A_START = 400
_MOST_BEND = 0.5
_SETTLED_SIGMAS = 0.02


@dataclass(frozen=True, eq=False)
class Fit:
    factor: Factor
    solution: Solution
    log_covariance: FloatArray
    """The uncertainty of the parameters' logarithms, by Laplace's approximation."""


def fit_parameters(links: Links, start: Parameters | None = None) -> Fit:
    layout = _layout_of(links)
    if not layout.is_fitted:
        part = fit_parameters(_sample(layout, MOST_FITTED_LINKS), start)
        return Fit(*_conditioned(layout, part.factor.parameters, *first_guess(links)), part.log_covariance)
    if start is None and len(links) >= 6 * _LINKS_FOR_A_START:
        # The first, long steps need few links.
        sample = _sample(layout, _LINKS_FOR_A_START)
        start = fit_parameters(sample).factor.parameters if (sample.bound == MEASURED).any() else None
    prior = Prior.for_layout(links)
    logs = prior.centre if start is None else np.log(start)
    factor, solution = _conditioned(layout, Parameters.from_logs(logs), *first_guess(links), rounds=4)
    # A gain of a half in log-likelihood is one standard error. With many links, that is a negligible change.
    tolerance = max(0.01, 2e-4 * len(links))
    for _ in range(_MOST_STEPS):
        gradient, information = factor.derivatives(solution)
        bend = _bend(gradient)
        gradient += prior.gradient(logs)
        curvature = information + np.diag(prior.spread**-2.0)
        step = _newton_step(gradient, curvature + np.diag(bend))
        if gradient @ step / 2 < tolerance:
            break
        height = solution.log_likelihood + prior.log_density(logs)
        for length in (1, 0.4, 0.1):
            trial = Factor(layout, Parameters.from_logs(logs + length * step), factor.noise)
            if (tried := trial.solve(solution.values_db)).log_likelihood + prior.log_density(
                logs + length * step
            ) > height:
                break
        else:
            break
        logs = logs + length * step
        factor, solution = _settled(trial, tried, rounds=2)
    return Fit(*_settled(factor, solution, rounds=30), np.linalg.inv(curvature))


def condition(links: Links, parameters: Parameters, log_covariance: FloatArray) -> Fit:
    """The posterior given other links, under the parameters of an earlier fit."""
    return Fit(*_conditioned(_layout_of(links), parameters, *first_guess(links)), log_covariance)


def _layout_of(links: Links) -> Layout:
    if not len(links):
        raise FitError("there are no readings to fit. At least one sensor must report.")
    if not (links.bound >= MEASURED).any():
        raise FitError(
            "no pilot is detected on any link, and upper bounds alone give no level. Check the transmitters."
        )
    return Layout(links)


def _sample(layout: Layout, most_links: int) -> Links:
    """Whole blocks, from all over the layout. They keep the near pairs that tell shadowing from noise."""
    count = len(layout.blocks) * most_links * 4 // (5 * len(layout.links))
    chosen = [layout.blocks[i] for i in np.linspace(0, len(layout.blocks) - 1, max(count, 1)).astype(int)]
    return layout.links.take(np.concatenate([block.rows[block.given :] for block in chosen])[:most_links])


def _bend(likelihood_gradient: FloatArray) -> FloatArray:
    """The curvature that comes of working in a variance's logarithm, which the average information leaves out.

    It is minus the gradient. Without it, steps swing to and fro about a variance that the readings would make zero.
    Far from the optimum it would only shorten good steps, so it is capped near the most that the priors can balance.
    """
    bend = np.clip(-likelihood_gradient, 0, _MOST_BEND)
    bend[KERNEL] = 0
    return bend


def _newton_step(gradient: FloatArray, curvature: FloatArray) -> FloatArray:
    """Parameters whose step would be too long are damped, so that they do not hold the others back."""
    damping = np.zeros(len(gradient))
    for _ in range(20):
        step = lapack.dgesv(curvature + np.diag(damping), gradient)[2]
        excess = np.abs(step) > _LONGEST_STEP
        if not excess.any():
            break
        damping[excess] = 2 * damping[excess] + np.abs(gradient[excess]) / (4 * _LONGEST_STEP) + 0.05
    return np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)


def _conditioned(
    layout: Layout, parameters: Parameters, values_db: FloatArray, noise: FloatArray, rounds: int = 15
) -> tuple[Factor, Solution]:
    factor = Factor(layout, parameters, noise)
    return _settled(factor, factor.solve(values_db), rounds)


def _settled(factor: Factor, solution: Solution, rounds: int) -> tuple[Factor, Solution]:
    for _ in range(rounds if factor.layout.links.bound.any() else 0):
        values_db, noise, unsettled = propagate(factor, solution)
        if unsettled < _SETTLED_SIGMAS:
            break
        factor = Factor(factor.layout, factor.parameters, noise)
        solution = factor.solve(values_db)
    return factor, solution
