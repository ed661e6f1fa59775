"""Find the measured outputs among the columns of a table, whether it is wide or long."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesfgp.data.files import to_matrix
from bayesfgp.data.files.cells import cell_error, source_of
from bayesfgp.data.files.dates import with_dates_counted
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.data.runs.nodes import find_coordinates
from bayesfgp.data.runs.outputs import curve_label, header_point
from bayesfgp.data.runs.steps import is_time_name
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, find_names, listing, tidy


@dataclass(frozen=True, eq=False)
class Measured:
    """The `columns` that hold measurements, and the `output` and `index` of each cell (rows, columns).

    `used` also has the columns that say so. `names` are the table's own, for what the runs left unnamed.
    """

    columns: list[str]
    output: IntArray
    index: Array
    used: list[str]
    names: dict[str, str]


def _unmatched(frame: pd.DataFrame, wanted: str, free: list[str]) -> InputError:
    return InputError(
        f"In {source_of(frame)}, there is no column for {wanted}. Beside the controls it has "
        f"{listing(free)}. Rename the right one, or remove the others."
    )


def _wide_curves(frame: pd.DataFrame, layout: Layout, free: list[str]) -> Measured | None:
    """Columns named for points of the index, as "0.25" or "stress(0.25)"."""
    names, found = layout.output_names, {}
    curves = {label[0] for label in map(curve_label, free) if label}
    if names == ["y"] and len(curves) > 1:  # a nameless curve goes by any name, but by only one
        raise _unmatched(frame, "a single curve", sorted(curves))
    for column in free:
        point, label = header_point(column), curve_label(column)
        name, *at = (names[0], point) if point is not None and len(names) == 1 else label or ("",)
        known = names[0] if names == ["y"] else find_name(name, names)
        if known and len(at) == len(layout.coordinates):
            found[column] = names.index(known), at
    if not found:
        return None
    output, index = map(np.array, zip(*found.values(), strict=True))
    own = {"y": curves.pop()} if names == ["y"] and curves else {}
    output, index = np.tile(output, (len(frame), 1)), np.tile(index, (len(frame), 1, 1))
    return Measured([*found], output, index, [*found], own)


def _index_columns(frame: pd.DataFrame, layout: Layout, free: list[str], notes: list[str]) -> list[str]:
    dims = layout.coordinates
    found = [name for name in find_coordinates([dim.removesuffix("_index") for dim in dims], free) if name]
    if len(found) == len(dims):
        return found
    # An index that came as a header of numbers has no name to look for.
    taken = [*layout.output_names, "output", "value", "measured"]
    others = [name for name in free if not find_name(name, taken)]
    usual = [name for name in others if is_time_name(name)]
    usual = usual or list(with_dates_counted(frame[others]).attrs.get("dates", ()))
    if len(dims) == 1 and dims[0] == "index" and usual:
        found = usual[:1]
    elif dims[0] in ("index", "index_1") and len(others) == len(dims) + (len(others) == len(free)):
        found = others[: len(dims)]
    else:
        raise _unmatched(frame, f"the curves' {listing(dims)}", free)
    notes.append(f"In {source_of(frame)}, column {listing(found)} was taken as the index of the curves.")
    return found


def index_points(frame: pd.DataFrame, column: str, units: str | None) -> Array:
    """The numbers in a column for an index with these `units`. Dates count if the runs had dates too."""
    counted = with_dates_counted(frame[[column]])
    is_alike = counted.attrs.get("dates") == {column: units}
    return to_matrix(counted if is_alike else frame, [column])[:, 0]


def named_in_rows(frame: pd.DataFrame, column: str, names: list[str]) -> IntArray:
    which, cells = pd.factorize(frame[column], use_na_sentinel=False)
    found = [find_name(tidy(cell), names) for cell in cells]
    if None in found:
        bad = found.index(None)
        problem = f"{cells[bad]!r:.60} is not an output. Choose from {listing(names)}."
        raise cell_error(frame, int(np.argmax(which == bad)), column, problem)
    return np.array([names.index(str(name)) for name in found])[which, None]


def find_measured(frame: pd.DataFrame, layout: Layout, free: list[str], notes: list[str]) -> Measured:
    """The measurements among the `free` columns, which are those that give no input."""
    if isinstance(layout, MeshLayout) and layout.by_axes is not layout:
        is_by_axes = all(find_names(layout.mesh_dims, free)) or any(map(curve_label, free))
        if is_by_axes and not all(find_coordinates(layout.mesh.names, free)):
            measured = find_measured(frame, layout.by_axes, free, notes)
            return replace(measured, index=layout.located(measured.index))
    if layout.is_curve and (wide := _wide_curves(frame, layout, free)):
        return wide
    steps = _index_columns(frame, layout, free, notes) if layout.is_curve else []
    names, free = layout.output_names, [name for name in free if name not in steps]
    matches = find_names(names, free)
    found = {column: matches.index(column) for column in free if column in matches}
    kind, value = find_name("output", free), find_name("value", free) or find_name("measured", free)
    used = [*steps]
    if found:
        columns, output = [*found], np.tile([*found.values()], (len(frame), 1))
    elif kind and (value or len(free) == 2):
        columns, used = [value or next(name for name in free if name != kind)], [*steps, kind]
        output = named_in_rows(frame, kind, names)
    elif len(names) == 1 and (value or (names == ["y"] and len(free) == 1)):
        columns, output = [value or free[0]], np.zeros((len(frame), 1), dtype=np.int64)
        notes.append(f"In {source_of(frame)}, column {columns[0]!r} was taken as the output.")
    else:
        raise _unmatched(frame, f"the output {listing(names)}", free)
    points = [
        index_points(frame, step, layout.units.get(dim))
        for dim, step in zip(layout.coordinates, steps, strict=True)
    ]
    index = np.reshape(points, (len(steps), len(frame))).T
    own = {dim: step for dim, step in zip(layout.coordinates, steps, strict=True) if dim.startswith("index")}
    if names == ["y"] and columns[0] != value:
        own["y"] = columns[0]
    return Measured(columns, output, np.repeat(index[:, None], len(columns), axis=1), used + columns, own)
