"""Without the noise, every question is about the mean of repeated runs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesfgp as bf
from bayesfgp.gp.scales import Log, Logit, Power, Scale, Scales

SPACE = {"a": (0, 1), "b": (0, 1)}
X = bf.design.create(SPACE, 200, seed=1)
SCALES = [
    Log(lower=0.0),
    Log(1.0, -1),
    Log(-1.0, lower=0.0),
    Power(0.5, lower=0.0),
    Logit(lower=0.0, upper=1.0),
    Scale(lower=0.0),
]


def expected(x):
    return np.exp(3 * x["a"] + x["b"])


@given(st.sampled_from(SCALES), st.floats(-2, 2), st.floats(0.01, 1), st.floats(0.01, 1))
def test_averages_and_shifts_against_many_quantiles(scale, z, variance, noise):
    normals, scales = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), Scales((scale,))
    z, variance, noise = (np.full((1, 1, 1), one) for one in (z, variance, noise))

    def mean(centre, spread):
        return scale.inverse(centre + np.sqrt(spread) * normals).mean()

    assert scales.averaged(z, noise).item() == pytest.approx(mean(z, noise), rel=0.01, abs=0.03)
    shifted = scales.shifted(z, variance, noise)
    assert mean(shifted, variance) == pytest.approx(mean(z, variance + noise), rel=0.03, abs=1e-3)


@pytest.fixture(scope="module")
def waits():
    noise = np.random.default_rng(0).lognormal(-0.5, 1, len(X))
    return bf.fit(X, expected(X) * noise, space=SPACE, method="map", seed=1)


def test_every_question_gives_the_mean(waits):
    middle, whole = {"a": 0.5, "b": 0.5}, (np.e**3 - 1) / 3 * (np.e - 1)
    mean = waits.predict(middle).mean.item()
    assert mean == pytest.approx(expected(middle), rel=0.2)
    calm = waits.predict(middle, noise=False)
    assert calm.mean.item() == pytest.approx(mean, rel=0.01)
    assert calm.interval()[0] < expected(middle) < calm.interval()[1]
    assert calm.sample(400).mean() == pytest.approx(mean, rel=0.05)
    assert waits.function(noise=False)([0.5, 0.5]) == pytest.approx(mean, rel=0.01)
    assert waits.optimize(bounds={"a": (0.5, 1), "b": (0.5, 1)}).value == pytest.approx(mean, rel=0.05)
    propagated = waits.propagate(draws=40)
    assert propagated.mean.mean() == pytest.approx(whole, rel=0.2)
    assert "mean of repeated runs" in propagated.notes[0]
    assert waits.effects("a", draws=40)["a"]["mean"].mean() == pytest.approx(whole, rel=0.25)
    lower, upper = calm.gradient_interval(0.1)
    np.testing.assert_allclose((lower + upper) / 2, calm.gradient, rtol=0.1)


def test_an_expression_says_that_it_is_the_median(waits):
    with pytest.warns(bf.EmulatorWarning, match="median run"):
        waits.expression({"a": 0.5, "b": 0.5}, noise=False)


def test_noise_that_varies_moves_the_best_setting(rng):
    # The median falls with a, but the mean rises.
    y = np.exp(-0.3 * X["a"] + (0.1 + 1.6 * X["a"]) * rng.standard_normal(len(X)))
    em = bf.fit(X, y, space=SPACE, method="map", transform="log", noise="varying", seed=1)
    assert em.optimize().inputs["a"].item() < 0.5
    effect = em.effects("a", draws=20)["a"]["mean"]
    assert effect[-1] > 1.3 * effect[0]


def test_noise_that_is_skewed_on_the_log_scale(rng):
    noise = rng.exponential(size=len(X))
    em = bf.fit(X, expected(X) * noise / noise.mean(), space=SPACE, method="map", transform="log", seed=1)
    assert any("skewed" in note for note in em.notes)
    assert np.mean(em.predict(X).mean.values / expected(X)) == pytest.approx(1, abs=0.08)
    assert np.mean(em.loo().values["mean"].values / expected(X)) == pytest.approx(1, abs=0.08)


def test_a_simulator_with_no_noise_is_left_alone(waits):
    assert not bf.fit(
        X[:30], expected(X[:30]) + X["b"][:30], method="map", seed=1
    )._posterior.noise_moves_mean
    assert not any("skewed" in note for note in waits.notes)
