"""Turn a table of inputs, in the user's units, into the numbers that models work on."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import blanks, cell_error, is_blank, source_of, to_numbers
from bayesfgp.data.space.curves import curve_columns, read_curve
from bayesfgp.data.space.inputs import Categorical, Continuous, Fidelity, Functional, Input
from bayesfgp.support.arrays import Array, BoolArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, find_names, listing


def absent_code(item: Input) -> float:
    """What stands for a branching input where it does not exist."""
    return float(len(item.levels)) if isinstance(item, Categorical) else 0.5


def with_label_column(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The table with its labels as a column again, if they turn out to be one of these inputs."""
    label = frame.index.name
    if label is not None and label not in frame.columns and find_name(str(label), names):
        return frame.reset_index()
    return frame


def name_by_position(frame: pd.DataFrame, inputs: Sequence[Input]) -> pd.DataFrame:
    """Give a table without names those of the inputs, in order. It may leave out the fidelity."""
    columns = [column for item in inputs for column in item.columns]
    if frame.shape[1] == len(columns) - 1:
        columns = [column for item in inputs if not isinstance(item, Fidelity) for column in item.columns]
    if frame.shape[1] != len(columns):
        turned = " It looks transposed: each row must be one point." if len(frame) == len(columns) else ""
        raise InputError(
            f"Expected {len(columns)} input columns ({listing(columns)}), but {source_of(frame)} has "
            f"{len(frame)} rows and {frame.shape[1]} unnamed columns.{turned}"
        )
    return frame.set_axis(columns, axis=1)


def in_order_of(frame: pd.DataFrame, inputs: Iterable[Input]) -> list[Input]:
    """The inputs in the order of the table's columns. Those that have none come last."""
    columns = [*frame.columns, None]
    return sorted(inputs, key=lambda item: columns.index(next(iter(curve_columns(frame, item.name)), None)))


def unused_at_cheap_levels(frame: pd.DataFrame, column: str, inputs: Iterable[Input]) -> BoolArray:
    """The rows of each cheaper fidelity at which this column is blank throughout."""
    fidelity = next((item for item in inputs if isinstance(item, Fidelity)), None)
    unused = np.zeros(len(frame), dtype=bool)
    if (
        fidelity
        and (ranks := find_name(fidelity.name, frame.columns))
        and (blank := blanks(frame[column])).any()
    ):
        codes = np.array([fidelity.find(cell) for cell in frame[ranks]])
        for rows in (codes == code for code in range(len(fidelity.levels) - 1)):
            unused |= rows & blank[rows].all()
    return unused


def encode_table(frame: pd.DataFrame, inputs: Sequence[Input], notes: list[str]) -> dict[str, Array]:
    """The encoded column or columns of each input. Parents must come before their branches.

    A fidelity that has no column is the finest. A number that a cheaper one lacks is in the middle of its range.
    """
    found = find_names([item.name for item in inputs], frame.columns)
    lacking = [
        item.name
        for item, column in zip(inputs, found, strict=True)
        if not (curve_columns(frame, item.name) if isinstance(item, Functional) else column or item.when)
        and not isinstance(item, Fidelity)
    ]
    if lacking:
        raise _lacking(frame, lacking)
    encoded: dict[str, Array] = {}
    parents = {item.name: item for item in inputs if isinstance(item, Categorical)}
    for item, column in zip(inputs, found, strict=True):
        present = np.ones(len(frame), dtype=bool)
        if item.when:
            present = encoded[item.when[0]] == parents[item.when[0]].code(item.when[1])
        if isinstance(item, Functional):
            encoded[item.name] = _curve(frame, item, notes)
        elif column is None and isinstance(item, Fidelity):
            encoded[item.name] = np.full(len(frame), len(item.levels) - 1.0)
        elif column is None:
            if present.any():
                raise _lacking(frame, [item.name])
            encoded[item.name] = np.full(len(frame), absent_code(item))
        elif isinstance(item, Categorical):
            encoded[item.name] = _levels(frame, column, item, present)
        else:
            present &= ~unused_at_cheap_levels(frame, column, inputs)
            encoded[item.name] = _numbers(frame, column, item, present)
    return encoded


def _lacking(frame: pd.DataFrame, names: list[str]) -> InputError:
    first = [*frame.index[:200], *(frame.iloc[:200, 0] if frame.shape[1] else [])]
    cure = "Check the spelling, or add what is missing."
    if None not in find_names(names, {str(cell) for cell in first}):
        cure = "It looks transposed: each row must be one point."
    return InputError(
        f"There is no column for {listing(names)} in {source_of(frame)}, "
        f"whose columns are {listing(frame.columns, most=30)}. {cure}"
    )


def _numbers(frame: pd.DataFrame, column: str, item: Continuous, present: BoolArray) -> Array:
    values = np.where(present, to_numbers(frame, column, missing=~present), item.lower)
    if (values <= item.bound).any():
        row = int(np.argmax(values <= item.bound))
        problem = f"{values[row]} is not positive, but the input is on a log scale. Correct it, or fit with "
        raise cell_error(frame, row, column, problem + "a space that gives this input a plain range.")
    return np.where(present, item.to_unit(item.wrapped(values)), absent_code(item))


def _levels(frame: pd.DataFrame, column: str, item: Categorical, present: BoolArray) -> Array:
    rows = np.flatnonzero(present)
    which, cells = pd.factorize(frame[column].iloc[rows], use_na_sentinel=False)
    codes = np.empty(len(cells))
    for k, cell in enumerate(cells):
        try:
            if is_blank(cell):
                raise InputError(f"the level is missing. Fill in one of {listing(item.levels)}.")
            codes[k] = item.code(cell)
        except InputError as error:
            raise cell_error(frame, int(rows[np.argmax(which == k)]), column, str(error)) from None
    encoded = np.full(len(frame), absent_code(item))
    encoded[rows] = codes[which]
    return encoded


def _curve(frame: pd.DataFrame, item: Functional, notes: list[str]) -> Array:
    coefficients, errors = read_curve(frame, item)
    span = item.upper - item.lower
    if errors.max(initial=0) > 1e-9 * span:
        notes.append(
            f"The curves of input {item.name!r} were projected onto {item.size} B-splines of order "
            f"{item.order}. The largest root-mean-square error is {errors.max():.2g} "
            f"({errors.max() / span:.2%} of the input's range); a larger `size` lowers it."
        )
    return (coefficients - item.lower) / span
