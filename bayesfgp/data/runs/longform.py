"""Read outputs that come with one row for each run and step."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import cell_error, is_numeric, source_of, to_matrix
from bayesfgp.data.files.dates import with_dates_counted
from bayesfgp.data.files.labels import as_labels, is_label_name
from bayesfgp.data.files.limits import check_size
from bayesfgp.data.runs.layout import as_index, index_dim, index_parts
from bayesfgp.data.runs.markers import without_markers
from bayesfgp.data.runs.outputs import OutputTable, gridded, header_point
from bayesfgp.data.runs.resampling import common_grid, resample, resampling_note
from bayesfgp.data.runs.steps import SHARED, find_steps, index_names, without_events
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing


def long_form(frame: pd.DataFrame, inputs: Sequence[str] = ()) -> pd.DataFrame | None:
    """The table indexed by run, if runs take up several rows each; otherwise None."""
    if frame.index.is_unique or frame.index.name is None:
        names = (name for name in frame.columns[:20] if is_label_name(name))
        label = next((name for name in names if not find_name(name, [*inputs, "index"])), None)
        if label is None or frame[label].is_unique:
            return None
        if frame[label].dtype.kind == "f" and (frame[label] % 1).any():
            return None
        frame = frame.drop(columns=label).set_axis(as_labels(frame[label]).rename(label))
    return frame if frame.shape[1] > 1 and header_point(frame.columns[-1]) is None else None


def from_long_form(
    frame: pd.DataFrame, index: object, missing: Sequence[float], notes: list[str]
) -> OutputTable:
    """Pivot a table of runs, steps and values. `index` names the step columns or gives a grid."""
    frame = with_dates_counted(frame)
    steps = frame.attrs.get("steps") or find_steps(frame, index, notes)
    if not steps and (frame.groupby(level=0)[frame.columns[0]].nunique() < 2).all():
        steps = [frame.columns[0]]  # which is refused below, for having a single step
    if not steps:
        raise InputError(
            f"In {source_of(frame)}, a run has several rows, but none of {listing(frame.columns)} is plainly the step. "
            "Name its column with `index` (--steps on the command line), or two columns for a map."
        )
    dates = frame.attrs.get("dates", {})
    if clocks := [name for name in dates if name not in steps and name in frame]:
        notes.append(f"In {source_of(frame)}, the dates or times in {listing(clocks)} went unread.")
    notes += [f"The times in {name!r} are counted in {dates[name]}." for name in steps if name in dates]
    frame = frame.drop(columns=clocks)
    if len(steps) == 1 and is_numeric(frame[steps[0]]):
        frame = without_events(frame, steps[0], notes)
    names = [name for name in frame.columns if name not in steps]
    if not names or len(steps) > 2:
        raise InputError(
            f"A long table needs a run, one or two steps and values, but got {listing(frame.columns)}."
        )
    run, labels = pd.factorize(frame.index, sort=True)
    rows = pd.DataFrame(index=labels.rename(frame.index.name))
    rows.attrs = {"source": source_of(frame), "long_form": True, "units": dates}
    at, values = to_matrix(frame, steps), to_matrix(frame, names, missing=True)
    values = without_markers(values, missing, notes)  # before resampling could smear them
    run, at, values = _sorted_once(frame, steps[0], run, at, values)
    dims = [index_dim(name) for name in steps]
    parts = [] if index is None or index_names(index) else index_parts(index)
    given = [np.unique(as_index(points)) for _, points in parts]
    axes, cells = zip(*(_distinct(column) for column in at.T), strict=True)
    shared = math.prod(map(len, axes)) <= max(np.bincount(run).max(), SHARED * len(run) / len(labels))
    if len(steps) == 2 and not shared:
        raise InputError(
            f"The maps in {source_of(frame)} are not on one grid of {listing(steps)}. Put them on one."
        )
    if len(steps) == 2 or (shared and (not given or np.array_equal(given[0], axes[0]))):
        layout = gridded(names, dict(zip(dims, axes, strict=True)))
        check_size(len(labels), layout.size)
        y = np.full((len(labels), len(names), *map(len, axes)), np.nan)
        np.moveaxis(y, 1, -1)[(run, *cells)] = values
        return OutputTable(y.reshape(len(y), -1), layout, rows)
    cuts = np.flatnonzero(np.diff(run)) + 1
    curves = list(zip(np.split(at[:, 0], cuts), np.split(values, cuts), strict=True))
    if len(curves) == len(run):
        raise InputError(
            f"Each run in {source_of(frame)} has a single step of {steps[0]!r}, so there are no curves."
        )
    grid = given[0] if given else common_grid(curves)
    check_size(len(labels), len(grid) * len(names))
    y, errors = resample(curves, grid)
    notes.append(resampling_note(names, steps[0], grid, y, errors))
    return OutputTable(y.reshape(len(y), -1), gridded(names, {dims[0]: grid}), rows)


def _distinct(steps: Array) -> tuple[Array, Array]:
    """The distinct steps, and which of them each is. Steps that differ by rounding alone are one."""
    points, which = np.unique(steps, return_inverse=True)
    new = np.concatenate([[True], np.diff(points) > 1e-13 * np.abs(points[1:])])
    return points[new], (np.cumsum(new) - 1)[which]


def _sorted_once(
    frame: pd.DataFrame, step: str, run: Array, at: Array, values: Array
) -> tuple[Array, Array, Array]:
    """The rows sorted by run and step, without exact repeats, such as a restarted solver writes."""
    order = np.lexsort((*at.T[::-1], run))
    run, at, values = run[order], at[order], values[order]
    repeat = (np.diff(run) == 0) & (np.diff(at, axis=0) == 0).all(axis=1)
    differs = ((values[1:] != values[:-1]) & ~(np.isnan(values[1:]) & np.isnan(values[:-1]))).any(axis=1)
    if (repeat & differs).any():
        row = int(np.argmax(repeat & differs)) + 1
        problem = (
            f"this run has the step {at[row, 0]:g} twice, with different values. Keep one, write the steps "
            "with more digits, or name the right column with `index` (two columns for a map)."
        )
        raise cell_error(frame, int(order[row]), step, problem)
    keep = np.concatenate([[True], ~repeat])
    return run[keep], at[keep], values[keep]
