import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from bayesfgp.data import Continuous, Functional, as_space
from bayesfgp.data.space.constraints import read_constraints
from bayesfgp.design import create, quality
from bayesfgp.study.design.region import Region
from bayesfgp.support.errors import InputError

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


def test_a_tiny_region_is_sampled_uniformly(rng):
    """The simplex fills 1/8! of its box, and each coordinate is Beta(1, 8) on it."""
    u = Region(as_space({f"x{k}": (0, 1) for k in range(8)}), (np.ones(8), 1)).sample(1000, rng)
    assert u.sum(axis=1).max() <= 1 + 1e-9
    assert len(np.unique(u, axis=0)) > 980
    assert max(stats.kstest(column, stats.beta(1, 8).cdf).statistic for column in u.T) < 0.08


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
        ("x * y <= 1", "not linear"),
        ("abs(x) <= 1", "not linear"),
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
