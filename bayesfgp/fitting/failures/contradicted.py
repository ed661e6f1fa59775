"""Lone runs that the others contradict."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfgp.estimation.quick import QuickModel, evenly
from bayesfgp.fitting.failures.suspect import CONTRADICTED, Suspect
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.runs import Runs
from bayesfgp.space import Space
from bayesfgp.support.arrays import Array, IntArray, varies
from bayesfgp.support.errors import InputError

_FEWEST_RUNS, _MOST_RUNS, _MOST_CELLS, _MOST_OUTPUTS = 15, 250, 16, 8
_MOST_SHARE, _MOST_SUSPECTS = 0.1, 6
_ODD = 4.0  # times the usual error of a run left out, for a run to be looked into
_FAR = 8.0  # sds of a model fitted without it
_WORST_OTHER = 4.0  # times the worst of the other runs' errors in that model
_MATTERS = 0.05  # of the output's sd
_TAIL = 0.85


def _size(values: Array) -> Array:
    """The root mean square over each run's known cells, or zero."""
    return np.sqrt(np.nansum(values**2, axis=1) / np.maximum(np.isfinite(values).sum(axis=1), 1))


def _odd_runs(errors: Array) -> IntArray:
    """The runs with the largest errors (n,), if those stand out, the largest first."""
    usual = 1.5 * np.median(errors[errors > 0]) if errors.any() else np.inf
    worst = np.argsort(-errors)[: min(int(_MOST_SHARE * len(errors)), _MOST_SUSPECTS)]
    return worst[errors[worst] > _ODD * usual]


def _in_a_tail(z: Array, expected: Array, others: Array) -> bool:
    """Whether the others lead up to this run's values, which only go further the same way, as at a real peak."""
    j = np.nanargmax(np.abs(z - expected))
    side = np.sign(z[j] - expected[j])
    return bool(np.nanmean(side * others[:, j] <= side * expected[j]) >= _TAIL)


def _contradicted(space: Space, x: Array, z: Array, odd: IntArray) -> IntArray:
    """Those of the `odd` runs that a model of the rest cannot account for. The others are let back in by turns."""
    rest = np.setdiff1d(np.arange(len(x)), odd)
    rest = evenly(rest[~np.isnan(z[rest]).all(axis=1)], _MOST_RUNS)
    while len(odd):
        cells = (np.sum(~np.isnan(z[rest]), axis=0) >= _FEWEST_RUNS // 2) & (varies(z[rest]))
        if not cells.any():
            return odd[:0]
        known, asked, model = z[np.ix_(rest, cells)], z[np.ix_(odd, cells)], QuickModel(space, x[rest])
        expected, sd = model.predict(known, x[odd])
        worst = _size(known - replace(model, holds=True).left_out(known).loc[0]).max()
        misses = _size(asked - expected)
        least = max(_WORST_OTHER * worst, _MATTERS * np.sqrt(np.nanvar(known, axis=0).mean()))
        stays = (misses > least) & (misses > _FAR * _size(sd))
        for k in np.flatnonzero(stays):
            stays[k] = not _in_a_tail(asked[k], expected[k], known) or misses[k] > _FAR**2 * worst
        if stays.all():
            break
        rest, odd = np.r_[rest, odd[~stays]], odd[stays]
    return odd


def find_contradicted(runs: Runs, posterior: Posterior, known: Sequence[Suspect]) -> list[Suspect]:
    """Beside the suspects already `known`. A run is accused only if it is out of place on the log scale too."""
    if len(runs) < _FEWEST_RUNS:
        return []
    names, suspects = runs.layout.output_names, []
    errors = posterior.y - leave_one_out(posterior.thinned(2)).loc.mean(axis=0)
    groups = np.arange(runs.layout.size).reshape(len(names), -1)
    sizes = [_size(errors[:, columns]) for columns in groups]
    marked = {one.output for one in known}
    odd = {k: rows for k, own in enumerate(sizes) if names[k] not in marked and len(rows := _odd_runs(own))}
    for k in sorted(odd, key=lambda k: np.median(sizes[k]) / sizes[k].max())[:_MOST_OUTPUTS]:
        columns = groups[k][
            evenly(np.argsort(np.nan_to_num(np.abs(errors[odd[k][0], groups[k]])))[::-1], _MOST_CELLS)
        ]
        y, rows = runs.y[:, columns], odd[k]
        try:
            rows = _contradicted(runs.space, runs.x, posterior.y[:, columns], rows)
            for z in (
                (y, np.log(np.abs(y))) if len(rows) and np.nanmin(y * np.sign(np.nanmax(y))) > 0 else (y,)
            ):
                rows = _contradicted(runs.space, runs.x, z, rows)
        except (
            InputError,
            np.linalg.LinAlgError,
        ):  # there is no model of the rest, and so no case against them
            continue
        for row in rows:
            column = columns[np.nanargmax(np.abs(errors[row, columns]))]
            suspects.append(Suspect(int(row), names[k], float(runs.y[row, column]), CONTRADICTED))
    return suspects
