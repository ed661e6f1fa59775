"""Outputs that sit on a limit in many runs."""

import numpy as np
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.auto.censored_values import truncated_draws
from tests import oracles
from tests.simulators import design

X, NEW = design(50, 3), np.random.default_rng(1).random((2000, 3))


def smooth(x):
    return x[:, 0] + x[:, 1] ** 2 + 0.2 * x[:, 2] - 1


def test_truncated_draws_agree_with_rejection(rng):
    x, side = np.linspace(0, 1, 9), np.array([0, 0, -1, -1, 0, 0, 0, 1, 0])
    z, at = np.array([1.0, 0.3, 0, 0, 0.2, 0.9, 1.7, 2, 1.6]), side != 0
    k, ones = np.exp(-np.abs(x[:, None] - x) / 0.4), np.ones((9, 1))
    free = np.ix_(~at, ~at)
    mean, spread = oracles.kriging(k[free], ones[~at], z[~at], k[at][:, ~at], ones[at], k[at][:, at])
    squares = oracles.restricted(k[free], ones[~at], z[~at])[1]
    wanted = stats.multivariate_t(mean, spread * squares / 5, df=5).rvs(400_000, random_state=rng)
    wanted = wanted[np.all(side[at] * (wanted - z[at]) > 0, axis=1)]

    inverse = np.linalg.inv(k)
    precision = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    draws = truncated_draws(precision, z, side, z, 6000, rng)
    for own, other in zip(draws.T, wanted.T, strict=True):
        assert stats.ks_2samp(own, other).statistic < 0.04


@pytest.mark.long
@pytest.mark.parametrize(
    ("limits", "options"), [((0, np.inf), {}), ((0, 1), {}), ((-np.inf, 0.2), {"support": (None, 0.2)})]
)
def test_the_chance_of_a_limit_and_of_exceeding_it_are_right(limits, options):
    emulator = bf.fit(X, np.clip(2 * smooth(X), *limits), method="laplace", draws=40, seed=1, **options)
    truth, prediction = np.clip(2 * smooth(NEW), *limits), emulator.predict(NEW)
    assert any("Censored" in note for note in emulator.notes)
    assert np.mean((prediction.on_limit.values - np.isin(truth, limits)) ** 2) < 0.01
    assert np.mean((prediction.exceedance(0).values - (truth > 0)) ** 2) < 0.01
    assert np.sqrt(np.mean((prediction.mean.values - truth) ** 2)) < 0.02 * truth.std()
    chance = emulator.propagate(thresholds=1e-9, draws=20).summary().iloc[-1]
    assert chance["mean"] == pytest.approx(np.mean(smooth(design(100_000, 3)) > 0), abs=0.01)
    assert emulator.loo().coverage > 0.9


def test_each_cell_of_a_curve_is_censored_in_its_own_runs():
    t = np.linspace(-0.3, 0.3, 5)
    emulator = bf.fit(X, np.maximum(smooth(X)[:, None] + t, 0), index=t, method="laplace", draws=24, seed=1)
    on_limit = smooth(NEW[:300])[:, None] + t < 0
    assert np.mean((emulator.predict(NEW[:300]).on_limit.values - on_limit) ** 2) < 0.01


def test_exceedance_is_the_other_side_of_the_quantiles():
    emulator = bf.fit(X, np.exp(smooth(X)[:, None] * [1, 3]), method="laplace", draws=8, seed=1)
    prediction = emulator.predict(NEW[:1])
    np.testing.assert_allclose(prediction.exceedance(prediction.quantile(0.8).values.ravel()), 0.2, atol=1e-4)
    assert not prediction.on_limit.any()
    with pytest.raises(bf.InputError, match="threshold"):
        prediction.exceedance([1, 2, 3])


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
def test_an_output_of_zeros_and_ones_is_predicted_within_them(rng):
    x = np.repeat(np.linspace(0, 1, 15), 10)
    mean = bf.fit(x, (rng.random(150) < x) * 1.0, method="map", seed=1).predict([0.1, 0.5, 0.9]).mean
    assert np.allclose(mean, [0.1, 0.5, 0.9], atol=0.2)
