"""The column that says which version of the simulator made each run."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import parse_number, to_numbers
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.space import Categorical, Fidelity, Input, Space
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing, match_name

# Each level adds a term of its own to the kernel; a column with more is rather a plain input.
_MOST_LEVELS = 8


def _levels(frame: pd.DataFrame, column: str, declared: Input | None) -> tuple:
    """From the cheapest to the finest: numbers by their size, and text in the order that it was declared."""
    if isinstance(declared, Categorical):
        numbers = [parse_number(level) for level in declared.levels]
        if None in numbers or isinstance(declared, Fidelity):
            return declared.levels
        return tuple(declared.levels[k] for k in np.argsort(np.array(numbers)))
    cells = frame[column].dropna().unique()
    if all(parse_number(cell) is None for cell in cells):
        raise InputError(
            f"The fidelity {column!r} holds the text {listing(cells)}, which has no order. Number the levels, with "
            f"the finest largest; or list them from the cheapest, as in fidelity={{{column!r}: ['coarse', 'fine']}}."
        )
    values = np.unique(to_numbers(frame, column)).tolist()
    return tuple(int(value) if value.is_integer() else value for value in values)


def _upside_down(cells: pd.Series, fidelity: Fidelity) -> list[str]:
    """Of numbers that look like the sizes of a mesh or a step, where the least is the finest."""
    name, levels, codes = fidelity.name, fidelity.levels, [fidelity.find(cell) for cell in cells]
    cheap, fine = codes.count(0), codes.count(len(levels) - 1)
    are_whole = all(float(parse_number(level) or 0).is_integer() for level in levels)
    if fine < cheap or (fine == cheap and are_whole):
        return []
    return [
        f"The largest value of {name!r}, {levels[-1]}, was taken as the finest fidelity, and every answer is about "
        f"it. But it has {fine} runs, and {levels[0]} has {cheap}. If the least is the finest, as for a cell's size, "
        f"list the levels from the cheapest: fidelity={ {name: list(levels[::-1])} }."
    ]


def read_fidelity(fidelity: object) -> tuple[str, tuple | None]:
    """The name of its column, and its levels from the cheapest if they are stated."""
    if isinstance(fidelity, str):
        return fidelity, None
    if isinstance(fidelity, Mapping) and len(fidelity) == 1:
        ((name, levels),) = fidelity.items()
        if isinstance(name, str) and np.ndim(levels) == 1:
            return name, tuple(levels)
    raise InputError(
        "`fidelity` is the name of an input column, such as 'mesh', or that name with its levels from the cheapest, "
        f"such as {{'mesh': [0.1, 0.01]}}, not {fidelity!r:.60}."
    )


def with_fidelity(
    frame: pd.DataFrame, declared: list[Input], fidelity: object, notes: list[str]
) -> list[Input]:
    """The declared inputs, with that column as a `Fidelity`."""
    name, stated = read_fidelity(fidelity)
    column = match_name(name, frame.columns, what="input column")
    old = next((item for item in declared if find_name(item.name, [column])), None)
    new = Fidelity(column if old is None else old.name, stated or _levels(frame, column, old))
    if len(new.levels) > _MOST_LEVELS:
        raise InputError(
            f"The fidelity {column!r} has {len(new.levels)} levels, and the limit is {_MOST_LEVELS}. Leave "
            "`fidelity` out, and it will be a plain input."
        )
    if stated is None and not isinstance(old, Fidelity) and None not in map(parse_number, new.levels):
        notes += _upside_down(frame[column], new)
    return [*declared, new] if old is None else [new if item is old else item for item in declared]


def check_levels(space: Space, x: Array, y: Array, layout: Layout) -> None:
    """Refuse a fidelity that has too few runs to tell it from the others, and an output that the finest lacks."""
    if space.fidelity is None:
        return
    counts = np.bincount(space.level_of(x), minlength=space.finest + 1)
    if few := [level for level, runs in zip(space.fidelity.levels, counts, strict=True) if runs < 2]:
        raise InputError(
            f"Each level of the fidelity {space.fidelity.name!r} needs at least 2 runs with outputs, but "
            f"{listing(few)} has fewer. Add runs, or remove that level."
        )
    if (blank := np.flatnonzero(np.isnan(y[space.is_finest(x)]).all(axis=0))).size:
        raise InputError(
            f"Output {listing(layout.labels[k] for k in blank)} is blank at the finest level of the fidelity "
            f"{space.fidelity.name!r}, which is the one that is predicted. Add it to some of those runs, or remove it."
        )
