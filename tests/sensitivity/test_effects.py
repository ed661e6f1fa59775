import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesfgp as bf

AXIS = (np.linspace(0, 1, 5), np.zeros(5))


def test_bands_are_those_of_exact_joint_draws(scalar, grid, rng):
    table = grid(AXIS, grid.legendre(6), grid.legendre(6))
    exact = table.average(scalar._posterior.sample(table.x, 2000, rng, noise=False)[..., 0].T, {0})
    effect = scalar.effects("a", grid=5, level=0.8, draws=2000)["a"]
    wanted = [exact.mean(axis=1), *np.quantile(exact, [0.1, 0.9], axis=1)]
    assert np.all(np.abs(effect.to_array().values - wanted) < 0.25 * exact.std(axis=1))


def test_joint_effects_of_curves(curves, grid):
    emulator, table = curves["basis"], grid(AXIS, grid.legendre(12), AXIS)
    effects = emulator.effects([("c", "a"), "b"], grid=5)
    joint = effects["c", "a"]
    assert joint["mean"].dims == ("c", "a", "t") and effects["b"]["mean"].dims == ("b", "t")
    wanted = table.average(emulator._posterior.mean(table.x)[0], {0, 2}).swapaxes(0, 1)
    assert np.all(np.abs(joint["mean"] - wanted) <= 0.1 * (joint["upper"] - joint["lower"]))


def test_log_scale_averages_the_output_itself(positive):
    effect = positive.effects(["a"], grid=5, draws=20)["a"]["mean"]
    b, a = (np.arange(1000) + 0.5) / 1000, effect["a"].values
    over_c = np.mean(np.exp(np.outer(a, b)), axis=1)
    assert_allclose(effect, np.exp(2 * a) * np.exp(np.sin(3 * b)).mean() * over_c, rtol=0.01)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_units_centring_and_awkward_names(rng, transform):
    x = pd.DataFrame({"mean": rng.uniform(10, 20, 25), "rate": 10 ** rng.uniform(0, 2, 25)})
    space = [bf.Continuous("mean", 10, 20), bf.Continuous("rate", 1, 100, log=True)]
    y = x["mean"] + np.log10(x["rate"])
    emulator = bf.fit(x, y, space=space, method="map", kernel="gaussian", transform=transform, seed=1)
    effects = emulator.effects(grid=3, centred=True, draws=10)
    assert_allclose(effects["rate"]["rate"], [1, 10, 100])
    assert_allclose(effects["rate"]["mean"], [-1, 0, 1], atol=0.01)
    assert_allclose(effects["mean"]["mean"], effects["mean"]["mean_input"] - 15, atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": "z"}, "no input named"),
        ({"inputs": [("a", "a")]}, "two different"),
        ({"inputs": [("a", "b", "c")]}, "two different"),
        ({"inputs": [("a", "b")], "grid": 1000}, "smaller `grid`"),
        ({"grid": 1}, "`grid`"),
        ({"level": 95}, "`level`"),
    ],
)
def test_bad_options(scalar, options, message):
    with pytest.raises(bf.InputError, match=message):
        scalar.effects(**options)
