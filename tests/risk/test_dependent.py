"""The questions that take distributions, under dependent inputs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesfgp as bf

CORRELATION = pd.DataFrame([[1, -0.9], [-0.9, 1]], list("ab"), list("ab"))
NORMAL = stats.norm()


@pytest.fixture(params=["table", "joint", "copula"])
def options(request, ridge):
    """a + b then has a variance of 0.2."""
    if request.param == "copula":
        return {"distributions": dict.fromkeys("abc", NORMAL), "correlation": CORRELATION}
    pair = ridge if request.param == "table" else stats.multivariate_normal(cov=CORRELATION)
    return {"distributions": {("a", "b"): pair, "c": NORMAL}}


def test_propagate(exact, options):
    assert_allclose(exact.propagate(**options, draws=20).variance.mean("draw"), [1.2, 3.8, 1], rtol=0.05)


def test_sobol_takes_them_as_one_group_and_otherwise_points_to_shapley(exact, options):
    indices = exact.sobol(**options, groups={"pair": ["a", "b"]}, draws=20, points=128)
    assert_allclose(indices.first.mean("draw").sel(output="sum"), [1 / 6, 5 / 6], atol=0.01)
    for groups in (None, {"other": ["a", "c"]}):
        with pytest.raises(bf.InputError, match="shapley"):
            exact.sobol(**options, groups=groups)


def test_an_effect_is_the_mean_given_the_input(exact, options):
    effects = exact.effects(["a", "c", ("a", "b")], **options, grid=3, draws=20, points=128)
    a, c, both = (one["mean"].sel(output="sum") for one in effects.values())
    assert_allclose(a, 0.1 * a["a"], atol=0.15)
    assert_allclose(c, c["c"], atol=0.05)
    assert_allclose(both, both["a"] + both["b"], atol=0.15)


def test_the_environment(exact, options):
    laws = {key: law for key, law in options["distributions"].items() if key != "c"}
    best = exact.optimize("sd(sum)", environment=laws, correlation=options.get("correlation"), draws=5)
    assert best.value == pytest.approx(0.2**0.5, rel=0.03) and list(best.inputs) == ["c"]


def test_a_long_table_of_scenarios_gives_its_own_mean_and_its_own_worst_row(exact, ridge):
    sums = ridge.sum(axis=1) - 7
    for objective, wanted in (
        ("sum", sums.mean()),
        ("worst(sum)", sums.max()),
        ("sd(sum)", sums.std(ddof=0)),
    ):
        assert exact.optimize(objective, environment=ridge, draws=5).value == pytest.approx(wanted, abs=1e-5)


def test_the_worst_case_of_a_table_beside_a_range(exact, ridge):
    best = exact.optimize("worst(sum)", environment={("a", "b"): ridge, "c": None}, draws=5)
    assert best.value == pytest.approx(ridge.sum(axis=1).max() + 7, abs=1e-4)


def test_one_column_of_draws_is_integrated_by_quadrature(exact, rng):
    draws = pd.Series(rng.exponential(0.5, 3000))
    indices = exact.sobol({"a": draws, "b": 0, "c": 0}, draws=4)
    assert indices.method == "quadrature"
    assert_allclose(indices.variance, draws.var(ddof=0), rtol=2e-3)


def test_a_tables_own_error_is_in_the_intervals(exact, ridge):
    means = exact.propagate(ridge[:100].assign(c=0.0), quantiles=[], points=512).mean.sel(output="gap")
    assert means.std() == pytest.approx((3.8 / 100) ** 0.5, rel=0.4)


def test_a_calibration_leaves_its_controls_uniform():
    ball = bf.load_example("ball_drop")
    emulator = bf.fit(ball.inputs, ball.outputs, method="map", kernel="matern52", seed=1)
    calibration = emulator.calibrate(ball.field, noise=0.1, discrepancy=False, seed=1)
    results = [
        emulator.propagate(one, draws=10)
        for one in (calibration, calibration.draws, {"drag": calibration.draws})
    ]
    assert all(one.mean.equals(results[0].mean) for one in results) and "'height'" in results[0].notes[0]


@pytest.mark.long
def test_a_constraint_is_met_by_the_whole_of_a_long_table(exact, rng):
    table, cube = pd.DataFrame({"a": rng.exponential(0.7, 3000), "b": 0.0}), lambda y: y[0] ** 3
    best = exact.optimize("sum", maximize=True, environment=table, constraints={cube: (None, 3)}, draws=5)
    assert np.mean((table["a"] + best.inputs["c"][0]) ** 3) == pytest.approx(3, abs=0.02)


def test_an_environment_on_a_log_scale_may_have_a_slight_tail_below_zero():
    x = bf.design.create(
        space := [bf.Continuous("a", 0.1, 3, log=True), bf.Continuous("b", 0, 1)], 15, seed=1
    )
    emulator = bf.fit(x, x["a"] + x["b"], space=space, method="map", kernel="matern52", seed=1)
    with pytest.warns(bf.EmulatorWarning, match="below zero"):
        assert emulator.optimize(environment={"a": stats.norm(1, 0.3)}, draws=5).value == pytest.approx(
            1, abs=0.03
        )
