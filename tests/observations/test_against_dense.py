"""Replicates, known and varying noise, fidelities and slopes, alone and together, against the dense Gaussian."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest

from bayesfgp.model.submodel import Submodel
from bayesfgp.posterior.leave_one_out import leave_blocks_out, leave_one_out
from bayesfgp.questions.optimize.lookahead import believing
from bayesfgp.questions.sensitivity.analysis import Analysis
from tests import oracles
from tests.observations.dense import Dense
from tests.simulators import design, quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
NEW = np.array([[0.15, 0.8], [0.55, 0.3], [0.6, 0.35], [0.95, 0.1]])
CASES = [
    "replicates",
    "known replicates",
    "varying replicates",
    "fidelity",
    "slopes",
    "slopes gaussian additive",
    "known replicates fidelity slopes",
    "varying fidelity slopes",
]
each_case = pytest.mark.parametrize("case", CASES)


def simulate(x, level):
    return (1 + 0.4 * level) * np.sin(4 * x[:, 0] + x[:, 1]) + x[:, 1] ** 2 + 0.3 * (2 - level) * x[:, 0]


@cache
def fitted(case):
    """An emulator whose parameters are moderate, so that the oracle's differences are accurate; and the oracle."""
    rng, x = np.random.default_rng(1), design(14, 2)
    if "replicates" in case:
        x = x[rng.permutation(np.r_[np.arange(14), 0, 0, 0, 3, 7, 7])]
    level = np.arange(len(x)) % 3 if "fidelity" in case else np.full(len(x), 2)
    sd = 0.03 + 0.2 * x[:, 0] * rng.uniform(0.5, 1, len(x))
    y = simulate(x, level) + sd * rng.standard_normal(len(x))
    slopes = np.column_stack(
        [(simulate(x + h, level) - simulate(x - h, level)) / 2e-6 for h in 1e-6 * np.eye(2)]
    )
    slopes[rng.random(slopes.shape) < 0.3] = np.nan
    kernel = ("gaussian" if "gaussian" in case else "matern52") + "+warp" + "+additive" * ("additive" in case)
    options = {"kernel": kernel, "fixed": {"length_scale": [0.4, 0.6], "warp": [0.7, -0.5], "nugget": 0.01}}
    table = pd.DataFrame(x, columns=["x1", "x2"])
    if "known" in case or "varying" in case:
        options["noise"] = sd if "known" in case else "varying"
    if "slopes" in case:
        options["gradients"] = slopes
        options["fixed"]["slope_nugget"] = 0.3
    if "fidelity" in case:
        options["fidelity"], table["mesh"], x = "mesh", 10 * level, np.column_stack([x, level])
    emulator = quick(table, y, **options)
    return emulator, Dense.of(
        emulator, x, y, slopes if "slopes" in case else None, sd**2 if "known" in case else None
    )


def finest(dense, x):
    return x if dense.model.space.fidelity is None else np.column_stack([x, np.full(len(x), 2)])


def moments(dense, x):
    mean, c = dense.predict(finest(dense, x))
    return mean, c * dense.variance()


@each_case
def test_the_likelihood_and_its_gradients(case):
    emulator, dense = fitted(case)
    posterior = emulator._posterior
    likelihood = Submodel.of(
        posterior.models[0].processes[0], posterior.x, posterior.y, emulator._fit.options
    ).likelihood
    theta = dense.theta + np.random.default_rng(0).normal(0, 0.2, len(dense.theta))
    value, gradient = likelihood(theta, likelihood.y)
    assert value == pytest.approx(replace(dense, theta=theta).log_likelihood(), abs=1e-3)
    by_theta, by_y = (
        oracles.slope(lambda t: likelihood(t)[0], theta),
        oracles.slope(lambda y: likelihood(theta, y)[0], likelihood.y),
    )
    assert np.allclose(gradient, np.r_[by_theta, by_y.ravel()], atol=1e-5)


@each_case
def test_prediction_and_joint_draws(case):
    emulator, dense = fitted(case)
    mean, covariance = moments(dense, NEW)
    prediction, sd = emulator.predict(NEW, noise=False), np.sqrt(np.diag(covariance))
    assert np.allclose(prediction.mean, mean, atol=1e-5)
    assert np.allclose(prediction.sd, sd, rtol=1e-4)
    assert np.allclose(prediction.covariance(), covariance, atol=1e-4 * sd.max() ** 2)
    draws = prediction.sample(4000).values
    assert np.allclose(np.cov(draws.T) / np.outer(sd, sd), covariance / np.outer(sd, sd), atol=0.11)


@each_case
def test_a_new_run_has_the_noise_that_is_predicted(case):
    emulator, dense = fitted(case)
    prediction = emulator.predict(NEW)
    assert np.allclose(prediction.sd**2, emulator.predict(NEW, noise=False).sd ** 2 + prediction.noise_sd**2)
    if "known" not in case:
        expected = dense.learnt_noise(finest(dense, NEW), np.full(len(NEW), -1)) * dense.variance()
        assert np.allclose(prediction.noise_sd**2, expected, rtol=1e-4)


def test_a_cheaper_fidelity_can_be_predicted():
    emulator, dense = fitted("fidelity")
    levels = np.array([0, 1, 0, 2])
    mean, c = dense.predict(np.column_stack([NEW, levels]))
    prediction = emulator.predict(np.column_stack([NEW, 10 * levels]), noise=False)
    assert np.allclose(prediction.mean, mean)
    assert np.allclose(prediction.covariance(), c * dense.variance())


@each_case
def test_slopes_and_their_bands(case):
    emulator, dense = fitted(case)
    prediction = emulator.predict(NEW)
    mean, c = dense.predict(finest(dense, np.repeat(NEW, 2, axis=0)), np.tile([0, 1], len(NEW)))
    half = dense.quantile(0.95) * np.sqrt(np.diag(c) * dense.variance())
    assert prediction.gradient.dims == ("run", "input")
    assert np.allclose(prediction.gradient.values.ravel(), mean, atol=1e-3)
    lower, upper = (end.values.ravel() for end in prediction.gradient_interval(0.9))
    assert np.allclose([mean - lower, upper - mean], half, rtol=5e-3)


@each_case
def test_leaving_one_run_out(case):
    emulator, dense = fitted(case)
    mean, sd = leave_one_out(emulator._posterior).moments()
    for run in range(len(mean)):
        rest = dense.without([run])
        expected, c = rest.predict(dense.x[[run]])
        variance = (c.item() + dense.noise[run]) * (dense if "slopes" in case else rest).variance()
        assert (mean[run, 0], sd[run, 0] ** 2) == pytest.approx((expected[0], variance), rel=1e-3, abs=1e-5)
    scored = emulator.loo().values
    sites = emulator.space.plain_part(dense.x[: len(mean)])
    for run, found in zip(scored["run"].values, scored["mean"].values, strict=True):
        rest = dense.without(np.flatnonzero((sites == sites[run]).all(axis=1)))
        assert found == pytest.approx(rest.predict(dense.x[[run]])[0][0], rel=1e-3, abs=1e-5)
    assert len(scored["run"]) == (len(mean) // 3 if "fidelity" in case else len(mean))


@each_case
def test_leaving_a_block_out(case):
    (emulator, dense), block = fitted(case), np.array([0, 2, 3, 7, 8])
    mean, sd = leave_blocks_out(emulator._posterior, [block])[0].moments()
    expected, c = dense.without(block).predict(dense.x[block])
    assert np.allclose(mean[:, 0], expected, atol=1e-4)
    assert np.allclose(sd[:, 0] ** 2, (np.diag(c) + dense.noise[block]) * dense.variance(), rtol=1e-3)


@each_case
def test_planned_runs_lower_the_variance(case):
    emulator, dense = fitted(case)
    (component,), x = emulator._posterior.draw(0), finest(dense, NEW)
    c, noise = dense.predict(x)[1], component.kriging.noise(x[:2])[:, 0]
    expected = c - c[:, :2] @ np.linalg.solve(c[:2, :2] + np.diag(noise), c[:2])
    assert np.allclose(believing(component, x[:2]).correlations(x, noise=False)[0], expected, atol=1e-6)


@pytest.mark.long
@each_case
def test_paths_have_the_posteriors_moments(case):
    emulator, dense = fitted(case)
    analysis = Analysis.of(emulator._fit, None, None, "output", 1500, None)
    values = np.concatenate(
        [analysis.paths(batch)(finest(dense, NEW))[..., 0] for batch in analysis.batches()], axis=1
    )
    mean, covariance = moments(dense, NEW)
    sd = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(values.mean(axis=1) - mean) < 4 * sd / np.sqrt(1500))
    assert np.allclose(np.cov(values) / np.outer(sd, sd), covariance / np.outer(sd, sd), atol=0.18)


@pytest.mark.long
@each_case
@pytest.mark.parametrize("estimate", ["plugin", "expectation"])
def test_sobol_integrals_and_the_share_of_noise(case, estimate):
    emulator, dense = fitted(case)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    nodes, weights = (nodes + 1) / 2, weights / 2
    grid = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), -1).reshape(-1, 2)
    mean, covariance = moments(dense, grid)
    squares = np.outer(mean, mean) + (covariance if estimate == "expectation" else 0)
    shared, apart = np.diag(weights), np.outer(weights, weights)
    whole, first, second, none = (
        np.sum(squares * np.kron(a, b)) for a in (shared, apart) for b in (shared, apart)
    )
    indices = emulator.sobol(estimate=estimate)
    assert indices.method == "quadrature"
    assert np.allclose(indices.first_variance, [first - none, second - none], rtol=3e-3)
    assert np.allclose(indices.total_variance, [whole - second, whole - first], rtol=3e-3)
    assert indices.second_variance[0, 0, 1] == pytest.approx(whole - first - second + none, rel=1e-2)
    noise = apart.ravel() @ emulator.predict(grid).noise_sd.values ** 2
    assert indices.noise_share.item() == pytest.approx(noise / (noise + whole - none), rel=0.02)


@each_case
@pytest.mark.parametrize("noise", [False, True])
def test_the_compiled_emulator_and_its_gradient(case, noise):
    emulator, x = fitted(case)[0], pt.dvector()
    mean, variance = emulator.expression({"x1": x[0], "x2": x[1]}, noise=noise)
    outputs = [mean, variance, pt.grad(mean + 50 * variance, x)]
    *found, gradient = pytensor.function([x], outputs, mode="FAST_COMPILE")(NEW[0])

    def expected(point):
        prediction = emulator.predict(point, noise=noise)
        return np.array([prediction.mean.item(), prediction.sd.item() ** 2])

    assert np.allclose(found, expected(NEW[0]))
    assert np.allclose(gradient, oracles.slope(lambda point: expected(point) @ [1, 50], NEW[0]), atol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES[-2:])
def test_calibration_matches_quadrature(case):
    (emulator, dense), field = fitted(case), pd.DataFrame({"x1": [0.2, 0.5, 0.8], "y": [2.0, 1.4, -0.5]})
    grid, logs = (np.arange(100) + 0.5) / 100, []
    for value in grid:
        x = np.column_stack([field["x1"], np.full(3, value)])
        mean, covariance = moments(dense, x)
        total = covariance + np.diag(emulator.predict(x).noise_sd ** 2 + 0.05**2)
        gap = field["y"].to_numpy() - mean
        logs.append(-0.5 * (np.linalg.slogdet(total)[1] + gap @ np.linalg.solve(total, gap)))
    weights = np.exp(logs - np.max(logs))
    centre = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - centre) ** 2, weights=weights))
    result = emulator.calibrate(field, noise=0.05, discrepancy=False)
    draws = result.trace["posterior"]["x2"]
    assert draws.mean().item() == pytest.approx(centre, abs=0.2 * sd)
    assert draws.std().item() == pytest.approx(sd, rel=0.15)
    assert np.allclose(result.predict(field[["x1"]]).mean, field["y"], atol=0.15)
