from dataclasses import replace

import numpy as np
import pytest

import bayesfgp as bf
from bayesfgp.questions.optimize.improvement import expected_improvement
from bayesfgp.questions.optimize.lookahead import Lookahead, law_of
from bayesfgp.questions.optimize.quantities import read_quantity
from bayesfgp.questions.optimize.variance import variance_reduction

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")

POINTS = np.random.default_rng(1).random((9, 2))


@pytest.fixture(scope="module", params=["basis", "log", "truncated", "white noise"])
def emulator(request):
    x, t = np.random.default_rng(0).random((12, 2)), np.linspace(0, 1, 4)
    y = np.exp(np.sin(5 * x[:, :1] + 3 * t) + np.cos(4 * x[:, 1:] * t))
    if request.param == "truncated":
        y[:3, 2:] = np.nan
    structure = {
        "log": "shared",
        "truncated": "kronecker",
        "white noise": bf.structures.Kronecker(white_noise=True),
    }.get(request.param, request.param)
    transform = "log" if request.param == "log" else "none"
    return bf.fit(
        x, y, index=t, method="map", kernel="matern52", structure=structure, transform=transform, seed=1
    )


def test_planned_runs_condition_the_variance_and_keep_the_mean(emulator):
    posterior = replace(emulator._posterior, beyond=None)  # see `believing` for a run in a corner
    ahead = Lookahead.of(posterior, POINTS[:2])
    np.testing.assert_allclose(ahead.mean(POINTS), posterior.mean(POINTS), rtol=1e-7, atol=1e-9)
    for now, then in zip(posterior.draw(0), ahead.draw(0), strict=True):
        c, noisy = (now.correlations(POINTS, noise=noise) for noise in (False, True))
        left = c[:, 2:, 2:] - c[:, 2:, :2] @ np.linalg.solve(noisy[:, :2, :2], c[:, :2, 2:])
        np.testing.assert_allclose(then.correlations(POINTS[2:], noise=False), left, atol=1e-9)


def test_the_reduction_is_what_a_run_would_remove(emulator):
    posterior, weights, reference = emulator._posterior, np.array([1, 0, 2, 0.5]), POINTS[3:]

    def variance(one):
        return np.mean(one.mixture(reference, noise=False).scale ** 2 @ weights)

    falls = [variance(posterior) - variance(Lookahead.of(posterior, x[None])) for x in POINTS[:3]]
    np.testing.assert_allclose(
        variance_reduction(posterior, weights, reference)(POINTS[:3]), falls, rtol=1e-5
    )


@pytest.mark.parametrize("text", ["max", "integral", "y(1)"])
def test_the_law_of_a_quantity_agrees_with_joint_draws(emulator, text, rng, monkeypatch):
    monkeypatch.setattr("bayesfgp.questions.optimize.lookahead._PATHS", 2000)
    posterior, quantity = emulator._posterior, read_quantity(text, emulator._layout)
    draws = quantity(posterior.sample(POINTS[:1], 1500, rng, noise=False))[:, 0]
    law, best = law_of(quantity, posterior, 1)(POINTS[:1]), np.quantile(draws, 0.6)
    found = expected_improvement(law, np.full(len(law.loc), law.scales.forward(best)), 1)
    assert found.item() == pytest.approx(np.maximum(best - draws, 0).mean(), rel=0.15)
