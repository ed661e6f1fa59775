"""Match the rows of the outputs to those of the inputs."""

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import has_labels, source_of
from bayesfgp.data.files.header import is_monotone
from bayesfgp.data.files.labels import numbers_in
from bayesfgp.data.files.table import header_in_doubt, starts_with_index, with_first_row_as_header
from bayesfgp.data.runs.outputs import OutputTable
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, listing


def settle_header(frame: pd.DataFrame, runs: int, notes: list[str]) -> pd.DataFrame:
    """Decide whether a first row of numbers is a curve's index, helped by the number of runs."""
    if not header_in_doubt(frame):
        return frame
    plain, source = starts_with_index(frame), source_of(frame)
    if len(frame) == runs and plain and not frame.attrs["empty_rows"]:
        raise InputError(
            f"The first row of {source} looks like the index of a curve, which leaves {runs - 1} runs "
            f"where the inputs have {runs}. Add the missing run. If that row is a run, add a header above "
            "it, or pass read_table(path, header=False)."
        )
    if plain:
        return with_first_row_as_header(frame)
    if len(frame) == runs + 1 and _could_be_index(frame):
        notes.append(f"The first row of {source} was taken as a header, not as a run, to match the inputs.")
        return with_first_row_as_header(frame)
    if len(frame) == runs and frame.shape[1] > 2 and _could_be_index(frame):
        notes.append(f"The first row of {source} was taken as a run, not as a header, to match the inputs.")
    return frame


def _could_be_index(frame: pd.DataFrame) -> bool:
    """Whether the first row differs at all from the runs: by its order, its size or its round numbers."""
    values = frame.to_numpy(dtype=float)
    first, rest = values[0], values[1:]
    if len(first) == 1 or not np.isfinite(first).all():
        return first.tolist() == [0]  # pandas' name for a column without one
    apart = np.mean((first < np.fmin.reduce(rest)) | (first > np.fmax.reduce(rest))) > 0.5
    alone = len(first) > 2 and np.mean([is_monotone(row) for row in rest]) < 0.5
    rounder = not (first % 1).any() and np.nansum(rest % 1) > 0 and np.ptp(first) > 0
    return bool(rounder or (is_monotone(first) and (apart or alone)))


def match_rows(inputs: pd.DataFrame, block: OutputTable, *, indexed: bool, notes: list[str]) -> Array:
    """The outputs (n, m) in the order of the inputs, NaN for a run that has none.

    `indexed` says that both came as pandas objects, whose index is a label even where it counts from 0.
    """
    ours, theirs = inputs.index, block.rows.index
    if ours.equals(theirs):
        return block.y
    if has_labels(inputs) and has_labels(block.rows):
        return _placed(block.y, _by_label(inputs, block.rows), len(ours))
    rows = _by_number(inputs, block.rows, indexed, notes)
    if rows is not None:
        return _placed(block.y, rows, len(ours))
    if len(ours) == len(theirs):
        labelled = inputs if has_labels(inputs) else block.rows
        if labelled.index.name is not None and not labelled.index.is_monotonic_increasing:
            notes.append(f"Only {source_of(labelled)} has run labels, so rows were matched by position.")
        return block.y
    # An empty line among the outputs is a run without any, if the count then comes out right.
    empty, lacking = block.rows.attrs.get("empty_rows", []), len(ours) - len(theirs)
    if not has_labels(block.rows) and lacking in (sum(row < len(theirs) for row in empty), len(empty)):
        return np.insert(block.y, empty[:lacking], np.nan, axis=0)
    raise _mismatch(inputs, block)


def _placed(y: Array, rows: Array, count: int) -> Array:
    placed = np.full((count, y.shape[1]), np.nan)
    placed[rows] = y
    return placed


def _by_label(inputs: pd.DataFrame, outputs: pd.DataFrame) -> Array:
    for frame in (inputs, outputs):
        if frame.index.has_duplicates:
            repeats = listing(frame.index[frame.index.duplicated()].unique())
            raise InputError(
                f"In {source_of(frame)}, more than one row is run {repeats}. Give each its own label."
            )
    ours = inputs.index.astype(str)
    rows = ours.get_indexer(find_names(outputs.index.astype(str).tolist(), ours))
    if (rows < 0).any():
        raise InputError(
            f"Run {listing(outputs.index[rows < 0], most=5)} of {source_of(outputs)} is not in "
            f"{source_of(inputs)}, which has {listing(inputs.index, most=5)}. Label the runs alike, or "
            "remove the labels to match rows by position."
        )
    return rows


def _first_of_count(labels: pd.Index, count: int) -> int | None:
    """0 or 1, if the labels count so many rows from there. With the first and the last absent, it could be either."""
    if labels.dtype.kind != "i" or not labels.is_unique or not len(labels):
        return None
    if labels.min() == 0 and labels.max() < count:
        return 0
    return 1 if labels.min() >= 1 and labels.max() == count else None


def _is_in_text_order(labels: pd.Index) -> bool:
    return labels.astype(str).is_monotonic_increasing


def _by_number(inputs: pd.DataFrame, outputs: pd.DataFrame, indexed: bool, notes: list[str]) -> Array | None:
    """The rows that the outputs' labels count to, where the inputs have none. None means by position."""
    if not has_labels(outputs):
        as_text = inputs.attrs.get("ensemble") and _is_in_text_order(inputs.index)
        if (indexed or as_text) and len(inputs) == len(outputs):
            _check_unshuffled(inputs, inputs.index)
        return None
    is_long, is_stored, is_ensemble = map(outputs.attrs.get, ("long_form", "stored", "ensemble"))
    numbers = numbers_in(outputs.index) if is_stored or is_ensemble else None
    labels = outputs.index if numbers is None else numbers
    in_order = labels.is_monotonic_increasing
    # 0, 1, 10, 11, 2 is the order of the files that an ensemble was put together from, and no one's choice.
    as_text = is_ensemble and numbers is not None and not in_order and _is_in_text_order(outputs.index)
    first = _first_of_count(labels, len(inputs))
    if first is not None and (is_long or is_stored or as_text):
        if not in_order or len(outputs) < len(inputs):
            notes.append(
                f"The runs of {source_of(outputs)} were taken to count the inputs' rows from {first}."
            )
        return labels.to_numpy() - first
    if is_long or as_text:
        raise InputError(
            f"The runs of {source_of(outputs)} ({listing(labels, most=5)}) do not count the {len(inputs)} rows of "
            f"{source_of(inputs)}. Add a column 'run' with the same labels to the inputs."
        )
    if (indexed or is_ensemble) and len(inputs) == len(outputs):
        _check_unshuffled(outputs, labels)
    return None


def _check_unshuffled(frame: pd.DataFrame, labels: pd.Index) -> None:
    """Refuse labels that count the rows in another order, beside a table that may have been shuffled alike."""
    if _first_of_count(labels, len(frame)) is None or labels.is_monotonic_increasing:
        return
    cure = "Call .sort_index() for labels, or .reset_index(drop=True) for position."
    if frame.attrs.get("ensemble"):
        cure = "Call .sortby(dim) for labels, or .drop_vars(dim) for position."
    raise InputError(
        f"The rows of {source_of(frame)} are shuffled and those of the other table are not, so they could match "
        f"by label or by position. {cure}"
    )


def _mismatch(inputs: pd.DataFrame, block: OutputTable) -> InputError:
    (n, d), (rows, m) = inputs.shape, block.y.shape
    turned = ""
    if m in (n, n + 1) and n > 1 and rows:
        turned = source_of(block.rows)
    elif rows in (d, d - 1) and rows > 1 and n:
        turned = source_of(inputs)
    elif d == m > max(n, rows):
        turned = "each table"
    cure = "Give each run one row in both, or add a column 'run' to both to match them by label."
    spare = rows == n + 1 and m > 1 and not block.named and "lines" in block.rows.attrs
    if turned and not spare:
        cure = (
            f"It looks as if {turned} is transposed: each row must be one run. Turn it with "
            "read_table(table, transpose=True), or --transpose on the command line."
        )
    elif spare:
        cure += " If the first row of the outputs is a curve's index, pass read_table(path, header=True)."
    cure = " ".join([cure, *inputs.attrs.get("notes", ()), *block.rows.attrs.get("notes", ())])
    return InputError(
        f"There are {n} rows in {source_of(inputs)} but {rows} in {source_of(block.rows)}. {cure}"
    )
