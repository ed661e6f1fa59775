"""Compute Shapley effects: by quadrature where the product form holds, and otherwise from random orders of the inputs.

An input's effect is the variance that goes once it is known, averaged over all the orders in which the inputs could
become known.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
from scipy.special import ndtri

from bayesfgp.posterior.posterior import slices
from bayesfgp.questions.distribution.joint import Group, uniform_points
from bayesfgp.questions.sensitivity import exact
from bayesfgp.questions.sensitivity.analysis import Analysis, Batch
from bayesfgp.questions.sensitivity.indices import Shapley
from bayesfgp.questions.sensitivity.paths import Paths
from bayesfgp.questions.sensitivity.ranking import Variances
from bayesfgp.questions.sensitivity.request import Request, answer, noise_of, read_groups, unspoilt
from bayesfgp.questions.sensitivity.sampled import FLAT, shares
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import make_rng

# The mean function gets this many sets of points, whose spread gives its error; and each has so many times a draw's.
_SETS, _LARGER = 32, 8
_MATRIX_VALUES = 4_000_000  # points × groups × width² at a time, since each conditional draw solves a system


def _by_quadrature(analysis: Analysis, request: Request, batch: Batch) -> Array:
    rules = analysis.measure.rules(analysis.rng(batch), max(2 * request.points, 256))
    with np.errstate(over="ignore", invalid="ignore"):
        parts, rounding = exact.integrate(
            analysis.paths(batch), rules, partial(exact.shapley_forms, request.groups)
        )
    main, shared = np.split(np.maximum(parts, 0), [len(rules)])
    effects = np.array([main[list(group)].sum(axis=0) for group in request.groups]) + shared
    return unspoilt(analysis, np.concatenate([effects.sum(axis=0)[None], effects]), rounding)


def _sampled(
    analysis: Analysis,
    groups: Sequence[Group],
    functions: Sequence[Paths],
    count: int,
    rng: np.random.Generator,
) -> list[Array]:
    """For each of the `functions`, the groups' effects as variances (groups, paths, m), from the same points.

    Each point x has its own order of the groups. If x′ keeps the first j of them and draws the rest given those, then
    ½ (f(x) − f(x′))² estimates the variance that is left. A group's effect is the fall in that at its turn.
    """
    measure, d, width = analysis.measure, len(groups), analysis.measure.space.width
    first, second, turns = np.split(uniform_points(count, 2 * width + d, rng), [width, 2 * width], axis=1)
    turns = turns.argsort(axis=1).argsort(axis=1)
    group_of = np.array([next(g for g, group in enumerate(groups) if k in group) for k in measure.owners])
    most_values = max(paths.constant.size for paths in functions)
    sums = [np.zeros((d, paths.count, analysis.layout.size)) for paths in functions]
    for at in slices(count, _MATRIX_VALUES // (d * max(width**2, most_values))):
        x = measure.at(ndtri(first[at]))[:, None]
        kept = turns[at][:, None, group_of] < np.arange(d)[:, None]
        points = np.concatenate([measure.given(x, kept, ndtri(second[at]), rng), x], axis=1)
        for total, paths in zip(sums, functions, strict=True):
            y = analysis.at(paths, points.reshape(-1, width)).reshape(*points.shape[:2], *total.shape[1:])
            gaps = y - y[:, -1:]
            falls = -np.diff((gaps * (np.abs(gaps) > FLAT * np.abs(y))) ** 2 / 2, axis=1)
            total += falls[np.arange(len(y))[:, None], turns[at]].sum(axis=0)
    return [total / count for total in sums]


def _of_mean(analysis: Analysis, request: Request, mean: Paths, batch: Batch) -> Array:
    return _sampled(analysis, request.groups, [mean], _LARGER * request.points, analysis.rng(batch))[0]


def _over_mean(analysis: Analysis, request: Request, mean: Paths, batch: Batch) -> Array:
    functions = [analysis.paths(batch), mean]
    own, common = _sampled(analysis, request.groups, functions, request.points, analysis.rng(batch))
    return own - common


def _with_total(effects: Array) -> Array:
    """The variance, and then the effects (groups, ...). Only sampling can take one below zero, and that is undone."""
    variance, effects = np.abs(effects.sum(axis=0)), np.maximum(effects, 0)
    return np.concatenate([variance[None], shares(effects, effects.sum(axis=0)) * variance])


def _by_sampling(analysis: Analysis, request: Request, executor: Executor | None) -> tuple[Array, Array]:
    """`Variances.parts` and `repeats`.

    The mean function gets many points, and each draw only a few, for how it differs from that. So the draws' own error
    is a small part of their spread, however narrow that is. The mean function's error is added to them at random.
    """
    batches = analysis.batches()
    mean, sets = analysis.mean(batches[0]), [Batch(len(batches) + k, 0, 1) for k in range(_SETS)]
    repeats = np.array(analysis.each(_of_mean, sets, executor, request, mean))
    # A table of R draws errs about as much as R points would.
    points = _LARGER * request.points
    share = 1 / _SETS + sum(points / table.size for table in analysis.measure.tables)
    centre = repeats.mean(axis=0)
    errors = (repeats - centre) * np.sqrt(share)
    normals = make_rng(analysis.seed, len(batches) + _SETS).standard_normal((analysis.draws, _SETS))
    drawn = np.einsum("sr,rgm->gsm", normals - normals.mean(axis=0), errors[:, :, 0]) / np.sqrt(_SETS - 1)
    own = np.concatenate(analysis.each(_over_mean, batches, executor, request, mean), axis=1)
    return _with_total(centre + drawn + own), np.array([_with_total(centre + one) for one in errors])


def _solve(analysis: Analysis, request: Request, executor: Executor | None) -> Variances:
    noise = partial(noise_of, analysis, analysis.batches())
    if request.obstacle:
        return Variances(*_by_sampling(analysis, request, executor), noise)
    pieces = analysis.each(_by_quadrature, analysis.batches(), executor, request, by_quadrature=True)
    parts = np.concatenate(pieces, axis=1)
    return Variances(parts, np.zeros((0, len(parts), 1, parts.shape[2])), noise)


def shapley(analysis: Analysis, groups: object, points: object, executor: Executor | None) -> Shapley:
    """The effects on an analysis's quantity. `Emulator.shapley` describes the options."""
    named, solve = read_groups(analysis.measure.space, groups), partial(_solve, executor=executor)
    return answer(Shapley, solve, analysis, named, "draws", analysis.points(points, 256))
