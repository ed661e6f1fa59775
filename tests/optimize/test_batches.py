"""Runs keep clear of each other and of failures, and say what they are worth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import bayesfgp as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")

X = pd.DataFrame(stats.qmc.Halton(2, rng=0).random(40), columns=["a", "b"])
Y = pd.DataFrame({"y": (X["a"] - 0.95) ** 2 + (X["b"] - 0.4) ** 2, "z": X["b"] - X["a"]})
CRITERIA = [
    {"objective": "y"},
    {"objective": ["y", "z"]},
    {"criterion": "variance"},
    {"criterion": "contour", "objective": "y", "threshold": 0.15},
]


def fit(y, **options):
    quick = {"method": "map", "kernel": "gaussian", "structure": "shared", "transform": "none", "seed": 1}
    return bf.fit(X, y, space=dict.fromkeys(X, (0, 1)), **quick | options)


@pytest.fixture(scope="module")
def sure():
    return fit(Y)


@pytest.fixture(scope="module")
def failing():
    """The best settings of both outputs lie where it fails."""
    return fit(Y.where(X["a"] < 0.7))


@pytest.mark.parametrize("options", CRITERIA)
def test_runs_keep_clear_of_each_other_and_of_pending_ones(sure, options):
    first = sure.suggest(2, **options)
    assert pdist(pd.concat([first, sure.suggest(pending=first, **options)])).min() > 0.045


def test_the_gap_is_a_share_of_the_bounds(sure):
    runs = sure.suggest(3, objective="y", bounds={"a": (0.94, 0.96), "b": (0.39, 0.41)})
    assert pdist(runs).min() > 0.045 * 0.02
    assert cdist(runs, [[0.95, 0.4]]).min() < 0.002


@pytest.mark.parametrize("options", CRITERIA)
def test_runs_keep_out_of_where_others_failed(failing, options):
    assert failing.suggest(2, **options)["a"].max() < 0.73


@pytest.mark.long
def test_answers_keep_out_of_where_runs_failed(failing):
    first_failure = X["a"][X["a"] >= 0.7].min()
    assert 0.55 < failing.optimize("y", draws=4).inputs["a"].item() < first_failure
    assert 0.55 < failing.pareto(["y", "z"], draws=4).inputs["a"].max() < first_failure
    with pytest.warns(bf.EmulatorWarning, match="chance of a result"):
        failing.optimize("y", bounds={"a": (0.9, 1)}, draws=4)


@pytest.mark.parametrize("options", CRITERIA[:3])
def test_a_share_has_no_units(sure, options):
    shares = [one.suggest(**options).attrs["share"][0] for one in (sure, fit(Y * [1e4, 1e-3] + 7))]
    assert 0 < shares[0] < 1 and shares[1] == pytest.approx(shares[0], rel=0.3)


def test_a_share_is_of_the_spread_and_infinite_until_a_run_meets_the_constraints(sure):
    attrs = sure.suggest(objective="y").attrs
    assert attrs["share"][0] == pytest.approx(attrs["score"][0] / Y["y"].std(ddof=0), rel=0.01)
    assert sure.suggest(2, objective="y", constraints="z <= -0.97").attrs["share"] == [np.inf] * 2
    assert sure.suggest(objective=["y", "z"], constraints="a*b >= 0.97").attrs["share"] == [np.inf]


def test_constraints_on_inputs_may_be_curved(sure):
    wanted, circle = np.array([0.95, 0.4]) * 0.5 / np.hypot(0.95, 0.4), "a**2 + b**2 <= 0.25"
    np.testing.assert_allclose(
        sure.optimize("y", constraints=circle, draws=4).inputs.iloc[0], wanted, atol=0.002
    )
    np.testing.assert_allclose(sure.suggest(objective="y", constraints=circle).iloc[0], wanted, atol=0.01)
    assert sure.suggest(objective="y", constraints="a*b == 0.38").iloc[0].tolist() == pytest.approx(
        [0.95, 0.4], abs=0.02
    )


def test_an_optimum_and_a_limit_among_many_decades():
    em = fit(np.exp(120 * Y["y"]).rename("y"), transform="log")
    assert em.optimize(draws=4).value == pytest.approx(1, rel=0.01)
    em = fit(pd.DataFrame({"rate": 10 ** (20 * X["a"]), "gain": np.exp(X["a"])}), transform="log")
    best = em.optimize("gain", maximize=True, constraints="rate <= 10", draws=4)
    assert best.constraints["value"].item() == pytest.approx(10, rel=0.001)


def test_an_input_that_seems_idle_is_not_left_on_its_bounds_but_one_that_matters_is():
    x = bf.design.create(dict.fromkeys("abc", (0, 1)), 12, method="latin", seed=1)
    y = np.sin(6 * x["a"]) + x["b"]
    emulator = bf.fit(x, y, space=dict.fromkeys(x, (0, 1)), method="map", kernel="matern52", seed=1)
    run = emulator.suggest(1).iloc[0]
    assert run["b"] == 0 and 0.15 < run["c"] < 0.85
