"""Match outputs to inputs by a column that both have, whatever it is called."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import has_labels, is_numeric, source_of
from bayesfgp.data.files.frames import has_names
from bayesfgp.data.files.labels import as_labels, could_label, has_named_labels, is_id_name, numbers_in
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, fold, listing

_ENOUGH_RUNS = 6  # with fewer, an input's values could be consecutive by chance
_ROUNDING = 1e-4  # of a column's range: a solver's copy of an input may be printed with only five digits


def by_shared_key(
    inputs: pd.DataFrame, outputs: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables, labelled alike if they share a column that tells the runs apart."""
    for ours, theirs in _shared(inputs, outputs):
        rows = positions(ours, theirs)
        if rows is None:
            continue
        is_column = ours.name in inputs.columns
        is_copy = is_column and theirs.name in outputs and np.array_equal(rows, np.arange(len(inputs)))
        if is_column and only_labels(inputs, ours.name):
            inputs = labelled_by(inputs, ours.name)
        elif is_copy:
            break
        elif is_column:
            notes.append(f"The runs were matched by their values of {ours.name!r}, which is also an input.")
        inputs = inputs if has_named_labels(inputs) else _named_rows(inputs)
        outputs = outputs.drop(columns=theirs.name, errors="ignore").set_axis(inputs.index[rows])
        outputs.attrs["labels_unnamed"] = False
        return inputs, outputs
    numbers = numbers_in(outputs.index) if has_named_labels(outputs) and not has_labels(inputs) else None
    if numbers is not None:
        # The two sides may have their own words for the runs' number.
        for name in filter(is_id_name, inputs.columns):
            if only_labels(inputs, name) and positions(inputs[name], numbers.to_series()) is not None:
                inputs = labelled_by(inputs, name)
                break
    return inputs, _by_number_in_label(inputs, outputs)


def _named_rows(frame: pd.DataFrame) -> pd.DataFrame:
    return (frame if frame.index.is_unique else frame.reset_index(drop=True)).rename_axis("run")


def _shared(inputs: pd.DataFrame, outputs: pd.DataFrame) -> Iterator[tuple[pd.Series, pd.Series]]:
    """The pairs of columns or labels that have one name, the likeliest labels first."""
    ours, theirs = _keys(inputs), _keys(outputs)
    found = zip(ours, find_names(list(ours), theirs), strict=True)
    pairs = [(ours[own], theirs[other]) for own, other in found if other is not None]
    of_labels = [pair for pair in pairs if pair[0].name not in inputs or pair[1].name not in outputs]
    if any(own.name not in inputs and other.name not in outputs for own, other in of_labels):
        return  # the labels of both go by one name
    yield from of_labels
    if not (has_named_labels(inputs) and has_named_labels(outputs)):
        columns = [(a, b) for a, b in pairs if b.is_unique or fold(b.name) not in ("time", "t")]
        yield from sorted(columns, key=lambda pair: not could_label(pair[0]))


def _keys(frame: pd.DataFrame) -> dict[str, pd.Series]:
    names = frame.columns[:200] if has_names(frame) else []
    keys = {name: frame[name] for name in names if not name[:1].isdigit()}
    if has_named_labels(frame):
        keys[str(frame.index.name)] = frame.index.to_series()
    return keys


def positions(ours: pd.Series, theirs: pd.Series) -> IntArray | None:
    """Where among `ours` each of `theirs` is. None unless each is in exactly one place."""
    if not (len(ours) and len(theirs)) or ours.isna().any() or theirs.isna().any():
        return None
    if is_numeric(ours) and is_numeric(theirs) and not could_label(ours):
        return _nearest(ours.to_numpy(dtype=float), theirs.to_numpy(dtype=float))
    if not (could_label(ours) and could_label(theirs)):
        return None
    known = as_labels(ours).astype(str)
    rows = known.get_indexer(as_labels(theirs).astype(str)) if known.is_unique else np.array([-1])
    return rows if (rows >= 0).all() else None


def _nearest(ours: Array, theirs: Array) -> IntArray | None:
    order, tolerance = np.argsort(ours), _ROUNDING * np.ptp(ours)
    if len(ours) < 2 or np.diff(ours[order]).min() <= 2 * tolerance:
        return None
    rows = order[np.rint(np.interp(theirs, ours[order], np.arange(len(ours)))).astype(int)]
    return rows if (np.abs(ours[rows] - theirs) <= tolerance).all() else None


def counts_runs(column: pd.Series) -> bool:
    """Whether a column numbers the runs: distinct whole numbers, with few gaps."""
    if not (is_numeric(column) and column.notna().all() and column.is_unique and could_label(column)):
        return False
    return len(column) >= _ENOUGH_RUNS and column.max() - column.min() < 1.5 * len(column)


def only_labels(inputs: pd.DataFrame, name: str) -> bool:
    """Whether a column with a different value in each run is no input. A Latin design may count in every column."""
    if inputs.shape[1] == 1:
        return False
    if is_id_name(name) or not is_numeric(inputs[name]):
        return could_label(inputs[name])
    return [column for column in inputs.columns if counts_runs(inputs[column])] == [name]


def labelled_by(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table with this column as its labels."""
    frame = frame.drop(columns=name).set_axis(as_labels(frame[name]).rename(name))
    frame.attrs["labels_unnamed"] = False
    return frame


def _by_number_in_label(inputs: pd.DataFrame, outputs: pd.DataFrame) -> pd.DataFrame:
    """The outputs under the inputs' labels, where one side has 7 and the other "case_007"."""
    both = has_labels(inputs) and has_labels(outputs)
    if not both or (inputs.index.dtype.kind == "i") == (outputs.index.dtype.kind == "i"):
        return outputs
    ours, theirs = numbers_in(inputs.index), numbers_in(outputs.index)
    rows = None if ours is None or theirs is None else positions(ours.to_series(), theirs.to_series())
    return outputs if rows is None else outputs.set_axis(inputs.index[rows].rename(outputs.index.name))


def copies_of_inputs(frame: pd.DataFrame, inputs: pd.DataFrame) -> list[str]:
    """The columns that only repeat the inputs, as many solvers write beside their results."""
    if not (has_names(frame) and has_names(inputs)):
        return []
    if has_labels(frame) and has_labels(inputs) and inputs.index.is_unique:
        aligned = inputs.reindex(frame.index)
    elif len(frame) == len(inputs):
        aligned = inputs
    else:
        return []
    copies = []
    for name, column in zip(inputs.columns, find_names(list(inputs.columns), frame.columns), strict=True):
        if column is None:
            continue
        ours, theirs = aligned[name], frame[column]
        if _same(ours, theirs):
            copies.append(column)
        elif is_numeric(ours) and is_numeric(theirs) and _same(ours.sort_values(), theirs.sort_values()):
            raise InputError(
                f"Column {name!r} has the same values in {source_of(inputs)} and {source_of(frame)}, but in "
                "another order, so the rows do not match. Sort both alike, or add a column 'run' to both."
            )
    return copies


def note_copies(source: str, copies: list[str], notes: list[str]) -> None:
    if copies:
        notes.append(f"In {source}, {listing(copies)} only repeated the inputs and went unread.")


def _same(one: pd.Series, other: pd.Series) -> bool:
    if one.dtype.kind in "fiu" and other.dtype.kind in "fiu":
        a, b = (column.to_numpy(dtype=float, na_value=np.nan) for column in (one, other))
        tolerance = _ROUNDING * np.ptp(np.nan_to_num(a)) if len(a) else 0
        return bool(np.allclose(a, b, rtol=0, atol=tolerance, equal_nan=True))
    return list(map(str, one)) == list(map(str, other))
