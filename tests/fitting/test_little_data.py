"""Too little data is not taken for certainty."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from bayesfgp.data.runs.constants import on_their_limits
from bayesfgp.data.runs.design_check import DesignCheck
from bayesfgp.data.runs.empty_sides import empty_sides
from bayesfgp.data.runs.interactions import unseen_interactions
from tests.simulators import annealed

SPACE = {"a": (0, 1), "b": (0, 1)}
X, NEW = bf.design.create(SPACE, 30, seed=1), 0.1 + 0.8 * bf.design.create(SPACE, 100, seed=2)
MAP = {"method": "map", "seed": 1}
T = np.linspace(0, 3, 13)


def decays(x, t=T):
    return (1 + x["a"].to_numpy()[:, None]) * np.exp(-np.outer(x["b"], t))


def cube(d):
    return bf.Space({f"x{k}": (0, 1) for k in range(d)})


def test_points_that_one_run_reaches_have_wide_bands_and_no_score():
    y = decays(X)
    y[1:, -2:] = np.nan
    with pytest.warns(bf.EmulatorWarning, match="Only one run reaches 2 points"):
        em = bf.fit(X, y, index=T, **MAP)
    lower, upper = (end.values[:, -2:] for end in em.predict(NEW).interval())
    assert np.mean((lower < decays(NEW)[:, -2:]) & (decays(NEW)[:, -2:] < upper)) > 0.9
    assert np.isnan(em.loo().values["mean"][0, -2:]).all()
    assert "2 points" in em.loo().notes[0]
    assert not any("same in every run" in note for note in em.notes)


def test_an_output_of_one_run_is_refused():
    with pytest.raises(bf.InputError, match="'rare' is known in only one run"):
        bf.fit(X, {"y": X["a"], "rare": X["b"].where(X.index == 3)})


def test_runs_with_steps_of_their_own_are_interpolated():
    def simulator(run):
        t = np.linspace(0, 2, 12 + int(8 * run["a"]))
        return pd.Series(decays(pd.DataFrame([run]), t)[0], index=t)

    table = bf.design.run(simulator, X[:12])
    with pytest.warns(bf.EmulatorWarning, match="values were interpolated"):
        em = bf.fit(X[:12], table, space=SPACE, **MAP)
    np.testing.assert_allclose(em.predict(NEW).mean, decays(NEW, table.columns), atol=0.02)


@pytest.mark.parametrize(
    ("simulate", "corner"),
    [
        (lambda x: np.exp(4 * (x["a"] + x["b"])) - 1.9, 0),
        (lambda x: 1.9 - np.exp(4 * (x["a"] + x["b"])), 0),
        (lambda x: 100 * (x["a"] + x["b"]) ** 3 - 1, 0),
    ],
)
def test_a_limit_that_no_run_comes_to_does_not_hide_what_lies_beyond(simulate, corner):
    x = annealed(30)
    em, point = bf.fit(x, simulate(x), space=SPACE, method="laplace", seed=1), {"a": corner, "b": corner}
    lower, upper = em.predict(point).interval(0.999)
    assert lower.item() < simulate(point) < upper.item()


@pytest.mark.parametrize(("stray", "options"), [(-1e-17, {}), (-1e-17, {"support": (0, None)}), (-3e-14, {})])
def test_round_off_below_a_floor_keeps_the_floor(stray, options):
    y = np.maximum(X["a"] + X["b"] - 0.9, 0)
    y[y.idxmin()] = stray
    em = bf.fit(X, y, **MAP, **options)
    assert em.predict(NEW).interval()[0].min() == 0
    assert any("Taken for round-off" in note for note in em.notes)


def test_a_specification_says_so_too():
    y = np.maximum(X["a"] + X["b"] - 0.9, 0)
    spec = bf.specify(
        X, y.mask(y.index == y.idxmin(), -1e-17), kernel="matern52", censor=False, regimes=False
    )
    assert any("Taken for round-off" in note for note in spec.notes)


def test_the_bands_of_a_chosen_model_hold_at_its_mode():
    def kinked(x):
        return np.maximum(np.sin(4 * x["a"]), x["b"] ** 2) + x["b"]

    designs = [bf.design.create(SPACE, 20, seed=seed) for seed in range(8)]
    fits = [bf.fit(x, kinked(x), regimes=False, **MAP) for x in designs]
    assert (
        np.mean([em.validate(NEW, kinked(NEW)).coverage for em in fits]) > 0.8
    )  # a bare mode's is about 0.5


@pytest.mark.parametrize("lowest", [-0.5, 0.5])
def test_values_over_many_decades_are_not_taken_for_round_off(lowest):
    y = (lowest - 0.1 + np.geomspace(0.1, 1e14, 40))[:, None]
    np.testing.assert_array_equal(on_their_limits(y, 1, [0.0, 1.0]), y)


def test_a_true_999_is_no_marker_but_one_amid_the_values_is():
    y = np.round(999 + 48 * (X["a"] - 0.5) ** 3 + 0.6 * (X["b"] - 0.5))
    assert bf.fit(X, y, **MAP).suspects.empty
    failed = np.round(900 + 200 * X["a"] + 20 * X["b"]).mask(X.index % 6 == 0, 999)
    with pytest.warns(bf.EmulatorWarning, match="999"):
        assert {*bf.fit(X, failed, **MAP).suspects["value"]} >= {999}


CONSTRAINTS = {
    "a sum": (3, 40, lambda u: u[:, 0] + u[:, 1] - 1.1),
    "an order": (8, 80, lambda u: u[:, 5] - u[:, 2]),
    "a budget": (5, 60, lambda u: (u.sum(axis=1) - 2.4) / 1.5),
}


@pytest.mark.parametrize(("d", "n", "excess"), CONSTRAINTS.values(), ids=CONSTRAINTS)
def test_the_far_side_of_a_constraint_is_named_and_the_near_side_is_not(d, n, excess, rng):
    u = rng.random((4000, d))
    check = DesignCheck(cube(d), u[excess(u) < 0][:n])
    assert "leave empty the side" in check.on_empty_side(u[excess(u) > 0.35][:1])
    assert check.on_empty_side(u[excess(u) < 0][n:]) is None


def test_a_level_that_was_run_in_part_of_a_range(rng):
    space = bf.Space({"a": (0, 1), "k": ["u", "v"]})
    runs = pd.DataFrame({"a": np.r_[rng.random(20), 0.4 * rng.random(20)], "k": ["u"] * 20 + ["v"] * 20})
    em = bf.fit(runs, np.sin(3 * runs["a"]) + (runs["k"] == "v"), space=space, **MAP)
    for ask in (em.predict, lambda point: em.function()(point)):
        with pytest.warns(bf.EmulatorWarning, match="'a' is high and 'k' is 'v'"):
            ask({"a": 0.8, "k": "v"})
    with warnings.catch_warnings(action="error"):
        em.predict({"a": [0.8, 0.2], "k": ["u", "v"]})


@pytest.mark.parametrize(("n", "d"), [(12, 2), (30, 3), (100, 10)])
def test_random_designs_seldom_have_an_empty_side(n, d, rng):
    designs = [rng.random((n, d)) for _ in range(100)]
    assert sum(bool(empty_sides((u - u.min(axis=0)) / np.ptp(u, axis=0))) for u in designs) <= 5


@pytest.mark.parametrize("kind", ["normal", "skewed", "correlated"])
def test_ensembles_that_are_not_uniform_can_show_interactions(kind, rng):
    z = rng.standard_normal((200, 32))
    z = {"normal": z, "skewed": np.exp(z), "correlated": z + 3 * z[:, :1]}[kind]
    assert not unseen_interactions(cube(32), (z - z.min(axis=0)) / np.ptp(z, axis=0))
