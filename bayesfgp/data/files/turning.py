"""Turn a table that has its runs in columns."""

import pandas as pd

from bayesfgp.data.files.cells import has_labels, is_number, is_numeric, parse_number, source_of
from bayesfgp.data.files.frames import has_names
from bayesfgp.data.files.header import is_monotone
from bayesfgp.data.files.labels import is_run_label, is_run_name
from bayesfgp.support.names import find_names


def _side(frame: pd.DataFrame) -> pd.Index | None:
    """The names that stand down the side of a table."""
    side = frame.index if has_labels(frame) else pd.Index(frame.iloc[:, 0] if frame.shape[1] else [])
    if len(side) and all(isinstance(cell, str) and parse_number(cell) is None for cell in side):
        return side
    return None


def _counts(names: pd.Index) -> bool:
    return any(list(names) == [str(k) for k in range(first, first + len(names))] for first in (0, 1))


def has_inputs_in_rows(frame: pd.DataFrame) -> bool:
    """Whether a table of inputs plainly has names down its side, and runs along its top."""
    side = _side(frame)
    if side is None or not side.is_unique or any(map(is_run_label, side)):
        return False
    top = frame.columns if has_labels(frame) else frame.columns[1:]
    if len(top) > 1 and all(map(is_run_label, top)):
        return True
    is_wide = len(top) > max(len(side) + 1, 3) and "lines" in frame.attrs
    return is_wide and (not has_names(frame) or _counts(top))


def first_run_column(frame: pd.DataFrame, labels: pd.Index) -> int | None:
    """Where the runs begin in a table of outputs, if it plainly has a column for each of these `labels`."""
    count, names = len(labels), frame.columns
    for start in (0, 1) if has_names(frame) else ():
        top = list(names[start:])
        by_label = labels.inferred_type == "string" and None not in find_names(top, labels)
        # Outputs may be called case1, case2, ..., if each run has its row.
        by_look = all(map(is_run_label, top)) and (len(frame) != count or len(top) == count)
        if len(top) > 1 and (by_label or by_look):
            return start
    # A few rows short of the runs are runs that are missing, and one more is a header.
    has_row_each = count / 2 <= len(frame) <= count + 1 and _side(frame) is None
    if not frame.attrs["stored"] or count < 3 or has_row_each:
        return None
    start = len(names) - count
    if len(frame) == count or start not in (0, 1) or (has_names(frame) and not _counts(names[start:])):
        return None
    has_index = is_numeric(frame.iloc[:, 0]) and is_monotone(frame.iloc[:, 0].tolist())
    return start if not start or has_index or _side(frame) is not None else None


def turned(frame: pd.DataFrame, start: int | None = None) -> pd.DataFrame:
    """The table with one row for each of its columns from `start` on. What stood down the side is its header."""
    if start is None:
        names_first = has_names(frame) and not (is_run_label(frame.columns[0]) or is_number(frame.columns[0]))
        is_headed = _side(frame) is not None or names_first
        start = 1 if is_headed and not has_labels(frame) else 0
    table = frame.iloc[:, start:].T.infer_objects()
    if start:
        table.columns = frame.iloc[:, 0].tolist()
    elif not has_labels(frame):
        table.columns = pd.RangeIndex(table.shape[1])
    is_labelled = has_names(frame) and (is_run_name(frame.index.name) or not _counts(table.index))
    table.index = table.index.rename("run") if is_labelled else pd.RangeIndex(len(table))
    note = f"The runs of {source_of(frame)} were taken to be its columns."
    table.attrs = {"source": source_of(frame), "notes": [*frame.attrs.get("notes", ()), note], "stored": True}
    return table.rename_axis(columns=None)
