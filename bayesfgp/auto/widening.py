"""Widening the bands for what the runs cannot show, by as much as runs that are held out need."""

from dataclasses import replace

import numpy as np

from bayesfgp.auto.models.scores import lacking_doubt
from bayesfgp.auto.plan import Plan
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
from bayesfgp.support.arrays import BoolArray, root_mean_square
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


def _needed_at(training: TrainingSet, edge: BoolArray, like: Candidate, context: Context) -> float | None:
    """The factor that the 95% bands of a fit without the `edge` runs need, to hold them. None if there is no fit."""
    rest = replace(training.values_at(~edge), scales=Scales())
    if len(rest.x) < max(len(edge) / 2, _FEWEST_RUNS) or not edge.any() or np.isnan(rest.y).all(axis=0).any():
        return None
    if len(rest.varying) < len(training.varying):
        return None
    try:
        candidate = fit_candidate(rest, like.structure, like.kernel, context, warm=like.estimates)
        mixture = as_posterior(rest, [at_modes(candidate, context.rng("edge"))]).mixture(
            training.x[edge], noise=True
        )
    except (InputError, np.linalg.LinAlgError):  # the trend, say, needs those runs
        return None
    lower, upper = mixture.take(outputs=rest.varying).quantiles([0.025, 0.975])
    misses = np.abs(2 * training.y[np.ix_(edge, rest.varying)] - lower - upper) / np.maximum(
        upper - lower, 1e-300
    )
    return float(np.nanquantile(misses, 0.95)) if np.isfinite(misses).any() else None


def _beyond_runs(heaviest: Candidate, context: Context) -> BeyondRuns | None:
    """The length scales must be estimated again without the edge runs, or they would already suit them."""
    whole = heaviest.training
    columns = [column for column in straight_columns(whole.space).values() if np.ptp(whole.x[:, column])]
    some = np.sort(context.rng("edge runs").permutation(len(whole.x))[:_MOST_RUNS])
    training = whole.values_at(some)
    ends = np.array([whole.x.min(axis=0), whole.x.max(axis=0)])
    edges = [(side, column) for column in context.rng("edges").permutation(columns) for side in range(2)]
    needed, like = {}, heaviest
    if like.structure.is_sampled or not like.structure.is_one_process:
        try:
            like = fit_candidate(training, Shared(), like.kernel, context)
        except (InputError, np.linalg.LinAlgError):
            return None
    for side, column in edges[:_MOST_EDGES]:
        edge = np.abs(training.x[:, column] - ends[side, column]) <= _EDGE * np.ptp(ends[:, column])
        if (factor := _needed_at(training, edge, like, context)) is not None:
            needed[side, column] = factor
    if not needed:
        return None
    # One edge has few runs, so none is trusted to need less than they all do together, or than the least factor.
    pooled = max(float(root_mean_square(np.minimum([*needed.values()], _MOST_FACTOR))), _LEAST_FACTOR)
    factors = np.ones(ends.shape)
    for key in edges:
        factors[key] = np.clip(needed.get(key, 1), pooled, _MOST_FACTOR)
    # Evenly spread runs stop half their spacing short of the ends of the range that they were drawn from.
    spacings = np.ptp(ends, axis=0) / [len(np.unique(column)) for column in whole.x.T]
    margins = np.minimum(spacings / 2, _MOST_MARGIN)
    return BeyondRuns(ends + np.outer([-1, 1], margins), factors)


def _in_users_units(beyond: BeyondRuns, posterior: Posterior) -> BeyondRuns:
    """With the factors that widen a logarithm's band so many times in the user's units, and not in its exponent.

    A band's upper end lies eʰ − 1 above its middle, so the factor w becomes log(1 + w (eʰ − 1))/h. That is w for narrow
    bands. One factor serves all the outputs, so it is the median over them.
    """
    is_log = posterior.scales.rows(posterior.n_outputs)[:, codes.KIND] == codes.LOG
    if is_log.mean() < 0.5:
        return beyond
    factors, edges, points = beyond.factors.copy(), np.argwhere(beyond.factors > 1), []
    for side, column in edges:
        end = beyond.ends[side, column]
        points.append(posterior.x[np.argsort(np.abs(posterior.x[:, column] - end))[:_EDGE_POINTS]])
        points[-1][:, column] = end + (2 * side - 1) * NEAR * np.ptp(beyond.ends[:, column])
    sds = replace(posterior, scales=Scales()).mixture(np.vstack(points), noise=False).scale.mean(axis=0)
    for (side, column), sd in zip(edges, np.mean(np.split(sds, len(edges)), axis=1), strict=True):
        if (h := np.clip(2 * sd * is_log, 1e-9, 30)[sd > 0]).size:
            factors[side, column] = np.median(np.log1p(factors[side, column] * np.expm1(h)) / h)
    return replace(beyond, factors=factors)


def choose_widening(plan: Plan, posterior: Posterior, context: Context) -> tuple[Plan, Posterior]:
    """The posterior with doubt between the levels of a grid, and with wider bands beyond the runs or at a mode."""
    if not plan.is_open("widening"):
        return plan.decide("widening", "none"), posterior
    between = _between_levels(replace(posterior.thinned(_DRAWS), scales=Scales()))
    beyond = _beyond_runs(next(iter(plan.blend)), context)
    beyond = beyond and _in_users_units(beyond, posterior.thinned(_DRAWS))
    where = [f"between the levels of {listing(between.levels)}"] if between else []
    where += (
        [f"up to {beyond.factors.max():.2g} times, at a tenth of the range beyond the runs"] if beyond else []
    )
    why = "It is what the outer runs, and a grid's inner levels, needed when they were held out."
    why = why if where else "No runs could be held out for it."
    if plan.is_open("kernel") and (least := lacking_doubt(next(iter(plan.blend)))) > 1:
        ends = np.array([posterior.x.min(axis=0), posterior.x.max(axis=0)])
        beyond = replace(beyond or BeyondRuns(ends, np.ones(ends.shape)), least=least)
        where.append(f"{least:.2g} times everywhere")
        why += " A point estimate also lacks the doubt in its kernel and parameters."
    plan = plan.decide("widening", "; ".join(where) or "none", why)
    return plan, replace(posterior, between=between, beyond=beyond)
