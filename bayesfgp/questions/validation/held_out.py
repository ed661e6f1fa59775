"""Scoring an emulator on runs that are held out."""

import math
from concurrent.futures import Executor

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.levels import grid_folds
from bayesfgp.posterior.leave_one_out import leave_folds_out, leave_one_out
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.validation.scores import Validation, assess
from bayesfgp.support.arrays import Array, IntArray, evenly
from bayesfgp.support.checks import check_count, check_probability, make_rng
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.parallel import one_blas_thread, run_tasks
from bayesfgp.support.types import TableLike

_RUNS_AN_INPUT = 4  # an input has a length scale and a warp, so this is only two runs for each hyperparameter
_HOPEFUL = (
    "With so few runs for the inputs these scores may flatter the emulator. `cross_validate` is stricter."
)


def has_few_runs(runs: Runs) -> bool:
    """Whether length scales can be fitted to the runs' accidents, which leaving one run out does not undo."""
    return runs.observations < _RUNS_AN_INPUT * len(runs.space.plain)


def _held_out(posterior: Posterior, x: Array, y: Array, level: float) -> Array:
    return assess(posterior.mixture(x, noise=True), y, level)


def _fold(fit: Fit, rows: IntArray, level: float) -> Array:
    from bayesfgp.auto.infer import infer

    rest = fit.runs.take(np.setdiff1d(np.arange(len(fit.runs)), rows))
    if np.isnan(rest.y).all(axis=0).any():
        raise InputError("A fold holds every run that has some output. Use more folds, or `loo`.")
    posterior = infer(rest, fit.options, Context(fit.seed), checks=False)[0].posterior
    x, y = fit.runs.x[rows], fit.runs.y[rows]
    pieces = [_held_out(posterior, x[at], y[at], level) for at in posterior.chunks(len(rows))]
    return np.concatenate(pieces, axis=1)


def left_out(fit: Fit, level: float) -> Validation:
    """Each run of the finest fidelity predicted from the others, in closed form.

    On a grid a run's neighbours share its value of every input, as no new point would. So whole levels go at once.
    """
    y, folds, posterior = fit.runs.y, grid_folds(fit.runs.space, fit.runs.x), fit.posterior
    with one_blas_thread():
        mixture = leave_folds_out(posterior, folds) if folds and fit.models else leave_one_out(posterior)
    tasks = [(mixture.take(points=at), y[at], level) for at in np.array_split(fit.runs.finest, 2)]
    kind = "each left out with a whole level of the grid" if folds else "each left out in turn"
    if fit.runs.space.fidelity is not None:
        kind = f"of the finest fidelity, {kind}"
    notes = (_HOPEFUL,) if has_few_runs(fit.runs) and not folds else ()
    labels = fit.runs.labels[fit.runs.finest]
    return Validation(run_tasks(assess, tasks), fit.runs.layout, labels, level, kind, notes)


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
    """Each group of the finest runs predicted by a whole new fit to the others."""
    finest, n = fit.runs.finest, len(fit.runs.finest)
    if check_count(folds, "folds", least=2) > n or n - math.ceil(n / folds) < 2:
        raise InputError(f"{n} runs are too few for {folds} folds. Use `loo` instead.")
    groups, kind = np.array_split(finest[make_rng(fit.seed).permutation(n)], folds), f"{folds} folds"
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
