import math
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bayesfgp as bf
from bayesfgp.questions.sensitivity.analysis import Analysis
from bayesfgp.questions.sensitivity.exact import shapley_forms

QUICK = {"method": "map", "kernel": "matern52", "seed": 1}


def by_orders(explained, players):
    """The slow way: what each adds to Var E[y | those before it], averaged over every order."""
    gains = [
        [explained(order[: order.index(k) + 1]) - explained(order[: order.index(k)]) for k in range(players)]
        for order in permutations(range(players))
    ]
    return np.mean(gains, axis=0)


@given(st.lists(st.integers(1, 2), min_size=1, max_size=5), st.integers(0, 99))
def test_the_product_form_splits_each_interaction_evenly(sizes, seed):
    grams = np.random.default_rng(seed).normal(size=(sum(sizes), 2))
    owners, wanted = np.repeat(np.arange(len(sizes)), sizes), np.zeros((len(sizes), 2))
    for inputs in (
        list(own) for size in range(2, len(grams) + 1) for own in combinations(range(len(grams)), size)
    ):
        sharing = np.unique(owners[inputs])
        wanted[sharing] += math.prod(grams[inputs]) / len(sharing)
    groups = [tuple(np.flatnonzero(owners == k)) for k in range(len(sizes))]
    assert_allclose(shapley_forms(groups, list(grams)), wanted, atol=1e-10)


@pytest.mark.parametrize(
    ("transform", "functional", "groups", "tolerance"),
    [
        ("none", None, [[0], [1], [2]], 1e-3),
        ("none", "integral", [[0, 2], [1]], 1e-3),
        ("none", "max", [[0, 2], [1]], 0.015),
        ("log", None, [[0], [1], [2]], 0.015),
    ],
)
def test_each_draw_has_the_effects_that_brute_force_gives(transform, functional, groups, tolerance):
    space, t = dict.fromkeys("abc", (0, 1)), np.linspace(0, 1, 4)
    a, b, c = (x := bf.design.create(space, 25, seed=1)).to_numpy().T[:, :, None]
    y = np.exp(np.sin(4 * a) * (b - t) + a * b * c)
    emulator = bf.fit(
        x, y, index=t, space=space, transform=transform, structure="shared", widen=False, **QUICK
    )
    named = {"g": ["a", "c"]} if len(groups) == 2 else None
    result = emulator.shapley(groups=named, functional=functional, draws=4, points=1024)
    assert (result.method == "quadrature") == (tolerance < 0.01)

    analysis = Analysis.of(emulator._fit, None, functional, "output", 4, None)
    nodes, weights = np.polynomial.legendre.leggauss(28)
    grid = np.stack(np.meshgrid(*[(nodes + 1) / 2] * 3, indexing="ij"), axis=-1).reshape(-1, 3)
    values = np.concatenate([analysis.at(analysis.paths(one), grid) for one in analysis.batches()], axis=1)
    values = values.reshape(28, 28, 28, 4, -1)

    def mean(table, axes):
        for axis in axes:
            table = np.average(table, axis, weights, keepdims=True) if table.shape[axis] > 1 else table
        return table

    def explained(known):
        rest = set(range(3)).difference(*(groups[k] for k in known))
        return mean((mean(values, rest) - mean(values, range(3))) ** 2, range(3))[0, 0, 0]

    wanted = by_orders(explained, len(groups))
    wanted = (wanted / wanted.sum(axis=0)).swapaxes(0, 1)
    assert_allclose(result.effects.values.reshape(wanted.shape), wanted, atol=tolerance)


@pytest.mark.parametrize("as_table", [False, True])
def test_linear_functions_of_correlated_normals_have_the_closed_form(exact, as_table):
    covariance = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 0.5]])
    law = stats.multivariate_normal(cov=covariance)
    result = exact.shapley(
        pd.DataFrame(law.rvs(20_000, 1), columns=list("abc")) if as_table else law, draws=20
    )
    for name, slopes in (("sum", [1, 1, 1]), ("gap", [1, -1, 0])):
        cross = covariance @ slopes

        def explained(known, cross=cross):
            return (
                cross[list(known)] @ np.linalg.solve(covariance[np.ix_(known, known)], cross[list(known)])
                if known
                else 0
            )

        wanted = by_orders(explained, 3) / (cross @ slopes)
        assert_allclose(result.effects.sel(output=name).mean("draw"), wanted, atol=0.01)
        assert result.variance.sel(output=name).mean() == pytest.approx(cross @ slopes, rel=0.03)
    assert_allclose(result.effects.sum("input"), 1)
    assert result.effects.dims == ("draw", "input", "output") and 0 < result.error.max() < 0.01


def test_verdicts_need_a_sure_posterior():
    space = dict.fromkeys("abcd", (0, 1))

    def fitted(runs):
        x = bf.design.create(space, runs, seed=1)
        return bf.fit(
            x, np.sin(5 * x.a) + x.b + 0.4 * x.c, space=space, **QUICK | {"method": "laplace", "draws": 40}
        )

    many = fitted(40)
    for result in (many.sobol(), many.shapley()):
        assert result.summary()["verdict"].to_dict() == {
            "a": "active",
            "b": "active",
            "c": "undecided",
            "d": "inactive",
        }
    assert "inactive" not in set(fitted(6).sobol().summary()["verdict"])


def test_an_input_that_drives_an_output_in_small_units_is_active():
    x = bf.design.create(space := dict.fromkeys("ab", (0, 1)), 12, seed=1)
    emulator = bf.fit(
        x, pd.DataFrame({"large": 1e6 * np.sin(x.a), "small": np.sin(x.b)}), space=space, **QUICK
    )
    assert emulator.sobol(draws=20).summary()["verdict"].tolist() == ["active", "active"]


def test_the_plots_of_sobol_indices_show_shapley_effects(exact):
    from matplotlib.figure import Figure

    result = exact.shapley(draws=4)
    bars = bf.plots.sobol(result, output="gap", ax=Figure().add_subplot()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx([0.5, 0.5, 0], abs=1e-3)
    assert len(bf.plots.sobol_by_output(result, ax=Figure().add_subplot()).get_yticklabels()) == 3
    assert "Shapley effects" in repr(result) and "effect_upper" in result._repr_html_()


def test_a_table_that_is_too_short_to_show_dependence_is_refused(exact, ridge):
    with pytest.raises(bf.InputError, match="at least 50"):
        exact.shapley({("a", "b"): ridge[:20]})
