import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from bayesfgp.data import Continuous, Functional
from bayesfgp.data.space.constraints import read_constraints
from bayesfgp.design import create, quality
from bayesfgp.support.errors import EmulatorWarning, InputError

# Santner's elbow prosthesis (5.5.1).
ELBOW = {"x1": (0, 10), "x2": (-2, 2), "x3": (-5, 5), "x4": (-15, 15)}
LIMITS = ["-10 <= 5*x2 + 2*x3 <= 10", "-10 <= -5*x2 + 2*x3 <= 10"]
A = np.array([[0, -5, -2, 0], [0, 5, 2, 0], [0, 5, -2, 0], [0, -5, 2, 0]])
SQUARE = {"x": (0, 1), "y": (0, 1)}


def test_text_arrays_and_named_columns_say_the_same():
    named = pd.DataFrame({"x3": A[:, 2], "x2": A[:, 1]})
    for constraints in (LIMITS, (A, [10] * 4), (named, [10] * 4)):
        a, b = read_constraints(constraints, list(ELBOW))
        np.testing.assert_array_equal(a, A)
        np.testing.assert_array_equal(b, 10)
    a, b = read_constraints("2*('a/b' - 1)/4 ≥ f[0]*3 + 1", ["a/b", "f[0]"])
    assert (a.tolist(), b.tolist()) == ([[-0.5, 3]], [-1.5])


@pytest.mark.parametrize("method", ["maximin", "minimax", "sobol", "halton", "random"])
def test_runs_meet_the_constraints(method):
    table = create(ELBOW, 20, method=method, constraints=LIMITS, seed=0)
    assert table.shape == (20, 4)
    assert np.all(table.to_numpy() @ A.T <= 10 + 1e-9)


def test_searches_beat_random_designs_in_a_region():
    def measures(method, seed=0):
        table = create(ELBOW, 20, method=method, constraints=LIMITS, seed=seed)
        return quality(table, ELBOW, constraints=LIMITS)["value"]

    random = pd.DataFrame([measures("random", seed) for seed in range(5)]).min()
    assert measures("maximin")["phi_q"] < random["phi_q"]
    assert measures("minimax")["fill_distance"] < random["fill_distance"]


def test_maximin_takes_the_corners_of_a_triangle_and_leaves_other_inputs_latin():
    table = create(SQUARE | {"z": (0, 3)}, 3, constraints="x + y <= 1", seed=0)
    assert pdist(table[["x", "y"]]).min() > 0.93
    np.testing.assert_allclose(np.sort(table["z"]), [0.5, 1.5, 2.5])
    added = create(SQUARE, 1, constraints="x + y <= 1", existing=[[1, 0], [0, 1]], seed=0)
    assert added.to_numpy().max() < 0.05


def cube(width, ends=(0, 1)):
    return {f"x{k}": ends for k in range(width)}


def total(width, term="x{}"):
    return " + ".join(term.format(k) for k in range(width))


def draw(space, constraints):
    return create(space, 1000, method="random", constraints=constraints, seed=0).to_numpy()


def distance(values, law):
    """Kolmogorov's. For 1,000 independent points it passes 0.07 one time in 10,000."""
    return stats.kstest(values, law.cdf).statistic


def test_a_tiny_region_is_sampled_uniformly():
    """The simplex fills 1/12! of its box, and each cost's share of the budget is Beta(1, 12) on it."""
    costs = np.geomspace(1, 100, 12)
    shares = draw(cube(12), (costs, 1)) * costs
    assert shares.sum(axis=1).max() <= 1 + 1e-9
    assert len(np.unique(shares, axis=0)) == 1000
    assert distance(shares.sum(axis=1), stats.beta(12, 1)) < 0.07
    assert max(distance(column, stats.beta(1, 12)) for column in shares.T) < 0.07


@pytest.mark.long
def test_a_budget_on_fifty_inputs():
    x = draw(cube(50), f"{total(50)} <= 1")
    assert distance(x.sum(axis=1), stats.beta(50, 1)) < 0.07
    assert max(distance(column, stats.beta(1, 50)) for column in x.T) < 0.07


def test_separate_pieces_get_their_shares():
    """Two balls, which together fill a 3,000,000th of the cube."""
    x = draw(
        cube(6), f"min({total(6, '(x{} - 0.25)^2')} - 0.05^2, {total(6, '(x{} - 0.75)^2')} - 0.06^2) <= 0"
    )
    small = x[:, 0] < 0.5
    assert small.mean() == pytest.approx(1 / (1 + 1.2**6), abs=0.06)
    radii = np.where(small, np.linalg.norm(x - 0.25, axis=1) / 0.05, np.linalg.norm(x - 0.75, axis=1) / 0.06)
    assert distance(radii, stats.beta(6, 1)) < 0.07


@pytest.mark.long
def test_a_thin_curved_region():
    x = draw(cube(3, (-1, 1)), f"0.9 <= sqrt({total(3, 'x{}^2')}) <= 0.900001")
    assert max(distance(column, stats.uniform(-0.9, 1.8)) for column in x.T) < 0.07  # Archimedes


@pytest.mark.long
def test_a_mixture_on_log_scales_is_even_in_the_logarithms(rng):
    x = draw(cube(3, {"lower": 1e-3, "upper": 2, "log": True}), "x0 + x1 + x2 == 1")
    plain = 1e-3 * 2000 ** rng.random((1_000_000, 3))
    oracle = plain[np.abs(plain.sum(axis=1) - 1) < 0.01].ravel()
    assert max(stats.ks_2samp(column, oracle).statistic for column in x.T) < 0.07


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*runs repeat")
def test_a_budget_on_whole_numbers():
    """Of the C(20, 10) ways to spend at most 10 on 10 inputs, half spend it all, and half give an input nothing."""
    x = draw(cube(10, {"values": list(range(11))}), f"{total(10)} <= 10")
    assert x.sum(axis=1).max() == 10
    np.testing.assert_allclose([np.mean(x.sum(axis=1) == 10), *np.mean(x == 0, axis=0)], 0.5, atol=0.06)


def test_a_whole_number_in_a_mixture_gets_its_shares():
    """What is left for the others is a segment of length 4 − n."""
    x = draw({"n": {"values": [0, 1, 2, 3]}} | cube(2, (0, 5)), "n + x0 + x1 == 4")
    np.testing.assert_allclose(np.bincount(x[:, 0].astype(int)) / 1000, [0.4, 0.3, 0.2, 0.1], atol=0.05)


@pytest.mark.parametrize("method", ["maximin", "minimax", "sobol", "random"])
def test_nonlinear_constraints_hold_for_added_runs_too(method):
    options = {"method": method, "constraints": ["x*y <= 0.2", "log(x - 0.1) <= 0"], "seed": 0}
    options |= {"effort": 0.2} if method == "minimax" else {}
    old = create(SQUARE, 8, **options)
    both = pd.concat([old, create(SQUARE, 8, existing=old, **options)])
    assert both.eval("x * y <= 0.2 + 1e-9 and x >= 0.1").all()
    assert pdist(both).min() > 0


def test_a_function_can_constrain_levels_and_branches():
    space = SQUARE | {"edge": ["a", "b"], "angle": {"lower": 0, "upper": 9, "when": ("edge", "b")}}

    def allowed(t):
        return np.where(t["edge"] == "a", t["x"] < 0.25, t["angle"] > 4.5)

    table = draw(space, allowed)
    assert np.mean(table[:, 2] == "a") == pytest.approx(1 / 3, abs=0.05)
    assert allowed(create(space, 12, constraints=allowed, seed=0)).all()


def test_a_speck_found_by_luck_gets_a_warning():
    with pytest.warns(EmulatorWarning, match="some may be missed"):
        x = draw(SQUARE, lambda t: (t["x"] < 0.002) & (t["y"] < 0.001))
    assert distance(x[:, 0], stats.uniform(0, 0.002)) < 0.07


def test_a_mixture_sums_to_one():
    table = create(SQUARE | {"z": (0, 1)}, 1000, method="random", constraints="x + y + z == 1", seed=0)
    np.testing.assert_allclose(table.sum(axis=1), 1, atol=1e-10)
    assert stats.kstest(table["x"], stats.beta(1, 2).cdf).statistic < 0.08


def test_constraints_are_in_the_users_units_on_any_kind_of_number():
    space = [
        Continuous("a", 0.01, 100, log=True),
        Continuous("n", 1, 8, values=[1, 2, 8]),
        Functional("f", 2, order=2, lower=-5, upper=5),
    ]
    table = create(space, 15, constraints=["a + n <= 5", "f[0] + 1 <= f[1]"], seed=0)
    assert table.eval("a + n").max() <= 5
    assert set(table["n"]) == {1, 2}
    assert table["a"].min() < 0.1
    assert np.all(table["f[0]"] + 1 <= table["f[1]"])


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("x + y >= 3", "No point"),
        ("1 <= 0", "No point"),
        ("1.2 <= n <= 1.8", "No point"),
        (["x * y >= 0.3", "x + y <= 1"], "No point"),
        ("log(x - 2) <= 1", "No point"),
        (lambda t: t["x"] > 1, "No point"),
        ("x / 0 <= 1", "undefined"),
        ("x + y", "Cannot read"),
        ("2x <= 1", "Cannot read"),
        ("w <= 1", "no input named 'w'"),
        ("edge <= 1", "only numeric inputs"),
        (([[1, 1]], [1]), "a column for each"),
        (([[1, np.nan, 0, 0]], [1]), "finite"),
        (3, "Constraints are text"),
    ],
)
def test_bad_constraints_are_explained(constraints, message):
    with pytest.raises(InputError, match=message):
        create(SQUARE | {"n": {"values": [1, 2]}, "edge": ["a", "b"]}, 5, constraints=constraints)


def test_a_sequence_gives_up_on_a_flat_region():
    with pytest.raises(InputError, match="use the method 'maximin'"):
        create(SQUARE, 5, method="sobol", constraints="x + y == 0.3", seed=0)
