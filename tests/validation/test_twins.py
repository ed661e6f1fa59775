"""Replicates and near twins are left out together."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.data.runs.twins import twin_blocks, twin_groups
from bayesfgp.posterior.leave_one_out import leave_one_out

SPACE = {"a": (0, 1), "b": (0, 1)}


def cube(d):
    return bf.Space({f"x{k}": (0, 1) for k in range(d)})


@given(st.integers(1, 5), st.integers(2, 6), st.sampled_from([0, 1e-9, 1e-5, 1e-3]), st.integers(0, 99))
def test_the_groups_are_the_sites(d, copies, jitter, seed):
    sites = cube(d).encode(bf.design.create(cube(d), 12, seed=seed))
    site = np.repeat(np.arange(12), copies)
    groups = twin_groups(cube(d), sites[site] + jitter * np.random.default_rng(seed).random((len(site), d)))
    np.testing.assert_array_equal(groups[:, None] == groups, site[:, None] == site)


@pytest.mark.parametrize("d", [1, 2, 6])
def test_random_runs_have_no_twins(d, rng):
    assert sum(bool(twin_blocks(twin_groups(cube(d), rng.random((40, d))))) for _ in range(100)) <= 1


def test_runs_at_one_level_of_a_factor_are_no_twins(rng):
    space = bf.Space({"a": (0, 1), "k": list("pqrst")})
    assert not twin_blocks(twin_groups(space, space.encode(bf.design.create(space, 60, seed=1))))


def test_a_site_is_predicted_as_by_a_fit_without_it(rng):
    x = pd.concat([bf.design.create(SPACE, 20, seed=1)] * 3, ignore_index=True)
    y = np.sin(5 * x["a"]) + x["b"] + rng.normal(0, 0.05, 60)
    stated = {"fixed": {"length_scale": 0.5}, "nugget": 0.01, "kernel": "matern52", "transform": "none"}
    em = bf.fit(x, y, space=SPACE, method="map", **stated)
    others = x.index % 20 != 7
    expected = bf.fit(x[others], y[others], space=SPACE, method="map", **stated).predict(x[~others]).mean
    np.testing.assert_allclose(em.loo().values["mean"][~others], expected, rtol=1e-8)
    assert abs(leave_one_out(em._posterior).loc[0, 7, 0] - expected[0]) > 1e-3


@pytest.mark.long
@pytest.mark.parametrize("jitter", [0, 0.002])
def test_twins_do_not_flatter_a_useless_emulator(jitter, rng):
    x = pd.concat([bf.design.create(SPACE, 12, seed=1)] * 8, ignore_index=True) + jitter * rng.random((96, 2))
    em = bf.fit(x, np.sin(14 * x["a"]) * np.cos(11 * x["b"]) + rng.normal(0, 0.05, 96), method="map", seed=1)
    assert em.loo().q2 < 0.5
    assert em.cross_validate(4).q2 < 0.5


def test_few_sites_do_not_flatter_a_mode():
    def wavy(x):
        return np.sin(6 * x["a"]) * np.cos(5 * x["b"])

    new, ratios = bf.design.create(SPACE, 100, seed=9), []
    for seed in range(3):
        x = bf.design.create(SPACE, 12, seed=seed)
        em = bf.fit(x, wavy(x), space=SPACE, method="map", seed=seed)
        assert "fitted again" in em.loo().kind
        ratios.append(em.loo().rmse / em.validate(new, wavy(new)).rmse)
    assert min(ratios) > 0.7


def test_a_fine_run_goes_with_the_cheap_one_at_its_inputs():
    runs = bf.design.nested(SPACE, [24, 12], fidelity="mesh", seed=1)
    new = bf.design.create(SPACE, 200, seed=2)

    def rough(x):
        return np.sin(12 * x["a"]) * np.cos(9 * x["b"])

    em = bf.fit(
        runs, rough(runs) + 0.1 * runs["mesh"], fidelity="mesh", method="map", kernel="matern52", seed=1
    )
    assert em.loo().rmse > em.validate(new, rough(new) + 0.1).rmse / 2
