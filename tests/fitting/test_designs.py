"""Designs that cannot show everything: the bands hold, or a warning names the cause."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from scipy.stats import qmc

import bayesfgp as bf
from bayesfgp.data.runs.design_check import DesignCheck
from bayesfgp.data.runs.interactions import unseen_interactions
from bayesfgp.output.report.evidence import Evidence
from bayesfgp.output.report.verdict import judge
from bayesfgp.posterior.leave_one_out import leave_blocks_out
from tests import oracles
from tests.simulators import design, quick, scalar

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
NEW, UNIT = np.random.default_rng(1).random((400, 3)), {f"x{k}": (0, 1) for k in (1, 2, 3)}


def auto(x, y, **options):
    return bf.fit(x, y, **{"method": "laplace", "draws": 48, "seed": 1, **options})


def grid(levels, d=3):
    return np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=d)))


def star(base):
    arms = [
        np.where(np.arange(len(base)) == k, v, base) for k in range(len(base)) for v in np.linspace(0, 1, 6)
    ]
    return np.array([base, *arms])


def additive(x):
    return 10 + 3 * np.sin(2 * x[:, 0]) + 4 * x[:, 1] ** 2 + x[:, 2]


@pytest.mark.parametrize("levels", [3, 4])
@pytest.mark.parametrize("function", [additive, lambda x: np.sin(3 * x[:, 0] * (1 + x[:, 1])) + x[:, 2]])
def test_bands_hold_between_the_levels_of_a_grid(levels, function):
    emulator = auto(grid(levels), function(grid(levels)))
    with pytest.warns(bf.EmulatorWarning, match="between the levels"):
        test = emulator.validate(NEW, function(NEW))
    assert test.coverage > 0.9
    assert "whole level" in emulator.loo().kind and emulator.loo().rmse > test.rmse / 2
    assert emulator.predict(grid(levels)).sd.max() < 0.1 * test.values["sd"].median()


def test_an_effect_that_the_levels_hide_is_not_ruled_out():
    x = np.pi * np.array(list(itertools.product([-1, -1 / 9, 1 / 9, 1], repeat=3)))
    sobol = auto(x, np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2).sobol(draws=48)
    assert sobol.summary().loc["x2", "total_upper"] > 0.2
    assert "few levels" in " ".join(sobol.notes)


def test_a_grid_is_refitted_by_levels():
    scores = quick(grid(4, 2), scalar(grid(4, 2))).cross_validate(4)
    assert "4 whole levels" in scores.kind
    assert np.isnan(scores.values["mean"][[0, 3, 12, 15]]).all()  # the corners lie on no inner level


def test_blocks_left_out_agree_with_the_dense_oracle():
    x, block = design(14, 2), np.array([2, 3, 9])
    y = np.c_[scalar(x), x[:, 0] ** 3]
    posterior = quick(x, y, structure="shared", nugget=1e-3, trend="linear", transform="none")._posterior
    (model,), rest = posterior.models, np.setdiff1d(np.arange(14), block)
    k, f = (
        oracles.covariance(model.processes[0].covariance, model.samples[0]["theta"][0], x),
        np.c_[np.ones(14), x],
    )
    mean, spread = oracles.kriging(
        k[rest][:, rest], f[rest], y[rest], k[block][:, rest], f[block], k[block][:, block]
    )
    (mixture,) = leave_blocks_out(posterior, [block])
    np.testing.assert_allclose(mixture.loc[0], mean, atol=1e-8)
    variances = np.diag(oracles.restricted(k, f, y)[1]) / 11
    np.testing.assert_allclose(mixture.scale[0] ** 2, np.outer(np.diag(spread), variances), rtol=1e-6)


def test_one_at_a_time_runs_are_named_in_the_fit_the_indices_and_the_verdict():
    x = star(np.full(3, 0.5))
    with pytest.warns(bf.EmulatorWarning, match="cannot show an interaction of x1 with x2.*'x1' at 0 or 1"):
        emulator = auto(x, x.sum(axis=1) + 8 * (x[:, 0] - 0.5) * (x[:, 1] - 0.5), draws=8)
    assert "cannot show" in " ".join(emulator.sobol(draws=4).notes)
    assert "cannot show interactions" in judge(Evidence(emulator, draws=8)).headline


@given(base=st.lists(st.floats(0, 1), min_size=2, max_size=5))
def test_a_star_about_any_point_shows_no_interaction(base):
    unseen = unseen_interactions(oracles.cube(len(base)), star(np.array(base)))
    assert len(unseen) == len(base) * (len(base) - 1) // 2


def test_only_the_pairs_that_are_hidden_are_named():
    x = np.c_[star(np.array([0.3, 0.6])), design(13, 1)]
    assert unseen_interactions(oracles.cube(3), x) == [("x1", "x2")]
    half = grid(2)[grid(2).sum(axis=1) % 2 == 0]  # each interaction is the third input's own effect
    assert len(unseen_interactions(oracles.cube(3), half)) == 3
    assert not unseen_interactions(oracles.cube(3), grid(2))


@given(d=st.integers(1, 12), runs_an_input=st.integers(5, 15), seed=st.integers(0, 10**6))
def test_a_latin_design_draws_no_warning(d, runs_an_input, seed):
    design = DesignCheck(oracles.cube(d), qmc.LatinHypercube(d, seed=seed).random(d * runs_an_input))
    assert not design.flaws and not design.doubts(np.random.default_rng(seed).random((100, d)))


def test_bunched_runs_warn_in_the_gaps_only(rng):
    x = np.repeat([[0.1, 0.1, 0.9], [0.9, 0.2, 0.1], [0.3, 0.9, 0.5]], 12, axis=0) + rng.normal(
        0, 0.03, (36, 3)
    )
    design = DesignCheck(oracles.cube(3), x)
    assert "bunched" in design.in_gaps(NEW) and not design.doubts(x)


@pytest.mark.parametrize("beyond", [1.05, 1.2, -0.05])
def test_bands_widen_just_beyond_the_runs_with_a_warning(beyond):
    def simulate(x):
        return (1 + x[:, 0]) ** 3 / (1 + x[:, 1]) + np.sin(3 * x[:, 2])

    x, new = design(50, 3), np.c_[np.full(400, beyond), NEW[:, 1:]]
    emulator = auto(x, simulate(x), space=UNIT)
    with pytest.warns(bf.EmulatorWarning, match="extrapolation: 'x1'"):
        assert emulator.validate(new, simulate(new)).coverage > 0.85
    with warnings.catch_warnings():
        warnings.simplefilter("error", bf.EmulatorWarning)
        emulator.predict([[1.04, 0.5, -0.04]])
    widened, plain = emulator._posterior, replace(emulator._posterior, beyond=None)
    among = NEW[Delaunay(x).find_simplex(NEW) >= 0]
    assert len(among) > len(NEW) / 2
    assert np.array_equal(widened.mixture(among, noise=True).scale, plain.mixture(among, noise=True).scale)
    assert np.all(widened.mixture(new, noise=False).scale > plain.mixture(new, noise=False).scale)


@pytest.mark.long
def test_noise_with_many_inputs_is_graded_by_fitting_again(rng):
    emulator = auto(design(24, 10), rng.standard_normal(24), draws=16)
    evidence = Evidence(emulator, draws=8)
    assert "fitted again" in evidence.loo.kind and judge(evidence).grade == "poor"
    assert "may flatter" in repr(emulator.loo())


def test_the_interval_of_q2_holds_that_of_many_runs(rng):
    def noisy(x):
        return scalar(x) + 0.4 * rng.standard_normal(len(x))

    x, many = design(40, 2), rng.random((20_000, 2))
    emulator = quick(x, noisy(x))
    truth, sets = emulator.validate(many, noisy(many)).q2, rng.random((60, 50, 2))
    lower, upper = np.array([emulator.validate(new, noisy(new)).q2_interval() for new in sets]).T
    assert np.mean((lower < truth) & (truth < upper)) > 0.8
    assert np.median(upper - lower) < 0.5


def test_a_grid_beside_an_input_that_is_a_curve(rng):
    load = rng.random((18, 4))
    x = {"speed": np.repeat([0.0, 0.5, 1], 6), "load": load}
    space = [bf.Continuous("speed", 0, 1), bf.Functional("load", 4, weighted=True)]
    emulator = auto(x, np.sin(3 * x["speed"]) + load[:, 3], space=space, draws=8)
    assert emulator._posterior.between is not None
    weights = emulator.curve_weights()["mean"]
    assert weights[-1] > weights[0]
