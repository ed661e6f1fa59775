"""Posteriors with several modes, and the checks on Laplace draws and on chains."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy.special import softmax

import bayesfgp as bf
from bayesfgp.inference.convergence import prediction_rhat
from bayesfgp.inference.densities import log_posterior_of
from bayesfgp.inference.samplers.laplace import Approximation, Proposals
from bayesfgp.inference.samplers.nuts import Whitened
from bayesfgp.model.submodel import Submodel
from tests import oracles
from tests.simulators import design, quick, scalar

SMALL = -8  # the log nugget between the modes


def wiggly(inputs):
    """A small fast wiggle, which may be noise or signal."""
    rng = np.random.default_rng(9)
    x = np.sort(rng.random(int(rng.integers(12, 24))))
    return np.c_[x, rng.random(len(x))][:, :inputs], np.sin(4 * x) + 0.1 * np.sin(40 * x)


def submodel(inputs):
    emulator = quick(*wiggly(inputs), kernel="gaussian")
    posterior = emulator._posterior
    return Submodel.of(posterior.models[0].processes[0], posterior.x, posterior.y, emulator._fit.options)


@cache
def noisy_share(inputs):
    """The mass with a large nugget, by quadrature over the log length scales and the log nugget."""
    own = submodel(inputs)
    axes = [np.arange(-4, 1, 0.06), *[np.arange(-4, 9, 0.5)] * (inputs - 1), np.arange(-27.75, 3, 0.5)]
    points = np.array(list(itertools.product(*axes)))
    logs = np.array([own.log_posterior(point)[0] for point in points])
    return softmax(logs) @ (points[:, -1] > SMALL)


@pytest.mark.long
@pytest.mark.parametrize("inputs", [1, 2], ids=["two dimensions", "three dimensions"])
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_modes_have_their_masses(inputs, method):
    # Laplace draws are one chain where NUTS has four, and their weights have a long tail.
    draws = 1000 if method == "nuts" else 4000
    emulator = quick(*wiggly(inputs), kernel="gaussian", method=method, draws=draws)
    share = float((np.log(emulator.trace["posterior"]["nugget"]) > SMALL).mean())
    assert 0.1 < noisy_share(inputs) < 0.9
    assert share == pytest.approx(noisy_share(inputs), abs=0.06)


def test_the_superposed_density_has_its_gradient_and_the_whole_mass():
    posterior = log_posterior_of(submodel(1), "nuts")
    modes = [
        Approximation(np.array([-2.6, -13.0]), np.array([[0.15, 0], [0.5, 3]]), 0),
        Approximation(np.array([-1.0, -4.5]), np.array([[0.4, 0], [-0.3, 1]]), 0),
    ]
    whitened, z = Whitened(posterior.compiled, modes), np.array([0.4, -0.7])
    np.testing.assert_allclose(whitened(z)[1], oracles.slope(lambda v: whitened(v)[0], z), rtol=1e-4)

    def mass(density, first, second):
        values = [np.exp(density(np.array(point))[0]) for point in itertools.product(first, second)]
        return np.sum(values) * np.diff(first)[0] * np.diff(second)[0]

    steps = np.linspace(-10, 10, 120)
    direct = mass(posterior.compiled, np.linspace(-5, 3, 200), np.linspace(-32, 4, 100))
    assert mass(whitened, steps, steps) == pytest.approx(direct, rel=0.01)


@pytest.mark.parametrize(("tail", "is_high"), [(0.2, False), (1.5, True)])
def test_pareto_k_tells_heavy_weights(tail, is_high, rng):
    assert (Proposals(np.zeros((4000, 1)), tail * rng.exponential(size=4000)).smoothed()[1] > 0.7) == is_high


def many_inputs(**options):
    def simulate(x):
        return np.sin(2 * x @ 0.8 ** np.arange(15)) + x[:, 0] * x[:, 1]

    x, new = design(35, 15), np.random.default_rng(9).random((400, 15))
    emulator = quick(x, simulate(x), kernel="matern52+warp", **options)
    return emulator, emulator.validate(new, simulate(new))


def test_laplace_draws_that_fail_their_check_are_repaired():
    (emulator, repaired), (_, sampled) = many_inputs(method="laplace"), many_inputs(method="nuts", draws=150)
    assert "repaired" in repr(emulator) and not emulator.diagnostics.problems
    assert float(repaired.values["sd"].mean()) == pytest.approx(float(sampled.values["sd"].mean()), rel=0.15)


def test_they_warn_where_a_repair_is_too_slow(monkeypatch):
    monkeypatch.setattr("bayesfgp.auto.methods._REPAIR_SECONDS", 0)
    with pytest.warns(bf.EmulatorWarning, match="failed its check.*method='nuts'"):
        assert not np.isnan(many_inputs(method="laplace")[0].diagnostics.pareto_k)


def test_chains_are_judged_by_their_predictions(rng):
    loc, scale = 0.3 * rng.standard_normal((4, 16, 32, 3)), np.ones((4, 16, 32, 3))
    loc[0, :, :, 1] += 1
    scale[0, :, :, 2] = 3
    agreeing, shifted, wider = prediction_rhat(loc, scale)
    assert agreeing < 1.005 and min(shifted, wider) > 1.05
    x = design(15, 2)
    assert 1 <= quick(x, scalar(x), method="nuts", draws=200).diagnostics.prediction_rhat < 1.01
