"""The measured values in a table: blanks, markers, and cells such as "<8" that give only a limit."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfgp.auto.failures.markers import is_customary
from bayesfgp.data.files import to_matrix
from bayesfgp.data.files.cells import cell_error, is_number, is_numeric, parse_number, source_of
from bayesfgp.data.runs.markers import without_markers
from bayesfgp.questions.calibration.field.likelihoods import LIKELIHOODS, LOGNORMAL, is_count
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count, listing

_LIMIT = re.compile(r"\s*([<>＜＞]=?|[≤≥])(.+)")


def _without_signs(frame: pd.DataFrame, columns: list[str]) -> tuple[pd.DataFrame, IntArray, IntArray]:
    """The table with limits as plain numbers; each cell's side; and the same where the limit itself is allowed."""
    side, closed = np.zeros((2, len(frame), len(columns)), dtype=np.int64)
    frame = frame.copy()
    for k, column in enumerate(columns):
        if is_numeric(frame[column]):
            continue
        cells = frame[column].to_numpy(dtype=object, copy=True)
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and (parts := _LIMIT.fullmatch(cell)) and is_number(parts[2]):
                sign, cells[row] = parts.groups()
                side[row, k] = -1 if sign[0] in "<＜≤" else 1
                closed[row, k] = side[row, k] * (sign[-1] in "=≤≥")
        frame[column] = cells
    return frame, side, closed


def read_values(
    frame: pd.DataFrame, columns: list[str], kind: IntArray, markers: Sequence[float], notes: list[str]
) -> tuple[Array, IntArray]:
    """The values (rows, columns), NaN where there is none, and their sides: −1 for "<", 1 for ">", or else 0."""
    frame, side, closed = _without_signs(frame, columns)
    given = to_matrix(frame, columns, missing=True)
    values = without_markers(given, markers, notes) - closed * is_count(kind)  # "≤ 8" counts are "< 9"
    blank = np.isnan(values)
    if blank.all():
        raise InputError(f"Every measurement in {source_of(frame)} is blank. Fill in {listing(columns)}.")
    if blank.any():
        what = "blank" if np.isnan(given[blank]).all() else "blank or marked as missing"
        notes.append(f"{blank.sum()} of the {blank.size} measurements are {what}, and were left out.")
    marker = "If it marks a missing value, give it in `missing`."
    rules = {
        f"must be above zero. Write one that was too small to read as '<' and the limit. {marker}": (
            (kind == LOGNORMAL) & (values <= 0)
        ),
        f"must be a whole number, zero or more. Give the counts themselves, not rates. {marker}": (
            is_count(kind) & ((values < 0) | ((side == 0) & (values % 1 > 0)) | ((side < 0) & (values == 0)))
        ),
    }
    for rule, is_broken in rules.items():
        for row, k in np.argwhere(is_broken)[:1]:
            under = f"under the likelihood {LIKELIHOODS[kind[row, k]]!r}"
            raise cell_error(
                frame, row, columns[k], f"{given[row, k]:g} cannot be: {under} a measurement {rule}"
            )
    return values, side


def refuse_markers(
    frame: pd.DataFrame, ranges: dict[str, tuple[float, float]], markers: Sequence[float], rows: BoolArray
) -> None:
    """In these `rows` of columns that a measurement cannot do without. A value in its column's range is no marker."""
    for column, (lower, upper) in ranges.items():
        values = np.array([parse_number(cell) for cell in frame[column]], dtype=float)
        is_marked = np.isnan(without_markers(values, markers, [])) & ((values < lower) | (values > upper))
        for row in np.flatnonzero(is_marked & rows)[:1]:
            problem = f"{values[row]:g} marks a missing value. Fill it in, or blank the row's measurements."
            raise cell_error(frame, row, column, problem)


def marker_notes(y: Array, output: IntArray, runs: Array) -> list[str]:
    """Of values such as −999 that lie far from the other measurements and from all the `runs` (n, outputs, ...)."""
    found: dict[float, int] = {}
    for k in np.unique(output):
        own, simulated = y[output == k], runs[:, k][~np.isnan(runs[:, k])]
        lower, upper = simulated.min(), simulated.max()
        odd = np.unique(own[(own < 2 * lower - upper) | (own > 2 * upper - lower)])
        odd = odd[[is_customary(value, simulated) for value in odd]] if len(odd) else odd
        rest = np.r_[simulated, own[~np.isin(own, odd)]]
        for value in odd[np.abs(odd[:, None] - rest).min(axis=1) > np.ptp(rest)]:
            found[value] = found.get(value, 0) + int(np.sum(own == value))
    return [
        f"The value {value:g}, in {count(times, 'measurement')}, lies far from the others and from every run, and "
        "looks like a marker for a missing value. It was used as it stands. If it is one, give "
        f"missing=[{value:g}]."
        for value, times in found.items()
    ]
