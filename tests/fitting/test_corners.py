"""Corners of the box, which are within each input's range and yet beyond all the runs."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import bayesfgp as bf
from bayesfgp.auto.widening import _corners, _in_users_units
from bayesfgp.data.runs.design_check import DesignCheck
from bayesfgp.posterior.native.widening import widening
from bayesfgp.posterior.widening import BeyondRuns
from tests.simulators import annealed, design, quick, scalar

UNIT = {"a": (0, 1), "b": (0, 1)}


def slowly(x, ends, factors, corners, least):
    """The widest of what each side asks for."""
    asked = [least]
    for column, value in enumerate(x):
        span = ends[1, column] - ends[0, column]
        for side, distance in enumerate([ends[0, column] - value, value - ends[1, column]]):
            asked.append(by_distance(distance / span, factors[side, column]))
    return max(asked + [by_distance(x @ direction - end, factor) for end, factor, *direction in corners])


def by_distance(distance, factor):
    steps = np.clip(distance, 0, 0.5) / 0.1
    return 1 + (factor - 1) * (steps if steps < 1 else np.sqrt(steps))


@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([1.0, 1.7]))
def test_the_widening_and_its_gradient(seed, d, least):
    rng = np.random.default_rng(seed)
    runs, x = rng.random((50, d)), rng.uniform(-0.7, 1.7, (20, d))
    ends, factors = np.array([runs.min(axis=0), runs.max(axis=0)]), rng.uniform(1.5, 4, (2, d))
    corners = _corners(runs, [*range(d)])
    corners[:, 1] = rng.uniform(1.5, 9, len(corners))
    beyond = BeyondRuns(ends, factors, least, corners=corners)
    expected, (found, slopes) = (
        [slowly(one, ends, factors, corners, least) for one in x],
        widening.py_func(beyond.edges, x),
    )
    np.testing.assert_allclose([beyond(x), found], [expected, expected], rtol=1e-10)
    numeric = [np.log(beyond(x + step) / beyond(x - step)) / 2e-7 for step in 1e-7 * np.eye(d)]
    np.testing.assert_allclose(slopes, np.transpose(numeric), atol=1e-5)
    np.testing.assert_allclose(beyond(runs), least)


@pytest.mark.parametrize(("runs", "d", "has_corners"), [(12, 2, True), (11, 2, False), (100, 5, False)])
def test_only_few_corners_are_widened(runs, d, has_corners):
    x = design(runs, d)
    assert (quick(x, scalar(x))._posterior.beyond.corners is not None) == has_corners


def test_a_steep_corner_gets_wider_bands_and_a_warning(rng):
    def simulate(x):
        return np.log(0.15 + np.sum(np.asarray(x), axis=1))

    x, new = annealed(30), rng.uniform(0, 0.06, (100, 2))
    emulator = bf.fit(x, simulate(x), space=UNIT, seed=1)
    with pytest.warns(
        bf.EmulatorWarning, match="no run lies near the corner where 'a' is low and 'b' is low"
    ):
        prediction = emulator.predict(new, noise=False)
    posterior = emulator._posterior
    plain = replace(posterior, beyond=replace(posterior.beyond, corners=None)).mixture(new, noise=False)
    assert np.all(
        1.5 * np.diff(plain.quantiles([0.025, 0.975]), axis=0)[0] < np.diff(prediction.interval(), axis=0).T
    )
    with warnings.catch_warnings(action="error"):
        emulator.predict(rng.random((100, 2)))
        emulator.update([[0, 0]], simulate([[0, 0]])).predict(new)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_a_random_point_seldom_draws_that_warning(d, rng):
    space, warned = bf.Space({f"x{k}": (0, 1) for k in range(d)}), []
    for _ in range(20):
        check = DesignCheck(space, qmc.LatinHypercube(d, rng=rng).random(10 * d))
        warned += [bool(check.in_corner(one[None])) for one in rng.random((50, d))]
    assert 0 < np.mean(warned) < 0.05


def test_the_widening_does_not_explode_the_band_of_a_lone_output_on_the_log_scale(rng):
    x, new = design(20, 2), np.array([[0.5, 1.1]])
    y = pd.DataFrame({"u": scalar(x), "v": x.sum(axis=1) ** 2, "wild": np.exp(rng.normal(0, 1.5, 20))})
    options = {
        "transform": {"wild": "log", "u": "none", "v": "none"},
        "structure": "independent",
        "nugget": "floor",
    }
    posterior = quick(x, y, **options)._posterior
    plain, asked = replace(posterior, beyond=None), posterior.beyond.with_factors(np.full(8, 6.0))

    def reach(beyond):
        return np.diff(
            replace(plain, beyond=beyond).mixture(new, noise=False).quantiles([0.5, 0.975])[:, 0, 2]
        )

    assert 2 < reach(_in_users_units(asked, plain)) / reach(None) < 30 and reach(asked) / reach(None) > 1000
