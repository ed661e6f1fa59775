from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from bayesfgp.study.design import sweeps
from bayesfgp.study.design.anneal import Search, softening, spread, spread_projections


def replay(energy, x, edges, moves, thresholds, mirrored=False):
    """The oracle: make each move on a copy, and compute the energy from scratch."""
    changes = []
    for (block, i, j), threshold in zip(moves, thresholds, strict=True):
        trial, part = x.copy(), slice(edges[block], edges[block + 1])
        pairs = {frozenset((i, j)), frozenset((len(x) - 1 - i, len(x) - 1 - j))} if mirrored else [(i, j)]
        for a, b in pairs:
            trial[[a, b], part] = trial[[b, a], part]
        changes.append((energy(trial) - energy(x), energy(trial) + energy(x)))
        if changes[-1][0] < threshold:
            x = trial
    return x, *np.array(changes).T


def random_moves(rng, blocks, runs):
    moves = np.array([[rng.integers(blocks), *rng.choice(runs, 2, replace=False)] for _ in range(30)])
    return moves, rng.choice([-np.inf, np.inf, 1e-3], 30)


@given(st.integers(0, 999), st.integers(2, 20), st.sampled_from([1, 2, 5, 10, 37]), st.booleans())
def test_distance_updates_match_recomputing(seed, half, q, mirrored):
    rng, runs, edges = np.random.default_rng(seed), 2 * half, np.array([0, 1, 4, 5])
    x, root = rng.random((runs, 5)), np.eye(5) + 0.3 * rng.normal(size=(5, 5))
    gram = root @ root.T
    squared = np.sum(((x[:, None] - x) @ root) ** 2, axis=2) + 1 + np.diag(np.full(runs, np.inf))
    moves, thresholds = random_moves(rng, 3, runs)
    axes, order = x.T.copy(), np.tile(np.arange(runs), (3, 1))
    state = axes, gram @ axes, gram, squared, squared ** (-q / 2)

    changes = sweeps.sweep_distances(*state, edges, order, moves, thresholds, q, mirrored)

    def energy(x):
        return np.sum((pdist(x @ root) ** 2 + 1) ** (-q / 2))

    final, expected, size = replay(energy, x, edges, moves, thresholds, mirrored)
    assert np.all(np.abs(changes - expected) < 1e-10 * size)
    np.testing.assert_array_equal(axes.T, final)
    np.testing.assert_array_equal(np.take_along_axis(x, order[[0, 1, 1, 1, 2]].T, axis=0), final)


@pytest.mark.parametrize(("sizes", "q"), [([2], 1), ([1, 3], 2), ([2, 3, 4], 5)])
def test_projection_updates_match_recomputing(rng, monkeypatch, sizes, q):
    x, calls, real = rng.random((9, 4)), [], sweeps.sweep_projections

    def spy(axes, partners, order, moves, thresholds, *rest):
        calls.append(
            (axes.T.copy(), moves, thresholds, real(axes, partners, order, moves, thresholds, *rest))
        )
        return calls[-1][-1]

    def energy(x):
        subsets = [subset for size in sizes for subset in combinations(range(4), size)]
        return sum(np.sum((len(s) / (pdist(x[:, s]) ** 2 + softening(9))) ** (q / 2)) for s in subsets)

    monkeypatch.setattr(sweeps, "sweep_projections", spy)
    spread_projections(x, Search(rng, q, effort=0.2), sizes=sizes, classes=np.zeros((9, 4), dtype=int))
    start, moves, thresholds, changes = calls[0]
    _, expected, size = replay(energy, start, np.arange(5), moves, thresholds)
    assert np.all(np.abs(changes - expected) < 1e-10 * size)


def test_swaps_stay_within_a_class(rng):
    classes = rng.integers(-1, 3, size=(30, 3))
    order = spread(rng.random((30, 3)), Search(rng), classes=classes)
    stayed = order == np.arange(30)[:, None]
    np.testing.assert_array_equal(np.take_along_axis(classes, order, axis=0), classes)
    assert stayed[classes == -1].all()
    assert not stayed.all(axis=0).any()
