import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from SALib.analyze.morris import analyze
from scipy import stats

import bayesfgp as bf
from bayesfgp.sensitivity import forward_selection, morris, morris_design, regression
from benchmarks.functions import FUNCTIONS


def residuals(x, y):
    x = np.column_stack([np.ones(len(y)), x])
    return y - x @ np.linalg.lstsq(x, y)[0]


@pytest.mark.parametrize("prefix", ["", "rank_"])
def test_regression_matches_the_definitions(rng, prefix):
    x = rng.random((30, 3)) @ np.triu(np.ones((3, 3)))
    y = np.column_stack([np.exp(x @ [1, -2, 0.5]), x[:, 0] + rng.random(30), np.full(30, 0.1)])
    y[:4, 1] = np.nan
    found = regression(x, y)
    for k, rows in enumerate([slice(None), slice(4, None)]):
        u, v = (stats.rankdata(a, axis=0) if prefix else a for a in (x[rows], y[rows, k]))
        others = [np.delete(u, j, axis=1) for j in range(3)]
        partial = [stats.pearsonr(residuals(o, u[:, j]), residuals(o, v))[0] for j, o in enumerate(others)]
        assert_allclose(found[prefix + "partial"][:, k], partial)
        assert_allclose(found[prefix + "correlation"][:, k], np.corrcoef(u.T, v)[-1, :3])
        assert_allclose(
            found[prefix + "standardised"][:, k], np.linalg.lstsq(stats.zscore(u), stats.zscore(v))[0]
        )
        assert_allclose(found[prefix + "r2"][k], 1 - residuals(u, v).var() / v.var())
    assert not found.isel(output=2).to_array().any()


def test_an_exact_fit_and_too_few_runs(rng):
    x = rng.random((10, 3))
    assert_allclose(regression(x, x[:, 0] - x[:, 1])["partial"], [1, -1, 0], atol=1e-4)
    with pytest.warns(bf.EmulatorWarning, match="too few"):
        found = regression(x[:4], x[:4, 0])
    assert found["partial"].isnull().all() and found["correlation"][0] == pytest.approx(1)


def test_forward_selection_finds_the_terms(rng):
    x = pd.DataFrame(rng.uniform(-1, 1, (60, 3)), columns=list("abc")).assign(kind=list("pqr") * 20)
    y = np.outer(5 * x["b"] + 3 * (x["kind"] == "q") + 2 * x["a"] * x["c"], [1, 2])
    table = forward_selection(x, y, quadratic=True)
    assert table.index[:3].tolist() == ["b", "kind", "a*c"] and len(table) == 5
    assert_allclose(table["r2"].iloc[-1], 1)
    extra = np.sum(residuals(x["b"], y) ** 2 - residuals(np.c_[x["b"], pd.get_dummies(x["kind"])], y) ** 2)
    assert_allclose(table.loc["kind", "extra_squares"], extra)
    assert len(forward_selection(x[:5], y[:5], quadratic=True)) <= 3
    assert regression(x, y)["input"].values.tolist() == ["a", "b", "c", "kind=q", "kind=r"]


def test_morris_agrees_with_salib():
    function = FUNCTIONS["borehole"]
    design = morris_design(function.ranges, 12, seed=1)
    y = function(design)
    problem = {"num_vars": 8, "names": list(function.ranges), "bounds": list(function.ranges.values())}
    wanted = analyze(problem, design.to_numpy(), y, num_resamples=2)
    found = morris(design, np.outer(y, [1, 2]), index=[0, 1], space=function.ranges)
    assert design.shape == (12 * 9, 8) and (found["count"] == 12).all()
    for name in ("mu", "mu_star", "sigma"):
        assert_allclose(found[name], np.outer(wanted[name], [1, 2]))


def test_a_failed_run_costs_only_its_own_effects():
    space = [bf.Continuous("a", 1, 100, log=True), bf.Continuous("b", 0, 5), bf.Continuous("c", 0, 1)]
    design = morris_design(space, 6, seed=2)
    y = (np.log10(design["a"]) - design["b"]).mask(design.index == 5)
    with pytest.warns(bf.EmulatorWarning, match="Set aside"):
        found = morris(design, y, space=space)
    assert_allclose(found["mu"], [2, -5, 0], atol=1e-12)
    assert found["count"].sum() == 16


def test_trajectories_may_cross():
    design = morris_design({"a": (0, 1), "b": (0, 1)}, 20, seed=1).assign(y=lambda x: x["a"] * x["b"])
    assert design.duplicated().any() and (morris(design, "y")["count"] == 20).all()


def test_morris_refuses_what_it_cannot_do(rng):
    with pytest.raises(bf.InputError, match="even"):
        morris_design({"a": (0, 1)}, levels=3)
    with pytest.raises(bf.InputError, match="'kind' cannot"):
        morris_design({"kind": ["p", "q"]})
    with pytest.raises(bf.InputError, match="in order"):
        morris(rng.random((9, 2)), rng.random(9))
