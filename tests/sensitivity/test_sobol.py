import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayesfgp as bf
from benchmarks.functions import FUNCTIONS, g_function

STRUCTURES = ["basis", "shared", "kronecker", "independent", "truncated"]


def mean_at(emulator, x):
    """The mean function (points, m) of the first draw, on the modelled scale."""
    return emulator._posterior.mean(emulator.space.mask_absent(x))[0]


def assert_matches(indices, oracle, tolerance):
    whole, first, total = oracle
    scale = np.where(whole > 0, whole, 1)
    assert_allclose(indices.variance[0].values.ravel(), whole, rtol=5 * tolerance, atol=1e-25)
    assert_allclose(indices.first[0].values.reshape(first.shape), first / scale, atol=tolerance)
    assert_allclose(indices.total[0].values.reshape(total.shape), total / scale, atol=tolerance)


def assert_ordered(indices):
    for each in (indices, indices.pooled):
        assert ((each.first >= 0) & (each.first <= each.total) & (each.total <= 1)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "gaussian+warp"},
        {"kernel": "matern32", "trend": "quadratic"},
        {"kernel": "cubic", "trend": "none"},
        {"trend": ["a*b", "c^2"]},
    ],
    ids=str,
)
def test_product_form_matches_a_grid(emulate, cube, options):
    emulator = emulate(lambda a, b, c: np.sin(4 * a) * (1 + b * c) + c, 20, 3, **options)
    indices, values = emulator.sobol(estimate="plugin"), mean_at(emulator, cube.x)
    assert indices.method == "quadrature" and not indices.error.any()
    assert_matches(indices, cube.variances(values), 1e-4)
    pair = cube.closed(values, {0, 2}) - cube.closed(values, {0}) - cube.closed(values, {2})
    assert_allclose(indices.second_variance.sel(input="c", input_2="a"), pair, rtol=1e-2, atol=1e-7)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_curves_match_a_grid_at_each_point_and_pooled(curves, cube, structure):
    emulator = curves[structure]
    indices, oracle = emulator.sobol(estimate="plugin"), cube.variances(mean_at(emulator, cube.x))
    assert_matches(indices, oracle, 1e-4)
    assert_matches(indices.pooled, [part.sum(axis=-1, keepdims=True) for part in oracle], 1e-4)
    assert_allclose(indices.pooled.second_variance, indices.second_variance.sum("t", skipna=False))
    drawn = emulator.sobol(draws=6)
    assert drawn.first.dims == ("draw", "input", "t") and drawn.pooled.total.dims == ("draw", "input")
    assert_ordered(drawn)
    assert not drawn.total.sel(t=0).any() and "'0' does not vary" in drawn.notes[-1]


@pytest.mark.parametrize("structure", ["basis", "truncated"])
def test_expectation_matches_the_dense_covariance(curves, grid, structure):
    """On a discrete measure, E[V] is V of the mean plus V of each column of a root of the covariance."""
    emulator, levels = curves[structure], [0.1, 0.5, 0.8]
    small = grid(*[(levels, [0.5, 0.25, 0.25])] * 3)
    posterior = emulator._posterior.thinned(1)
    values, vectors = np.linalg.eigh(posterior.covariance(small.x, noise=False))
    columns = np.column_stack([posterior.mean(small.x).ravel(), vectors * np.sqrt(values.clip(0))])
    oracle = [part.sum(axis=-1) for part in small.variances(columns.reshape(27, 12, -1))]
    given = {name: dict(zip(levels, [2, 1, 1], strict=True)) for name in "abc"}
    indices = emulator.sobol(given, estimate="expectation", draws=1)
    for found, wanted in zip(
        (indices.variance, indices.first_variance, indices.total_variance), oracle, strict=True
    ):
        assert_allclose(found[0], wanted, rtol=1e-6, atol=1e-12)
    assert (
        np.abs(indices.variance / emulator.sobol(given, estimate="plugin", draws=1).variance - 1).max() > 1e-4
    )


@pytest.mark.parametrize("kernel", ["matern52", "gaussian", "exponential"])
def test_draws_have_the_spread_of_exact_joint_draws(emulate, grid, rng, kernel):
    emulator = emulate(lambda a, b, c: np.sin(4 * a) * (1 + b) + c**2 + a * c, 14, 3, kernel=kernel)
    small = grid(*[((np.arange(9) + 0.5) / 9, np.full(9, 1 / 9))] * 3)
    whole, first, total = small.variances(
        emulator._posterior.sample(small.x, 1500, rng, noise=False)[..., 0].T
    )
    indices = emulator.sobol(dict.fromkeys("abc", dict.fromkeys(small.x[:9, 2], 1)), draws=1500)
    for found, wanted in ((indices.first.values.T, first / whole), (indices.total.values.T, total / whole)):
        assert np.all(np.abs(found.mean(axis=1) - wanted.mean(axis=1)) < 0.2 * wanted.std(axis=1))
        assert_allclose(stats.iqr(found, axis=1), stats.iqr(wanted, axis=1), rtol=0.2)


def test_draws_average_to_the_expectation_in_many_dimensions(emulate):
    emulator = emulate(lambda *x: np.sin(3 * np.sum(x[:4], axis=0)) + np.prod(x[4:], axis=0), 30, 8)
    expected, drawn = emulator.sobol(estimate="expectation"), emulator.sobol(draws=400)
    assert expected.variance[0] > 1.1 * emulator.sobol(estimate="plugin").variance[0]
    assert_allclose(drawn.total_variance.mean("draw"), expected.total_variance[0], rtol=0.1, atol=1e-4)


def test_ill_conditioning_does_not_widen_the_draws(emulate):
    emulator = emulate(lambda a, b, c: a + 2 * b + a * c, 60, 3, kernel="gaussian", nugget="floor")
    assert np.abs(emulator._posterior.draw(0)[0].weights).max() > 1e4
    indices = emulator.sobol(draws=20)
    assert indices.method == "quadrature"
    assert_allclose(indices.first, np.tile(np.array([27, 48, 3]) / 79, (20, 1)), atol=2e-4)
    assert_allclose(indices.total, np.tile(np.array([28, 48, 4]) / 79, (20, 1)), atol=2e-4)


def test_cancellation_falls_back_on_sampling(emulate, grid, rng):
    noisy = {"kernel": "gaussian", "nugget": 1e-14, "fixed": {"length_scale": 0.6, "sigma2": 1.0}}
    emulator = emulate(lambda a, b: a * b + 1e-3 * rng.standard_normal(len(a)), 90, 2, **noisy)
    indices, square = emulator.sobol(estimate="plugin"), grid(*[grid.legendre(30)] * 2)
    assert "rounding" in indices.notes[0]
    assert_matches(indices, square.variances(mean_at(emulator, square.x)), 2e-3)


def test_groups(scalar, positive, cube):
    for emulator, link, tolerance in ((scalar, np.asarray, 1e-4), (positive, np.exp, 5e-3)):
        indices = emulator.sobol(groups={"ends": ["C", "a"]}, estimate="plugin")
        assert indices.first["input"].values.tolist() == ["ends", "b"]
        assert_matches(indices, cube.variances(link(mean_at(emulator, cube.x)), [{0, 2}, {1}]), tolerance)
        assert_allclose(indices.second[0, 0, 1], (indices.total - indices.first)[0, 1], atol=2 * tolerance)
        whole = emulator.sobol(groups={"all": list("abc")}, draws=2, points=8)
        assert_allclose([whole.first, whole.total], 1)


def test_log_scale(positive, cube):
    indices, logs = positive.sobol(estimate="plugin"), mean_at(positive, cube.x)
    assert indices.method == "quasi-Monte Carlo" and 0 < indices.error.max() < 2e-3
    assert_matches(indices, cube.variances(np.exp(logs)), 2e-3)
    pair = cube.closed(np.exp(logs), {0, 1}) - cube.closed(np.exp(logs), {0}) - cube.closed(np.exp(logs), {1})
    assert_allclose(indices.second_variance[0, 0, 1], pair, rtol=0.02)
    modelled = positive.sobol(estimate="plugin", scale="modelled")
    assert (modelled.method, modelled.first.name) == ("quadrature", "log y")
    assert_matches(modelled, cube.variances(logs), 1e-4)


def test_the_reported_error_is_the_spread_between_seeds(positive):
    runs = [positive.sobol(estimate="plugin", points=32, seed=seed) for seed in range(20)]
    spread = np.std([[run.first[0], run.total[0]] for run in runs], axis=0).max(axis=0)
    assert_allclose(np.mean([run.error for run in runs], axis=0), spread, rtol=0.5)


def test_a_trend_of_the_users(emulate, cube):
    trend = {"wave": lambda x: np.sin(5 * x["a"] * x["b"])}
    emulator = emulate(lambda a, b, c: 3 * np.sin(5 * a * b) + c**2, 15, 3, trend=trend)
    assert_matches(emulator.sobol(estimate="plugin"), cube.variances(mean_at(emulator, cube.x)), 2e-3)


def test_functionals(curves, cube):
    emulator = curves["basis"]
    values = mean_at(emulator, cube.x)
    area = emulator.sobol(functional="integral", estimate="plugin")
    assert area.method == "quadrature" and area.first.dims == ("draw", "input")
    assert_matches(area, cube.variances(np.trapezoid(values, dx=1 / 11)[:, None]), 1e-4)
    assert_matches(
        emulator.sobol(functional="max", estimate="plugin"), cube.variances(values.max(1)[:, None]), 5e-3
    )
    assert not emulator.sobol(functional=lambda y: 0.1, draws=1, points=8).total.any()


def test_no_variance_gives_zeros(emulate, scalar):
    t = np.linspace(0, 1, 9)
    conserved = emulate(lambda a, b: 1 + np.outer(a * b, t - 0.5), 12, 2, index=t, structure="basis")
    constant = emulate(lambda a, b: 0 * a + 3, 6, 2)
    for indices in (
        conserved.sobol(functional="integral", draws=4),
        constant.sobol(),
        scalar.sobol(dict.fromkeys("abc", 0.3), draws=4),
    ):
        assert not (indices.total.any() or indices.variance.any() or indices.second.fillna(0).any())
        assert "does not vary" in indices.notes[-1]


def test_one_input_has_everything(emulate):
    indices = emulate(lambda a: np.sin(9 * a), 12, 1).sobol(draws=5)
    assert (indices.first == 1).all() and indices.second.isnull().all()


def test_distributions(scalar, grid):
    scores, weights = np.polynomial.hermite_e.hermegauss(20)
    counts = stats.binom(1, 0.3)
    oracle = grid(
        (0.5 + 0.1 * scores, weights / weights.sum()), grid.legendre(16, 0.2, 0.6), ([0, 1], [0.7, 0.3])
    )
    for normal in (stats.norm(0.5, 0.1), stats.Normal(mu=0.5, sigma=0.1)):
        indices = scalar.sobol({"a": normal, "b": (0.2, 0.6), "c": counts}, estimate="plugin")
        assert_matches(indices, oracle.variances(mean_at(scalar, oracle.x)), 1e-4)


@pytest.mark.parametrize("branching", [False, True])
def test_levels_are_summed_over(grid, branching):
    when = {"when": ("kind", "<b>")} if branching else {}
    space = [bf.Categorical("kind", ["=1+1", "<b>", "c"]), bf.Continuous("depth", 1, 100, log=True, **when)]
    space = bf.Space([*space, bf.Continuous("teeth", 0, 4, values=[0, 1, 4])])
    x = space.from_uniform(stats.qmc.LatinHypercube(3, rng=0).random(30))
    y = np.sin(3 * x[:, 1]) * (1 + x[:, 0]) + x[:, 2]
    emulator = bf.fit(
        space.decode(x), y, space=space, method="map", kernel="matern52", transform="none", trend="linear"
    )
    oracle = grid(([0, 1, 2], [0.25, 0.5, 0.25]), grid.legendre(20), ([0, 0.25, 1], np.ones(3) / 3))
    indices = emulator.sobol({"kind": {"=1+1": 1, "<b>": 2, "c": 1}}, estimate="plugin")
    assert_matches(indices, oracle.variances(mean_at(emulator, oracle.x)), 5e-3 if branching else 1e-4)
    assert emulator.effects("kind", draws=2)["kind"]["kind"].values.tolist() == ["=1+1", "<b>", "c"]


def test_a_curve_is_one_input(grid):
    space = bf.Space([bf.Functional("load", 2, order=2), bf.Continuous("a", 0, 1)])
    x = stats.qmc.LatinHypercube(3, rng=0).random(25)
    y = x[:, 0] * x[:, 1] + x[:, 2] * x[:, 0]
    emulator = bf.fit(space.decode(x), y, space=space, method="map", kernel="matern52", transform="none")
    indices, oracle = emulator.sobol(estimate="plugin"), grid(*[grid.legendre(10)] * 3)
    assert_matches(indices, oracle.variances(mean_at(emulator, oracle.x), [{0, 1}, {2}]), 3e-3)
    assert indices.error.all() and list(emulator.effects(draws=2)) == ["a"]
    with pytest.raises(bf.InputError, match="is a curve"):
        emulator.effects("load")


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(0, 0.9), st.floats(1e-6, 0.1), st.booleans())
def test_every_draw_is_ordered(scalar, positive, seed, lower, width, logs):
    emulator = positive if logs else scalar
    assert_ordered(emulator.sobol({"a": (lower, lower + width)}, draws=5, points=8, seed=seed))


@pytest.mark.parametrize(
    ("function", "runs", "kernel", "tolerance"),
    [
        (FUNCTIONS["ishigami"], 200, "matern52", 0.02),
        (FUNCTIONS["cosine"], 40, "gaussian", 0.002),
        (g_function((0.25, 10)), 100, "matern32", 0.003),
    ],
)
def test_known_indices(emulate, function, runs, kernel, tolerance):
    emulator = emulate(
        lambda *u: function(function.from_unit(np.transpose(u))), runs, len(function.ranges), kernel=kernel
    )
    table = emulator.sobol(draws=60).to_frame()
    assert_allclose(table[["first", "total"]].T, [function.first, function.total], atol=tolerance)


def test_the_g_functions_indices_are_santners():
    function = g_function((0.25, 10))
    assert_allclose([function.first, function.total], [[0.9846, 0.0127], [0.9873, 0.0154]], atol=5e-5)


def test_engine_noise_gives_zhangs_variances():
    example = bf.load_example("engine_noise")
    dam = example.inputs["dam"].astype(int)
    x = example.inputs.drop(columns="dam").assign(dam1=dam == 1, dam2=dam == 2).astype(float)
    x, y = (x - x.min()) / (x.max() - x.min()), np.diff(np.log(np.asarray(example.outputs)), axis=1)
    model = {"kernel": "gaussian+isotropic", "fixed": {"length_scale": (2 * 0.1585) ** -0.5}, "nugget": 0}
    emulator = bf.fit(x, y, space=dict.fromkeys(x, (0, 1)), method="ml", **model)
    pooled = emulator.sobol(estimate="plugin").pooled
    largest = pooled.first_variance.sel(input=["young_modulus", "density", "skirt_wall"])[0]
    assert_allclose(1000 * largest, [1.3214, 0.7779, 0.4575], atol=1.5e-4)
    assert_allclose([pooled.variance[0], pooled.first.sum()], [0.00512, 0.965], rtol=5e-4)


def test_summary_ranks_screens_and_escapes(rng):
    x = pd.DataFrame(rng.random((25, 3)), columns=["idle", "<b>", "big"])
    emulator = bf.fit(
        x, x["<b>"] + 3 * x["big"] ** 2, method="laplace", draws=10, kernel="matern52", transform="none"
    )
    indices = emulator.sobol(draws=50, seed=1)
    table = indices.summary(0.8)
    assert table.index.tolist() == ["big", "<b>", "idle"] and indices.first.shape == (50, 3)
    assert_allclose(
        table.loc["<b>", ["total_lower", "total_upper"]],
        indices.total[:, 1].quantile([0.1, 0.9], method="weibull"),
    )
    assert table.loc["idle", "first_lower"] == 0 < table.loc["idle", "first_upper"]
    assert indices.probability(0.01).values.tolist() == [0, 1, 1]
    assert (
        "&lt;b&gt;" in indices._repr_html_() and "<b>" not in indices._repr_html_() and "<b>" in repr(indices)
    )


def test_one_seed_gives_one_result(positive):
    options = {"draws": 25, "points": 16}
    indices = positive.sobol(**options)
    with ThreadPoolExecutor(1) as executor:
        assert_array_equal(positive.sobol(**options, executor=executor).total, indices.total)
    assert_array_equal(pickle.loads(pickle.dumps(indices)).second, indices.second)
    assert (positive.sobol(**options, seed=2).total != indices.total).all()


def test_warnings(scalar, rng):
    with pytest.warns(bf.EmulatorWarning, match="extrapolation.*'a'"):
        scalar.sobol({"a": (0, 2)}, draws=1)
    mixture = rng.dirichlet(np.ones(4), 25)
    with pytest.warns(bf.EmulatorWarning, match="depend strongly"):
        bf.fit(mixture, mixture[:, 0] ** 2, method="map", kernel="matern52", transform="none").sobol(draws=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scalar.sobol({"a": stats.norm(0.5, 0.2)}, draws=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distributions": [(0, 1)]}, "must be a dict"),
        ({"distributions": {"z": 1}}, "no input named 'z'"),
        ({"distributions": {3: 1}}, "no input named 3"),
        ({"distributions": {"a": (1, 0)}}, "no distribution for 'a'"),
        ({"distributions": {"a": "wide"}}, "no distribution for 'a'"),
        ({"distributions": {"a": (0, np.inf)}}, "finite"),
        ({"distributions": {"a": stats.norm(0, -1)}}, "finite"),
        ({"distributions": {"a": stats.beta}}, "lacks its parameters"),
        ({"distributions": {"a": {0.5: -1}}}, "probabilities"),
        ({"distributions": {"a": {}}}, "probabilities"),
        ({"groups": ["a"]}, "must be a dict"),
        ({"groups": {"g": []}}, "empty"),
        ({"groups": {"g": ["a"], "h": ["a", "b"]}}, "more than once"),
        ({"groups": {"a": ["b", "c"]}}, "Rename"),
        ({"estimate": "best"}, "Choose from"),
        ({"scale": "cubic"}, "Choose from"),
        ({"functional": "integral"}, "needs a curve"),
        ({"functional": lambda y: np.nan}, "not finite"),
        ({"draws": 0}, "`draws`"),
        ({"points": 2}, "`points`"),
    ],
)
def test_bad_options(positive, options, message):
    with pytest.raises(bf.InputError, match=message):
        positive.sobol(**options)
