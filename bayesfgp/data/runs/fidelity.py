"""The column that says which version of the simulator made each run."""

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import parse_number, to_numbers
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
            f"the finest largest; or list them from the cheapest, as in space={{{column!r}: ['coarse', 'fine']}}."
        )
    values = np.unique(to_numbers(frame, column)).tolist()
    return tuple(int(value) if value.is_integer() else value for value in values)


def with_fidelity(frame: pd.DataFrame, declared: list[Input], name: str) -> list[Input]:
    """The declared inputs, with the column of this name as a `Fidelity`."""
    if not isinstance(name, str):
        raise InputError(f"`fidelity` is the name of an input column, such as 'mesh', not {name!r:.60}.")
    column = match_name(name, frame.columns, what="input column")
    old = next((item for item in declared if find_name(item.name, [column])), None)
    new = Fidelity(column if old is None else old.name, _levels(frame, column, old))
    if len(new.levels) > _MOST_LEVELS:
        raise InputError(
            f"The fidelity {column!r} has {len(new.levels)} levels, and the limit is {_MOST_LEVELS}. Leave "
            "`fidelity` out, and it will be a plain input."
        )
    return [*declared, new] if old is None else [new if item is old else item for item in declared]


def check_levels(space: Space, x: Array) -> None:
    """Refuse a fidelity that has too few runs to tell it from the others."""
    if space.fidelity is None:
        return
    counts = np.bincount(space.level_of(x), minlength=space.finest + 1)
    if few := [level for level, runs in zip(space.fidelity.levels, counts, strict=True) if runs < 2]:
        raise InputError(
            f"Each level of the fidelity {space.fidelity.name!r} needs at least 2 runs with outputs, but "
            f"{listing(few)} has fewer. Add runs, or remove that level."
        )
