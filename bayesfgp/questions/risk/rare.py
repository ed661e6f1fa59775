"""The probabilities of rare events under each draw of the function, by adaptive importance sampling.

Rounds of points close in on the events, each drawn about the points of the last that came nearest (the cross-entropy
method). The first rounds follow the mean function, which is cheap, and the last follow the draws. Then the mean
function gets a large pool of points, and each draw a part of it, with the mean function as a control variate.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaincinv

from bayesfgp.inference.samplers.importance import resample
from bayesfgp.inference.samplers.mixtures import effective
from bayesfgp.questions.distribution.marginals import DEEPEST
from bayesfgp.questions.risk.landmarks import landmarks
from bayesfgp.questions.risk.margins import Margins
from bayesfgp.questions.risk.proposal import Proposal
from bayesfgp.questions.sensitivity.analysis import Analysis
from bayesfgp.questions.sensitivity.paths import Paths
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.checks import make_rng
from bayesfgp.support.parallel import run_tasks, threads_for

Result = TypeVar("Result")

# Sizes, as multiples of the points that each draw gets in the end.
_ROUND, _POOL, _GLANCE, _STARTS = 4, 32, 0.25, 0.125
# The share of a round's points that the next is drawn about. Twelve such steps go far beyond 10⁻⁹.
_NEAREST, _ROUNDS, _ROUNDS_OF_DRAWS = 0.03, 12, 3
_SETTLED = 0.9  # of the draws must be resolved. The rest are the most extreme, and only bound an interval.
_UNREACHED = 0.05  # how much an event counts in the search if it has not been seen, beside one that has
FEWEST = 10  # points or rows; a probability that rests on fewer is uncertain by a third or more
_LEAST = 1e-15  # about the probability beyond the deepest score, where the inputs' distributions are cut
_SOME = 512  # points that stand for a pool
LEAST_POINTS = 256  # for each draw


def _levels(values: Array, weights: Array, tails: Array) -> Array:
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


def _largest(values: Array, rank: int) -> Array:
    return np.partition(values, -rank, axis=0)[-rank]


def _aim(values: Array, weights: Array, tails: Array) -> tuple[Array, BoolArray]:
    """How much each point should draw the next round to itself, for each event; and whether that is resolved already.

    Every event counts equally. One that has too few points is taken to begin sooner, and the largest weights are
    capped, so that it always has some number of points to go by.
    """
    count, levels = max(int(_NEAREST * len(values)), FEWEST), _levels(values, weights, tails)
    nearest = _largest(values, count)
    # Most values may be equal, as a floor's or a plain "no" are. Then only those above them show the way.
    inside = np.where(
        nearest < np.minimum(levels, values.max(axis=0)),
        values > nearest,
        values >= np.minimum(levels, nearest),
    )
    mass = np.where(inside, weights[:, None, None], 0)
    is_seen = (nearest >= levels) & (mass.mean(axis=0) > _LEAST)
    is_resolved = is_seen & (effective(mass) > count)
    cap = np.maximum(_largest(mass, count), np.min(mass, axis=0, where=inside, initial=np.inf))
    mass = np.minimum(mass, np.where(is_resolved, np.inf, cap))
    return mass * (np.where(is_seen, 1, _UNREACHED) / mass.sum(axis=0)), is_resolved


def _glance(
    margins: Margins, paths: Paths, z: Array, x: Array, weights: Array, seed: int
) -> tuple[Array, BoolArray]:
    mass, is_resolved = _aim(margins.parts(paths, z, x, make_rng(seed)), weights, margins.tails)
    return mass.sum(axis=(1, 2)), is_resolved


class _Tally(NamedTuple):
    """For some draws, each (paths, events); and then two masses on their points."""

    estimates: Array
    errors: Array  # the standard error from the draw's own points
    slopes: Array  # on the mean function's probability
    bounds: Array  # the probability of coming as near as a few points did
    happens: Array
    doubt: Array  # where they disagree with the mean function


def _tally(
    margins: Margins,
    central: Array,
    paths: Paths,
    z: Array,
    x: Array,
    weights: Array,
    seed: int,
    usual: BoolArray,
) -> _Tally:
    values, w = margins(paths, z, x, make_rng(seed)), weights[:, None, None]
    levels = _levels(values, weights, margins.tails)
    terms, control = w * (values >= levels), w * usual[:, None]
    own, gaps = terms.mean(axis=0), control - control.mean(axis=0)
    slopes = np.clip(np.sum(terms * gaps, axis=0) / np.maximum(np.sum(gaps**2, axis=0), 1e-300), 0, 1)
    rest = terms - slopes * control
    estimates = np.where(
        np.isfinite(margins.tails), levels, np.clip(rest.mean(axis=0) + slopes * central, 0, 1)
    )
    bounds = np.mean(w * (values >= _largest(values, FEWEST)), axis=0)
    happens = np.sum(terms / np.maximum(own, 1e-300), axis=(1, 2))
    doubt = np.sum(np.abs(terms - control) / np.maximum(own + central, _LEAST), axis=(1, 2))
    return _Tally(estimates, rest.std(axis=0) / np.sqrt(len(z)), slopes, bounds, happens, doubt)


@dataclass(frozen=True, eq=False)
class Rare:
    """What was found of some events.

    Attributes
    ----------
    draws : (draws, events) their probabilities, or for a quantile its value, with every kind of error
    errors : (3, events) a probability's standard errors: from the emulator, from sampling, and from tables of draws
    rows : (events,) how many rows of a table of draws each rests on: the fewest for any table, or infinity if none
    unseen : (events,) the scale of an exponential law for what may have been missed altogether. Usually it is zero.
    landmarks : the likeliest points that the search found, if any
    z, x : the pool of points
    happens, doubt, near : masses on the pool: where the draws' events happen, where the draws disagree with the
        mean function, and where that comes nearest to the events
    """

    draws: Array
    errors: Array
    rows: Array
    unseen: Array
    landmarks: Array | None
    z: Array
    x: Array
    happens: Array
    doubt: Array
    near: Array


def _support(analysis: Analysis, z: Array, terms: Array) -> tuple[Array, Array, Array]:
    """For events with these terms (N, events): `Rare.rows`, the tables' relative error, and `unseen`."""
    fewest, (variance, unseen) = np.full(terms.shape[1], np.inf), np.zeros((2, terms.shape[1]))
    shares = terms / np.maximum(terms.sum(axis=0), 1e-300)
    own = np.sum(shares**2, axis=0)
    for table in analysis.measure.tables:
        ones = np.ones(len(z)), (table.row_at(z[:, table.columns]), np.arange(len(z)))
        # The chance that two different points of an event lie in one row.
        same = np.sum((csr_array(ones, shape=(len(table.rows), len(z))) @ shares) ** 2, axis=0) - own
        rows = np.where(own > 0, 1 / np.clip(same / np.maximum(1 - own, 1e-9), 1 / table.size, 1), 0)
        fewest = np.minimum(fewest, rows)
        variance += np.where(own > 0, 1 / np.maximum(rows, 1) - 1 / table.size, 0)
        unseen += (rows < FEWEST) / table.size  # one more row might have been in the event for certain
    return fewest, np.sqrt(np.maximum(variance, 0)), unseen


@dataclass(frozen=True, eq=False)
class _Search:
    margins: Margins
    points: int
    executor: Executor | None
    rng: np.random.Generator

    def draw(self, proposal: Proposal, multiple: int) -> tuple[Array, Array, Array]:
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
            mass, is_resolved = _aim(values := margins.parts(mean, z, x, self.rng), weights, margins.tails)
            if not number:  # these points favour no region yet
                events, rows = np.divmod(
                    resample(mass[:, 0].T.ravel(), int(_STARTS * self.points), self.rng), len(z)
                )
                starts = z[rows]
            proposal, settled = (
                proposal.about(z, mass.sum(axis=(1, 2)), self.rng),
                (settled + 1) * bool(is_resolved.all()),
            )
            if settled == 2:
                break
        levels = _levels(values, weights, margins.tails)[0]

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
            proposal = proposal.about(pool[0], _gathered(chosen, masses, len(pool[0])), self.rng)
        return proposal


def _gathered(chosen: list[IntArray], masses: Iterable[Array], size: int) -> Array:
    return np.bincount(np.concatenate(chosen), np.concatenate(list(masses)), size)


def _apart(estimates: Array, own: Array, common: Array, table_errors: Array) -> Array:
    """`Rare.errors`, for the middle draws. The emulator's is what sampling leaves unexplained of their spread."""
    low, middle, high = np.quantile(estimates, [0.16, 0.5, 0.84], axis=0, method="nearest")
    is_middling = (low <= estimates) & (estimates <= high)
    own, common = (np.sum(one * is_middling, axis=0) / is_middling.sum(axis=0) for one in (own, common))
    emulator = np.sqrt(np.maximum(((high - low) / 2) ** 2 - own**2, 0))
    return np.array([emulator, np.hypot(own, common), table_errors * middle])


def estimate(margins: Margins, points: int, executor: Executor | None = None) -> Rare:
    """With so many `points` for each draw of the function."""
    analysis = margins.analysis
    batches, rng = analysis.batches(), make_rng(analysis.seed, 2**31)
    search, mean = _Search(margins, points, executor, rng), analysis.mean(batches[0])
    proposal = search.follow_mean(mean)
    far = margins.focused(np.clip(proposal.draw(_SOME, rng)[0], -DEEPEST, DEEPEST)).analysis
    functions = far.each(Analysis.paths, batches, executor, by_quadrature=True)
    proposal = search.follow_draws(proposal, functions)

    z, x, weights = pool = search.draw(proposal, _POOL)
    values = margins(mean, z, x, rng)
    usual = (values >= _levels(values, weights, margins.tails))[:, 0]
    terms = weights[:, None] * usual
    chosen, tallies = search.each(
        partial(_tally, margins, terms.mean(axis=0)), functions, points, pool, usual
    )
    estimates, errors, slopes, bounds, happens, doubt = zip(*tallies, strict=True)

    # The pool's error and the tables' are common to all the draws, and so must be added to their spread.
    draws, common = np.vstack(estimates), np.vstack(slopes) * terms.std(axis=0) / np.sqrt(len(z))
    rows, table_errors, unseen = _support(analysis, z, terms)
    apart = _apart(draws, np.vstack(errors), common, table_errors)
    relative = np.hypot(np.divide(common, draws, out=np.zeros(draws.shape), where=draws > 0), table_errors)
    shape, u = np.clip(relative, 1e-8, 1) ** -2, (rng.permutation(len(draws))[:, None] + 0.5) / len(draws)
    # A probability that rests on k points or rows is Gamma(k + ½)/k times its estimate, under Jeffreys's prior.
    draws = np.where(
        np.isfinite(margins.tails), draws, np.minimum(draws * gammaincinv(shape + 0.5, u) / shape, 1)
    )
    # An event that hardly any draw shows is less likely than what they did show; and than 3 in the plain points.
    plain = proposal.plain_share * min(len(z), points * len(functions))
    bound = np.clip(np.quantile(np.vstack(bounds), 0.975, axis=0) / 3, _LEAST, 1 / plain)
    unseen += np.where(np.quantile(draws, 0.95, axis=0) == 0, bound, 0) * np.isnan(margins.tails)
    happen, disagree = (_gathered(chosen, own, len(z)) for own in (happens, doubt))
    near = _aim(values, weights, margins.tails)[0].sum(axis=(1, 2))
    return Rare(
        draws, apart, rows, unseen, proposal.marks and proposal.marks.means, z, x, happen, disagree, near
    )


def some_points(rare: Rare, mass: Array, rng: np.random.Generator) -> Array:
    """Encoded points of the pool, in proportion to a mass. The points `near` the event together count as one more."""
    one = max(mass.sum(), 1e-200) / max(float(effective(mass)), 1)
    return rare.x[resample(mass + one * rare.near / rare.near.sum(), _SOME, rng)]
