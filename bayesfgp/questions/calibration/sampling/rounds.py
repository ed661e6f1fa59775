"""Importance sampling of a calibration: how long the rounds go on, and which points get the full likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bayesfgp.inference.samplers.importance import Pool, Proposal, flattened
from bayesfgp.inference.samplers.mixtures import Normals, effective
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.sampling.ridges import beyond_ends
from bayesfgp.questions.calibration.sampling.weighted import Weighted
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.context import Context
from bayesfgp.support.progress import progress_bar

ROUND = 512  # points: a power of two, over which a Sobol sequence is balanced
# Rounds go on until the points are worth twice as many independent draws as were asked for. The share `_LEAST` will do
# once the points number `_PATIENCE` times so many. At `_MOST` times, the method has failed.
_PATIENCE, _LEAST, _MOST = 6, 0.3, 32
# Effective draws × the length of the full likelihoods' data, which is about a second's work. Beyond it too, `_LEAST`
# will do.
_QUICK_WORK = 2e9
_EVALUATED = 2  # points that get the full likelihood, for each effective one
_FEWEST = 1000  # effective draws to aim for, however few are asked for: the checks need them
_SETTLED = 8  # times the draws. The share of points that count then hardly grows: if it is too low, NUTS need not wait.
# Points beyond a ridge's ends, and the share of the next round that starts there.
_SCOUTS, _SCOUTED = 4 * ROUND, 0.2

Advance = Callable[..., None]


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
        quick_cost, cost = (sum(len(one.data) for one in target.likelihoods) for target in (quick, full))
        self._least, self._is_whole = _LEAST * self._wanted, False
        self._aim = float(np.clip(_QUICK_WORK / cost, self._least, 2 * self._wanted))
        # Work is counted in points of the quick target.
        self._dearer, self._done = 0.0 if full is quick else cost / quick_cost, 0
        # At each point: by how much the full log density exceeds the quick one, if it was evaluated; and the log
        # of the chance of that.
        self._gaps, self._chances = np.zeros((2, 0))

    @property
    def _rough(self) -> Weighted:
        return Weighted(self._pool.points, self._pool.unbiased, self._pool.density)

    def _count(self, advance: Advance, each: float, points: int) -> None:
        self._done += int(points * each)
        advance(int(points * each))

    def _round(self, advance: Advance) -> None:
        pool, known = self._pool, np.isfinite(self._gaps)
        if len(pool.points) > 1:
            gaps = np.full(len(pool.points), np.median(self._gaps[known]) if known.any() else 0.0)
            gaps[np.flatnonzero(known)] = self._gaps[known]
            self._proposal = self._proposal.refitted(pool.points, pool.logs + gaps)
        self._add(self._proposal, ROUND * 2 ** int(np.log2(max(len(pool) / (3 * ROUND), 1))), advance)

    def _add(self, proposal: Proposal, count: int, advance: Advance) -> None:
        density = partial(self._quick, context=self._context, advance=partial(self._count, advance, 1))
        self._pool.add(proposal, count, density, self._rng)

    def _reaches_ends(self, advance: Advance) -> bool:
        """Whether no ridge goes on beyond the points. If one does, a round is drawn there."""
        if not self._is_whole:
            missed = beyond_ends(self._quick, self._pool, self._proposal, self._context)
            if missed is not None:
                scouts = Proposal.about(missed).straightened(self._proposal.straight)
                self._add(scouts, _SCOUTS, advance)
                self._proposal = replace(
                    scouts, normals=self._proposal.normals.joined(scouts.normals, _SCOUTED)
                )
            self._is_whole = missed is None
        return self._is_whole

    def _weigh(self, advance: Advance) -> Weighted:
        """The points for the full target, which is evaluated at those of the new ones that matter."""
        rough, old = self._rough, len(self._gaps)
        if self._full is self._quick:
            return rough
        self._gaps = np.r_[self._gaps, np.full(len(rough.z) - old, -np.inf)]
        self._chances = np.r_[self._chances, np.zeros(len(rough.z) - old)]
        if len(rough.z) > old:
            kept, chances = _screened(rough.logs[old:], self._aim, self._rng)
            kept += old
            density = self._full(rough.z[kept], self._context, partial(self._count, advance, self._dearer))
            self._gaps[kept], self._chances[kept] = density - rough.density[kept], chances
        weighed = Weighted(rough.z, rough.logs + self._gaps - self._chances, rough.density + self._gaps)
        return weighed.take(np.isfinite(self._gaps))

    def _total(self, worth: float) -> int:
        """The work in all, if the points are now `worth` so many: more rounds, and weighing them."""
        points = max(len(self._pool), ROUND) * np.clip(self._least / max(worth, 1) - 1, 1 / 3, 3)
        return int(self._done + points + _EVALUATED * self._aim * self._dearer)

    def run(self) -> tuple[Weighted, Weighted, bool]:
        """Weighted points for each of the two targets, and whether they pass their checks."""
        pool, shown = self._pool, self._context.progress
        with progress_bar("Importance sampling", self._total(0), shown, logged=True) as advance:
            while len(pool) < _MOST * self._wanted:
                self._round(advance)
                rough, is_late = self._rough, len(pool) >= _PATIENCE * self._wanted
                if len(pool.rounds) > 1 and rough.checked(self._least) and self._reaches_ends(advance):
                    drawn = self._weigh(advance).checked(self._least)
                    if drawn and (is_late or drawn.worth >= self._aim):
                        return rough, drawn, True
                is_settled = len(pool) >= _SETTLED * self._wanted
                is_slow = rough.worth / len(pool) < self._least / (_MOST * self._wanted)
                if is_settled and is_slow and not self._quick.priors.choices:
                    return rough, rough, False
                advance(0, self._total(rough.worth))
            return rough, self._weigh(advance) if self._quick.priors.choices else rough, False
