"""Inputs that come round."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from bayesfgp.gp.kernels.sums import Sum
from bayesfgp.kernels import Gaussian, Matern
from tests import oracles
from tests.simulators import design, quick

SPACE = [bf.Continuous("angle", 0, 360, period=360), bf.Continuous("speed", 0, 1)]
X = pd.DataFrame(design(24, 2) * [330, 1] + [15, 0], columns=["angle", "speed"])
SEAM = pd.DataFrame({"angle": [0, 360, -720, 359.999, 5, 365], "speed": 0.4})


def simulate(x):
    return np.sin(np.radians(2 * x["angle"])) * (1 + x["speed"]) + np.cos(np.radians(x["angle"]))


@pytest.mark.parametrize("kernel", [Gaussian(), Matern(1.5), Matern(2.5, warp=True)])
def test_the_correlation_goes_by_the_chord_and_has_its_gradients(kernel, rng):
    signal = Sum.of(kernel, bf.Space([bf.Continuous("a", 10, 100, period=360)]))
    a, b, weight = rng.uniform(-2, 3, (5, 1)), rng.random((4, 1)), rng.normal(size=(5, 4))

    def expected(theta, a):
        chord = 4 / np.pi * np.abs(np.sin(np.pi * (a - b.T) / 4))  # the period is four ranges
        return oracles.family(kernel, chord / np.exp(theta), {})

    theta = np.array([-0.3])
    assert np.allclose(signal.at(theta)(a, b), expected(theta, a))
    by_theta, by_a = signal.at(theta).gradients(a, b, weight)
    assert np.allclose(by_theta, oracles.slope(lambda t: np.sum(weight * expected(t, a)), theta))
    assert np.allclose(by_a, oracles.slope(lambda x: np.sum(weight * expected(theta, x)), a))


@pytest.mark.parametrize("options", [{}, {"trend": "quadratic", "kernel": "matern52"}])
def test_the_ends_agree_with_no_warning(options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bf.EmulatorWarning)
        emulator = bf.fit(X, simulate(X), space=SPACE, method="map", seed=1, **options)
        table = emulator.predict(SEAM.to_numpy()).to_frame().to_numpy()
    assert np.allclose(table[:4], table[0], atol=1e-3) and np.allclose(table[4], table[5])
    assert np.allclose(table[:, 0], simulate(SEAM), atol=0.15)


def test_questions_and_storage(tmp_path):
    emulator = quick(X, simulate(X), space=SPACE, kernel="gaussian")
    variances = np.array([1.125 + 0.5, 0, 0.5 / 12])  # of the angle, of the speed, and of both
    assert np.allclose(emulator.sobol(estimate="plugin").first, variances[:2] / variances.sum(), atol=0.01)
    length = emulator.summary().loc["length_scale[angle]", "median"]
    assert emulator.importance()["mean"][0] == pytest.approx(1 - np.exp(-((1 / np.pi / length) ** 2) / 2))
    emulator.save(tmp_path / "m.nc")
    assert bf.load(tmp_path / "m.nc").space["angle"].period == 360


def test_values_are_wrapped_towards_a_range_shorter_than_the_period():
    space = bf.Space({"a": {"lower": -30, "upper": 60, "period": 360}})
    assert np.allclose(space.decode(space.encode([350, 60, 100, -400, 300]))["a"], [-10, 60, 100, -40, -60])


def test_half_a_circle_of_runs_says_nothing_of_the_rest():
    x = X.assign(angle=X["angle"] / 2)
    with pytest.warns(bf.EmulatorWarning, match="extrapolation"):
        quick(x, simulate(x), space=SPACE).predict([270, 0.5])


@pytest.mark.parametrize("options", [{"period": 90}, {"period": "turn"}, {"period": 360, "log": True}])
def test_periods_that_are_refused(options):
    with pytest.raises(bf.InputError, match="`period`"):
        bf.Continuous("a", 1, 361, **options)


@pytest.mark.parametrize("options", [{"kernel": "cubic"}, {"gradients": np.ones((24, 2))}])
def test_options_that_are_refused(options):
    with pytest.raises(bf.InputError, match="periodic"):
        quick(X, simulate(X), space=SPACE, **options)
