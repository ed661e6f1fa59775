"""The compiled likelihood against one dense normal over all the measurements."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import bayesfgp as bf
from bayesfgp.posterior import sources
from bayesfgp.posterior.sources import sources_of
from bayesfgp.questions.calibration.likelihood import rows
from bayesfgp.questions.calibration.likelihood.compiled import Likelihood
from tests.calibration.conftest import assert_gradient

KINDS = ["scalar", "trend", "function", "constant", "several", "shared", "basis", "independent", "kronecker"]
KINDS += ["truncated", "white noise", "map", "log", "log curves"]


def compiled(problem):
    return Likelihood.modular(problem, problem.posterior.n_draws).with_gradient


def one_draw(posterior, s):
    return replace(posterior, models=(posterior.models[0].take(np.array([s])),))


def dense(kit, problem, p):
    field, posterior = problem.field, problem.posterior
    places = field.roles.at(field.x, p[problem.slices.theta])[field.setting], field.output, field.index
    if posterior.scales.is_identity:
        mean, covariance = kit.dense_emulator(posterior, problem.layout, *places)
    else:  # linearised about the measurements
        draws = [
            kit.dense_emulator(one_draw(posterior, s), problem.layout, *places)
            for s in range(posterior.n_draws)
        ]
        means, slope = np.exp([mean for mean, _ in draws]), problem.slope[problem.cells.cell]
        mean = means.mean(axis=0)
        covariance = np.mean([own for _, own in draws], axis=0) * np.outer(slope, slope) + np.cov(
            means.T, bias=True
        )
    covariance = covariance + kit.dense_discrepancy(problem, p, *places) + kit.dense_noise(problem, p)
    covariance += kit.dense_systematic(problem, mean)
    sd = np.sqrt(np.diag(covariance))
    return (
        multivariate_normal(mean / sd, covariance / np.outer(sd, sd)).logpdf(field.y / sd) - np.log(sd).sum()
    )


def assert_matches(kit, problem, tolerance=1e-6):
    function, points = compiled(problem), [kit.some_p(problem, seed) for seed in range(3)]
    expected = [dense(kit, problem, p) for p in points]
    assert np.ptp(expected) > 0.01
    assert [function(p)[0] for p in points] == pytest.approx(expected, rel=tolerance, abs=tolerance)
    assert_gradient(function, points[0])


@pytest.mark.long
@pytest.mark.parametrize("discrepancy", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_every_structure_matches_the_dense_normal(kit, kind, discrepancy):
    emulator = kit.fitted(kind)
    assert_matches(kit, kit.pose(emulator, kit.measure(emulator), discrepancy=discrepancy))


@pytest.mark.parametrize("kind", ["scalar", "several", "basis", "log"])
@pytest.mark.parametrize("form", ["one", "each", "covariance"])
def test_known_noise(kit, kind, form, rng):
    emulator = kit.fitted(kind)
    frame = kit.measure(emulator)
    sd = 0.05 * frame[emulator._layout.output_names].to_numpy() * rng.uniform(1, 2, (len(frame), 1))
    flat = sd.ravel()
    correlation = 0.6 ** np.abs(np.subtract.outer(*[np.arange(sd.size)] * 2))
    options = {"one": {"noise": 0.2}, "each": {"noise": sd}}.get(form)
    assert_matches(
        kit, kit.pose(emulator, frame, **options or {"noise_covariance": correlation * np.outer(flat, flat)})
    )


@pytest.mark.parametrize("kind", ["scalar", "several", "basis", "truncated", "white noise", "log"])
def test_beyond_the_runs(kit, kind):
    emulator = kit.fitted(kind)
    problem = kit.pose(emulator, kit.measure(emulator, loads=(-0.1, 1.1, 1.1, 2.6)))
    function, points = compiled(problem), [kit.some_p(problem, seed) for seed in range(3)]
    # No two inputs lie equally far out, where the widening has a kink.
    for p, theta in zip(points, [(0.4, 1.07), (-0.2, 0.5), (1.7, 1.25)], strict=True):
        p[problem.slices.theta] = theta
        assert problem.posterior.beyond(problem.field.roles.at(problem.field.x, theta)).min() > 1
        assert_gradient(function, p)
    expected = np.diff([dense(kit, problem, p) for p in points])
    assert np.diff([function(p)[0] for p in points]) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", ["scalar", "several", "basis", "log"])
def test_systematic_errors(kit, kind):
    emulator = kit.fitted(kind)
    frame = kit.measure(emulator)
    frame["batch"] = np.resize(["x", "y", None], len(frame))  # so replicates differ in their batch
    systematic = {"batch": "8%", emulator._layout.output_names[0]: 0.3}
    problem = kit.pose(emulator, frame, systematic=systematic)
    assert problem.field.systematic.shape[2] == 3
    assert_matches(kit, problem)


@pytest.mark.parametrize("kind", ["scalar", "several", "basis", "truncated", "white noise", "log curves"])
@pytest.mark.parametrize("loads", [(0.7,), (0.3, 1.8)])
def test_many_points_at_once_are_each_alone(kit, kind, loads):
    emulator = kit.fitted(kind)
    problem = kit.pose(emulator, kit.measure(emulator, loads=loads))
    likelihood, points = (
        Likelihood.modular(problem, 4),
        np.array([kit.some_p(problem, seed) for seed in range(70)]),
    )
    np.testing.assert_allclose(
        likelihood(points), [likelihood.with_gradient(p)[0] for p in points], rtol=1e-8
    )


def test_pooled_and_unmeasured_outputs(kit):
    emulator = kit.fitted("several")
    assert_matches(kit, kit.pose(emulator, kit.measure(emulator), pooled=True))
    assert_matches(kit, kit.pose(emulator, kit.measure(emulator).drop(columns="u")))


def test_no_controls(kit):
    emulator = kit.fitted("basis")
    frame = kit.measure(emulator, loads=[1.0]).drop(columns="load")
    assert_matches(kit, kit.pose(emulator, frame, parameters=["b", "load", "a"]))


@pytest.mark.filterwarnings("ignore:Input .metal. was taken")
def test_a_categorical_control_with_its_own_trend(kit, rng):
    x = pd.DataFrame(
        {"metal": ["tin", "lead", "zinc"] * 6, "a": rng.permutation(18) / 17, "b": rng.random(18)}
    )
    y = np.sin(3 * x["a"]) * np.tile([1, 2, 3], 6) + x["b"] ** 2
    emulator = bf.fit(
        x, y.to_numpy(), trend="linear", kernel="matern32", transform="none", method="map", seed=1
    )
    frame = pd.DataFrame({"metal": ["zinc", "tin", "tin", "lead"], "y": [2.5, 1.0, 1.2, 1.9]})
    assert_matches(kit, kit.pose(emulator, frame, discrepancy=False))
    problem = kit.pose(emulator, frame)
    assert_gradient(compiled(problem), kit.some_p(problem, 0))


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_any_subset_in_any_order(kit, seed):
    emulator = kit.fitted("basis")
    frame = kit.measure(emulator).dropna().sample(3 + seed % 15, random_state=seed)
    problem = kit.pose(emulator, frame)
    function, a, b = compiled(problem), kit.some_p(problem, seed), kit.some_p(problem, seed + 1)
    assert function(a)[0] - function(b)[0] == pytest.approx(
        dense(kit, problem, a) - dense(kit, problem, b), abs=1e-6
    )


def test_clusters_are_exact_for_a_kronecker_covariance(kit, monkeypatch):
    monkeypatch.setattr(rows, "LEADING_ROWS", 6)
    emulator = kit.fitted("kronecker")
    frame = kit.measure(emulator, times=kit.GRID).fillna(3.0)
    problem = replace(kit.pose(emulator, frame, discrepancy=False), posterior=emulator._posterior.thinned(1))
    assert np.diff(problem.rows.bounds).tolist() == [6] + [3] * 7
    assert_matches(kit, problem)


@pytest.mark.parametrize("kind", ["basis", "kronecker", "log curves"])
def test_long_curves_need_no_dense_matrix_and_lose_little(kit, kind, rng):
    emulator, times = kit.fitted(kind), np.linspace(0, 2, 80)
    frame = kit.measure(emulator, loads=[0.3, 1.0, 1.7], times=times)
    truth = kit.simulate({"load": [0.3, 1.0, 1.7], "a": [0.4] * 3, "b": [2.0] * 3}, times)
    frame["y"] = truth.ravel() + 0.1 * rng.standard_normal(240)
    problem = kit.pose(emulator, frame.drop(index=[5, 100]), noise=0.1)
    assert len(problem.rows.pairs[0]) < 238**2 / 6
    function, centre = compiled(problem), np.array([0.4, 0.5, -2.0, -0.7, -1.5])
    points = centre + 0.05 * rng.standard_normal((4, 5))
    exact = np.array([dense(kit, problem, p) for p in points])
    assert np.ptp([function(p)[0] for p in points] - exact) < 0.02 * np.ptp(exact)
    assert_gradient(function, centre)


def test_a_log_emulator_is_linearised_about_the_measured_curve_without_its_noise(kit, rng):
    emulator, times = kit.fitted("log curves"), np.linspace(0, 2, 80)
    truth = kit.simulate({"load": [1.0], "a": [0.4], "b": [2.0]}, times)[0]
    frame = pd.DataFrame({"load": 1.0, "index": times, "y": truth + 0.2 * rng.standard_normal(80)})
    assert np.sqrt(np.mean((kit.pose(emulator, frame).slope - truth) ** 2)) < 0.1


def test_merged_terms_never_understate_the_variance(kit, monkeypatch):
    monkeypatch.setattr(sources, "MOST_TERMS", 3)
    emulator = kit.fitted("white noise")
    problem = kit.pose(emulator, kit.measure(emulator, times=kit.GRID))
    (source,), x = sources_of(emulator._posterior, 0, 1.0), problem.field.x
    sizes = [*np.diagonal(source.correlations(x), axis1=1, axis2=2), np.ones(len(x))]
    pairs = zip(sizes, source.loadings(problem.cells.columns.view), strict=True)
    ratio = (
        sum(np.outer(c, np.sum(own**2, axis=0)) for c, own in pairs)
        / source.component.moments(x, noise=True)[1]
    )
    assert source.is_merged and len(source) <= 3
    assert ratio.min() > 1 - 1e-9 and ratio.max() < 1.2


def test_the_joint_likelihood_is_the_mean_over_the_draws(kit):
    emulator = kit.fitted("scalar")
    problem, posterior = kit.pose(emulator, kit.measure(emulator)), emulator._posterior
    function = Likelihood.mean_of(problem, [[sources_of(posterior, s)] for s in range(4)], 0.0).with_gradient
    alone = [replace(problem, posterior=one_draw(posterior, s)) for s in range(4)]
    a, b = kit.some_p(problem, 0), kit.some_p(problem, 1)
    first, second = (logsumexp([dense(kit, one, p) for one in alone]) for p in (a, b))
    assert function(a)[0] - function(b)[0] == pytest.approx(first - second, abs=1e-6)
    assert_gradient(function, a)


def test_an_impossible_point_is_rejected(kit):
    emulator = kit.fitted("scalar")
    problem = kit.pose(emulator, kit.measure(emulator))
    assert compiled(problem)(np.full(problem.slices.lengths.stop, np.nan))[0] == -np.inf


def test_a_trend_function_of_a_parameter_is_refused(kit):
    emulator = kit.fitted("function")
    frame = pd.DataFrame({"a": [0.2, 0.6], "y": [3.0, 3.2]})
    with pytest.raises(bf.InputError, match=r"'wave'.*polynomial"):
        compiled(kit.pose(emulator, frame, parameters=["load", "b"]))
