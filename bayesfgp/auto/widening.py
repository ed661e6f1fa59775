"""Widening the bands for what the runs cannot show, by as much as runs that are held out need."""

from dataclasses import replace
from itertools import product

import numpy as np

from bayesfgp.auto.lattices import IN_ROWS, between_rows
from bayesfgp.auto.models.scores import lacking_doubt
from bayesfgp.auto.plan import Plan
from bayesfgp.auto.records import Remark
from bayesfgp.data.runs.design_check import MOST_CORNER_INPUTS
from bayesfgp.data.runs.levels import level_folds, shared_levels, straight_columns
from bayesfgp.gp.scales import Scales
from bayesfgp.gp.scales.native import codes
from bayesfgp.inference.candidate import Candidate, fit_candidate
from bayesfgp.inference.model import as_posterior, at_modes
from bayesfgp.model.structures import Shared
from bayesfgp.model.training import TrainingSet
from bayesfgp.posterior.leave_one_out import leave_folds_out, leave_one_out
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.widening import NEAR, BetweenLevels, BeyondRuns
from bayesfgp.support.arrays import Array, BoolArray, root_mean_square
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

# Which are enough for the size of an error, and for its main shapes over the outputs.
_DRAWS, _DIRECTIONS = 8, 6
# Of the runs' range in an input: enough runs to judge by, about a tenth of the range from the rest.
_EDGE = 0.15
_MOST_MARGIN = 0.015  # of an input's range, so that a few runs do not stand for much more than they span
_EDGE_POINTS = 8  # runs nearest an end, which are moved beyond it to show how wide the bands are there
_LEAST_FACTOR = 1.5  # since an edge's few runs may all be held by chance
_MOST_FACTOR = 10.0  # an edge that needs more holds something else, such as a jump
# Each edge is a fit, which must be quick and have runs left.
_MOST_EDGES, _MOST_RUNS, _FEWEST_RUNS = 8, 120, 6
# Each corner that is beyond the runs holds about one run's share of the box, so together they must be few.
_RUNS_A_CORNER = 3
_AT_CORNER = 2.0  # times the excess that its held-out runs need, since they are few and stop far short of it


def _between_levels(posterior: Posterior) -> BetweenLevels | None:
    folds = level_folds(posterior.space, posterior.x)
    if not folds:
        return None
    errors = posterior.y - leave_folds_out(posterior, folds).loc.mean(axis=0)
    # What a run cannot be told of itself even with its level in view is noise, which the bands have already.
    noise = np.where(np.isnan(errors), np.nan, posterior.y - leave_one_out(posterior).loc.mean(axis=0))
    sd = np.sqrt(np.maximum(root_mean_square(errors, 0) ** 2 - root_mean_square(noise, 0) ** 2, 0))
    if not sd.any():
        return None
    standard = np.nan_to_num(errors) / np.maximum(root_mean_square(errors, 0), 1e-300)
    _, values, directions = np.linalg.svd(standard, full_matrices=False)
    loading = (values[:, None] * directions)[:_DIRECTIONS]
    loading *= sd / np.maximum(np.linalg.norm(loading, axis=0), 1e-300)
    levels = {name: own for name, own in shared_levels(posterior.space, posterior.x).items() if len(own) > 2}
    return BetweenLevels(levels, loading, posterior.draw(0)[0].terms)


def _needed_at(training: TrainingSet, edge: BoolArray, like: Candidate, context: Context) -> float:
    """The factor that the 95% bands of a fit without the `edge` runs need, to hold them. NaN if there is no fit."""
    rest = replace(training.values_at(~edge), scales=Scales())
    if len(rest.x) < max(len(edge) / 2, _FEWEST_RUNS) or not edge.any() or np.isnan(rest.y).all(axis=0).any():
        return np.nan
    if len(rest.varying) < len(training.varying):
        return np.nan
    try:
        candidate = fit_candidate(rest, like.structure, like.kernel, context, warm=like.estimates)
        mixture = as_posterior(rest, [at_modes(candidate, context.rng("edge"))]).mixture(
            training.x[edge], noise=True
        )
    except (InputError, np.linalg.LinAlgError):  # the trend, say, needs those runs
        return np.nan
    lower, upper = mixture.take(outputs=rest.varying).quantiles([0.025, 0.975])
    misses = np.abs(2 * training.y[np.ix_(edge, rest.varying)] - lower - upper) / np.maximum(
        upper - lower, 1e-300
    )
    return float(np.nanquantile(misses, 0.95)) if np.isfinite(misses).any() else np.nan


def _corners(x: Array, columns: list[int]) -> Array | None:
    """The runs' ends towards the corners of their box, as `BeyondRuns.corners` has them, with the least factor.

    With more inputs, or few runs, most runs lie beyond the others in some direction. The fit has then allowed for that.
    """
    if not 2 <= len(columns) <= MOST_CORNER_INPUTS or len(x) < _RUNS_A_CORNER * 2 ** len(columns):
        return None
    directions = np.zeros((2 ** len(columns), x.shape[1]))
    directions[:, columns] = np.array([*product((-1, 1), repeat=len(columns))]) / np.ptp(
        x[:, columns], axis=0
    )
    directions /= np.ptp(x @ directions.T, axis=0)[:, None] + 1e-12
    return np.column_stack(
        [np.max(x @ directions.T, axis=0), np.full(len(directions), _LEAST_FACTOR), directions]
    )


def _outline(training: TrainingSet) -> BeyondRuns:
    """Where the runs end, with the least factors."""
    x, factors = training.x, np.ones((2, training.x.shape[1]))
    columns = [column for column in straight_columns(training.space).values() if np.ptp(x[:, column])]
    factors[:, columns] = _LEAST_FACTOR
    # Evenly spread runs stop half their spacing short of the ends of the range that they were drawn from.
    margins = np.minimum(np.ptp(x, axis=0) / [len(np.unique(own)) for own in x.T] / 2, _MOST_MARGIN)
    ends = np.array([x.min(axis=0) - margins, x.max(axis=0) + margins])
    return BeyondRuns(ends, factors, corners=_corners(x, columns))


def _beyond_runs(heaviest: Candidate, context: Context) -> BeyondRuns | None:
    """The length scales must be estimated again without the edge runs, or they would already suit them."""
    whole, like, outline = heaviest.training, heaviest, _outline(heaviest.training)
    training = whole.values_at(np.sort(context.rng("edge runs").permutation(len(whole.x))[:_MOST_RUNS]))
    if like.structure.is_sampled or not like.structure.is_one_process:
        try:
            like = fit_candidate(training, Shared(), like.kernel, context)
        except (InputError, np.linalg.LinAlgError):
            return None
    directions = outline.sides[:, 2:]
    is_corner, needed = np.count_nonzero(directions, axis=1) > 1, np.full(len(directions), np.nan)
    order = context.rng("edges").permutation(len(directions))
    for k in np.r_[order[~is_corner[order]][:_MOST_EDGES], order[is_corner[order]][:_MOST_EDGES]]:
        along = whole.x @ directions[k]
        edge = training.x @ directions[k] >= along.max() - _EDGE * np.ptp(along)
        needed[k] = _needed_at(training, edge, like, context)
    if np.isnan(needed).all():
        return None
    # One edge has few runs, so none is trusted to need less than they all do together, or than the least factor.
    pooled = max(float(root_mean_square(np.minimum(needed, _MOST_FACTOR))), _LEAST_FACTOR)
    excess = np.clip(np.nan_to_num(needed), pooled, _MOST_FACTOR) - 1
    return outline.with_factors(1 + excess * np.where(is_corner, _AT_CORNER, 1))


def _in_users_units(beyond: BeyondRuns, posterior: Posterior) -> BeyondRuns:
    """With the factors that widen a logarithm's band so many times in the user's units, and not in its exponent.

    A band's upper end lies eʰ − 1 above its middle, so the factor w becomes log(1 + w (eʰ − 1))/h. That is w for narrow
    bands. One factor serves all the outputs, so it is the median over them; but it must not stretch any one
    band without bound.
    """
    is_log = posterior.scales.rows(posterior.n_outputs)[:, codes.KIND] == codes.LOG
    if not is_log.any():
        return beyond
    factors, points = beyond.sides[:, 1].copy(), []
    for end, direction in zip(beyond.sides[:, 0], beyond.sides[:, 2:], strict=True):
        outer = posterior.x[np.argsort(-posterior.x @ direction)[:_EDGE_POINTS]]
        points.append(outer + np.outer(end + NEAR - outer @ direction, direction / (direction @ direction)))
    sds = replace(posterior, scales=Scales()).mixture(np.vstack(points), noise=False).scale.mean(axis=0)
    for k, sd in enumerate(np.mean(np.split(sds, len(factors)), axis=1)):
        if (h := np.clip(2 * sd * is_log, 1e-9, 30)[sd > 0]).size:
            asked, most = (np.log1p(w * np.expm1(h)) / h for w in (factors[k], max(factors[k], _MOST_FACTOR)))
            factors[k] = min(np.median(asked), most.min())
    return beyond.with_factors(factors)


def _sized(plan: Plan, posterior: Posterior, context: Context) -> BeyondRuns | None:
    """The widening beyond the runs. New runs that were foreseen move its ends, and leave its factors."""
    if plan.is_foreseen and plan.kept and (earlier := plan.kept.posterior.beyond):
        outline = _outline(plan.training)
        if np.array_equal(outline.sides[:, 2:] != 0, earlier.sides[:, 2:] != 0):
            return outline.with_factors(earlier.sides[:, 1])
    beyond = _beyond_runs(next(iter(plan.blend)), context)
    return beyond and _in_users_units(beyond, posterior.thinned(_DRAWS // 2))


def choose_widening(plan: Plan, posterior: Posterior, context: Context) -> tuple[Plan, Posterior]:
    """The posterior with doubt between the levels of a grid, and with wider bands beyond the runs or at a mode."""
    if not plan.is_open("widening"):
        return plan.decide("widening", "none"), posterior
    between = _between_levels(replace(posterior.thinned(_DRAWS), scales=Scales()))
    beyond = _sized(plan, posterior, context)
    where = [f"between the levels of {listing(between.levels)}"] if between else []
    where += (
        [f"up to {beyond.sides[:, 1].max():.2g} times, at a tenth of the range beyond the runs"]
        if beyond
        else []
    )
    why = "It is what the outer runs, and a grid's inner levels, needed when they were held out."
    why = why if where else "No runs could be held out for it."
    least = lacking_doubt(next(iter(plan.blend))) if plan.is_open("kernel") else 1.0
    why += " A point estimate also lacks the doubt in its kernel and parameters." * (least > 1)
    in_rows = between_rows(posterior.thinned(_DRAWS), context.rng("rows"))
    # A few new runs hide the rows, and settle little.
    if least == 1 and plan.kept and plan.kept.posterior.beyond:
        in_rows = max(in_rows, plan.kept.posterior.beyond.least)
    if in_rows > 1:
        plan = replace(plan, remarks=(*plan.remarks, Remark("design", IN_ROWS, warns=True)))
        least, why = max(least, in_rows), f"{why} So did the rows of this lattice."
    if least > 1:
        ends = np.array([posterior.x.min(axis=0), posterior.x.max(axis=0)])
        beyond = replace(beyond or BeyondRuns(ends, np.ones(ends.shape)), least=least)
        where.append(f"{least:.2g} times everywhere")
    plan = plan.decide("widening", "; ".join(where) or "none", why)
    return plan, replace(posterior, between=between, beyond=beyond)
