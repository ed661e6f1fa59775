"""Close in on rare events, by rounds of points that are each drawn about those of the last that came nearest.

That is the cross-entropy method. The first rounds follow the mean function, which is cheap, and the last follow the
draws of the function.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from bayesfgp.inference.samplers.importance import resample
from bayesfgp.inference.samplers.mixtures import effective
from bayesfgp.questions.risk.landmarks import landmarks
from bayesfgp.questions.risk.margins import Margins
from bayesfgp.questions.risk.proposal import Proposal
from bayesfgp.questions.sensitivity.paths import Paths
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.checks import make_rng
from bayesfgp.support.parallel import run_tasks, threads_for

Result = TypeVar("Result")

# The points of a round, those that a draw gets in it, and the starts for landmarks.
_ROUND, _GLANCE, _STARTS = 4, 0.25, 0.125
# The share of a round's points that the next is drawn about. Twelve such steps go far beyond 10⁻⁹.
_NEAREST, _ROUNDS, _ROUNDS_OF_DRAWS = 0.03, 12, 3
_SETTLED = 0.9  # of the draws must be resolved. The rest are the most extreme, and only bound an interval.
_UNREACHED = 0.05  # how much an event counts in the search if it has not been seen, beside one that has
FEWEST = 10  # points or rows; a probability that rests on fewer is uncertain by a third or more
LEAST = 1e-15  # about the probability beyond the deepest score, where the inputs' distributions are cut


def levels_of(values: Array, weights: Array, tails: Array) -> Array:
    """Where each event begins, among values (N, ..., events): at zero, or where the upper tail has its probability."""
    levels, is_quantile = np.zeros(values.shape[1:]), np.isfinite(tails)
    if is_quantile.any():
        order = np.argsort(-values[..., is_quantile], axis=0)
        ranks = np.sum(
            np.cumsum(weights[order], axis=0) < tails[is_quantile] * len(values), axis=0, keepdims=True
        )
        rows = np.take_along_axis(order, np.minimum(ranks, len(values) - 1), axis=0)
        levels[..., is_quantile] = np.take_along_axis(values[..., is_quantile], rows, axis=0)[0]
    return levels


def largest(values: Array, rank: int) -> Array:
    """The value of that rank from the top, along the first axis."""
    return np.partition(values, -rank, axis=0)[-rank]


def aim(values: Array, weights: Array, tails: Array) -> tuple[Array, BoolArray]:
    """How much each point should draw the next round to itself, for each event; and whether that is resolved already.

    Every event counts equally. One that has too few points is taken to begin sooner, and the largest weights are
    capped, so that it always has some number of points to go by.
    """
    count, levels = max(int(_NEAREST * len(values)), FEWEST), levels_of(values, weights, tails)
    nearest = largest(values, count)
    # Most values may be equal, as a floor's or a plain "no" are. Then only those above them show the way.
    inside = np.where(
        nearest < np.minimum(levels, values.max(axis=0)),
        values > nearest,
        values >= np.minimum(levels, nearest),
    )
    mass = np.where(inside, weights[:, None, None], 0)
    is_seen = (nearest >= levels) & (mass.mean(axis=0) > LEAST)
    is_resolved = is_seen & (effective(mass) > count)
    cap = np.maximum(largest(mass, count), np.min(mass, axis=0, where=inside, initial=np.inf))
    mass = np.minimum(mass, np.where(is_resolved, np.inf, cap))
    return mass * (np.where(is_seen, 1, _UNREACHED) / mass.sum(axis=0)), is_resolved


def _glance(
    margins: Margins, paths: Paths, z: Array, x: Array, weights: Array, seed: int
) -> tuple[Array, BoolArray]:
    mass, is_resolved = aim(margins.parts(paths, z, x, make_rng(seed)), weights, margins.tails)
    return mass.sum(axis=(1, 2)), is_resolved


@dataclass(frozen=True, eq=False)
class Search:
    """Its sizes are multiples of `points`."""

    margins: Margins
    points: int
    executor: Executor | None
    rng: np.random.Generator

    def draw(self, proposal: Proposal, multiple: int) -> tuple[Array, Array, Array]:
        """A pool: the points z, their inputs x, and their weights."""
        z, weights = proposal.draw(multiple * self.points, self.rng)
        return z, self.margins.points(z), weights

    def each(
        self,
        work: Callable[..., Result],
        functions: list[Paths],
        count: int,
        pool: Iterable[Array],
        *more: Array,
    ) -> tuple[list[IntArray], list[Result]]:
        """`work` for each batch of paths, on its own `count` of the pool's points; and which those were."""
        z, x, weights = pool
        chosen = [self.rng.choice(len(z), min(count, len(z)), replace=False) for _ in functions]
        tasks = [
            (paths, z[at], x[at], weights[at], int(self.rng.integers(2**32)), *(one[at] for one in more))
            for paths, at in zip(functions, chosen, strict=True)
        ]
        return chosen, run_tasks(work, tasks, self.executor, threads=threads_for(self.points))

    def follow_mean(self, mean: Paths) -> Proposal:
        margins, proposal, settled = self.margins, Proposal(self.margins.size), 0
        for number in range(_ROUNDS):
            z, x, weights = self.draw(proposal, _ROUND)
            mass, is_resolved = aim(values := margins.parts(mean, z, x, self.rng), weights, margins.tails)
            if not number:  # these points favour no region yet
                chosen = resample(mass[:, 0].T.ravel(), int(_STARTS * self.points), self.rng)
                starts, events = z[chosen % len(z)], chosen // len(z)
            proposal = proposal.about(z, mass.sum(axis=(1, 2)), self.rng)
            settled = settled + 1 if is_resolved.all() else 0
            if settled == 2:
                break
        levels = levels_of(values, weights, margins.tails)[0]

        def own(z: Array) -> Array:
            flat = z.reshape(-1, margins.size)
            parts = margins.parts(mean, flat, margins.points(flat)).reshape(*z.shape[:2], -1) - levels
            return parts[np.arange(len(z)), :, events]

        return proposal.marked(*landmarks(own, starts, events, margins.is_smooth))

    def follow_draws(self, proposal: Proposal, functions: list[Paths]) -> Proposal:
        for _ in range(_ROUNDS_OF_DRAWS):
            pool = self.draw(proposal, 2 * _ROUND)
            chosen, found = self.each(
                partial(_glance, self.margins), functions, int(_GLANCE * self.points), pool
            )
            masses, are_resolved = zip(*found, strict=True)
            if np.concatenate(are_resolved).mean() >= _SETTLED:
                break
            proposal = proposal.about(pool[0], gathered(chosen, masses, len(pool[0])), self.rng)
        return proposal


def gathered(chosen: list[IntArray], masses: Iterable[Array], size: int) -> Array:
    """Masses on the `chosen` points of a pool of this size, added up."""
    return np.bincount(np.concatenate(chosen), np.concatenate(list(masses)), size)
