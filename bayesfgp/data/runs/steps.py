"""Which column says where on its curve a row lies. A step is what the runs have in common.

Each table here has a row for each run and step, with the run as its index.
"""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import source_of
from bayesfgp.data.files.units import split_units
from bayesfgp.support.arrays import BoolArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, fold, listing, match_name

SHARED = 1.25  # runs share their steps if all together have at most so many times the longest one's
_SAME_ENDS = 0.05  # of a typical run's span, within which a typical run begins and ends where the others do
_MOST_EVENTS = 1 / 3  # of a run's steps. With more that repeat, the rows are replicates or a map
_COUNTER = re.compile(r"(time|load|sub)?steps?|it|iter(ation)?s?|inc(rement)?|cycle|frame|row|[ikn]")
# How surely a column is the step, from the least. A solver's count of its own steps is shared, but means little.
_ORDERED, _COUNTS, _HAS_ENDS, _NAMED, _IS_SHARED, _NAMED_AND_SHARED = range(1, 7)


def index_names(index: object) -> list[str]:
    """The columns that `index=` names, if it is a name or a list of names."""
    names = [index] if isinstance(index, str) else index if isinstance(index, list | tuple) else []
    return list(names) if all(isinstance(name, str) for name in names) else []


def named_steps(frame: pd.DataFrame, index: object) -> list[str]:
    """The columns that `index=` says hold the steps."""
    if names := index_names(index):
        return [match_name(name, frame.columns) for name in names]
    if isinstance(index, Mapping) and all(find_name(name, frame.columns) for name in index):
        return [match_name(name, frame.columns) for name in index]
    return []


def is_time_name(name: str) -> bool:
    """A capital T is as often a temperature."""
    return (bare := split_units(name)[0]) == "t" or fold(bare) in ("time", "index")


def is_ordered(column: pd.Series) -> bool:
    """Whether it rises within every run, or falls. It may stand still."""
    changes = column.groupby(level=0, sort=False).diff()
    return bool((changes > 0).any() != (changes < 0).any())


def _evidence(column: pd.Series, is_date: bool) -> int:
    """For a column's being the step; zero if it cannot be."""
    by_run = column.groupby(level=0, sort=False)
    distinct, first, last = by_run.nunique(), by_run.min(), by_run.max()
    is_named, is_in_order = is_time_name(str(column.name)), is_ordered(column)
    if distinct.max() < 2 or not (is_named or is_in_order or 2 * distinct.sum() > len(column)):
        return 0
    is_shared = len(distinct) > 1 and column.nunique() <= SHARED * distinct.max()
    scatter = max((own - own.median()).abs().median() for own in (first, last))
    has_ends = scatter <= _SAME_ENDS * (last - first).median()
    if is_date and not (is_shared or has_ends):  # the clock on the wall
        return 0
    if is_named:
        return _NAMED_AND_SHARED if is_shared or has_ends else _NAMED
    if is_shared and (is_in_order or 2 * distinct.sum() > len(column)):
        return _COUNTS if _COUNTER.fullmatch(fold(column.name)) else _IS_SHARED
    # One output among many may have the same extremes in every run, but a lone one in shuffled rows hardly has.
    return (_HAS_ENDS if has_ends else _ORDERED) if is_in_order else 0


def find_steps(frame: pd.DataFrame, index: object, notes: list[str]) -> list[str]:
    """The columns of the steps: those that `index=` names, or the likeliest one, or none."""
    if named := named_steps(frame, index):
        return named
    dates, numbers = frame.attrs.get("dates", {}), frame.select_dtypes("number")
    evidence = {name: _evidence(numbers[name], name in dates) for name in numbers.columns[:200]}
    if not (most := max(evidence.values(), default=0)):
        return []
    likeliest = [name for name in evidence if evidence[name] == most]
    best, *rivals = [name for name in likeliest if is_ordered(frame[name])] or likeliest
    option = "name the right one with `index` (--steps on the command line)"
    # Among shared columns, the choice only relabels the curves. Among others it changes their values.
    if rivals and most < _NAMED and best != frame.columns[0] and frame.index.nunique() > 1:
        raise InputError(
            f"In {source_of(frame)}, any of {listing([best, *rivals])} could hold the steps of the curves: {option}."
        )
    is_sure = (
        best in dates or most == _NAMED_AND_SHARED or (most == _NAMED and _ORDERED not in evidence.values())
    )
    if rivals or not is_sure:
        doubt = f" {listing(rivals)} could be that too. If so, {option}." if rivals else ""
        if not rivals and most in (_ORDERED, _NAMED):
            doubt = f" The runs do not share its values. If it is an output, {option}."
        notes.append(f"Column {best!r} of {source_of(frame)} was taken as the index of the curves.{doubt}")
    return [best]


def before_events(steps: pd.Series) -> BoolArray:
    """The rows that the next one repeats the step of, as Modelica writes the values before and after an event."""
    by_run = steps.groupby(level=0, sort=False)
    change = by_run.diff(-1)
    is_repeated = pd.Series(change == 0)
    events = (is_repeated & (by_run.diff() != 0)).groupby(level=0).transform("sum")
    goes_back = (change > 0).groupby(level=0).transform("any")
    return np.asarray(is_repeated & ~goes_back & (events <= _MOST_EVENTS * by_run.transform("nunique")))


def without_events(frame: pd.DataFrame, step: str, notes: list[str]) -> pd.DataFrame:
    """The table with only the values after each event; or with neither, where the events alone are off one grid."""
    is_before = before_events(frame[step])
    after = frame.groupby(level=0, sort=False).shift(-1)
    if not (is_before & (frame.ne(after) & frame.notna()).any(axis=1).to_numpy()).any():
        return frame
    kept, times = frame[~is_before], frame[step][is_before]
    is_rare = kept[step].map(kept[step].value_counts()) <= frame.index.nunique() / 2
    on_grid = kept[~(is_rare & kept[step].isin(times)).to_numpy()]
    notes.append(
        f"In {source_of(frame)}, some steps, such as {step} = {times.iloc[0]:g}, come twice with different values, as "
        "at an event. The later values count."
    )
    return on_grid if on_grid[step].nunique() == on_grid[step].groupby(level=0).nunique().max() else kept
