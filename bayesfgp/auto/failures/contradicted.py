"""Lone runs that the others contradict."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfgp.auto.failures.suspect import CONTRADICTED, Suspect
from bayesfgp.auto.noise_surface import known_variances
from bayesfgp.auto.quick import QuickModel
from bayesfgp.data.runs import Runs
from bayesfgp.data.space import Space
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, BoolArray, IntArray, evenly, root_mean_square, varies
from bayesfgp.support.errors import InputError

# A model of fewer runs is too poor to accuse any. The limits keep the check quicker than the fit.
_FEWEST_RUNS, _MOST_RUNS, _MOST_CELLS, _MOST_OUTPUTS = 15, 250, 16, 8
# More odd runs than this are a feature of the simulator, rather than accidents.
_MOST_SHARE, _MOST_SUSPECTS = 0.1, 6
# Times the usual error of a run left out. It only picks the runs to look into, and so may be lax.
_ODD = 4.0
# In sds of a model fitted without it. Sound runs of a rough simulator are often missed by several.
_FAR = 8.0
# Times the worst of the other runs' errors in that model, since its sds may be too small.
_WORST_OTHER = 4.0
# The same where only the log scale shows it, which also magnifies sound values near zero.
_FLAGRANT = 30.0
# Of the output's sd. A smaller miss does no harm, however well the other runs are predicted.
_MATTERS = 0.05
# The share of the other runs that a prediction must pass, for it to be on the way to a real peak.
_TAIL = 0.85


def _size(values: Array) -> Array:
    """The root mean square over each run's known cells, or zero."""
    return root_mean_square(values, axis=1)


def _most_suspects(runs: int) -> int:
    return min(round(_MOST_SHARE * runs), _MOST_SUSPECTS)


def _odd_runs(errors: Array) -> IntArray:
    """The runs with the largest errors (n,), if those stand out, the largest first."""
    usual = 1.5 * np.median(errors[errors > 0]) if errors.any() else np.inf
    worst = np.argsort(-errors)[: _most_suspects(len(errors))]
    return worst[errors[worst] > _ODD * usual]


def _in_a_tail(z: Array, expected: Array, others: Array) -> bool:
    """Whether the others lead up to this run's values, which only go further the same way, as at a real peak."""
    j = np.nanargmax(np.abs(z - expected))
    side = np.sign(z[j] - expected[j])
    return bool(np.nanmean(side * others[:, j] <= side * expected[j]) >= _TAIL)


def _contradicted(space: Space, x: Array, z: Array, odd: IntArray, flagrant: bool = False) -> IntArray:
    """Those of the `odd` runs that a model of the rest cannot account for. The others are let back in by turns."""
    rest = np.setdiff1d(np.arange(len(x)), odd)
    rest = evenly(rest[~np.isnan(z[rest]).all(axis=1)], _MOST_RUNS)
    while len(odd):
        cells = (np.sum(~np.isnan(z[rest]), axis=0) >= _FEWEST_RUNS // 2) & varies(z[rest])
        if not cells.any():
            return odd[:0]
        known, asked, model = z[np.ix_(rest, cells)], z[np.ix_(odd, cells)], QuickModel(space, x[rest])
        expected, sd = model.predict(known, x[odd])
        # A run may have stopped at a floor or a ceiling that the rest would go past.
        expected = np.clip(expected, np.nanmin(z[:, cells], axis=0), np.nanmax(z[:, cells], axis=0))
        worst = _size(known - replace(model, holds=True).left_out(known).loc[0]).max()
        misses = _size(asked - expected)
        least = max(
            (_FLAGRANT if flagrant else _WORST_OTHER) * worst,
            _MATTERS * np.sqrt(np.nanvar(known, axis=0).mean()),
        )
        stays = (misses > least) & (misses > _FAR * _size(sd))
        for k in np.flatnonzero(stays):
            is_beyond_any_tail = misses[k] > _FAR**2 * worst and not flagrant
            stays[k] = is_beyond_any_tail or not _in_a_tail(asked[k], expected[k], known)
        if stays.all():
            break
        rest, odd = np.r_[rest, odd[~stays]], odd[stays]
    return odd


def _off_sign(y: Array) -> IntArray:
    """The runs with a zero or the wrong sign, if there are so few that the output may really have one sign."""
    rows = np.flatnonzero(np.any(y * np.sign(np.nanmedian(y)) <= 0, axis=1))
    return rows if len(rows) <= _most_suspects(len(y)) else rows[:0]


def _logarithms(y: Array) -> Array | None:
    """Of an output that has one sign in nearly all runs. Any other values are put just below the least."""
    sizes = y * np.sign(np.nanmedian(y))
    if np.nanmin(sizes) <= 0 and not len(_off_sign(y)):
        return None
    return np.log(np.maximum(sizes, sizes[sizes > 0].min() / 2))


def _accused(runs: Runs, y: Array, z: Array, odd: IntArray) -> IntArray:
    """Those of the `odd` runs that are out of place on every scale, or flagrantly so on the log scale."""
    logs, rows = _logarithms(y), odd
    for values in (z, y) if logs is None or len(_off_sign(y)) else (z, y, logs):
        rows = _contradicted(runs.space, runs.x, values, rows)
    if logs is None:
        return rows
    return np.union1d(rows, _contradicted(runs.space, runs.x, logs, odd, flagrant=True))


def _can_be_judged(runs: Runs, posterior: Posterior, errors: Array, columns: IntArray) -> BoolArray:
    """Which runs have enough others of their fidelity, and an error that their own noise does not explain."""
    levels = runs.space.level_of(runs.x)
    judged = np.bincount(levels)[levels] >= _FEWEST_RUNS
    if runs.sd is None:
        return judged
    noise = np.sqrt(known_variances(runs.y, runs.sd, posterior.scales)[:, columns])
    return judged & (_size(errors[:, columns]) > _ODD * _size(noise))


def find_contradicted(runs: Runs, posterior: Posterior, known: Sequence[Suspect]) -> list[Suspect]:
    """Beside the suspects already `known`."""
    if len(runs) < _FEWEST_RUNS:
        return []
    names, z, suspects = runs.layout.output_names, posterior.y, []
    errors = z - leave_one_out(posterior.thinned(2)).loc.mean(axis=0)
    gaps = z - np.nanmedian(z, axis=0)  # a fit that bends to one wild value errs at many runs
    groups = np.arange(runs.layout.size).reshape(len(names), -1)
    sizes, marked, odd = [_size(errors[:, columns]) for columns in groups], {one.output for one in known}, {}
    for k, columns in enumerate(groups):
        found = [_odd_runs(sizes[k]), _odd_runs(_size(gaps[:, columns])), _off_sign(runs.y[:, columns])]
        rows = pd.unique(np.concatenate(found))
        rows = rows[_can_be_judged(runs, posterior, errors, columns)[rows]]
        if names[k] not in marked and sizes[k].any() and len(rows):
            odd[k] = rows
    for k in sorted(odd, key=lambda k: np.median(sizes[k]) / sizes[k].max())[:_MOST_OUTPUTS]:
        by_error = np.argsort(-np.nan_to_num(np.abs(errors[odd[k][0], groups[k]])))
        columns = groups[k][evenly(by_error, _MOST_CELLS)]
        # With no model of the rest, there is no case against them.
        with suppress(InputError, np.linalg.LinAlgError):
            for row in _accused(runs, runs.y[:, columns], z[:, columns], odd[k]):
                column = columns[np.nanargmax(np.abs(errors[row, columns]))]
                suspects.append(Suspect(int(row), names[k], float(runs.y[row, column]), CONTRADICTED))
    return suspects
