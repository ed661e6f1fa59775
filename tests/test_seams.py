"""Every question, put to a sum of products with noise that differs from run to run, against the dense Gaussian."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest

import bayesfgp as bf
from bayesfgp.gp.kernels.sums import Product
from bayesfgp.kernels import Gaussian, Matern
from bayesfgp.model.submodel import Submodel
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.questions.sensitivity.analysis import Analysis
from tests import oracles
from tests.simulators import INDEX, SlopedNoise, curves, design, quick, scalar, with_covariance

X, NEW = design(14, 2), np.array([[0.15, 0.8], [0.55, 0.3], [0.6, 0.35], [0.95, 0.1]])
Y = scalar(X) + 0.2 * np.sin(9 * X.sum(axis=1))
PRODUCTS = [Product(Gaussian(), prefix="local_"), Product(Matern(1.5), ("x2",), "additive_")]
HELD = {
    "length_scale": [0.7, 0.9],
    "local_length_scale": [0.2, 0.3],
    "local_weight": 0.4,
    "additive_length_scale": 0.3,
    "additive_weight": 0.8,
}
NOISE = {"nugget": 0.003, "noise_slope": 2.5}
ONE = np.ones((len(X), 1))


def fitted(y=Y, noise=True, **options):
    with with_covariance(PRODUCTS, SlopedNoise() if noise else None):
        return quick(X, y, fixed=HELD | (NOISE if noise else {"nugget": 0.01}), **options)


@pytest.fixture(scope="module")
def emulator():
    return fitted()


def parts(emulator):
    (model,) = emulator._posterior.models
    return model.processes[0], model.samples[0]["theta"][0]


def dense(emulator, new, *, noise, rows=slice(None)):
    """The mean and the covariance at new points, given some rows."""
    process, theta = parts(emulator)
    x, y, signal = X[rows], Y[rows], process.covariance.signal
    k = oracles.covariance(process.covariance, theta, x)
    prior = oracles.correlation(signal, theta, new, new)
    if noise:
        prior += np.diag(oracles.noise(process.covariance, theta, new))
    cross = oracles.correlation(signal, theta, new, x)
    mean, c = oracles.kriging(k, ONE[rows], y, cross, np.ones((len(new), 1)), prior)
    return mean, c * oracles.restricted(k, ONE[rows], y)[1] / (len(x) - 3)


def test_the_likelihood_and_its_gradient(emulator):
    process, theta = parts(emulator)
    likelihood = process.likelihood(X, Y[:, None])
    value, gradient = likelihood(theta)
    assert value == pytest.approx(oracles.jeffreys(oracles.covariance(process.covariance, theta, X), ONE, Y))
    assert np.allclose(gradient, oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-6)


@pytest.mark.parametrize("white_noise", [False, True])
def test_the_kronecker_likelihood_and_its_gradient(white_noise, rng):
    y = curves(X)
    emulator = fitted(y, index=INDEX, structure=bf.structures.Kronecker("matern52", white_noise=white_noise))
    process, theta = parts(emulator)
    theta = rng.normal(-1, 0.3, len(theta))
    k = oracles.grid_covariance(
        process.grid, theta, oracles.covariance(process.covariance, theta, X), np.eye(len(X))
    )
    expected = oracles.jeffreys(k, np.kron(ONE, np.eye(len(INDEX))), y.ravel()) + len(INDEX) / 2 * np.log(
        len(X)
    )
    likelihood = Submodel.of(process, X, y, emulator._fit.options).likelihood
    assert likelihood(theta)[0] == pytest.approx(expected)
    assert np.allclose(likelihood(theta)[1], oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-5)


def test_the_gradient_of_the_matrix(emulator, rng):
    (process, theta), weight = parts(emulator), rng.normal(size=(len(X), len(X)))
    expected = oracles.slope(lambda t: np.sum(weight * oracles.covariance(process.covariance, t, X)), theta)
    assert np.allclose(process.covariance.gradient(theta, X, weight), expected, atol=1e-7)


@pytest.mark.parametrize("noise", [False, True])
def test_prediction_and_joint_draws(emulator, noise):
    mean, covariance = dense(emulator, NEW, noise=noise)
    prediction, sd = emulator.predict(NEW, noise=noise), np.sqrt(np.diag(covariance))
    assert np.allclose(prediction.mean, mean)
    assert np.allclose(prediction.sd, sd)
    assert np.allclose(prediction.covariance(), covariance)
    draws = prediction.sample(6000).values
    assert np.allclose(np.cov(draws.T) / np.outer(sd, sd), covariance / np.outer(sd, sd), atol=0.09)


def test_leaving_one_out(emulator):
    mean, sd = leave_one_out(emulator._posterior).moments()
    for run in range(len(X)):
        expected, variance = dense(emulator, X[[run]], noise=True, rows=np.arange(len(X)) != run)
        assert (mean[run, 0], sd[run, 0] ** 2) == pytest.approx((expected[0], variance[0, 0]))


def test_paths_have_the_posteriors_moments(emulator):
    analysis = Analysis.of(emulator._fit, None, None, "output", 3000, None)
    values = np.concatenate([analysis.paths(batch)(NEW)[..., 0] for batch in analysis.batches()], axis=1)
    mean, covariance = dense(emulator, NEW, noise=False)
    sd = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(values.mean(axis=1) - mean) < 4 * sd / np.sqrt(3000))
    assert np.allclose(np.cov(values) / np.outer(sd, sd), covariance / np.outer(sd, sd), atol=0.13)


@pytest.mark.parametrize("estimate", ["plugin", "expectation"])
def test_sobol_integrals(emulator, estimate):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    nodes, weights = (nodes + 1) / 2, weights / 2
    mean, covariance = dense(
        emulator, np.stack(np.meshgrid(nodes, nodes, indexing="ij"), -1).reshape(-1, 2), noise=False
    )
    squares = np.outer(mean, mean) + (covariance if estimate == "expectation" else 0)
    # E[f(x) f(x′)] when x and x′ share an input, or have their own values of it.
    shared, apart = np.diag(weights), np.outer(weights, weights)
    whole, first, second, none = (
        np.sum(squares * np.kron(a, b)) for a in (shared, apart) for b in (shared, apart)
    )
    indices = emulator.sobol(estimate=estimate)
    assert indices.method == "quadrature"
    assert indices.variance.item() == pytest.approx(whole - none, rel=1e-3)
    assert np.allclose(indices.first_variance, [first - none, second - none], rtol=2e-3)
    assert np.allclose(indices.total_variance, [whole - second, whole - first], rtol=2e-3)


@pytest.mark.long
def test_sampled_sobol_indices_and_effects_agree_with_quadrature(emulator):
    exact = emulator.sobol(estimate="plugin")
    sampled = emulator.sobol(estimate="plugin", functional=lambda y: y[0], points=4096)
    assert sampled.method != exact.method
    assert np.allclose(sampled.total, exact.total, atol=0.005)
    assert np.allclose(sampled.first, exact.first, atol=0.005)
    effects = [emulator.effects("x2", grid=5, draws=4, **more)["x2"] for more in ({}, {"functional": "max"})]
    assert np.allclose(effects[0]["mean"], effects[1]["mean"], atol=0.005)


def test_the_compiled_emulator_and_its_gradient(emulator):
    x = pt.dvector()
    mean, variance = emulator.expression({"x1": x[0], "x2": x[1]}, noise=False)
    outputs = [mean, variance, pt.grad(mean + variance, x)]
    *moments, gradient = pytensor.function([x], outputs, mode="FAST_COMPILE")(NEW[0])

    def expected(point):
        return [value.item() for value in dense(emulator, point[None], noise=False)]

    assert np.allclose(moments, expected(NEW[0]))
    assert np.allclose(gradient, oracles.slope(lambda point: sum(expected(point)), NEW[0]), atol=1e-6)


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
def test_calibration_matches_quadrature():
    emulator, field = fitted(noise=False), pd.DataFrame({"x1": [0.2, 0.5, 0.8], "y": [1.1, 1.3, 0.3]})
    grid, logs = (np.arange(200) + 0.5) / 200, []
    for value in grid:
        mean, covariance = dense(emulator, np.column_stack([field["x1"], np.full(3, value)]), noise=True)
        total, gap = covariance + 0.05**2 * np.eye(3), field["y"].to_numpy() - mean
        logs.append(-0.5 * (np.linalg.slogdet(total)[1] + gap @ np.linalg.solve(total, gap)))
    weights = np.exp(logs - np.max(logs))
    centre = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - centre) ** 2, weights=weights))
    draws = emulator.calibrate(field, "x2", noise=0.05, discrepancy=False).trace["posterior"]["x2"]
    assert draws.mean().item() == pytest.approx(centre, abs=0.2 * sd)
    assert draws.std().item() == pytest.approx(sd, rel=0.15)
