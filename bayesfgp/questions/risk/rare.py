"""The probabilities of rare events under each draw of the function, by importance sampling.

Once the search has found the events, the mean function gets a large pool of points about them. Each draw gets a part of
the pool, with the mean function as a control variate, so that its sampling error shrinks with the emulator's own.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from bayesfgp.inference.samplers.importance import resample
from bayesfgp.inference.samplers.mixtures import effective
from bayesfgp.questions.distribution.marginals import DEEPEST
from bayesfgp.questions.risk.margins import Margins
from bayesfgp.questions.risk.search import FEWEST, LEAST, Search, aim, gathered, largest, levels_of
from bayesfgp.questions.risk.support import support
from bayesfgp.questions.sensitivity.analysis import Analysis
from bayesfgp.questions.sensitivity.paths import Paths
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import make_rng

LEAST_POINTS = 256  # for each draw
_POOL = 32  # times a draw's points
_EDGE = 0.1  # the share of an event's points that stand for its boundary
_SOME = 512  # points that stand for a pool


def _error_factors(relative: Array, u: Array | float) -> Array:
    """Quantiles u of the truth over an estimate. If that rests on k points or rows, this is Gamma(k + ½)/k."""
    k = np.clip(relative, 1e-8, 1) ** -2
    return gammaincinv(k + 0.5, u) / k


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
    relative: Array,
    paths: Paths,
    z: Array,
    x: Array,
    weights: Array,
    seed: int,
    usual: Array,
) -> _Tally:
    """The mean function has the probabilities `central`, with these `relative` errors, and the margins `usual`."""
    values, w = margins(paths, z, x, rng := make_rng(seed)), weights[:, None, None]
    # An error in the probabilities moves a quantile as the opposite error in its tail would.
    levels = levels_of(values, weights, margins.tails / _error_factors(relative, rng.random()))
    terms, control = w * (values >= levels), w * (usual >= 0)[:, None]
    own, gaps = terms.mean(axis=0), control - control.mean(axis=0)
    slopes = np.clip(np.sum(terms * gaps, axis=0) / np.maximum(np.sum(gaps**2, axis=0), 1e-300), 0, 1)
    rest = terms - slopes * control
    chances = rest.mean(axis=0) + slopes * central
    quantiles = levels - slopes * levels_of(usual, weights, margins.tails)
    estimates = np.where(np.isfinite(margins.tails), quantiles, np.clip(chances, 0, 1))
    bounds = np.mean(w * (values >= largest(values, FEWEST)), axis=0)
    happens = np.sum(terms / np.maximum(own, 1e-300), axis=(1, 2))
    doubt = np.sum(np.abs(terms - control) / np.maximum(own + central, LEAST), axis=(1, 2))
    return _Tally(estimates, rest.std(axis=0) / np.sqrt(len(z)), slopes, bounds, happens, doubt)


@dataclass(frozen=True, eq=False)
class Rare:
    """What was found of some events.

    Attributes
    ----------
    draws : (draws, events) their probabilities, or for a quantile its value, with every kind of error
    errors : (3, events) a probability's standard errors: from the emulator, from sampling, and from tables of draws
    rows : (events,) as `Support.rows`
    unseen : (events,) the scale of an exponential law for the probability that may have been missed altogether
    landmarks : the likeliest points that the search found, if any
    z, x : the pool of points
    happens, doubt, near : masses on the pool: where the draws' events happen, where the draws disagree with the
        mean function, and where that comes nearest to their boundaries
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
    search, mean = Search(margins, points, executor, rng), analysis.mean(batches[0])
    proposal = search.follow_mean(mean)
    far = margins.focused(np.clip(proposal.draw(_SOME, rng)[0], -DEEPEST, DEEPEST)).analysis
    functions = far.each(Analysis.paths, batches, executor, by_quadrature=True)
    proposal = search.follow_draws(proposal, functions)

    z, x, weights = pool = search.draw(proposal, _POOL)
    values = margins(mean, z, x, rng)
    usual = (values - levels_of(values, weights, margins.tails))[:, 0]
    terms = weights[:, None] * (usual >= 0)
    central, pool_errors = terms.mean(axis=0), terms.std(axis=0) / np.sqrt(len(z))
    rows, table_errors, unseen = support(analysis.measure.tables, z, terms)
    relative = np.hypot(table_errors, pool_errors / np.maximum(central, 1e-300))
    chosen, tallies = search.each(partial(_tally, margins, central, relative), functions, points, pool, usual)
    estimates, errors, slopes, bounds, happens, doubt = zip(*tallies, strict=True)

    # The pool's error and the tables' are common to all the draws, and so must be added to their spread.
    draws, common = np.vstack(estimates), np.vstack(slopes) * pool_errors
    apart = _apart(draws, np.vstack(errors), common, table_errors)
    relative = np.hypot(np.divide(common, draws, out=np.zeros(draws.shape), where=draws > 0), table_errors)
    factors = _error_factors(relative, (rng.permutation(len(draws))[:, None] + 0.5) / len(draws))
    draws = np.where(np.isfinite(margins.tails), draws, np.minimum(draws * factors, 1))
    # An event that hardly any draw shows is less likely than what they did show; and than 3 in the plain points.
    plain = proposal.plain_share * min(len(z), points * len(functions))
    bound = np.clip(np.quantile(np.vstack(bounds), 0.975, axis=0) / 3, LEAST, 1 / plain)
    unseen += np.where(np.quantile(draws, 0.95, axis=0) == 0, bound, 0)
    happen, disagree = (gathered(chosen, own, len(z)) for own in (happens, doubt))
    near, gaps = aim(values, weights, margins.tails)[0].sum(axis=(1, 2)), np.abs(usual).min(axis=1)
    near *= gaps <= np.quantile(gaps[near > 0], _EDGE)
    return Rare(
        draws,
        apart,
        rows,
        unseen,
        proposal.marks.means if proposal.marks else None,
        z,
        x,
        happen,
        disagree,
        near,
    )


def some_points(rare: Rare, mass: Array, rng: np.random.Generator) -> Array:
    """Encoded points of the pool, in proportion to a mass. The points `near` the event together count as one more."""
    one = max(mass.sum(), 1e-200) / max(float(effective(mass)), 1)
    return rare.x[resample(mass + one * rare.near / rare.near.sum(), _SOME, rng)]
