"""Scoring an emulator on runs that are held out."""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.constants import seen_once
from bayesfgp.data.runs.levels import grid_folds
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.data.runs.twins import twin_blocks
from bayesfgp.model.options import POINT_METHODS
from bayesfgp.posterior.leave_one_out import leave_folds_out, leave_one_out
from bayesfgp.posterior.lifted import LiftedPosterior
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.validation.scores import Validation, assess
from bayesfgp.support.arrays import Array, IntArray, evenly
from bayesfgp.support.checks import check_count, check_probability, make_rng
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count
from bayesfgp.support.parallel import one_blas_thread, run_tasks
from bayesfgp.support.types import TableLike

_RUNS_AN_INPUT = 4  # an input has a length scale and a warp, so this is only two runs for each hyperparameter
# With fewer, the best of several kernels and the weights of several inputs may be accidents.
_FEWEST_SITES = 16
_FOLDS = 5  # each is a whole fit, and keeps four fifths of runs that are few already
_QUICK_DRAWS = 40
_AT_ONCE = 16  # runs of a large field
_HOPEFUL = (
    "With so few runs for the inputs these scores may flatter the emulator. `cross_validate` is stricter."
)


def has_few_runs(fit: Fit) -> bool:
    """Whether length scales can be fitted to the runs' accidents, which leaving one run out does not undo."""
    runs, inputs, sites = fit.runs, len(fit.runs.space.plain), len(np.unique(fit.twin_groups))
    return runs.observations * sites / len(runs) < max(_RUNS_AN_INPUT * inputs, _FEWEST_SITES * (inputs > 1))


def _held_out(posterior: Posterior, x: Array, y: Array, level: float) -> Array:
    return assess(posterior.mixture(x, noise=True), y, level)


def _fold(fit: Fit, rows: IntArray, level: float) -> Array:
    from bayesfgp.auto.infer import infer

    rest = fit.runs.take(np.setdiff1d(np.arange(len(fit.runs)), rows))
    if np.isnan(rest.y).all(axis=0).any():
        raise InputError("A fold holds every run that has some output. Use more folds, or `loo`.")
    posterior = infer(rest, fit.options, Context(fit.seed), checks=False)[0].posterior
    # Only the finest runs are scored, and this fit may know no other level.
    is_scored = fit.runs.space.is_finest(fit.runs.x[rows])
    x, y = posterior.space.at_finest(fit.runs.x[rows]), np.where(is_scored[:, None], fit.runs.y[rows], np.nan)
    pieces = [_held_out(posterior, x[at], y[at], level) for at in posterior.chunks(len(rows))]
    return np.concatenate(pieces, axis=1)


def left_out(fit: Fit, level: float) -> Validation:
    """In closed form, unless that would flatter a kernel that was chosen on few sites.

    Reweighting the draws undoes most of what a run did to θ. But a mode has no draws; and replicates pin the noise
    down, and so let the best of the kernels fit every accident.
    """
    is_chosen = fit.options.kernel is None and not fit.options.fixed
    flatters = is_chosen and (fit.options.method == "map" or twin_blocks(fit.twin_groups))
    return (refitted(fit, level) if flatters else None) or in_closed_form(fit, level)


def in_closed_form(fit: Fit, level: float) -> Validation:
    """Each run of the finest fidelity predicted from the others.

    On a grid a run's neighbours share its value of every input, as no new point would. So whole levels go at once.
    """
    whole, fit = fit, fit.core
    y, folds, posterior = fit.runs.y, grid_folds(fit.runs.space, fit.runs.x), fit.posterior
    twins = twin_blocks(fit.twin_groups)
    with one_blas_thread():
        mixture = (
            leave_folds_out(posterior, folds) if folds and fit.models else leave_one_out(posterior, twins)
        )
    layout, every = fit.runs.layout, mixture
    if whole is not fit:
        layout, columns = _typical(whole)
        mixture, y = mixture.take(outputs=columns), y[:, columns]
    tasks = [(mixture.take(points=at), y[at], level) for at in np.array_split(fit.runs.finest, 2)]
    kind = "each left out with a whole level of the grid" if folds else "each left out in turn"
    if twins and not folds:
        kind += ", with any runs at or very near its inputs"
    if fit.runs.space.fidelity is not None:
        kind = f"of the finest fidelity, {kind}"
    notes: tuple[str, ...] = (_HOPEFUL,) if has_few_runs(fit) and not folds else ()
    if lone := int(seen_once(fit.runs.x, y).sum()):
        notes += (f"Not scored, since no other run reaches them: {count(lone, 'point')} of the index.",)
    if whole is not fit:
        notes += (
            f"These are the scores of {layout.size:,} of the {whole.runs.layout.size:,} values, chosen at random.",
        )
    result = Validation(
        run_tasks(assess, tasks), layout, fit.runs.labels[fit.runs.finest], level, kind, notes
    )
    if whole is not fit:
        result._errors = whole.runs.layout, _lifted_errors(whole, every.loc.mean(axis=0))
    return result


def _typical(fit: Fit) -> tuple[Layout, IntArray]:
    """The values of a large field that were fitted for being typical, and their columns among all that were fitted."""
    layout, posterior = fit.runs.layout, fit.posterior
    assert isinstance(layout, MeshLayout) and isinstance(posterior, LiftedPosterior)
    columns = posterior.columns[posterior.typical]
    return layout.at_cells(columns[: len(columns) // len(layout.output_names)]), posterior.typical


def _lifted_errors(fit: Fit, centres: Array) -> Array:
    """The root mean square error (m,) of a large field, from each run's modelled prediction at the fitted values."""
    posterior, squares = fit.posterior, np.zeros(fit.runs.layout.size)
    assert isinstance(posterior, LiftedPosterior)
    rows = fit.runs.finest[np.isfinite(centres[fit.runs.finest]).all(axis=1)]
    for some in np.array_split(rows, len(rows) // _AT_ONCE + 1):
        squares += np.sum(
            (posterior.scales.inverse(posterior.lifted(centres[some])) - fit.runs.y[some]) ** 2, axis=0
        )
    return np.sqrt(squares / max(len(rows), 1))


def on_test_set(
    fit: Fit, inputs: TableLike, outputs: TableLike | None, level: float, executor: Executor | None
) -> Validation:
    """The predictions of runs that the fit has not seen."""
    (points, y), posterior = fit.runs.read_pairs(inputs, outputs), fit.posterior
    fit.warn_of(points.x)
    tasks = [(posterior, points.x[at], y[at], level) for at in posterior.chunks(len(y))]
    pieces = run_tasks(_held_out, tasks, executor, threads=4)
    return Validation(pieces, fit.runs.layout, points.labels, level, "a test set")


def in_folds(fit: Fit, folds: int, level: float, executor: Executor | None) -> Validation:
    """Each group of the finest runs predicted by a whole new fit to the others. Twins stay in one group."""
    finest, site = fit.runs.finest, fit.twin_groups
    n = len(sites := np.unique(site[finest]))
    if check_count(folds, "folds", least=2) > n or n - math.ceil(n / folds) < 2:
        what = "runs" if n == len(finest) else "distinct sites"
        raise InputError(f"{n} {what} are too few for {folds} folds. Use `loo` instead.")
    shares, kind = np.array_split(sites[make_rng(fit.seed).permutation(n)], folds), f"{folds} folds"
    groups = [np.flatnonzero(np.isin(site, own)) for own in shares]
    if levels := grid_folds(fit.runs.space, fit.runs.x):
        groups = [levels[k].removed for k in evenly(np.arange(len(levels)), folds)]
        kind = f"{len(groups)} whole levels of the grid"
    tasks = [(fit, rows, check_probability(level, "level")) for rows in groups]
    pieces = run_tasks(_fold, tasks, executor, threads=1)
    table = np.full((len(pieces[0]), *fit.runs.y.shape), np.nan)
    table[0] = fit.runs.y
    for rows, piece in zip(groups, pieces, strict=True):
        table[:, rows] = piece
    kind += ", each fitted again"
    return Validation([table[:, finest]], fit.runs.layout, fit.runs.labels[finest], level, kind)


def refitted(fit: Fit, level: float) -> Validation | None:
    """Where runs are few for the inputs, scores from fitting again, with the choice of model, by quick draws."""
    if not has_few_runs(fit) or not fit.models or grid_folds(fit.runs.space, fit.runs.x):
        return None
    options = fit.options
    if options.method not in POINT_METHODS:
        options = replace(options, method="laplace", draws=_QUICK_DRAWS)
    try:
        return in_folds(replace(fit, options=options), _FOLDS, level, None)
    except InputError:  # too few runs, or a prior that a file could not hold
        return None
