"""Find a table's run labels."""

import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfgp.data.files.cells import blanks, cell_error, parse_number, source_of
from bayesfgp.support.arrays import Array
from bayesfgp.support.names import find_name, fold, listing, tidy

_SUFFIX = r"(?:id|no|nr|num|number|name|label|index)?"
_RUN = re.compile(rf"(?:input)?runs?{_SUFFIX}|eval(?:uation)?id|realname")
_UNNAMED = re.compile(r"(?:unnamed:\d+(?:\.\d+)?)?")
# These might also name an input (ID is an inner diameter), so their values must look like labels too.
_LIKELY = re.compile(
    rf"(?:case|sample|sim|simulation|experiment|trial|member|job|row|reali[sz]ation|ensemble|ensemblemember"
    rf"|designpoint){_SUFFIX}|id|no|nr|index|name|#"
)
_REMARKS = re.compile(r"(?:remark|comment|note)s?|description")
_SUMMARY = re.compile(r"(?:grand)?totals?|sum|mean|average", re.IGNORECASE)


def _key(name: object) -> str:
    return re.sub(r"(?<=[a-z])[.#-]", "", fold(name))


def is_run_name(name: object) -> bool:
    """Whether a name can only mean the run number."""
    return bool(_RUN.fullmatch(_key(name)))


def is_unnamed(name: object) -> bool:
    """Whether a name is blank, or is what pandas makes of a blank one."""
    return bool(_UNNAMED.fullmatch(fold(name)))


def is_label_name(name: object) -> bool:
    """Whether a column of this name may hold run labels."""
    return is_run_name(name) or is_unnamed(name) or bool(_LIKELY.fullmatch(_key(name)))


def is_id_name(name: object) -> bool:
    """Whether a column that is known to match the runs of another table is only a label."""
    return is_label_name(name) or bool(re.fullmatch(r"expt?|ens|number|.*[\s_.-]idx?", str(name).lower()))


def is_failure_flag(name: object) -> bool:
    """Whether a column says that a run gave no result. A plain "failed" may be a result, of a part that broke."""
    return bool(re.fullmatch(r"fail(?:ed|ure)?flag|runfailed|failedrun", _key(name)))


def is_run_label(label: object) -> bool:
    """Whether text can only be a run's label, such as "run 3", "case_07" or "DP 2"."""
    parts = re.fullmatch(r"(\D+?)[\s_#.-]*\d+", str(label))
    return parts is not None and (is_label_name(parts[1]) or fold(parts[1]) == "dp")


def has_named_labels(frame: pd.DataFrame) -> bool:
    """Whether the labels were given a name, unlike the row numbers that pandas and R write unasked."""
    return frame.index.name is not None and not frame.attrs.get("labels_unnamed")


def numbers_in(labels: pd.Index) -> pd.Index | None:
    """Labels that differ in one whole number alone, such as "case_007" and "case_12", as those numbers."""
    if labels.dtype.kind in "iu":
        return labels
    pieces = [re.split(r"(\d{1,15})", str(label)) for label in labels]
    if len({tuple(own[::2]) for own in pieces}) != 1:
        return None
    columns = list(zip(*(map(int, own[1::2]) for own in pieces), strict=True))
    varying = {column for column in columns if len(set(column)) > 1} or set(columns)
    if len(varying) != 1:
        return None
    numbers = pd.Index(varying.pop(), name=labels.name)
    return numbers if numbers.nunique() == labels.nunique() else None


def as_labels(cells: ArrayLike) -> pd.Index:
    """Labels as integers if they all are whole numbers, and otherwise as text."""
    array = np.asarray(cells)
    if array.dtype.kind in "SO":  # classic netCDF holds text as bytes
        decoded = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in array]
        array = np.array(decoded, object)
    if array.dtype.kind in "iu" or (array.dtype.kind == "f" and _whole(array)):
        return pd.Index(array.astype(np.int64))
    numbers = [parse_number(cell) for cell in array]
    labels = [int(n) if n is not None and _whole(n) else tidy(c) for n, c in zip(numbers, array, strict=True)]
    return pd.Index(labels if all(isinstance(label, int) for label in labels) else map(str, labels))


def _whole(values: Array | float) -> bool:
    return bool(np.all((np.abs(values) < 2**53) & (np.floor(values) == values)))


def could_label(cells: pd.Series) -> bool:
    """Whether a column holds whole numbers or text."""
    if cells.dtype.kind in "fiu":
        return _whole(cells.dropna().to_numpy(dtype=float))
    return cells.dtype.kind == "O" and all(isinstance(cell, str | int | float) for cell in cells)


def with_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its run column, or else an unnamed or similar one, as the index."""
    names = [name for name in frame.columns if not name[:1].isdigit() and is_label_name(name)]
    names = [name for name in names if could_label(frame[name])]
    unnamed = [name for name in names if is_unnamed(name)]
    runs = [name for name in names if is_run_name(name)]
    # A driver that counts its own runs may also give the inputs' label for each, as PEST++ does. That one pairs them.
    if theirs := [name for name in runs if _key(name).startswith("input")]:
        frame = frame.drop(columns=[name for name in runs if name != theirs[0]])
        names, runs = [name for name in names if name in frame], theirs[:1]
    likely = [name for name in names if name not in unnamed and frame[name].is_unique]
    label = next(iter(runs + likely + unnamed), None)
    if label is None or (not runs and frame.index.name is not None):
        return frame
    # Tables that pandas joined each count from 0.
    if label in unnamed and frame[label].dtype.kind in "fi" and not frame[label].is_unique:
        return frame.drop(columns=unnamed)
    labels = as_labels(frame[label])
    if len(frame) and _SUMMARY.fullmatch(fold(labels[-1])):
        raise cell_error(frame, len(frame) - 1, label, f"{labels[-1]!r} is not a run. Remove this row.")
    if (blank := blanks(frame[label])).any():
        raise cell_error(frame, int(blank.argmax()), label, "the run has no label. Fill it in.")
    name = "run" if label in unnamed else label
    frame.attrs["labels_unnamed"] = label in unnamed
    return frame.drop(columns=list({label, *unnamed})).set_axis(labels.rename(name))


def without_remarks(frame: pd.DataFrame, keep: list[str], notes: list[str]) -> pd.DataFrame:
    """The table without columns of free text such as "Comments", unless they are named in `keep`."""
    names = [name for name in frame.columns if _REMARKS.fullmatch(name.lower()) and not find_name(name, keep)]
    names = [name for name in names if frame[name].dtype.kind == "O" or frame[name].isna().all()]
    if names:
        notes.append(f"In {source_of(frame)}, the remarks in column {listing(names)} went unread.")
    return frame.drop(columns=names) if names else frame
