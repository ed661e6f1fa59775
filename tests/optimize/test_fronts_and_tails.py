import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.questions.optimize.environment import Environment
from bayesfgp.questions.optimize.lookahead import paths_of
from bayesfgp.questions.optimize.quantities import read_objectives, read_quantity

QUICK = {"method": "map", "kernel": "gaussian", "structure": "shared", "transform": "none", "seed": 1}
CUBE = dict.fromkeys("abc", (0, 1))
LOAD = {"c": stats.norm(0.5, 0.1)}


def cube(count):
    return pd.DataFrame(stats.qmc.Halton(3, rng=0).random(count), columns=list(CUBE))


def simulate(x):
    """The first three are squared distances from the corners of a triangle, which is thus their Pareto set."""
    a, b, c = (x.get(name, 0.5) for name in CUBE)
    near = {
        name: (a - u) ** 2 + (b - v) ** 2
        for name, u, v in [("p", 0.2, 0.2), ("q", 0.8, 0.2), ("r", 0.5, 0.8)]
    }
    return pd.DataFrame(near | {"<cost>": a, "sag": c - a + (b - 0.5) ** 2, "miss": (a - c) ** 2})


@pytest.fixture(scope="module")
def exact():
    return bf.fit(cube(40), simulate(cube(40)), space=CUBE, **QUICK)


def test_a_front_is_the_true_one_from_end_to_end(exact):
    front = exact.pareto(["p", "q"], bounds={"c": 0.5}, draws=100)
    assert front.feasible and len(front.inputs) == 50
    np.testing.assert_allclose(front.inputs["b"], 0.2, atol=0.005)
    steps = np.diff(np.r_[0.2, front.inputs["a"], 0.8])
    assert steps.min() > -0.002 and steps.max() < 0.03
    np.testing.assert_allclose(front.values, simulate(front.inputs)[["p", "q"]], atol=1e-3)
    lower, upper = front.interval(0.8)
    bands = exact.predict(front.inputs, noise=False).interval(0.8)
    np.testing.assert_allclose(upper - lower, np.asarray(bands[1] - bands[0])[:, :2], rtol=0.35)
    assert "Pareto front of 50 settings" in repr(front)
    assert bf.plots.pareto(front, ax=matplotlib.figure.Figure().subplots()).get_xlabel() == "p"


@pytest.mark.long
def test_three_objectives_fill_their_triangle(exact):
    a, b = exact.pareto(["p", "q", "r"], bounds={"c": 0.5}, draws=8).inputs[["a", "b"]].to_numpy().T
    assert np.all((b > 0.195) & (b < 0.81 - 2 * np.abs(a - 0.5)))
    assert len(a) >= 45 and np.ptp(a) > 0.55 and np.ptp(b) > 0.55 and np.hypot(a - 0.5, b - 0.4).min() < 0.08


@pytest.mark.long
@pytest.mark.parametrize(
    ("constraints", "b"),
    [("a**2 + b**2 >= 1", lambda a: np.sqrt(1 - a**2)), ("a + b == 1", lambda a: 1 - a)],
)
def test_a_front_keeps_to_constraints_and_can_maximise(exact, constraints, b):
    options = {"maximize": "<cost>", "bounds": {"c": 0.5, "a": (0.75, 0.97)}, "draws": 8}
    front = exact.pareto(["<cost>", "r"], constraints=["sag >= -0.45", constraints], **options)
    x, sag = front.inputs, front.constraints["value", "sag >= -0.45"]
    assert front.maximize == (True, False) and len(x) >= 45 and x["a"].is_monotonic_decreasing
    assert np.all(x["b"] >= b(x["a"]) - 1e-3) and sag.min() > -0.451 and np.ptp(x["a"]) > 0.15
    assert "<cost>" not in front._repr_html_()


@pytest.mark.long
def test_fronts_of_one_setting(exact):
    assert "do not conflict" in exact.pareto(["p", "<cost>"], bounds={"a": (0.5, 1)}, draws=8).describe()
    with pytest.warns(bf.EmulatorWarning, match="comes closest"):
        front = exact.pareto(["p", "q"], constraints="<cost> >= 2", draws=8)
    assert not front.feasible and front.inputs["a"].tolist() == [1]


@pytest.mark.long
@pytest.mark.parametrize(
    ("objective", "environment", "shift"),
    [("quantile(sag, 0.9)", LOAD, LOAD["c"].ppf(0.9)), ("worst(sag)", {"c": (0.2, 0.7)}, 0.7)],
)
def test_a_front_over_an_environment(exact, objective, environment, shift):
    front = exact.pareto(["<cost>", objective], environment=environment, draws=8)
    assert list(front.inputs) == ["a", "b"] and np.ptp(front.inputs["a"]) > 0.95
    np.testing.assert_allclose(front.values.sum(axis=1), shift, atol=0.003)


def test_runs_for_a_front_lie_along_it(exact):
    runs = exact.suggest(3, objective=["p", "q"], bounds={"c": 0.5})
    np.testing.assert_allclose(runs["b"], 0.2, atol=0.02)
    assert runs["a"].between(0.19, 0.81).all() and np.diff(np.sort(runs["a"])).min() > 0.04
    assert 0.1 > runs.attrs["share"][0] >= runs.attrs["share"][2] > 0


@pytest.mark.parametrize(
    ("constraint", "environment", "a"),
    [
        ("probability(sag > 0) <= 0.001", LOAD, LOAD["c"].ppf(0.999)),
        ("probability(sag <= 0) >= 0.9", "c", 0.9),
        ("quantile(sag, 0.05) <= 0", {"c": stats.beta(5, 2)}, stats.beta(5, 2).ppf(0.05)),
        ("probability(sag > 0) <= 0.2", pd.DataFrame({"c": np.arange(100) / 100}), 0.79),
    ],
)
def test_limits_on_a_tail(exact, constraint, environment, a):
    best = exact.optimize(
        "<cost>", constraints=constraint, environment=environment, bounds={"b": 0.5}, draws=8
    )
    assert best.feasible and best.inputs["a"].item() == pytest.approx(a, abs=0.003)
    assert best.constraints["value"].item() == pytest.approx(float(constraint.split()[-1]), rel=0.1, abs=1e-4)


def test_a_probability_as_the_objective(exact):
    options = {"environment": LOAD, "bounds": {"b": 0.5}, "draws": 8}
    best = exact.optimize("probability(-0.1 < sag < 0.2)", maximize=True, **options)
    assert best.inputs["a"].item() == pytest.approx(0.45, abs=0.01)
    assert best.value == pytest.approx(2 * stats.norm.cdf(1.5) - 1, abs=0.005)
    with pytest.warns(bf.EmulatorWarning, match="known only roughly"):
        exact.optimize("probability(sag > 0.2)", **options | {"environment": {"c": (0.4, 0.6)}})
    with pytest.warns(bf.EmulatorWarning, match="longer table"):
        exact.optimize("quantile(sag, 0.99)", **options | {"environment": cube(30)[["c"]]})


@pytest.mark.parametrize(
    ("law", "bounds", "ends"),
    [
        (stats.beta(2, 3, 0.5, 0.4), {}, (0.5, 0.9)),
        ({0.1: 1, 0.3: 9}, {}, (0.1, 0.3)),
        (stats.expon(0.6, 0.1), {}, (0.6, 1)),
        ((0.2, 0.8), {"c": (0, 0.4)}, (0.2, 0.4)),
    ],
)
def test_a_worst_case_is_one_that_can_occur(exact, law, bounds, ends):
    best = exact.optimize("worst(miss)", environment={"c": law}, bounds=bounds | {"b": 0.5}, draws=4)
    assert best.inputs["a"].item() == pytest.approx(np.mean(ends), abs=0.005)
    assert best.value == pytest.approx(np.ptp(ends) ** 2 / 4, abs=0.001)


def test_paths_over_scenarios_have_the_posteriors_covariance(rng):
    x = cube(12)
    posterior = (em := bf.fit(x, np.sin(3 * x.sum(axis=1)), space=CUBE, **QUICK))._posterior
    environment = Environment(
        np.array([2]), np.array([[0.1], [0.3], [0.8]]), np.ones(3) / 3, np.ones(3, bool)
    )
    settings = rng.random((2, 3))
    paths = paths_of(read_quantity(None, em._layout), posterior, environment, 8000, rng)(settings)[0]
    for k, setting in enumerate(settings):
        wanted = posterior.covariance(points := environment.cross(setting[None]), noise=False)
        np.testing.assert_allclose(np.cov(paths[:, k].T), wanted, atol=0.12 * wanted.max())
        np.testing.assert_allclose(paths[:, k].mean(axis=0), posterior.mean(points)[0, :, 0])


def test_the_run_has_the_scenario_that_decides_the_worst_case():
    x = cube(12)[["a", "c"]]
    y = (x["a"] - 0.6) ** 2 + np.exp(2 * x["c"])
    em = bf.fit(x, y.rename("y"), space=dict.fromkeys(x, (0, 1)), **QUICK | {"kernel": "matern52"})
    assert em.suggest(objective="worst(y)", environment="c")["c"].item() > 0.95
    assert em.suggest(objective="worst(y)", environment="c", maximize=True)["c"].item() < 0.05


def test_the_environment_says_where_variance_matters():
    x = cube(20)[["a", "c"]]
    em = bf.fit(x, np.sin(7 * x["a"]) * np.cos(8 * x["c"]), **QUICK | {"kernel": "matern52"})
    for low in (0.1, 0.7):
        runs = em.suggest(2, criterion="variance", environment={"c": (low, low + 0.1)})
        assert runs["c"].between(low - 0.1, low + 0.2).all()


@pytest.mark.long
@pytest.mark.parametrize(("objective", "summarise"), [("y", np.mean), ("worst(y)", np.max)])
def test_suggest_and_update_find_a_robust_optimum(objective, summarise):
    def simulator(a, c):
        return np.sin(7 * a) * (0.3 + c) + 3 * (a - c) ** 2

    x, grid = cube(8)[["a", "c"]], np.linspace(0, 1, 201)
    options = QUICK | {"kernel": "matern52", "space": dict.fromkeys(x, (0, 1))}
    em, shares = bf.fit(x, simulator(x["a"], x["c"]).rename("y"), **options), []
    for _ in range(5):
        new = em.suggest(2, objective=objective, environment="c")
        em, shares = (
            em.update(new, simulator(new["a"], new["c"]).rename("y")),
            [*shares, new.attrs["share"][0]],
        )
    truth = summarise(simulator(grid[:, None], grid), axis=1)
    a = em.optimize(objective, environment="c", draws=4).inputs["a"].item()
    assert summarise(simulator(a, grid)) < truth.min() + 0.02 * truth.std()
    assert shares[-1] < max(shares) / 5


@pytest.mark.parametrize(
    ("maximize", "signs"),
    [(True, [-1, -1]), ([False, True], [1, -1]), ("P", [-1, 1]), (["sd( q )"], [1, -1]), ([], [1, 1])],
)
def test_which_objectives_are_maximised(exact, maximize, signs):
    assert [sign for _, sign in read_objectives(["p", "sd(q)"], maximize, exact._layout)] == signs


@pytest.mark.parametrize(
    ("objectives", "options", "message"),
    [
        ("p", {}, "use `optimize`"),
        (["p", "q", "r", "sag"], {}, "one to three"),
        (["p", "P"], {}, "twice"),
        (["p", "q"], {"maximize": "r"}, "objectives are"),
        (["p", "q"], {"maximize": [True]}, "for each"),
        (["p", "quantile(q, 95)"], {}, "level"),
        (["p", "quantile(q)"], {}, r"quantile\(p, 0.95\)"),
        (["p", "quantile(q, 0.5)"], {}, "Give `environment`"),
        (["p", "q"], {"constraints": "probability(r > 1) <= 1e-6"}, "as far as the scenarios reach"),
        (["p", "q"], {"constraints": "a*c <= 1", "environment": "c"}, "environmental input"),
        (["p", "worst(q)"], {"environment": {"c": (0, 0.2)}, "bounds": {"c": (0.5, 1)}}, "allows no value"),
    ],
)
def test_bad_fronts(exact, objectives, options, message):
    with pytest.raises(bf.InputError, match=message):
        exact.pareto(objectives, **options)
