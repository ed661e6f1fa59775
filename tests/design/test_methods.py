import subprocess
import sys
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from bayesfgp.data import Categorical, Continuous, Functional, Space
from bayesfgp.design import create, quality
from bayesfgp.study.design.methods import METHODS
from bayesfgp.support.errors import EmulatorWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ANY_SIZE = [method for method in METHODS if "orthogonal" not in method]
NOT_LATIN = {"minimax", "sobol", "halton", "stratified", "random"}
ADDING = ["maximin", "projection", "minimax", "latin", "sobol", "halton", "random"]
MIXED = Space(
    [
        Continuous("angle", 17, 20, when=("edge", "chamfer")),
        Categorical("edge", ["chamfer", "hone"]),
        Continuous("feed", 0.01, 100, log=True),
        Continuous("teeth", 2, 9, values=[2, 3, 9]),
        Functional("f", 2, order=2, lower=-1, upper=3),
    ]
)


def cube(width):
    return {f"x{k}": (0, 1) for k in range(width)}


def unit(runs, width, **options):
    return create(cube(width), runs, **{"seed": 0} | options).to_numpy()


def is_latin(u):
    u = np.asarray(u, dtype=float).reshape(len(u), -1)
    return bool(np.all(np.arange(len(u)) == np.sort(np.floor(u * len(u)), axis=0).T))


def phi(x, q=10):
    return np.sum(pdist(x) ** -q) ** (1 / q)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_valid_repeatable_runs_in_a_mixed_space(method):
    options = {"method": method} | ({"effort": 0.1} if method == "minimax" else {})
    table = create(MIXED, 49, seed=1, **options)
    assert list(table) == ["angle", "edge", "feed", "teeth", "f[0]", "f[1]"]
    assert table["angle"].isna().equals(table["edge"] == "hone")
    assert set(table["teeth"]) == {2, 3, 9}
    assert not MIXED.outside(MIXED.encode(table))
    if method != "uniform":  # the slowest, and seeded as the rest are
        assert table.equals(create(MIXED, 49, seed=1, **options))
        assert not table.equals(create(MIXED, 49, seed=2, **options))
    if method not in NOT_LATIN:
        assert is_latin(np.log10(table["feed"]) / 4 + 0.5)
        assert is_latin((table[["f[0]", "f[1]"]] + 1) / 4)
        assert is_latin((table["angle"].dropna() - 17) / 3)
        assert sorted(table["edge"].value_counts()) == [24, 25]


@pytest.mark.parametrize("method", ANY_SIZE)
@pytest.mark.parametrize(("runs", "width"), [(1, 1), (1, 3), (2, 2), (3, 1)])
def test_tiny_designs(method, runs, width):
    u = unit(runs, width, method=method, **({"effort": 0.05} if method == "minimax" else {}))
    assert u.shape == (runs, width)
    assert np.all((u >= 0) & (u <= 1))
    assert method in NOT_LATIN or is_latin(u)


def test_maximin_finds_the_best_of_all_small_hypercubes():
    levels = (np.arange(6) + 0.5) / 6
    best = min(phi(np.column_stack([levels, other])) for other in permutations(levels))
    assert np.median([phi(unit(6, 2, seed=seed)) for seed in range(9)]) == pytest.approx(best)


@pytest.mark.parametrize(("runs", "width"), [(26, 2), (50, 2), (120, 2), (100, 3)])
def test_maximin_comes_near_the_best_lattice(runs, width):
    i = np.arange(1, runs + 1)
    steps = [g for g in range(2, runs // 2 + 1) if np.gcd(g, runs + 1) == 1]
    best = max(pdist(np.outer(i, [1, *g]) % (runs + 1)).min() for g in combinations(steps, width - 1)) / runs
    u = unit(runs, width)
    assert is_latin(u)
    assert pdist(u).min() > 0.85 * best
    assert np.abs(np.corrcoef(i, u.T)[0, 1:]).max() < 0.6  # the rows are in no order


def test_minimax_covers_the_corners_of_many_inputs():
    """Hamming's code gives 16 runs at ¼ and ¾ that leave no point of 7 inputs farther than √15 / 4."""
    u = unit(16, 7, method="minimax")
    assert cdist(list(product([0, 0.5, 1], repeat=7)), u).min(axis=1).max() < 1.2 * 15**0.5 / 4


def test_each_search_leads_on_its_own_measure():
    leaders = {"maximin": "phi_q", "projection": "projected_reciprocal_distance", "uniform": "discrepancy"}
    measures = pd.DataFrame(
        {m: quality(unit(30, 4, method=m), cube(4))["value"] for m in [*leaders, "latin"]}
    )
    assert {method: measures.loc[measure].idxmin() for method, measure in leaders.items()} == {
        method: method for method in leaders
    }


@pytest.mark.parametrize(("runs", "width", "radius"), [(5, 1, 0.1), (1, 2, 0.5**0.5), (4, 2, 0.125**0.5)])
def test_minimax_reaches_known_covering_radii(runs, width, radius):
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 101)] * width), axis=-1).reshape(-1, width)
    assert cdist(grid, unit(runs, width, method="minimax")).min(axis=1).max() < 1.02 * radius


@given(st.integers(2, 25), st.integers(1, 5))
def test_symmetric_designs_hold_their_mirror_image(runs, width):
    u = unit(runs, width, method="symmetric", effort=0.2)
    assert is_latin(u)
    np.testing.assert_allclose(u + u[::-1], 1)


@pytest.mark.parametrize(
    ("runs", "width"), [(4, 2), (5, 1), (9, 4), (12, 2), (24, 3), (33, 16), (49, 7), (128, 40)]
)
def test_orthogonal_designs_are_orthogonal_to_second_order(runs, width):
    u = unit(runs, width, method="orthogonal", effort=0.05)
    z = u - 0.5
    assert is_latin(u)
    np.testing.assert_allclose(z.T @ z, np.eye(width) * np.sum(z[:, 0] ** 2), atol=1e-12)
    np.testing.assert_allclose(np.einsum("ni,nj,nk->ijk", z, z, z), 0, atol=1e-12)


@pytest.mark.parametrize(("p", "width"), [(2, 3), (3, 4), (5, 6), (7, 2)])
def test_orthogonal_array_designs_fill_every_coarse_grid(p, width):
    u = unit(p * p, width, method="orthogonal-array")
    assert is_latin(u)
    for pair in combinations(range(width), 2):
        assert len(np.unique(np.floor(p * u[:, pair]), axis=0)) == p * p


def test_cascading_designs_are_hypercubes_at_both_scales():
    clusters = unit(20, 3, method="cascading", clusters=5).reshape(5, 4, 3)
    assert is_latin(clusters.mean(axis=1))
    assert all(is_latin(5 * cluster % 1) for cluster in clusters)


def test_stratified_designs_put_a_run_in_each_box_and_are_unbiased():
    assert len(np.unique(np.floor(4 * unit(16, 2, method="stratified")), axis=0)) == 16
    assert is_latin(unit(7, 1, method="stratified"))
    pooled = np.vstack([unit(7, 2, method="stratified", seed=seed) for seed in range(150)])
    assert qmc.discrepancy(pooled) < 0.4 / len(pooled)  # independent uniform points average 0.39 / n


def test_branches_within_branches():
    space = [
        Continuous("depth", 0, 1, when=("coat", "thick")),
        Categorical("coat", ["thin", "thick"], when=("edge", "hone")),
        Categorical("edge", ["chamfer", "hone"]),
        Categorical("fluid", ["oil", "air"]),
        Continuous("flow", 0, 1, when=("fluid", "oil")),
        Continuous("speed", 0, 1),
    ]
    table = create(space, 24, seed=0)
    assert table["coat"].value_counts().tolist() == [6, 6]
    assert table["depth"].notna().equals(table["coat"] == "thick")
    assert all(is_latin(table[name].dropna()) for name in ("depth", "flow", "speed"))
    assert np.all(pd.crosstab(table["edge"], table["fluid"]) == 6)


def test_curves_are_spread_by_their_l2_distance():
    curve, t = Functional("f", 7), (np.arange(400) + 0.5) / 400
    space = [curve, Continuous("x", 0, 1)]

    def criteria(design):
        design = np.asarray(design)
        values = design[:, :7] @ curve.basis(t).T / np.sqrt(len(t))
        return phi(values, 5), phi(np.column_stack([values, design[:, 7]]), 5)

    two_stage = create(space, 20, seed=0, q=5)
    assert is_latin(two_stage)
    assert np.all(np.less(criteria(two_stage), criteria(unit(20, 8, q=5))))
    assert quality(two_stage, space, q=5).loc["phi_q", "value"] == pytest.approx(
        criteria(two_stage)[1], rel=1e-4
    )


def test_few_distinct_values_give_a_full_factorial_and_then_a_warning():
    space = {"a": ["p", "q"], "b": ["r", "s", "t"], "c": {"values": [1, 5]}}
    assert not create(space, 12, seed=0).duplicated().any()
    with pytest.warns(EmulatorWarning, match="3 of the 15 runs repeat"):
        create(space, 15, seed=0)


@pytest.mark.parametrize("method", ["maximin", "projection", "latin"])
def test_doubling_keeps_a_hypercube_latin(method):
    old = pd.DataFrame(qmc.LatinHypercube(3, rng=0).random(10), columns=list(cube(3)))
    new = create(cube(3), 10, existing=old, method=method, seed=0)
    assert list(new.index) == list(range(10, 20))
    assert is_latin(pd.concat([old, new]))


@pytest.mark.parametrize("method", ["maximin", "minimax"])
def test_new_runs_keep_away_from_old_ones(rng, method):
    old = rng.random((20, 2)) * [0.5, 1]
    assert unit(5, 2, existing=old, method=method)[:, 0].min() > 0.5


@pytest.mark.parametrize("method", ADDING)
def test_adding_with_the_same_seed_repeats_no_run(method):
    options = {"method": method, "seed": 3} | ({"effort": 0.1} if method == "minimax" else {})
    old = create(MIXED, 8, **options)
    both = pd.concat([old, create(MIXED, 8, existing=old, **options)])
    assert pdist(MIXED.encode(both)).min() > 0.02


def test_new_runs_even_out_the_levels():
    old = pd.DataFrame({"edge": ["a"] * 6 + ["b"] * 3, "x": np.linspace(-0.2, 1, 9)})
    new = create({"edge": ["a", "b", "c"], "x": (0, 1)}, 9, existing=old, seed=0)
    assert new["edge"].value_counts().to_dict() == {"c": 6, "b": 3}


@pytest.mark.parametrize("method", ["sobol", "halton"])
def test_sequences_continue(method):
    whole = unit(13, 3, method=method)
    np.testing.assert_array_equal(unit(8, 3, method=method, existing=whole[:5]), whole[5:])
    with pytest.warns(EmulatorWarning, match="not the start"):
        unit(8, 3, method=method, existing=whole[:5], seed=1)


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (0, {}, "`runs` must be a whole number"),
        (2.5, {}, "`runs` must be a whole number"),
        (10**9, {}, "limit"),
        (20_000, {}, "sobol"),
        (9, {"method": "lhs"}, "Choose from 'maximin'"),
        (9, {"seed": -1}, "`seed`"),
        (9, {"q": 51}, "from 1 to 50"),
        (9, {"effort": 0}, "`effort`"),
        (9, {"clusters": 3}, "choose from 'cascading'"),
        (9, {"method": "cascading", "clusters": 10}, "from 1 to 9"),
        (9, {"method": "projection", "projections": [2, 5]}, "from 1 to 4"),
        (9, {"method": "projection", "projections": []}, "`projections`"),
        (9, {"method": "symmetric", "existing": np.ones((2, 4))}, "cannot take `existing`"),
        (9, {"method": "latin", "constraints": "x0 <= x1"}, "cannot take `constraints`"),
        (20, {"method": "orthogonal"}, "Ask for 17 or 24 runs"),
        (1, {"method": "orthogonal"}, "Ask for 8 runs"),
        (30, {"method": "orthogonal-array"}, "Ask for 25 or 49 runs"),
        (4, {"method": "orthogonal-array"}, "Ask for 9 runs"),
    ],
)
def test_bad_requests_name_the_cure(runs, options, message):
    with pytest.raises(InputError, match=message):
        create(cube(4), runs, **options)


def test_importing_loads_nothing_heavy():
    code = "import sys, bayesfgp.design, bayesfgp.cli; print({'numba', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
