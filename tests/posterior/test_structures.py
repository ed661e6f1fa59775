"""Every structure and pattern of missing values, against the Gaussian over all the cells at once."""

import numpy as np
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.posterior.leave_one_out import leave_one_out
from tests import oracles
from tests.simulators import INDEX, curves, design, quick, with_gaps

N, M = 14, len(INDEX)
X, NEW = design(N, 2), np.array([[0.3, 0.6], [0.35, 0.5], [0.9, 0.1]])
Y = curves(X) + 0.02 * np.random.default_rng(0).normal(size=(N, M))
HELD = {"fixed": {"length_scale": [0.5, 0.8]}, "nugget": 1e-3}
Kronecker = bf.structures.Kronecker
GRIDS = {
    "exponential": Kronecker(),
    "matern, scaled": Kronecker("matern32", varying_scale=True),
    "noisy": Kronecker("matern52", white_noise=True),
}


def run_correlations(emulator, part=0):
    """Among the runs and then the new points, with the nugget."""
    model = emulator._posterior.models[0]
    covariance, theta = model.processes[part].covariance, model.samples[part]["theta"][0]
    return oracles.covariance(covariance, theta, np.vstack([X, NEW]))


def condition(k, f, y):
    """The mean and covariance of the cells after y's, with one σ² integrated out."""
    seen, new = np.flatnonzero(~np.isnan(y)), np.arange(len(y), len(k))
    own = k[np.ix_(seen, seen)]
    mean, c = oracles.kriging(own, f[seen], y[seen], k[np.ix_(new, seen)], f[new], k[np.ix_(new, new)])
    return mean, c * oracles.restricted(own, f[seen], y[seen])[1] / (len(seen) - f.shape[1] - 2)


def check(emulator, mean, covariance):
    prediction = emulator.predict(NEW)
    assert np.allclose(prediction.mean.values.ravel(), mean, atol=1e-7)
    assert np.allclose(prediction.sd.values.ravel() ** 2, np.diag(covariance), rtol=1e-5)
    assert np.allclose(
        prediction.covariance().values.reshape(covariance.shape), covariance, atol=1e-6 * covariance.max()
    )


def grid_model(emulator):
    model = emulator._posterior.models[0]
    (part,), points = model.processes, np.vstack([X, NEW])
    k = oracles.grid_covariance(
        part.grid, model.samples[0]["theta"][0], run_correlations(emulator), np.eye(len(points))
    )
    units = np.tile(part.units, len(points))
    effects = np.einsum("ia,aj->ija", part.effect_terms(points), part.profiles).reshape(len(k), -1)
    return k * np.outer(units, units), np.hstack(
        [np.kron(part.terms(points), np.eye(len(part.units))), effects]
    )


@pytest.mark.long
@pytest.mark.parametrize("pattern", ["full", "cut", "holes", "both"])
@pytest.mark.parametrize(
    "trend",
    ["linear", bf.trends.FunctionalLinear(["x1"], constant=["x2"]), bf.trends.Profiles()],
    ids=["free", "partial", "profiles"],
)
@pytest.mark.parametrize("name", GRIDS)
def test_kronecker_curves(name, trend, pattern):
    y = with_gaps(Y, pattern)
    emulator = quick(X, y, index=INDEX, structure=GRIDS[name], trend=trend, starts=1, **HELD)
    check(emulator, *condition(*grid_model(emulator), y.ravel()))


@pytest.mark.parametrize("kind", ["map", "several curves"])
def test_further_kronecker_factors(kind):
    y = np.stack([Y[:, :4], 100 * Y[:, 3:]], axis=1)
    y[2, 1, 2:] = y[4, 0, 1] = np.nan
    outputs, index = (y, ([0, 1], INDEX[:4])) if kind == "map" else ({"u": y[:, 0], "v": y[:, 1]}, INDEX[:4])
    emulator = quick(X, outputs, index=index, structure="kronecker", **HELD)
    assert emulator.predict(NEW).mean.shape == (3, 2, 4)
    check(emulator, *condition(*grid_model(emulator), y.ravel()))


@pytest.mark.parametrize("pattern", ["full", "both"])
@pytest.mark.parametrize("structure", [bf.structures.Shared(joint=False), "independent"])
def test_outputs_that_are_independent(structure, pattern):
    y = with_gaps(Y, pattern)
    emulator = quick(X, y, structure=structure, trend="linear", nugget=1e-3)
    mean, covariance, f = (
        np.zeros((3, M)),
        np.zeros((3, M, 3, M)),
        np.column_stack([np.ones(N + 3), np.vstack([X, NEW])]),
    )
    for j in range(M):
        k = run_correlations(emulator, j if structure == "independent" else 0)
        mean[:, j], covariance[:, j, :, j] = condition(k, f, y[:, j])
    check(emulator, mean.ravel(), covariance.reshape(3 * M, 3 * M))


def matrix_kriging(k, y):
    f = np.ones((N + 3, 1))
    mean, c = oracles.kriging(k[:N, :N], f[:N], y, k[N:, :N], f[N:], k[N:, N:])
    return mean, c, oracles.restricted(k[:N, :N], f[:N], y)[1]


@pytest.mark.parametrize(
    "structure, dof, prior",
    [
        ("shared", N - 1, 0),
        ("separable", N - M, 0),
        (bf.structures.Separable("inverse_wishart", dof=9, scale=0.2), N - M + 9, 0.2),
    ],
)
def test_outputs_with_a_covariance(structure, dof, prior):
    emulator = quick(X, Y, structure=structure, **HELD)
    mean, c, squares = matrix_kriging(run_correlations(emulator), Y)
    scale = np.kron(c, squares + prior * np.eye(M)) / dof
    check(emulator, mean.ravel(), scale * dof / (dof - 2))
    upper = mean.ravel() + stats.t(dof).ppf(0.95) * np.sqrt(np.diag(scale))
    assert np.allclose(emulator.predict(NEW).interval(0.9)[1].values.ravel(), upper)


def test_the_basis_is_a_sum_of_its_directions_and_the_remainder():
    emulator = quick(X, Y, index=INDEX, structure=bf.structures.Basis(2), nugget=1e-3)
    directions = np.linalg.svd(Y - Y.mean(axis=0))[2][:2]
    pieces = [*(np.outer(Y @ v, v) for v in directions), Y - Y @ directions.T @ directions]
    results = [matrix_kriging(run_correlations(emulator, k), piece) for k, piece in enumerate(pieces)]
    check(
        emulator,
        sum(r[0] for r in results).ravel(),
        sum(np.kron(c, squares) for _, c, squares in results) / (N - 3),
    )


@pytest.mark.parametrize("structure", ["shared", "separable", "kronecker", "basis", "independent"])
def test_without_noise_the_runs_are_reproduced(structure):
    y = with_gaps(Y, "both")
    prediction = quick(X, y, index=INDEX, structure=structure, nugget="floor", kernel="matern32").predict(
        X, noise=False
    )
    seen = ~np.isnan(y)
    assert np.allclose(prediction.mean.values[seen], y[seen], atol=1e-4)
    assert prediction.sd.values[seen].max() < 1e-3 < prediction.sd.values[~seen].min()


@pytest.mark.parametrize(
    "structure", ["shared", "separable", "basis", "independent", *GRIDS.values()], ids=str
)
def test_joint_draws_have_the_predicted_mean_and_covariance(structure):
    y = with_gaps(Y, "cut" if isinstance(structure, Kronecker) else "full")[:, -4:]
    y[5] = Y[5, -4:]
    prediction = quick(X, y, index=INDEX[-4:], structure=structure, **HELD).predict(NEW[:2])
    draws, sd = prediction.sample(2500).values.reshape(2500, -1), prediction.sd.values.ravel()
    assert np.allclose((draws.mean(axis=0) - prediction.mean.values.ravel()) / sd, 0, atol=0.1)
    assert np.allclose(
        (np.cov(draws.T) - prediction.covariance().values.reshape(8, 8)) / np.outer(sd, sd), 0, atol=0.15
    )


@pytest.mark.parametrize(
    "structure, pattern, fixed",
    [
        ("shared", "full", {}),
        ("separable", "full", {}),
        ("independent", "both", {}),
        (Kronecker(), "cut", {"index_length_scale": 0.4}),
        (Kronecker(white_noise=True), "full", {"index_length_scale": 0.4, "white_noise": 0.01}),
    ],
    ids=str,
)
def test_leaving_one_out_equals_fitting_without_it(structure, pattern, fixed):
    y = with_gaps(Y, pattern)
    options = {
        "index": INDEX,
        "structure": structure,
        "space": oracles.cube(2),
        "nugget": 1e-3,
        "trend": "linear",
    }
    options["fixed"] = HELD["fixed"] | fixed
    left_out = leave_one_out(quick(X, y, **options)._posterior)
    for run in (0, 5, 7):
        expected = quick(np.delete(X, run, 0), np.delete(y, run, 0), **options)._posterior.mixture(
            X[[run]], noise=True
        )
        seen = ~np.isnan(y[run])
        assert np.allclose(left_out.loc[0, run, seen], expected.loc[0, 0, seen])
        assert np.allclose(left_out.scale[0, run, seen], expected.scale[0, 0, seen])
        assert not seen.all() or np.array_equal(left_out.dof, expected.dof)


def test_gibbs_draws_of_many_holes_agree_with_the_exact_ones(monkeypatch):
    y, options = with_gaps(Y, "both"), {"index": INDEX, "structure": "kronecker", "nugget": 1e-3}
    options["fixed"] = {"length_scale": [0.3, 0.5], "index_length_scale": 0.4}
    exact = quick(X, y, **options).impute()
    monkeypatch.setattr("bayesfgp.gp.processes.grid._MOST_EXACT", 0)
    emulator = quick(X, y, **options)
    assert any("Gibbs" in note for note in emulator.notes)
    drawn, width = emulator.impute(), (exact["upper"] - exact["lower"]).where(exact["missing"])
    assert (abs(drawn["mean"] - exact["mean"]) / width).max() < 0.12
    assert abs((drawn["upper"] - drawn["lower"]) / width - 1).max() < 0.3
    assert np.array_equal(drawn["mean"].values[~np.isnan(y)], y[~np.isnan(y)])


@pytest.mark.long
@pytest.mark.parametrize("structure", ["shared", "separable", "kronecker", "basis", "independent"])
def test_filled_in_values_come_with_bands_that_hold_the_truth(structure):
    x = design(40, 2)
    truth = curves(x) + 0.02 * np.random.default_rng(1).normal(size=(40, M))
    holes = np.random.default_rng(2).random(truth.shape) < 0.12
    filled = quick(x, np.where(holes, np.nan, truth), index=INDEX, structure=structure).impute()
    assert np.array_equal(filled["missing"], holes)
    assert np.mean(((filled["lower"] <= truth) & (truth <= filled["upper"])).values[holes]) > 0.8
    assert np.sqrt(np.mean((filled["mean"].values - truth)[holes] ** 2)) < 0.06
