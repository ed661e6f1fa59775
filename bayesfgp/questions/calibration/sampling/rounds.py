"""Importance sampling of a calibration: how long the rounds go on, and which points get the full likelihood."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesfgp.inference.samplers.importance import Pool, Proposal, flattened
from bayesfgp.inference.samplers.mixtures import Normals, effective
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.sampling.weighted import Weighted
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.context import Context
from bayesfgp.support.progress import progress_bar

ROUND = 512  # points: a power of two, over which a Sobol sequence is balanced
# Rounds go on until the points are worth twice as many independent draws as were asked for. The share `_LEAST` will do
# once the points number `_PATIENCE` times so many. At `_MOST` times, the method has failed.
_PATIENCE, _LEAST, _MOST = 3, 0.3, 32
# Effective draws × the length of the full likelihoods' data, which is about a second's work. Beyond it too, `_LEAST`
# will do.
_QUICK_WORK = 2e9
_EVALUATED = 2  # points that get the full likelihood, for each effective one
_FEWEST = 1000  # effective draws to aim for, however few are asked for: the checks need them
# After so many times the `_PATIENCE`, the share of points that count hardly grows. If it is too low, NUTS need not
# wait.
_HOPELESS = 2.5


def _screened(logs: Array, aim: float, rng: np.random.Generator) -> tuple[IntArray, Array]:
    """Which points are worth a dearer evaluation, and the log of the chance that each had.

    A light point is kept by chance, and then weighs more in proportion (Liu, Chen and Wong's rejection control).
    """
    weights = flattened(logs, len(logs) / 20)
    count = min(_EVALUATED * float(effective(weights)), _EVALUATED * aim, len(logs))
    chances = np.ones(len(logs)) if count == len(logs) else weights
    for _ in range(10):
        chances = np.minimum(chances * count / chances.sum(), 1)
    kept = np.flatnonzero(np.diff(np.floor(np.r_[0, np.cumsum(chances)] + rng.random())))
    return kept, np.log(chances[kept])


class Importance:
    """Rounds of importance sampling. The `quick` target shows the way, and the `full` one gives the weights."""

    def __init__(self, quick: Target, full: Target, normals: Normals, wanted: int, context: Context) -> None:
        self._quick, self._full, self._context = quick, full, context
        self._pool, self._proposal = Pool(normals.means.shape[1]), Proposal.about(normals)
        self._rng, self._wanted = context.rng("importance"), max(wanted, _FEWEST)
        self._least, self._cost = _LEAST * self._wanted, sum(len(one.data) for one in full.likelihoods)
        self._aim = float(np.clip(_QUICK_WORK / self._cost, self._least, 2 * self._wanted))
        # At each point: the full density, over the chance that it was evaluated; and by how much it exceeds the quick.
        self._weighed, self._gaps = np.zeros((2, 0))

    def _latest(self, density: Array) -> Weighted:
        chosen, logs = self._pool.latest(density)
        return Weighted(self._pool.points[chosen], logs, density[chosen])

    def _round(self, advance: Callable[[int], None]) -> IntArray:
        """Draw more points, and return their places."""
        pool, old, known = self._pool, len(self._pool.points), np.isfinite(self._gaps)
        if old > 1:
            gaps = np.where(known, self._gaps, np.median(self._gaps[known]) if known.any() else 0)
            self._proposal = self._proposal.refitted(pool.points, pool.logs + gaps)
        count = ROUND * 2 ** int(np.log2(max(len(pool) / (3 * ROUND), 1)))
        pool.add(self._proposal, count, lambda z: self._quick(z, self._context, advance), self._rng)
        new = np.arange(old, len(pool.points))
        blank = np.full(len(new), -np.inf)
        self._weighed, self._gaps = np.r_[self._weighed, blank], np.r_[self._gaps, blank]
        return new

    def _weigh(self, new: IntArray, advance: Callable[[int], None]) -> None:
        pool = self._pool
        if self._full is self._quick:
            self._weighed = pool.density
        elif len(new):
            kept, chances = _screened((pool.density - pool.own)[new], self._aim, self._rng)
            density = self._full(pool.points[new[kept]], self._context, advance)
            self._weighed[new[kept]] = density - chances
            self._gaps[new[kept]] = density - pool.density[new[kept]]

    def run(self) -> tuple[Weighted, Weighted, bool]:
        """Weighted points for each of the two targets, and whether they pass their checks."""
        pool, is_weighing, done = self._pool, False, 0.0
        dearer = self._cost / sum(len(one.data) for one in self._quick.likelihoods)
        ahead = _EVALUATED * self._aim * dearer * (self._full is not self._quick)
        with progress_bar(
            "Importance sampling", int(2 * self._aim + ahead), self._context.progress, logged=True
        ) as advance:

            def count(points: int, each: float = 1.0) -> None:
                nonlocal done
                done += int(points * each)
                advance(int(points * each))

            while len(pool) < _MOST * self._wanted:
                new, rough = self._round(count), self._latest(pool.density)
                if not is_weighing and len(pool.rounds) > 1 and rough.checked(self._least):
                    is_weighing, new, ahead = True, pool.latest(pool.density)[0], 0
                if is_weighing:
                    self._weigh(new, partial(count, each=dearer))
                drawn = self._latest(self._weighed).checked(self._least)
                if drawn and (drawn.worth >= self._aim or len(pool) >= _PATIENCE * self._wanted):
                    return rough, drawn, True
                is_late = len(pool) >= _HOPELESS * _PATIENCE * self._wanted and not self._quick.priors.choices
                if is_late and rough.worth / len(pool) < self._least / (_MOST * self._wanted):
                    return rough, rough, False
                advance(0, int(done * np.clip(self._least / max(rough.worth, 1), 1.3, 3) + ahead))
            if not is_weighing:
                self._weigh(pool.latest(pool.density)[0], partial(count, each=dearer))
        return rough, self._latest(self._weighed), False
