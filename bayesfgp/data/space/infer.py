"""Describe the inputs of a table that the user has not described."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import (
    blanks,
    cell_error,
    is_number,
    is_numeric,
    parse_number,
    source_of,
    to_numbers,
)
from bayesfgp.data.space.curves import (
    column_groups,
    curve_columns,
    guess_curve,
    holds_curves,
    is_map,
    read_curve,
    samples_of,
)
from bayesfgp.data.space.encoding import unused_at_cheap_levels
from bayesfgp.data.space.inputs import (
    Categorical,
    Continuous,
    Functional,
    Input,
    Level,
    as_level,
    level_key,
    spelling,
)
from bayesfgp.data.space.samples import map_groups
from bayesfgp.data.space.shapes import Samples, Shaped
from bayesfgp.support.arrays import Array, BoolArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, listing

_ENOUGH_RUNS = 6  # with fewer, a count of distinct values says nothing about a column
_MISSED = 0.01  # of the spread among the runs' curves
_DRESSED_NUMBER = re.compile(r"[$€£<>~]?\s?[+-]?\d[\d.,' ]*(%|°.?| [^\d\s]\S{0,5})?")


def infer_inputs(frame: pd.DataFrame, declared: Sequence[Input], notes: list[str]) -> list[Input]:
    """The declared inputs, and one for every other column, in the order of the table."""
    if not len(frame):
        raise InputError(f"There are no runs in {source_of(frame)}.")
    scalars = [item for item in declared if not isinstance(item, Functional)]
    found = zip(find_names([item.name for item in scalars], frame.columns), scalars, strict=True)
    owner: dict[str, Input] = {column: item for column, item in found if column is not None}
    for item in declared:
        if isinstance(item, Functional):
            owner |= dict.fromkeys(curve_columns(frame, item.name), item)
    for name in _curve_names(frame, [column for column in frame.columns if column not in owner]):
        owner |= dict.fromkeys(curve_columns(frame, name), _curve(frame, name, notes))
    rest = [column for column in frame.columns if column not in owner]
    owner |= {column: _factor(frame, column, notes) for column in rest if _is_text(frame, column)}
    factors = {column: item for column, item in owner.items() if isinstance(item, Categorical)}
    unused = [
        column for column in frame.columns if _is_unused(frame, column, owner.get(column), declared, notes)
    ]
    for column in rest:
        if column in factors:
            when = _branch(frame, column, blanks(frame[column]), factors, notes)
            owner[column] = replace(factors[column], when=when)
        else:
            values = to_numbers(frame, column, missing=np.ones(len(frame), dtype=bool))
            when = None if column in unused else _branch(frame, column, np.isnan(values), factors, notes)
            owner[column] = replace(_number(column, values[~np.isnan(values)], notes), when=when)
    return list(dict.fromkeys([*(owner[column] for column in frame.columns), *declared]))


def _is_unused(
    frame: pd.DataFrame, column: str, item: Input | None, declared: Sequence[Input], notes: list[str]
) -> bool:
    """Whether a column is blank at some cheaper fidelities, and only there."""
    unused = unused_at_cheap_levels(frame, column, declared)
    if not unused.any() or (item is not None and item.when) or blanks(frame[column])[~unused].any():
        return False
    text = f"Input {column!r} is blank at a cheaper level of the fidelity."
    if not isinstance(item, Continuous | None):
        raise InputError(f"{text} Only a number may be. Fill in what the cheap simulator is most like.")
    notes.append(
        f"{text} Those runs were taken to stand for the middle of its range, and its effect is learnt from the finer "
        "runs."
    )
    return True


def _curve_names(frame: pd.DataFrame, columns: list[str]) -> list[str]:
    maps = map_groups(columns)
    names = [*maps, *(column for column in columns if holds_curves(frame[column]))]
    for name, group in column_groups(columns, "[]").items():
        if len(group) > 1 and sorted(group.values()) == list(range(len(group))):
            names.append(name)
    for name, group in column_groups(columns, "()").items():
        # x(1), x(2), x(3) is how MATLAB and Fortran name the elements of a vector.
        if len(group) > 2 and sorted(group.values()) != list(range(1, len(group) + 1)):
            names.append(name)
    return list(dict.fromkeys(names))


def _curve(frame: pd.DataFrame, name: str, notes: list[str]) -> Functional:
    """Splines, if a few are enough. Shapes lose nothing, and so need no note."""
    if is_map(frame, name):
        return Shaped.of(name, samples_of(frame, name))
    item = guess_curve(frame, name)
    coefficients, errors = read_curve(frame, item)
    if errors.any() and len(frame) > 1:
        with suppress(InputError):  # curves that each have their own domain
            if _is_too_coarse(item, samples := samples_of(frame, name)):
                return Shaped.of(name, samples)
    lower, upper = _range(coefficients)
    notes.append(
        f"Input {name!r} was taken as a curve on [{item.domain[0]:g}, {item.domain[1]:g}], described by "
        f"{item.size} B-splines of order {item.order}. Declare it in `space` to change that."
    )
    return replace(item, lower=lower, upper=upper)


def _is_too_coarse(item: Functional, samples: Samples) -> bool:
    """Whether its splines miss some of what tells the runs apart."""
    root = samples.root_weights
    centred = ((samples.values - samples.values.mean(axis=0)) * root).T
    basis = item.basis(samples.points[:, 0]) * root[:, None]
    missed = centred - basis @ np.linalg.lstsq(basis, centred)[0]
    return bool(np.linalg.norm(missed) > _MISSED * np.linalg.norm(centred))


def _is_text(frame: pd.DataFrame, column: str) -> bool:
    """Whether a column is a factor, as opposed to numbers, perhaps with a mistake among them."""
    cells = frame[column]
    if is_numeric(cells) or isinstance(cells.dtype, pd.CategoricalDtype):
        return not is_numeric(cells)
    filled = cells[~blanks(cells)].tolist()
    words, count = [cell for cell in filled if parse_number(cell) is None], sum(map(is_number, filled))
    if not all(isinstance(word, str) for word in words):
        return False
    if words and all(_DRESSED_NUMBER.fullmatch(word.strip()) for word in words):
        return False
    return count < len(words) or (count == 0 and bool(filled))


def _factor(frame: pd.DataFrame, column: str, notes: list[str]) -> Categorical:
    cells = frame[column][~blanks(frame[column])]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        levels = list(cells.cat.remove_unused_categories().cat.categories)
        return Categorical(column, tuple(_spelt_once(levels, cells, notes)))
    levels = sorted({level_key(cell): as_level(cell) for cell in cells}.values(), key=str)
    levels = _spelt_once(levels, cells, notes)
    if len(cells) >= _ENOUGH_RUNS and len(levels) > 0.8 * len(cells):
        raise InputError(
            f"In {source_of(frame)}, column {column!r} holds different text in nearly every row "
            f"({listing(levels, most=3)}), so it cannot be a factor. If it names the runs, call it 'run'. "
            "Otherwise write it as plain numbers, remove it, or declare its levels in `space`."
        )
    spellings: dict[str, Level] = {}
    for level in levels:
        if (other := spellings.setdefault(spelling(level).casefold(), level)) != level:
            row = [as_level(cell) for cell in frame[column]].index(level)
            problem = f"{level!r} and {other!r} differ only in case. Spell them alike, or declare the levels."
            raise cell_error(frame, row, column, problem)
    notes.append(f"Input {column!r} was taken as categorical, with levels {listing(levels)}.")
    return Categorical(column, tuple(levels))


def _spelt_once(levels: list[Level], cells: pd.Series, notes: list[str]) -> list[Level]:
    """The levels without those that are only a rarer way of writing another."""
    counts = Counter(map(level_key, cells))
    usual: dict[str, Level] = {}
    for level in sorted(levels, key=lambda level: (-counts[level_key(level)], not str(level).isascii())):
        if (other := usual.setdefault(spelling(level), level)) != level:
            notes.append(
                f"In input {cells.name!r}, {level!r} was read as {other!r}. Declare the levels to keep them apart."
            )
    return [level for level in levels if level in usual.values()]


def _branch(
    frame: pd.DataFrame, column: str, blank: BoolArray, factors: dict[str, Categorical], notes: list[str]
) -> tuple[str, Level] | None:
    """The level of a factor at which, and only at which, a column is filled in."""
    if not blank.any():
        return None
    if blank.all():
        raise InputError(f"In {source_of(frame)}, column {column!r} is empty. Fill it in or remove it.")
    hint = "If this input exists only at one level of another, declare that with `when` in `space`."
    for name, parent in factors.items():
        codes = [parent.find(cell) for cell in frame[name]]
        keys = np.array(["" if code is None else level_key(parent.levels[code]) for code in codes])
        unset = blanks(frame[name])
        # The parent must exist in more runs than its branch, which rules out cycles.
        if unset.sum() < blank.sum() and not unset[~blank].any():
            for level in parent.levels:
                if np.array_equal(keys == level_key(level), ~blank):
                    where = f"{parent.name!r} is {level!r}"
                    notes.append(f"Input {column!r} was taken to exist only where {where}.")
                    return parent.name, level
            if len(set(keys[blank])) == 1 < blank.sum() and set(keys[blank]).isdisjoint(keys[~blank]):
                levels = listing(np.unique(keys[~blank]))
                hint = f"It is given where {name!r} is {levels}, but an input can depend on one level only."
    problem = f"the value is missing. Fill it in or remove the run. {hint}"
    raise cell_error(frame, int(blank.argmax()), column, problem)


def _is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= 4 * np.spacing(np.abs(values).max()))


def _range(values: Array) -> tuple[float, float]:
    """The least and greatest value, or a range around a constant that scales with its units."""
    margin = (abs(values.flat[0]) or 1.0) / 2 if _is_constant(values) else 0.0
    return float(values.min() - margin), float(values.max() + margin)


def _unevenness(values: Array) -> float:
    """Kolmogorov's distance of the distinct values from an even spread over their range."""
    distinct = np.unique(values)
    return np.abs((distinct - distinct[0]) / np.ptp(distinct) - np.linspace(0, 1, len(distinct))).max()


def _number(name: str, values: Array, notes: list[str]) -> Continuous:
    lower, upper = _range(values)
    if _is_constant(values):
        return Continuous(name, lower, upper, values=(values[0],))
    if len(np.unique(values)) == 2 and len(values) >= _ENOUGH_RUNS:
        return Continuous(name, lower, upper, values=(lower, upper))
    positive = values[values > 0]
    least = positive.min(initial=np.inf)
    spans_decades = lower >= 0 and 1000 * least <= upper * (1 + 1e-12)
    if not (spans_decades and _unevenness(np.log(positive)) < _unevenness(values) / 2):
        return Continuous(name, lower, upper)
    offset = 0.0 if lower > 0 else float(least)
    notes.append(
        f"Input {name!r} spans {np.log10(upper / least):.0f} decades and was put on a log scale"
        + (f", after adding {offset:.3g} for the sake of its zeros." if offset else ".")
    )
    return Continuous(name, lower, upper, log=True, offset=offset)
