import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesfgp.data import Categorical, Space
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import as_kernel
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.grid import Axis, Grid, Staircase, contrasts
from bayesfgp.gp.solvers.kronecker import GridData, grid_whitening, kronecker_likelihood
from bayesfgp.kernels import Gaussian, Matern
from tests import oracles

N = 8
AXES = {
    "exponential": [("matern12", 6)],
    "matern": [("matern52+warp", 6)],
    "map": [("matern12", 3), ("matern32", 2)],
    "curves": [("levels", 2), ("matern12", 3)],
}


def make_axis(number, name, length, rng):
    if name == "levels":
        space = Space([Categorical("output", list("ab"), correlation="full")])
        return Axis(f"axis{number}", Covariance.of(Gaussian(), space), np.arange(2.0)[:, None])
    return Axis(
        f"axis{number}", Covariance.of(as_kernel(name), oracles.cube(1)), np.sort(rng.random((length, 1)), 0)
    )


def make_case(rng, axes, pattern, noisy=False, trend="free", scaled=False):
    x, y = rng.random((N, 2)), rng.normal(size=(N, 6))
    if "cut" in pattern:
        y[np.arange(6) >= np.array([6, 2, 6, 4, 6, 3, 4, 5])[:, None]] = np.nan
    if "holes" in pattern:
        y[0, 1] = y[3, 0] = y[3, 2] = np.nan
    stairs = Staircase.of(y, full=noisy)
    x, y = x[stairs.order], y[stairs.order]
    f = np.column_stack([np.ones(N), x[:, 0]])[:, : {"free": 2, "partial": 1, "profile": 0}[trend]]
    terms = {"free": x[:, :0], "partial": x[:, 1:], "profile": np.column_stack([np.ones(N), x[:, 1]])}[trend]
    data = GridData(x, f, y, stairs, terms, rng.normal(size=(terms.shape[1], 6)))
    axes = tuple(make_axis(k, *axis, rng) for k, axis in enumerate(AXES[axes]))
    grid = Grid(Covariance.of(Matern(), oracles.cube(2)), axes, rng.normal(size=(2 * scaled, 6)), noisy)
    return grid, data, rng.normal(-0.7, 0.4, grid.parameters.size)


def dense(grid, data, theta):
    k_runs = oracles.covariance(grid.runs, theta[: grid.bounds[1]], data.x)
    terms = np.einsum("ia,aj->ija", data.run_terms, data.profiles).reshape(data.y.size, -1)
    return oracles.grid_covariance(grid, theta, k_runs, np.eye(N)), np.hstack(
        [np.kron(data.f, np.eye(6)), terms]
    )


@pytest.mark.parametrize("trend, scaled", [("free", False), ("partial", True), ("profile", True)])
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("pattern", ["full", "cut", "holes", "cut with holes"])
@pytest.mark.parametrize("axes", AXES)
def test_likelihood_and_gradient_match_the_dense_gaussian(axes, pattern, noisy, trend, scaled, rng):
    grid, data, theta = make_case(rng, axes, pattern, noisy, trend, scaled)
    (k, f), seen = dense(grid, data, theta), ~np.isnan(data.y.ravel())
    # Orthonormal contrasts differ from a flat prior on β by a constant: det fᵀf at each cell.
    constant = sum(np.linalg.slogdet(data.f[rows].T @ data.f[rows])[1] for rows in data.staircase.mask.T) / 2
    expected = oracles.jeffreys(k[np.ix_(seen, seen)], f[seen], data.y.ravel()[seen]) + constant
    likelihood = kronecker_likelihood(grid, data, Conjugate())
    value, gradient = likelihood(theta)
    assert value == pytest.approx(expected)
    assert np.allclose(gradient, oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-6)

    by_y = oracles.slope(lambda y: likelihood(theta, y)[0], likelihood.y)
    assert np.allclose(likelihood(theta, likelihood.y)[1][len(theta) :], by_y.ravel(), atol=1e-6)


@pytest.mark.parametrize("binary", [False, True])
def test_a_long_index_and_a_trend_whose_first_runs_are_collinear(binary, rng):
    x, y = rng.random((N, 2)), rng.normal(size=(N, 9))
    f = np.column_stack([np.ones(N), np.arange(N) >= 3 if binary else x[:, 0]])
    data = GridData(x, f, y, Staircase.of(y), x[:, :0], y[:0])
    grid = Grid(Covariance.of(Matern(), oracles.cube(2)), (make_axis(0, "matern32", 9, rng),), y[:0], False)
    likelihood, theta = kronecker_likelihood(grid, data, Conjugate()), np.array([-0.5, 0, -3, -1, -4])
    k = oracles.grid_covariance(grid, theta, oracles.covariance(grid.runs, theta[:3], x), np.eye(N))
    expected = oracles.jeffreys(k, np.kron(f, np.eye(9)), y.ravel()) + 4.5 * np.linalg.slogdet(f.T @ f)[1]
    assert likelihood(theta)[0] == pytest.approx(expected)
    assert np.allclose(likelihood(theta)[1], oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-6)


def test_the_noisy_gradient_survives_repeated_eigenvalues(rng):
    grid, data, theta = make_case(rng, "matern", "full", noisy=True)
    theta[grid.bounds[1]] = -12  # K_t is a multiple of the identity
    likelihood = kronecker_likelihood(grid, data, Conjugate())
    value, gradient = likelihood(theta)
    assert np.isfinite(value)
    assert np.allclose(gradient, oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-6)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("pattern", ["holes", "cut with holes"])
def test_exact_and_gibbs_filling_match_the_dense_conditional(pattern, noisy, rng):
    grid, data, theta = make_case(rng, "matern", pattern, noisy)
    (k, f), seen, holes = dense(grid, data, theta), ~np.isnan(data.y.ravel()), data.staircase.holes
    gaps = holes.ravel()
    mean, covariance = oracles.kriging(
        k[seen][:, seen], f[seen], data.y.ravel()[seen], k[gaps][:, seen], f[gaps], k[gaps][:, gaps]
    )
    whitening = grid_whitening(grid, data, theta)
    effects = whitening.effects(data.filled, *data.effects)
    assert np.allclose(data.filled[holes] - effects.mean, mean)
    assert np.allclose(np.linalg.inv(effects.root @ effects.root.T), covariance)

    sweeps = whitening.sweeps(data.filled, holes, 0.0, rng)
    assert np.allclose([next(sweeps)[holes] for _ in range(300)][-1], mean)
    sweeps = whitening.sweeps(data.filled, holes, 1.0, rng)
    draws = np.array([next(sweeps)[holes] for _ in range(2000)])
    sd = np.sqrt(np.diag(covariance))
    assert np.allclose(np.cov(draws.T) / np.outer(sd, sd), covariance / np.outer(sd, sd), atol=0.2)


@given(st.integers(0, 3), st.integers(0, 10**6))
def test_contrasts_are_orthonormal_kill_the_trend_and_keep_the_order(p, seed):
    f = np.random.default_rng(seed).integers(0, 2, (9, p)).astype(float)  # early rows are often collinear
    rows, last = contrasts(f)
    assert len(rows) == 9 - (np.linalg.matrix_rank(f) if p else 0)
    assert np.allclose(rows @ rows.T, np.eye(len(rows)))
    assert np.allclose(rows @ f, 0)
    assert not rows[np.arange(9) > last[:, None]].any()
