"""Predictions at one draw against the textbook conditional of one dense normal."""

import numpy as np
import pytest

from bayesfgp.posterior.sources import inflation
from bayesfgp.questions.calibration.field.cells import Columns
from bayesfgp.questions.calibration.likelihood import rows
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.calibration.results import predictive
from bayesfgp.questions.calibration.results.predictive import TARGETS, Predictive


def at_one_draw(kit, kind, target, systematic=None):
    emulator = kit.fitted(kind)
    posterior, layout = emulator._posterior.thinned(1), emulator._layout
    frame = kit.measure(emulator, times=kit.GRID[[0, 2, 2, 5, 8]])
    problem = Problem(posterior, layout, kit.pose(emulator, frame, systematic=systematic).field, True, False)
    p, factors = kit.some_p(problem, 0), np.array([inflation(posterior, 0)])
    x = np.array([problem.field.x[1], [0.7, 0.5, 0.5]])  # a measured setting, and a new one
    return Predictive(
        problem,
        p[None],
        np.zeros(1, int),
        factors,
        target,
        Columns.of(posterior, layout, layout),
        np.zeros((1, 2, 0)),
    ), x


def conditional(kit, made, x):
    problem, p, columns = made.problem, made.p[0], made.columns
    field, transform, n = problem.field, problem.posterior.scales, len(problem.field.y)
    points = np.vstack([field.x[field.setting], np.repeat(x, len(columns), axis=0)])
    places = (
        field.roles.at(points, p[problem.slices.theta]),
        np.r_[field.output, np.tile(columns.output, len(x))],
        np.vstack([field.index, np.tile(2 * columns.index, (len(x), 1))]),
    )
    mean, simulator = kit.dense_emulator(problem.posterior, problem.layout, *places)
    mean, simulator = transform.inverse(mean), simulator * np.outer(*[transform.slope(mean)] * 2)
    discrepancy = kit.dense_discrepancy(problem, p, *places)
    own = simulator * (made.target != "discrepancy") + discrepancy * (made.target != "simulator")
    errors = kit.dense_noise(problem, p) + kit.dense_systematic(problem, mean[:n])
    gain = np.linalg.solve((simulator + discrepancy)[:n, :n] + errors, own[:n, n:]).T
    noise = (made.target == "measurement") * problem.noise_sd(p)[places[1][n:]] ** 2
    centre = mean[n:] * (made.target != "discrepancy") + gain @ (field.y - mean[:n])
    return centre, own[n:, n:] - gain @ own[:n, n:] + np.diag(noise)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("kind", ["trend", "several", "basis", "truncated", "white noise", "log curves"])
def test_moments_and_covariance(kit, kind, target):
    made, x = at_one_draw(kit, kind, target)
    (mean, covariance), mixture = conditional(kit, made, x), made.mixture(x)
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((mixture.loc.ravel() - mean) / sd, 0, atol=1e-5)
    np.testing.assert_allclose(mixture.moments()[1].ravel(), sd, rtol=1e-5)
    np.testing.assert_allclose((made.covariance(x) - covariance) / np.outer(sd, sd), 0, atol=1e-5)


@pytest.mark.parametrize("target", TARGETS)
def test_joint_draws(kit, target, rng):
    made, x = at_one_draw(kit, "basis", target)
    (mean, covariance), draws = conditional(kit, made, x), made.sample(x, 8000, rng).reshape(8000, -1)
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=0.06)
    np.testing.assert_allclose((np.cov(draws.T) - covariance) / np.outer(sd, sd), 0, atol=0.08)


def test_a_systematic_error_is_not_taken_for_reality(kit):
    made, x = at_one_draw(kit, "basis", "reality", "10%")
    (mean, covariance), mixture = conditional(kit, made, x), made.mixture(x)
    np.testing.assert_allclose(
        [mixture.loc.ravel(), mixture.scale.ravel() ** 2], [mean, np.diag(covariance)], rtol=1e-5
    )
    assert np.all(mixture.scale > at_one_draw(kit, "basis", "reality")[0].mixture(x).scale)


def test_rotated_rows_change_nothing_and_fewer_only_widen(kit, monkeypatch):
    monkeypatch.setattr(rows, "LEADING_ROWS", 4)
    made, x = at_one_draw(kit, "basis", "reality")
    mean, covariance = conditional(kit, made, x)
    assert len(made.problem.rows.bounds) > 2
    np.testing.assert_allclose(made.mixture(x).loc.ravel(), mean, rtol=1e-6)
    monkeypatch.setattr(predictive, "MOST_ROWS", 7)
    ratio = at_one_draw(kit, "basis", "reality")[0].mixture(x).scale.ravel() / np.sqrt(np.diag(covariance))
    assert ratio.min() > 1 - 1e-6 and ratio.max() > 1.01
