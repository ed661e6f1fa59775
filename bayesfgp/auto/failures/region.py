"""The region of the inputs in which failures gather, if there is one."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayesfgp.data.space import Categorical, Continuous, Space
from bayesfgp.support.arrays import Array, BoolArray

# Two failures always lie together somewhere. The chance is small, since a false region sends the user astray, and
# the shuffles are enough to measure it.
_FEWEST, _CHANCE, _SHUFFLES = 3, 0.01, 500
# These keep the table of shapes by runs small.
_MOST_CENTRES, _MOST_PAIRED, _MOST_RUNS = 100, 10, 2000
_SIMPLER = 0.97  # a simpler description is preferred if it tells the failures apart nearly as well


@dataclass(frozen=True, eq=False)
class FailureRegion:
    """The encoded points x at which linear · x + squares · x² exceeds the threshold, with its description."""

    linear: Array
    squares: Array
    words: str
    threshold: float = 0.0

    def score(self, x: Array) -> Array:
        return x @ self.linear + x**2 @ self.squares

    def holds(self, x: Array) -> BoolArray:
        return self.score(x) > self.threshold


def _shapes(space: Space, x: Array, failed: BoolArray) -> list[FailureRegion]:
    """One input high or low, or at one level; then two inputs together; then the ball about a run."""
    unit, none = np.eye(space.width), np.zeros(space.width)
    numeric = {item.name: space.slices[item.name].start for item in space if isinstance(item, Continuous)}
    sides = [(1, "high"), (-1, "low")]
    shapes = [
        FailureRegion(sign * unit[k], none, f"{name!r} is {word}")
        for name, k in numeric.items()
        for sign, word in sides
    ]
    for item in space:
        if isinstance(item, Categorical):
            own = unit[space.slices[item.name].start]
            shapes += [
                FailureRegion(2 * code * own, -own, f"{item.name!r} is {level!r}")
                for code, level in enumerate(item.levels)
            ]
    shifts = {name: abs(x[failed, k].mean() - x[~failed, k].mean()) for name, k in numeric.items()}
    # With many inputs only the likeliest are paired, which the stricter level of chance makes up for.
    paired = sorted(sorted(numeric, key=lambda name: -shifts[name])[:_MOST_PAIRED], key=numeric.__getitem__)
    shapes += [
        FailureRegion(
            first * unit[numeric[a]] + second * unit[numeric[b]], none, f"{a!r} is {one} and {b!r} is {other}"
        )
        for a, b in combinations(paired, 2)
        for first, one in sides
        for second, other in sides
    ]
    counted = unit[list(numeric.values())].sum(axis=0)
    for centre in x[:: len(x) // _MOST_CENTRES + 1] if numeric else ():
        values = space.decode(centre[None]).iloc[0]
        place = ", ".join(f"{name} = {values[name]:.3g}" for name in list(numeric)[:8])
        shapes.append(FailureRegion(2 * centre * counted, -counted, f"the inputs are near {place}"))
    return shapes


def _standard_ranks(scores: Array) -> Array:
    """The ranks within each row, with ties shared, less their mean and over their sd."""
    ordered = np.sort(scores, axis=1)
    ranks = np.array(
        [
            sum(np.searchsorted(row, own, side) for side in ("left", "right"))
            for row, own in zip(ordered, scores, strict=True)
        ],
        dtype=float,
    )
    ranks -= ranks.mean(axis=1, keepdims=True)
    return ranks / np.maximum(ranks.std(axis=1, keepdims=True), 1e-300)


def failure_region(space: Space, good: Array, bad: Array) -> FailureRegion | None:
    """The shape that best tells the `bad` runs from the `good`, unless shuffled labels do as well once in 100 times."""
    if len(bad) < _FEWEST or len(good) < _FEWEST:
        return None
    rng = np.random.default_rng(0)
    x = np.vstack([bad, good[rng.permutation(len(good))[:_MOST_RUNS]]])
    failed = np.arange(len(x)) < len(bad)
    shapes = _shapes(space, x, failed)
    if not shapes:
        return None
    scores = np.array([shape.score(x) for shape in shapes])
    ranks = _standard_ranks(scores)
    shuffled = rng.permuted(np.tile(failed, (_SHUFFLES, 1)), axis=1)
    found, by_chance = ranks @ failed, np.max(ranks @ shuffled.T, axis=0)
    if np.mean(by_chance >= found.max() - 1e-9) > _CHANCE:
        return None
    best = int(np.argmax(found >= _SIMPLER * found.max()))
    # The border is where the share of the failures inside most exceeds that of the good runs.
    steps = np.unique(scores[best])
    borders = (steps[1:] + steps[:-1]) / 2
    inside = scores[best] > borders[:, None]
    border = borders[np.argmax(inside[:, failed].mean(axis=1) - inside[:, ~failed].mean(axis=1))]
    return FailureRegion(shapes[best].linear, shapes[best].squares, shapes[best].words, float(border))
