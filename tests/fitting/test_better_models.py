"""Models that the runs plainly ask for, and that an automatic step could miss."""

from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

import bayesfgp as bf
from bayesfgp.auto import widening
from bayesfgp.auto.models import candidates, contest
from bayesfgp.auto.models.blend import eligible
from bayesfgp.auto.models.scores import Score
from bayesfgp.inference.smoothing import smooth_rows
from tests.simulators import annealed, design

SPACE = {"a": (0, 1), "b": (0, 1)}


@pytest.mark.parametrize("options", [{"method": "ml"}, {"method": "reml", "bounds": {"power": (1, 2)}}])
def test_the_power_reaches_two(options):
    x = np.linspace(0, 1, 12)
    free, held = (
        bf.fit(x, np.sin(6 * x), kernel=kernel, nugget="floor", seed=1, **own)
        for kernel, own in (
            ("power_exponential", options),
            (bf.kernels.PowerExponential(2), {"method": options["method"]}),
        )
    )
    assert free.log_likelihood > held.log_likelihood - 0.1


@pytest.mark.parametrize("shape", ["waves", "rough"])
def test_smoothing_keeps_an_intercept_that_the_runs_fix(shape, rng):
    t, x = np.linspace(0, 1, 60), bf.design.create(SPACE, 20, seed=1)
    intercept = 3 * np.sin(16 * np.pi * t) if shape == "waves" else rng.standard_normal(60)
    y = intercept + np.outer(x["a"], np.cos(3 * t)) + rng.normal(0, 0.02, (20, 60))
    trend = bf.trends.FunctionalLinear(["a"], smooth=True)
    curves = bf.fit(
        x, y, index=t, space=SPACE, trend=trend, structure="shared", method="map", seed=1
    ).coefficients()
    assert np.abs(curves["mean"].sel(term="1") - intercept).max() < 0.04


def test_smoothing_keeps_waves_and_removes_noise(rng):
    t = np.linspace(0, 1, 60)
    truth = np.array([np.sin(16 * np.pi * t), t**2])
    errors = smooth_rows(t, truth + rng.normal(0, 0.1, truth.shape)) - truth
    assert (errors.std(axis=1) < [0.15, 0.05]).all()


def test_a_linear_trend_competes_and_its_effects_count(rng, tmp_path):
    def simulate(x):
        return x @ [9, 5, 2, 0] + 0.1 * np.sin(9 * x[:, 2]) * x[:, 3]

    x = design(30, 4)
    em, plain = (
        bf.fit(x, simulate(x), method="laplace", trend=trend, seed=1) for trend in ("auto", "constant")
    )
    assert em.choices.set_index("step").loc["trend", "chosen"].startswith("linear")
    assert "linear" not in "".join(plain.models["model"])
    assert list(np.argsort(-em.importance()["mean"].values)[:2]) == [0, 1]
    em.save(tmp_path / "em.nc")
    new = rng.random((2, 4))
    assert "linear trend" in bf.load(tmp_path / "em.nc").update(new, simulate(new)).models["model"][0]


def test_a_model_that_fails_one_output_is_left_out_of_the_blend():
    training = SimpleNamespace(x=np.zeros((500, 1)))
    best, uneven, even = (
        Mock(training=training, structure=name) for name in ("independent", "shared", "basis")
    )
    scores = {
        best: Score(1.0, np.ones(3)),
        uneven: Score(1.05, np.array([0.7, 0.8, 2])),
        even: Score(1.1, np.full(3, 1.1)),
    }
    assert eligible(scores) == {best: 1.0, uneven: np.inf, even: 1.1}


def test_costly_independent_outputs_that_win_get_the_plain_kernel_too(monkeypatch):
    monkeypatch.setattr(contest, "_CHEAP", 0)
    monkeypatch.setattr(contest, "eligible", tried := Mock(side_effect=eligible))
    x = design(30, 3)
    bf.fit(x, np.c_[np.sin(9 * x[:, 0]), np.exp(3 * x[:, 1]), np.cos(7 * x[:, 2])], method="map", seed=1)
    kernels = [one.kernel for one in tried.call_args.args[0] if one.structure == candidates.POOLED]
    assert len(kernels) == 2
    assert kernels[1] == bf.kernels.Matern(2.5)


def test_a_logarithm_is_widened_in_the_users_units(monkeypatch):
    x = design(14, 2)
    y, beyond = np.exp(8 * np.sin(5 * x[:, 0]) * np.cos(4 * x[:, 1])), np.array([[1.1, 0.5]])

    def reach(**options):
        em = bf.fit(x, y, transform="log", method="map", kernel="matern52", seed=1, **options)
        middle, upper = em._posterior.mixture(beyond, noise=False).quantiles([0.5, 0.975])
        return (upper - middle).item(), em._posterior.beyond

    plain, bounded = reach(widen=False)[0], reach()[0]
    monkeypatch.setattr(widening, "_in_users_units", lambda beyond, _: beyond)
    unbounded, needed = reach()
    assert plain < bounded < 2 * needed.factors[1, 0] * plain < unbounded


def test_a_steep_front_is_one_jump():
    x = annealed(40)
    em = bf.fit(x, np.tanh(20 * (x["a"] + x["b"] / 2 - 0.7)) + x["b"], method="map", seed=1)
    assert len(em._posterior.boundaries) > 1
    assert sum("jumps" in note for note in em.notes) == 1
    assert em.choices.set_index("step").loc["regimes", "chosen"] == "1 jump"


@pytest.mark.long
@pytest.mark.parametrize("seed", [2, 3, 6])
def test_a_jump_does_not_hide_the_log_scale(seed):
    def simulate(x):
        return np.exp(3 * (np.sin(3 * x["a"]) + 1.5 * x["b"] + 2.5 * (x["a"] + 0.3 * x["b"] > 0.75)))

    x, new = bf.design.create(SPACE, 44, seed=seed), 0.05 + 0.9 * bf.design.create(SPACE, 100, seed=0)
    em = bf.fit(x, simulate(x), method="map", seed=1)
    assert np.median(np.abs(np.log(em.predict(new).mean.values / simulate(new)))) < 0.01
