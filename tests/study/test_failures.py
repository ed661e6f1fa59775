import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.auto.failures.chance import chance_of_success
from bayesfgp.data.space import as_space

SPACE = as_space(dict.fromkeys("abc", (0, 1)))


def learnt(x, failed):
    return chance_of_success(SPACE, x[~failed], x[failed])


@given(st.integers(0, 1000), st.integers(1, 12))
def test_the_chance_is_nothing_at_a_failed_run_and_whole_at_a_good_one(seed, failures):
    x, failed = np.random.default_rng(seed).random((16, 3)), np.arange(16) < failures
    np.testing.assert_allclose(learnt(x, failed)(x), ~failed, atol=1e-6)


@pytest.mark.parametrize(
    "fails",
    [
        lambda x: x[:, 0] > 0.7,
        lambda x: x[:, 0] - x[:, 2] > 0.35,
        lambda x: np.linalg.norm(x - 0.4, axis=1) < 0.35,
        lambda x: np.abs(x[:, 1] - 0.5) > 0.35,
    ],
)
def test_a_region_of_failures_is_learnt(rng, fails):
    x, new = rng.random((80, 3)), rng.random((2000, 3))
    chance, truth = learnt(x, fails(x)), ~fails(new)
    # Brier's score, beside that of knowing only the share of the runs that fail.
    assert np.mean((chance(new) - truth) ** 2) < 0.6 * truth.var() and chance.gather


def test_failures_at_random_put_no_place_out_of_bounds(rng):
    x, new = rng.random((80, 3)), rng.random((2000, 3))
    chance = learnt(x, np.arange(80) < 8)(new)
    assert np.mean(chance < 0.5) < 0.05 and 0.75 < chance.mean() < 0.97


def test_one_setting_may_both_fail_and_succeed(rng):
    x = rng.random((12, 3))
    x[0] = x[1]
    assert 0 < learnt(x, np.arange(12) < 1)(x[:1]).item() < 1


def test_a_narrow_optimum_is_not_shunned_as_a_failure():
    x = bf.design.create(dict.fromkeys("ab", (0, 1)), 40, seed=1)
    y = (x["a"] + x["b"] ** 2).where(x.index != 7, -5.0)
    with pytest.warns(bf.EmulatorWarning, match="may have failed"):
        emulator = bf.fit(x, y, method="map", seed=1)
    assert emulator._fit.chance_of_success(emulator.space.encode(x[7:8])).item() == 1


@pytest.mark.parametrize("seed", range(4))
def test_failures_at_random_do_not_move_an_optimum(seed):
    rng, space = np.random.default_rng(seed), dict.fromkeys("ab", (0, 1))
    x, best = bf.design.create(space, 30, method="latin", seed=seed), rng.uniform(0.2, 0.8, 2)
    with pytest.warns(bf.EmulatorWarning, match="no output"):
        y = ((x - best) ** 2).sum(axis=1).where(rng.random(30) > 0.15)
        emulator = bf.fit(x, y, space=space, method="map", kernel="gaussian", seed=1)
    np.testing.assert_allclose(emulator.optimize(draws=20).inputs.iloc[0], best, atol=0.003)
