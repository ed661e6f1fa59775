import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesfgp.gp.scales import Log, Scale, Scales
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.questions.optimize.dominance import free_boxes, hypervolume, spaced, undominated, worthwhile
from bayesfgp.questions.optimize.improvement import hypervolume_improvement

# Whole numbers, so that there are ties and a volume is a count of cells.
POINTS = st.integers(2, 3).flatmap(
    lambda k: st.lists(st.lists(st.integers(0, 5), min_size=k, max_size=k), min_size=1, max_size=8)
)


@settings(max_examples=40)
@given(POINTS)
def test_dominance_and_volume_match_counting(points):
    values = np.array(points, dtype=float)
    best = {tuple(a) for a in values if not any(all(b <= a) and any(b < a) for b in values)}
    assert sorted(map(tuple, values[undominated(values)])) == sorted(best)
    cells = itertools.product(range(4), repeat=values.shape[1])
    count = sum(np.all(values <= cell, axis=1).any() for cell in cells)
    assert hypervolume(values, np.full(values.shape[1], 4.0)) == pytest.approx(count)


def test_a_worthless_tail_is_dropped_and_the_rest_is_spaced():
    line = np.column_stack([np.linspace(0, 1, 101), np.linspace(1, 0, 101)])
    assert worthwhile(np.vstack([line, [-1e-4, 5]]), np.zeros(2), 200).tolist() == list(range(101))
    assert worthwhile(line * [1e-5, 1], np.full(2, 1e-3), 200).tolist() == [100]
    assert sorted(spaced(line, 5)) == [0, 25, 50, 75, 100]


@pytest.mark.parametrize(
    ("signs", "scales"),
    [([1, 1], [Scale(), Log()]), ([-1, 1], [Log(), Scale(lower=1.2)]), ([1, -1, 1], [Scale()] * 3)],
)
def test_the_expected_growth_matches_sampling(signs, scales, rng):
    values = signs * (1.2 + 2 * rng.dirichlet(np.ones(len(signs)), 4))
    corner, sd = values.max(axis=0) + 0.5, 0.3
    locs = [float(scale.forward(np.array(1.6))) for scale in scales]
    laws = [
        Mixture(np.full((1, 1, 1), loc), np.full((1, 1, 1), sd), np.full((1, 1), np.inf), Scales((scale,)))
        for loc, scale in zip(locs, scales, strict=True)
    ]
    z = rng.logistic(locs, sd * 3**0.5 / np.pi, (40_000, len(signs)))
    y = signs * np.column_stack([scale.inverse(own) for scale, own in zip(scales, z.T, strict=True)])
    # What a point adds is its own box less that box's overlap with the others', by inclusion and exclusion.
    added = sum(
        (-1) ** size
        * np.maximum(corner - np.max([y, *np.broadcast_arrays(y, *some)], axis=0), 0).prod(axis=1)
        for size in range(5)
        for some in itertools.combinations(values, size)
    )
    found = hypervolume_improvement(free_boxes(values, corner), signs, scales)(laws)
    assert found.item() == pytest.approx(added.mean(), rel=0.04)
