import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bayesfgp as bf
from bayesfgp.questions.distribution.reading import read_distribution
from bayesfgp.questions.distribution.table import Table

UNIT = bf.Space(dict.fromkeys("abc", (0, 1)))  # whose encoded values are the user's
COVARIANCE = np.array([[1, 1.2, -0.3], [1.2, 4, 0.5], [-0.3, 0.5, 1]])


def matrix(r, names="ab"):
    return pd.DataFrame([[1, r], [r, 1]], list(names), list(names))


def given_first(distribution, value, rng, count=20_000):
    x, kept = np.full((1, 1, 3), value, dtype=float), np.array([True, False, False])
    return distribution.given(x, kept, rng.standard_normal((count, 3)), rng)[:, 0]


@given(st.integers(1, 40), st.integers(1, 3), st.integers(0, 99))
def test_a_table_draws_each_row_by_its_weight_and_finds_it_again(rows, columns, seed):
    rng = np.random.default_rng(seed)
    table = Table.of(
        np.arange(columns), rng.random((rows, columns)), np.zeros(columns, dtype=bool)
    ).resampled(rng)
    z = stats.norm.ppf(stats.qmc.Sobol(columns, rng=rng).random(2**14))
    assert_allclose(np.bincount(table.row_at(z), minlength=rows) / len(z), table.weights, atol=2e-3)
    assert table.row_at(table.scores(table.rows)).tolist() == list(range(rows))
    assert table.row_at(np.outer([-40, 40], np.ones(columns))).max() < rows


def test_a_samplers_repeats_count_once_but_those_of_a_few_values_all_count(ridge):
    def size(table):
        return read_distribution(UNIT, {("a", "b"): table}).tables[0].size

    assert size(ridge.loc[ridge.index.repeat(5)]) == pytest.approx(4000)
    assert size(np.sign(ridge).sort_values(["a", "b"])) == pytest.approx(4000)


def test_a_copula_keeps_the_marginals_and_correlates_the_normal_scores(rng):
    laws = {"a": stats.lognorm(0.5), "c": stats.gumbel_r()}
    x = read_distribution(UNIT, laws, matrix(0.7, "ca").iloc[::-1]).sample(2**13, rng)
    scores = stats.norm.ppf([laws["a"].cdf(x[:, 0]), x[:, 1], laws["c"].cdf(x[:, 2])])
    assert_allclose(np.cov(scores), [[1, 0, 0.7], [0, 1, 0], [0.7, 0, 1]], atol=0.01)


@pytest.mark.parametrize("dof", [np.inf, 7])
def test_joint_normals_and_ts_have_their_marginal_and_conditional_laws(dof, rng):
    mean = np.array([1.0, 2, 3])
    law = (
        stats.multivariate_t(mean, COVARIANCE, df=dof)
        if dof < np.inf
        else stats.multivariate_normal(mean, COVARIANCE)
    )
    distribution, z = read_distribution(UNIT, law), rng.standard_normal((20_000, 3))
    x = distribution.at(z)
    assert_allclose(distribution.scores(x[:100]), z[:100], atol=1e-3)
    assert stats.kstest((x - mean).sum(axis=1) / COVARIANCE.sum() ** 0.5, stats.t(dof).cdf).statistic < 0.015
    spread = np.sqrt((4 - 1.2**2) * (1 if dof == np.inf else (dof + 9) / (dof + 1)))
    assert (
        stats.kstest(
            given_first(distribution, 4.0, rng)[:, 1], stats.t(dof + 1, 2 + 3 * 1.2, spread).cdf
        ).statistic
        < 0.015
    )


def test_a_discrete_value_tells_less_than_its_score_would(rng):
    distribution = read_distribution(UNIT, {"a": {0: 0.3, 1: 0.7}, "b": stats.norm()}, matrix(0.9))
    x = distribution.at(rng.standard_normal((100_000, 3)))
    assert stats.ks_2samp(given_first(distribution, 1, rng)[:, 1], x[x[:, 0] == 1, 1]).statistic < 0.015


def test_a_table_is_followed_round_a_bend(rng):
    a, noise = rng.standard_normal((2, 4000))
    distribution = read_distribution(UNIT, {("a", "b"): pd.DataFrame({"a": a, "b": a**2 + 0.3 * noise})})
    b = given_first(distribution, -1.2, rng)[:, 1]
    assert [b.mean(), b.std()] == pytest.approx([1.44, 0.3], abs=0.1)


@pytest.mark.parametrize("law", [stats.expon(), stats.poisson(3), stats.Normal(), stats.weibull_min(2)])
def test_the_tails_are_followed_to_a_probability_of_one_in_a_million_million(law):
    upper = law.isf(1e-12) if hasattr(law, "isf") else law.iccdf(1e-12)
    assert read_distribution(UNIT, {"a": law}).at(np.full((1, 3), stats.norm.isf(1e-12)))[
        0, 0
    ] == pytest.approx(upper)


def test_a_tail_that_a_log_input_cannot_take_stops_short_of_zero():
    space = bf.Space([bf.Continuous("a", 1, 9, log=True)])
    assert (
        0
        < space.decode(read_distribution(space, {"a": stats.norm(6, 1)}).at(np.array([[-7.0]])))["a"][0]
        < 0.01
    )


def test_a_table_may_hold_levels_branches_and_curves(rng):
    space = bf.Space(
        [
            bf.Categorical("edge", ["hone", "chamfer"]),
            bf.Continuous("angle", 0, 9, when=("edge", "chamfer")),
            bf.Functional("g", 2, order=1),
        ]
    )
    table = bf.design.create(space, 64, method="random", seed=1)
    distribution = read_distribution(space, table.assign(other=1))
    drawn = space.decode(distribution.sample(4096, rng)).drop_duplicates()
    pd.testing.assert_frame_equal(*(one.sort_values("g[0]", ignore_index=True) for one in (drawn, table)))
    assert "'other' play no part" in distribution.notes[0]


def test_any_other_joint_distribution_becomes_a_table_and_says_so(rng):
    distribution = read_distribution(UNIT, stats.dirichlet([1, 2, 3]))
    x = distribution.sample(1024, rng)
    assert_allclose(x.sum(axis=1), 1)
    assert_allclose(x.mean(axis=0), [1 / 6, 2 / 6, 3 / 6], atol=0.01)
    assert "table of 65,536 draws" in distribution.notes[0]


def test_columns_of_one_table_that_are_given_apart_are_warned_of(ridge):
    with pytest.warns(bf.EmulatorWarning, match="correlation of -0.9"):
        read_distribution(UNIT, {"a": ridge["a"], "b": ridge["b"]})


def test_each_distribution_is_put_in_words_as_it_was_given(ridge):
    space = bf.Space(dict.fromkeys("abcde", (0, 1)) | {"f": ["x", "y"]})
    laws = {("a", "b"): ridge, "c": stats.norm(1, scale=2), "e": 0.5, "f": {"x": 3, "y": 1}}
    assert list(read_distribution(space, laws, matrix(0.5, "cd")).words.values())[1:] == [
        "4,000 draws from a table, jointly with a",
        "norm(1, scale=2); correlated with d (0.5)",
        "uniform from 0 to 1; correlated with c (0.5)",
        "held at 0.5",
        "x (75%) and y (25%)",
    ]


PAIR = pd.DataFrame({"a": [0.1, 0.2], "b": [0.3, 0.4]})
IMPOSSIBLE = pd.DataFrame([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], list("abc"), list("abc"))


@pytest.mark.parametrize(
    ("distributions", "correlation", "message"),
    [
        (None, IMPOSSIBLE, "not positive definite"),
        (None, matrix(1.0), "not positive definite"),
        (None, matrix(0.5) * 2, "ones on its diagonal"),
        (None, matrix(0.5) * np.tri(2), "symmetric"),
        (None, matrix(np.nan), "missing"),
        (None, matrix(0.5)[:1], "one row for each"),
        (None, matrix(0.5, "ad"), "no input named 'd'"),
        (None, np.eye(3), "named after inputs"),
        ({"a": 0.5}, matrix(0.5), "names 'a'"),
        ({("a", "b"): PAIR}, matrix(0.5, "bc"), "names 'b'"),
        (PAIR, None, "no column for 'c'"),
        ({("a", "c"): PAIR}, None, "no column for 'c'"),
        ({("a", "b"): PAIR.mask(PAIR > 0.35)}, None, "row 2.*'b'.*missing"),
        ({("a", "b"): PAIR[:0]}, None, "no rows"),
        ({("a", "b"): PAIR, "a": 0.5}, None, "more than one"),
        ({("a", "b"): stats.norm()}, None, "joint distribution"),
        ({"a": pd.Series({0.1: 0.7, 0.2: 0.3})}, None, "no distribution"),
        (stats.multivariate_normal([0, 0]), None, "2 dimensions"),
        (stats.multivariate_normal, None, "lacks its parameters"),
        (stats.multivariate_normal(cov=np.ones((3, 3)), allow_singular=True), None, "not positive definite"),
    ],
)
def test_bad_distributions(distributions, correlation, message):
    with pytest.raises(bf.InputError, match=message):
        read_distribution(UNIT, distributions, correlation)


WIDE = dict.fromkeys("ab", (-9, 9))
NORMALS = {"distributions": dict.fromkeys("ab", stats.norm()), "correlation": matrix(0.8)}


@pytest.mark.parametrize("method", ["maximin", "latin", "sobol", "minimax"])
def test_a_design_follows_a_distribution(method):
    runs = bf.design.create(WIDE, 64, method=method, seed=1, **NORMALS)
    assert_allclose(runs.cov(), [[1, 0.8], [0.8, 1]], atol=0.25)


def test_runs_that_are_added_fill_the_gaps_in_probability():
    first = bf.design.create(WIDE, 10, method="latin", seed=1, **NORMALS)
    both = pd.concat([first, bf.design.create(WIDE, 10, method="latin", seed=1, existing=first, **NORMALS)])
    assert np.diff(np.sort(stats.norm.cdf(both["a"]))).max() < 0.1


def test_a_design_from_a_table_is_of_its_rows_and_says_if_they_leave_the_ranges(ridge):
    with pytest.warns(bf.EmulatorWarning, match="beyond the range of 'a'"):
        runs = bf.design.create({"a": (-1, 1), "b": (-9, 9)}, 30, distributions=ridge, seed=1)
    assert_allclose(
        np.abs(runs.to_numpy()[:, None] - ridge.to_numpy()).sum(axis=2).min(axis=1), 0, atol=1e-12
    )
    with pytest.raises(bf.InputError, match="constraints"):
        bf.design.create(WIDE, 5, distributions=ridge, constraints="a <= b")
