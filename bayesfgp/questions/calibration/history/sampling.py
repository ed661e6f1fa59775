"""Even points of a region of the unit cube that may be tiny, and its share of the cube.

This is subset simulation. The region is where a score is low. The points with the lowest scores are kept, and Markov
chains make them as many as before. The share is the product of the shares that were kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.inference.samplers.importance import resample
from bayesfgp.questions.calibration.history.moves import Chains, Patches, Score, in_cube, wrapped
from bayesfgp.support.arrays import Array, BoolArray, IntArray

KEPT = 0.25  # at each level. Between a tenth and a half, the error for a given effort hardly changes.
# Down to the first share, the search goes on whatever it sees. Down to the second, it does while it gains ground.
_PATIENT, _LEAST = 1e-10, 1e-40
_LOPSIDED = 0.2  # with a smaller share of the points, one half could not give the other its patches
# Points spread from a seed by one step of any length from this to one, and then for some rounds that each widen them
# about threefold.
_NEAREST, _GROWTH = 1e-7, 8


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points `u`, spread evenly over a `share` of the cube, and their scores.

    Each descends from the one of the `founders` first points that its `family` names.
    """

    u: Array
    values: Array
    family: IntArray
    founders: int
    share: float = 1.0
    stride: float = 0.5

    @classmethod
    def of(cls, u: Array, values: Array) -> "Cloud":
        return cls(u, values, np.arange(len(u)), len(u))

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: IntArray | BoolArray) -> "Cloud":
        return replace(self, u=self.u[rows], values=self.values[rows], family=self.family[rows])

    def below(self, level: float) -> "Cloud":
        inside = self.values <= level
        return replace(self.take(inside), share=self.share * float(inside.mean()))

    @property
    def error(self) -> float:
        """The share's standard error, from how unequal the families have grown (Chan and Lai 2013)."""
        squares = np.sum((np.bincount(self.family) / max(len(self), 1)) ** 2)
        return self.share * float(np.sqrt(max(squares - 1 / self.founders, 0)))

    def refilled(self, score: Score, level: float, size: int, rng: np.random.Generator) -> "Cloud":
        """`size` points of the same region, which is where the score is at most `level`, in random order."""
        start = self.take(resample(np.ones(len(self)), max(len(self), int(np.ceil(KEPT * size))), rng))
        # Relatives lie near each other, so a family keeps to one half unless it has outgrown the rest.
        half = rng.random(self.founders)[start.family] < 0.5
        if not _LOPSIDED < half.mean() < 1 - _LOPSIDED:
            half = rng.random(len(start)) < 0.5
        chains, u, values = Chains(score, level, start.u, start.values, half, self.stride, rng), [], []
        for _ in range(-(-size // len(start))):
            chains.advance()
            u.append(chains.u.copy())
            values.append(chains.values.copy())
        family = np.tile(start.family, len(u))
        every = replace(self, u=np.vstack(u), values=np.hstack(values), family=family, stride=chains.stride)
        return every.take(rng.permutation(len(every))[:size])


def descend(
    cloud: Cloud, score: Score, goal: Callable[[Cloud], float], size: int, rng: np.random.Generator
) -> tuple[Cloud, float]:
    """A cloud of which enough points reach the level that `goal` sets, or else the lowest found; and that level."""
    while True:
        values, wanted = np.sort(cloud.values), goal(cloud)
        level = values[int(KEPT * len(values))]
        if level <= wanted or values[0] == values[-1]:
            return cloud, wanted
        # In a bowl of d dimensions, the scores still to be gained are about d times those among the points.
        is_stalled = (values[-1] - values[0]) * 10 * cloud.u.shape[1] < values[0] - wanted
        if cloud.share < (_PATIENT if is_stalled else _LEAST):
            return cloud, wanted
        level = max(min(level, values[values < values[-1]][-1]), wanted)  # a plateau is left behind whole
        cloud = cloud.below(level).refilled(score, level, size, rng)


def grown(
    seeds: Cloud, score: Score, level: float, size: int, rng: np.random.Generator
) -> tuple[Cloud, float]:
    """The region about some points of it that were not drawn evenly, and its share's standard error.

    The points spread until they fill it. Importance sampling from their patches then weighs it, and each of its pieces.
    """
    u = seeds.u[rng.integers(len(seeds), size=size)]
    u = np.vstack([seeds.u, wrapped(u + _NEAREST ** rng.random((size, 1)) * rng.standard_normal(u.shape))])
    cloud = Cloud.of(u, score(u, level)).below(level)
    for _ in range(_GROWTH):
        cloud = cloud.refilled(score, level, size, rng)
    patches = Patches(cloud.u, rng)
    u, values = patches.draw(size, rng), np.full(size, np.inf)
    values[in_cube(u)] = score(u[in_cube(u)], level)
    weights = np.where(values <= level, np.exp(-patches.log_density(u)[0]), 0)
    if weights.any():
        cloud = replace(Cloud.of(u, values), stride=cloud.stride).take(
            resample(weights, int(KEPT * size), rng)
        )
    error = float(weights.std() / np.sqrt(size))
    return replace(cloud.refilled(score, level, size, rng), share=float(weights.mean())), error
