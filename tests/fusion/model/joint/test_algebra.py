"""The fast paths, against the plain dense solve."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal, truncnorm

from fusion import fit
from fusion.links import directions
from fusion.model.joint import fitting, likelihood, neighbourhoods
from fusion.model.joint.effects import SHARED
from fusion.model.joint.fitting import condition, fit_parameters
from fusion.model.joint.likelihood import Factor, Layout
from fusion.model.joint.neighbourhoods import Block
from fusion.model.joint.parameters import Parameters, Prior
from fusion.model.joint.prediction import Prediction, Predictor
from rdz.geometry import Grid, at_height
from rdz.zone.schema import Simulation
from sim_backend.trials import Trial, survey_of

PARAMETERS = Parameters(20, 15, 12, 3, 2, 90, 1.2, 2, 0.05, 1.5)
FIELD = Simulation(seed=3, a=0.3, b=0.2)


def irregular(sensors, sources):
    trial, generator = Trial.on_a_ring(FIELD, 4, sources=sources), np.random.default_rng(0)
    return survey_of(
        trial.world, trial.links.sources.positions_m, at_height(generator.uniform(-600, 600, (sensors, 2)), 2)
    )


@pytest.fixture(scope="module")
def awkward():
    """A transmitter that has moved, a sensor that roams, missing links and uneven heights."""
    links, generator = irregular(20, 3), np.random.default_rng(1)
    tx_m, rx_m = links.tx_m.copy(), links.rx_m.copy()
    tx_m[links.source == 0, :2] += generator.normal(0, 40, (20, 2))
    rx_m[:, 2] += links.sensor % 5
    return replace(links, tx_m=tx_m, rx_m=rx_m, sensor=np.minimum(links.sensor, 15)).take(generator.random(60) < 0.9)


def shadowing(p, first, second):
    (source, tx_m, rx_m), (other, other_tx_m, other_rx_m) = first, second
    near, unmoved = (
        np.exp2(-((cdist(a, b) / p.correlation_distance_m) ** p.shape))
        for a, b in ((rx_m, other_rx_m), (tx_m, other_tx_m))
    )
    cosine = directions(tx_m, rx_m) @ directions(other_tx_m, other_rx_m).T
    return near * (p.directional * cosine + p.common + p.own * unmoved * (source[:, None] == other))


def dense_covariance(layout, p):
    links, effects = layout.links, layout.effects
    ends = links.source, links.tx_m, links.rx_m
    gains = p.gain * (links.sensor[:, None] == links.sensor) * effects.has_local_gain
    local = shadowing(p, ends, ends) + gains + np.diag(p.nugget + links.variance + 1e-3)
    return local + effects.design * effects.prior_variances(p) @ effects.design.T


def dense_prediction(layout, p, factorised, place_m):
    links, effects, count = layout.links, layout.effects, len(layout.links.sources.ids)
    here = np.arange(count), links.sources.positions_m, np.tile(place_m, (count, 1))
    design, terms = np.zeros((count, effects.design.shape[1])), effects.terms(*here[1:])
    design[:, :SHARED] = terms[:, :SHARED]
    np.put_along_axis(design, effects.own_columns(here[0]), terms[:, SHARED:], axis=1)
    weighted = design * effects.prior_variances(p)
    across = shadowing(p, here, (links.source, links.tx_m, links.rx_m)) + weighted @ effects.design.T
    weights = cho_solve(factorised, across.T).T
    mean = design @ effects.prior_mean + weights @ (links.gain_db - effects.design @ effects.prior_mean)
    return mean, shadowing(p, here, here) + weighted @ design.T - weights @ across.T


def test_the_likelihood_and_cross_validation_terms_are_those_of_the_dense_model(awkward):
    layout = Layout(awkward)
    factor, covariance = Factor(layout, PARAMETERS, awkward.variance), dense_covariance(layout, PARAMETERS)
    solution, centred = (
        factor.solve(awkward.gain_db),
        awkward.gain_db - layout.effects.design @ layout.effects.prior_mean,
    )
    expected = multivariate_normal(cov=covariance).logpdf(centred) + len(awkward) / 2 * np.log(2 * np.pi)
    precision, members = np.linalg.inv(covariance), np.eye(16)[awkward.sensor]
    assert solution.log_likelihood == pytest.approx(expected)
    np.testing.assert_allclose(factor.scores(solution), precision @ centred, atol=1e-8)
    np.testing.assert_allclose(factor.precisions(), np.diag(precision), atol=1e-8)
    group_precision = factor.group_precision(awkward.sensor, np.ones(len(awkward)))[:, 0, 0]
    np.testing.assert_allclose(group_precision, np.diag(members.T @ precision @ members), atol=1e-8)


@pytest.mark.parametrize("in_blocks", [False, True])
def test_the_gradient_matches_finite_differences(awkward, in_blocks):
    blocks = [Block(np.arange(20), 0), Block(np.arange(10, 40), 10), Block(np.arange(25, len(awkward)), 15)]
    layout = Layout(awkward, blocks if in_blocks else None)

    def height(step):
        return (
            Factor(layout, Parameters.from_logs(np.log(PARAMETERS) + step), awkward.variance)
            .solve(awkward.gain_db)
            .log_likelihood
        )

    factor = Factor(layout, PARAMETERS, awkward.variance)
    expected = [(height(step) - height(-step)) / 2e-5 for step in 1e-5 * np.eye(len(PARAMETERS))]
    np.testing.assert_allclose(factor.derivatives(factor.solve(awkward.gain_db))[0], expected, atol=1e-5)


def compared(links, places_m):
    layout = Layout(links)
    factor = Factor(layout, PARAMETERS, links.variance)
    prediction = Prediction(Predictor(factor), places_m)
    factorised = cho_factor(dense_covariance(layout, PARAMETERS))
    exact = [dense_prediction(layout, PARAMETERS, factorised, place_m) for place_m in places_m]
    means, covariances = map(np.array, zip(*exact, strict=True))
    return prediction.mean_db(factor.solve(links.gain_db)), means, prediction.covariance(), covariances


@pytest.mark.parametrize("repeats", [1, 5], ids=["few places", "many places"])
def test_a_small_prediction_is_exact(awkward, repeats):
    places_m = np.array([[0, 0, 2], [700, 20, 9], awkward.rx_m[0]] * repeats, float)
    mean, exact_mean, covariance, exact = compared(awkward, places_m)
    np.testing.assert_allclose(mean, exact_mean, atol=1e-6)
    np.testing.assert_allclose(covariance, exact, atol=1e-6)


@pytest.mark.parametrize(
    "links", [irregular(250, 4), Trial.on_a_ring(FIELD, 150, sources=7).links], ids=["area", "ring"]
)
def test_a_large_prediction_is_close_to_exact(links):
    places_m = at_height(np.random.default_rng(2).uniform(-700, 700, (25, 2)), 2)
    mean, exact_mean, *covariances = compared(links, places_m)
    sigma, exact_sigma = (np.sqrt(np.diagonal(c, axis1=1, axis2=2)) for c in covariances)
    assert 0 < np.sqrt(np.mean(((mean - exact_mean) / exact_sigma) ** 2)) < 0.1
    np.testing.assert_allclose(sigma, exact_sigma, rtol=0.03)


def test_parameters_from_blocks_or_from_a_part_are_close_to_exact(monkeypatch):
    links = irregular(300, 4)
    blocks = fit_parameters(links)
    with monkeypatch.context() as patched:
        for module in (fitting, likelihood):
            patched.setattr(module, "MOST_FITTED_LINKS", 800)
        part = fit_parameters(links)
    with monkeypatch.context() as patched:
        patched.setattr(fitting, "_LINKS_FOR_A_START", 200)
        started_on_a_sample = fit_parameters(links)
    monkeypatch.setattr(neighbourhoods, "MOST_EXACT_LINKS", 10_000)
    exact = fit_parameters(links)
    for approximate, errors in ((blocks, 1), (started_on_a_sample, 1), (part, 2)):
        apart = np.log(approximate.factor.parameters) - np.log(exact.factor.parameters)
        assert np.all(np.abs(apart) < errors * np.sqrt(np.diag(approximate.log_covariance)))


def test_a_bound_gives_the_truncated_normal():
    links = irregular(12, 3)
    covariance, effects = dense_covariance(Layout(links), PARAMETERS), Layout(links).effects
    prior = effects.design @ effects.prior_mean
    weights = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    mean = prior[0] + weights @ (links.gain_db - prior)[1:]
    spread = covariance[0, 0] - links.variance[0] - weights @ covariance[0, 1:]
    censored = replace(links, bound=-(np.arange(36) == 0).astype(int), gain_db=np.append(mean - 3, links.gain_db[1:]))
    result = condition(censored, PARAMETERS, None)
    posterior = result.solution.values_db[0] - result.factor.noise[0] * result.factor.scores(result.solution)[0]
    scale = np.sqrt(spread + 1)
    assert posterior == pytest.approx(mean + spread / scale * truncnorm(-np.inf, -3 / scale).mean(), abs=0.15)


@pytest.fixture(scope="module")
def large():
    return fit(irregular(400, 3))


def test_a_grid_equals_its_points(large):
    places_m = at_height(Grid(-700, -700, 20, 70, 70).centres(), 2)
    whole, some = large.predict(places_m), large.predict(places_m[::487])
    np.testing.assert_allclose(whole.power_db[::487], some.power_db, atol=1e-9)
    np.testing.assert_allclose(whole.covariance[::487], some.covariance, atol=1e-9)


@pytest.mark.parametrize("spread", [1, 0], ids=["shadowed", "constant"])
def test_a_small_models_map_loses_nothing_to_rounding_even_at_the_sensors(spread):
    links = Trial.on_a_ring(Simulation(seed=1), 36).links
    model = fit(replace(links, gain_db=spread * links.gain_db, variance=spread * links.variance))
    places_m = np.vstack([links.rx_m[::3], at_height(Grid(-700, -700, 40, 35, 35).centres(), 2)])
    whole, some = model.predict(places_m), model.predict(places_m[::6])
    np.testing.assert_allclose(whole.power_db[::6], some.power_db, atol=1e-9)
    np.testing.assert_allclose(whole.sigma_db[::6], some.sigma_db, rtol=1e-4)


def test_a_fit_reaches_the_optimum_in_a_few_steps(monkeypatch):
    """The paper's world has no nugget and no shadowing of a source's own, so some variances tend to zero."""
    links, factors = Trial.on_a_ring(Simulation(seed=2), 18).links, []
    monkeypatch.setattr(fitting, "Factor", lambda *arguments: factors.append(Factor(*arguments)) or factors[-1])
    fitted, prior = fit_parameters(links).factor, Prior.for_layout(links)

    def depth(logs):
        factor = Factor(fitted.layout, Parameters.from_logs(logs), links.variance)
        return -factor.solve(links.gain_db).log_likelihood - prior.log_density(logs)

    assert depth(np.log(fitted.parameters)) - minimize(depth, np.log(fitted.parameters)).fun < 0.03
    assert len(factors) <= 8


def test_a_map_has_no_seams(large):
    """A jump between neighbourhoods would not shrink with the step, as a slope does."""
    along = np.linspace(-900, 900, 36_001)
    estimate = large.predict(np.column_stack([along, 0.3 * along + 520, np.full(len(along), 2.0)]))
    for values in (estimate.power_db, estimate.sigma_db):
        assert np.abs(np.diff(values, 2, axis=0)).max() < 0.005


def test_a_cached_view_of_new_readings_equals_a_fresh_solve(large):
    places_m = at_height(Grid(-700, -700, 100, 15, 15).centres(), 2)
    links = replace(large.links, gain_db=large.links.gain_db + np.random.default_rng(0).normal(3, 2, len(large.links)))
    fresh = large.updated(links.take(np.arange(len(links))[::-1])).predict(places_m)
    np.testing.assert_allclose(large.view(places_m)(large.updated(links)).power_db, fresh.power_db, atol=0.01)


def test_moving_a_transmitter_after_its_readings_equals_a_fresh_solve(awkward):
    model, places_m = fit(awkward), at_height(Grid(-700, -700, 350, 5, 5).centres(), 2)
    links = replace(awkward, sources=replace(awkward.sources, positions_m=awkward.sources.positions_m * 1.5))
    moved, fresh = (model.updated(links.take(np.arange(len(links))[::step])).predict(places_m) for step in (1, -1))
    np.testing.assert_allclose(moved.power_db, fresh.power_db, atol=1e-6)
    np.testing.assert_allclose(moved.covariance, fresh.covariance, atol=1e-4)
    assert np.abs(moved.power_db - model.predict(places_m).power_db).max() > 1


@pytest.mark.parametrize("sensors", [20, 400])
def test_a_gauge_equals_the_model_and_follows_a_lost_sensor(large, sensors):
    model = large if sensors == 400 else fit(irregular(sensors, 3))
    places_m = at_height(Grid(-700, -700, 350, 5, 5).centres(), 2)
    links = replace(model.links, gain_db=model.links.gain_db + np.random.default_rng(0).normal(3, 2, len(model.links)))
    gauge = pickle.loads(pickle.dumps(model.fixed_places(places_m)))
    np.testing.assert_allclose(
        gauge.gains(links).power_db + 30, model.updated(links).predict(places_m).power_db, atol=1e-6
    )
    np.testing.assert_allclose(gauge.gains(links).covariance, model.predict(places_m).covariance, atol=1e-4)
    fewer = links.take(links.sensor != 7)
    exact = model.updated(fewer).predict(places_m)
    assert np.abs((gauge.gains(fewer).power_db + 30 - exact.power_db) / exact.sigma_db).max() < (
        0.3 if sensors > 20 else 1e-6
    )


def test_the_cross_check_equals_leaving_each_sensor_out():
    model = fit(irregular(15, 3))
    errors_db = [
        model.links.gain_db[own]
        + 30
        - model.updated(model.links.take(~own)).predict(model.links.rx_m[own][:1]).power_db[0]
        for own in np.arange(15)[:, None] == model.links.sensor
    ]
    assert model.cross_check().rmse_db == pytest.approx(np.sqrt(np.mean(np.square(errors_db))), rel=0.02)
