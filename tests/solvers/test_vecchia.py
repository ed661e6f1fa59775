"""Vecchia's likelihood and local kriging, against the dense ones and against sums of small ones."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesfgp import InputError
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.noise import Noise
from bayesfgp.gp.kernels.sums import Product, Sum
from bayesfgp.gp.processes.dense import DenseProcess
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.neighbours import Blocks
from bayesfgp.kernels import Matern
from bayesfgp.model.terms import make_terms
from tests import oracles
from tests.simulators import SlopedNoise, curves, design
from tests.solvers.test_dense import C0, PRIORS

SPACE, X = oracles.cube(2), design(60, 2)
NEW = np.random.default_rng(1).random((7, 2))
SIGNAL = Sum(SPACE, (Product(Matern(warp=True)), Product(Matern(1.5), ("x1",), "additive_")))
THETA = np.array([-0.8, -0.5, 0.4, -0.7, -1.0, -1.5, -5.0, 1.0])
ALL_PRIORS = {**PRIORS, "matrix": Conjugate(matrix=True, squares=C0, dof=4)}


def process_of(prior=None, trend=("x1",), **fields):
    terms = make_terms(trend if trend == "none" else list(trend), SPACE, X, [])
    return DenseProcess(
        "p", Covariance(SIGNAL, SlopedNoise()), terms, prior or Conjugate(), np.arange(3), **fields
    )


def runs(rng, replicates=0):
    x = np.vstack([X, X[rng.integers(len(X), size=replicates)]])
    return x, curves(x)[:, :3] + 0.05 * rng.normal(size=(len(x), 3))


def precision_of(blocks, k):
    """The sum over the blocks of K⁻¹ among their members, less that among their neighbours."""
    total = np.zeros(k.shape)
    for (start, stop), own in zip(pairwise(blocks.starts), np.diff(blocks.before), strict=True):
        for sign, at in ((1, blocks.members[start:stop]), (-1, blocks.members[start : stop - own])):
            total[np.ix_(at, at)] += sign * np.linalg.inv(k[np.ix_(at, at)])
    return total


@pytest.mark.parametrize("replicates", [0, 15])
@pytest.mark.parametrize("name", ALL_PRIORS)
def test_with_every_run_as_a_neighbour_it_is_the_dense_likelihood(name, replicates, rng):
    (x, y), dense = runs(rng, replicates), process_of(ALL_PRIORS[name], weight=0.7)
    near = dense.with_neighbours(60, x, y, THETA)
    assert near.blocks.before.tolist() == [0, 20, 40, 60]
    for profiled in (False, True):
        ours, exact = (one.likelihood(x, y, profiled=profiled) for one in (near, dense))
        assert ours(THETA)[0] == pytest.approx(exact(THETA)[0])
        assert np.allclose(ours(THETA)[1], exact(THETA)[1])
        assert np.allclose(np.hstack(ours(THETA, ours.y)), np.hstack(exact(THETA, exact.y)))


@pytest.mark.parametrize("trend", ["none", ("x1",)])
def test_with_few_neighbours_it_is_the_normal_density_of_their_precision(trend, rng):
    x, y = runs(rng)
    process = process_of(trend=trend).with_neighbours(9, x, y, THETA)
    k = np.linalg.inv(precision_of(process.blocks, oracles.covariance(process.covariance, THETA, x)))
    expected = sum(oracles.jeffreys(k, process.terms(x), column) for column in y.T)
    assert process.likelihood(x, y)(THETA)[0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["flat, Jeffreys", "normal, known", "matrix"])
def test_its_gradients(name, rng):
    x, y = runs(rng, 10)
    likelihood = process_of(ALL_PRIORS[name]).with_neighbours(9, x, y, THETA).likelihood(x, y)
    by_theta, by_y = np.split(likelihood(THETA, likelihood.y)[1], [len(THETA)])
    assert np.allclose(by_theta, likelihood(THETA)[1])
    assert np.allclose(by_theta, oracles.slope(lambda t: likelihood(t)[0], THETA), atol=1e-5)
    assert np.allclose(
        by_y, oracles.slope(lambda y: likelihood(THETA, y)[0], likelihood.y).ravel(), atol=1e-4
    )


@pytest.mark.parametrize("replicates", [0, 10])
def test_its_value_alone_is_that_beside_the_gradient(replicates, rng):
    x, y = runs(rng, replicates)
    likelihood = process_of(ALL_PRIORS["flat, Jeffreys"]).with_neighbours(9, x, y, THETA).likelihood(x, y)
    assert np.isfinite(likelihood.value(THETA))
    assert likelihood.value(THETA) == likelihood(THETA)[0]


def test_its_parts_add_up_on_an_executor(rng):
    x, y = runs(rng, 10)
    whole = process_of().with_neighbours(9, x, y, THETA)
    one = whole.likelihood(x, y)
    parted = replace(one, passes=replace(one.passes, parts=whole.blocks.parts(5)))
    with ThreadPoolExecutor(2) as executor:
        assert np.array_equal(np.hstack(parted.on(executor)(THETA)), np.hstack(parted(THETA)))
    assert np.allclose(np.hstack(parted(THETA)), np.hstack(one(THETA)))


def test_a_singular_matrix_has_no_density(rng):
    x, y = runs(rng)
    process = replace(process_of(), covariance=Covariance(Sum.of(Matern(), SPACE), Noise(0.0)))
    theta = np.array([12.0, 12.0, -np.inf])
    likelihood = process.with_neighbours(20, x, y, theta).likelihood(x, y)
    assert likelihood(theta)[0] == likelihood(theta, likelihood.y)[0] == -np.inf


@pytest.mark.parametrize("replicates", [0, 15])
@pytest.mark.parametrize("name", ["flat, Jeffreys", "normal, inverse chi-square", "matrix"])
def test_with_every_run_as_a_neighbour_it_predicts_as_the_dense_solver(name, replicates, rng):
    (x, y), dense = runs(rng, replicates), process_of(ALL_PRIORS[name])
    ours, exact = (
        one.component(x, y, {"theta": THETA}) for one in (dense.with_neighbours(60, x, y, THETA), dense)
    )
    for question in (
        lambda one: replace(one, widening=lambda x: np.linspace(1, 2, len(x))).moments(NEW, noise=True),
        lambda one: one.correlations(NEW, noise=True),
        lambda one: one.leave_one_out(),
        lambda one: one.latent_log_densities(),
    ):
        assert np.allclose(question(ours), question(exact))


def test_a_point_is_kriged_from_its_nearest_runs_whose_errors_set_its_variance(rng):
    x, y = runs(rng)
    process = replace(process_of(trend="none"), columns=np.arange(1)).with_neighbours(40, x, y, THETA)
    component, y = process.component(x, y[:, :1], {"theta": THETA}), y[:, 0]
    k, sigma2 = oracles.covariance(process.covariance, THETA, x), component.diagonal[0]
    scaled = oracles.warp(np.vstack([NEW[:1], x]), THETA[2:4], SIGNAL.products[0].margin) / np.exp(THETA[:2])
    near = np.argsort(np.linalg.norm(scaled[1:] - scaled[0], axis=1))[:40]
    r, inverse = (
        oracles.correlation(SIGNAL, THETA[:6], NEW[:1], x[near])[0],
        np.linalg.inv(k[np.ix_(near, near)]),
    )
    errors = ((inverse @ y[near]) ** 2 / np.diag(inverse) / sigma2)[:30]
    variance = sigma2 * (1 - r @ inverse @ r) * 1.18 * (errors.mean() + 0.003)
    assert np.allclose(np.ravel(component.moments(NEW[:1], noise=False)), [r @ inverse @ y[near], variance])


def test_paths_have_the_covariance_and_blocks_are_held_out(rng):
    (x, y), dense = runs(rng, 10), process_of(trend="none")
    component = dense.with_neighbours(12, x, y, THETA).component(x, y, {"theta": THETA})
    points = NEW[:1] + 0.02 * NEW
    expected = component.correlations(points, noise=False)[0] * component.diagonal[0]
    assert np.allclose(np.diag(expected), component.moments(points, noise=False)[1][:, 0])
    paths = component.paths(points, 4000, rng, noise=False)[:, :, 0]
    assert np.allclose(np.cov(paths.T), expected, atol=0.12 * expected.max())
    assert np.allclose(paths.mean(axis=0), component.mean(points)[:, 0], atol=0.1 * expected.max() ** 0.5)
    blocks = [np.flatnonzero(x[:, 0] < 0.2)]
    whole = dense.with_neighbours(60, x, y, THETA)
    assert np.allclose(*([*one.component(x, y, {"theta": THETA}).held_out(blocks)] for one in (whole, dense)))


@given(st.integers(1, 300), st.integers(3, 40), st.integers(0, 99))
def test_each_site_has_one_block_and_only_earlier_neighbours(sites, neighbours, seed):
    points = np.random.default_rng(seed).integers(6, size=(sites, 3)) * 1.0  # with many ties
    blocks, seen = Blocks.of(points, neighbours), set()
    blocks.check(sites)
    for (start, stop), own in zip(pairwise(blocks.starts), np.diff(blocks.before), strict=True):
        given_, new = np.split(blocks.members[start:stop], [stop - start - own])
        assert len(set(given_)) == len(given_) <= neighbours and set(given_) <= seen and seen.isdisjoint(new)
        seen |= set(new)
    assert seen == set(range(sites))
    with pytest.raises(InputError, match="do not match"):
        replace(blocks, members=blocks.members + 1).check(sites)
