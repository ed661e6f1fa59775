"""Find the layout of outputs that come with one row a run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import cell_error, parse_number, source_of, to_matrix
from bayesfgp.data.files.dimensions import run_dim
from bayesfgp.data.files.frames import as_array, default_output_names, has_names, is_xarray
from bayesfgp.data.files.labels import as_labels
from bayesfgp.data.files.limits import check_size
from bayesfgp.data.files.table import Opened, as_table
from bayesfgp.data.runs.layout import Layout, as_index, index_dim, index_parts
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, match_name
from bayesfgp.support.types import IndexLike

_AT_POINT = re.compile(r"(.+?) ?\(([^()]+)\)")
_MAP_DIMS = ("index_1", "index_2")


class OutputTable(NamedTuple):
    """Outputs `y` (n, m). The index of `rows` labels the runs; `named` says that the columns had labels."""

    y: Array
    layout: Layout
    rows: pd.DataFrame
    named: bool = True


def header_point(name: str) -> float | None:
    """The point of an index that a column name stands for, as in "0.25" or "t=0.25"."""
    text = re.sub(r"^[^\W\d]\w* ?= ?", "", name)
    point = parse_number(text) if re.search(r"\d", text) else None
    return point if point is not None and np.isfinite(point) else None


def curve_label(name: str) -> tuple[Any, ...] | None:
    """The curve and the point in a column name such as "stress(0.25)" or "heat(1, 2)"."""
    parts = _AT_POINT.fullmatch(name)
    points = [header_point(part.strip()) for part in parts[2].split(",")] if parts else []
    return (parts[1], *points) if parts and len(points) <= 2 and None not in points else None


def _several(names: list[str]) -> Layout:
    return Layout(names[0]) if len(names) == 1 else Layout("y", ("output",), {"output": np.array(names)})


def gridded(names: list[str], axes: dict[str, Any]) -> Layout:
    """The layout of one or more curves or maps."""
    several = _several(names)
    return Layout(several.name, (*several.dims, *axes), several.coords | axes)


def from_table(frame: pd.DataFrame) -> OutputTable:
    """Outputs from a table, whose header gives their names, the index of a curve, or both."""
    names = list(frame.columns)
    check_size(len(frame), len(names))
    if not names:
        raise InputError(f"There are no outputs in {source_of(frame)}.")
    if not has_names(frame) or names == ["0"]:
        names = default_output_names(len(names))
        frame = frame.set_axis(names, axis=1)
        return OutputTable(to_matrix(frame, names, missing=True), _several(names), frame, named=False)
    y, points = to_matrix(frame, names, missing=True), [header_point(name) for name in names]
    if None not in points and len(names) > 1:
        return OutputTable(y, gridded(["y"], {"index": points}), frame)
    if 0 < points.count(None) < len(points) / 2:
        odd = [name for name, point in zip(names, points, strict=True) if point is None]
        raise InputError(
            f"The header of {source_of(frame)} is the index of a curve, except for {listing(odd)}. "
            "Correct or remove that, or call it 'run' if it labels the runs."
        )
    labels = [label for label in map(curve_label, names) if label]
    if len(labels) == len(names) and len(set(map(len, labels))) == 1:
        curves, *axes = (list(dict.fromkeys(part)) for part in zip(*labels, strict=True))
        grid = pd.MultiIndex.from_product([curves, *axes])
        if len(grid) == len(set(labels)) == len(labels) > len(curves):
            dims = _MAP_DIMS if len(axes) == 2 else ("index",)
            layout = gridded(curves, dict(zip(dims, axes, strict=True)))
            return OutputTable(y[:, pd.MultiIndex.from_tuples(labels).get_indexer(grid)], layout, frame)
    return OutputTable(y, _several(names), frame)


def from_arrays(opened: Opened, index: IndexLike | None) -> OutputTable | None:
    """Outputs that a table cannot hold or would not describe in full; None for any others."""
    content = opened.content
    if is_xarray(content):
        return _from_xarray(content, opened.name)
    if isinstance(content, Mapping):
        return _from_mapping(content, opened.name)
    array = as_array(content) if isinstance(content, np.ndarray | list | tuple) else None
    if array is None or array.ndim < 3:
        return None
    if array.shape[-1] == 1:
        array = array[..., 0]
    dims = {2: ["index"], 3: list(_MAP_DIMS), 4: ["output", *_MAP_DIMS]}.get(array.ndim)
    if dims is None:
        raise InputError(
            f"A run's output can be at most several maps, but {opened.name} has shape {array.shape}."
        )
    if array.ndim == 3 and index is not None and len(index_parts(index)) == 1:
        dims = ["output", "index"]
    axes = {dim: np.arange(length) for dim, length in zip(dims, array.shape[1:], strict=True)}
    names = default_output_names(len(axes.pop("output", [0])))
    check_size(len(array), (layout := gridded(names, axes)).size)
    return as_block([array], layout, opened.name)._replace(named=False)


def as_block(arrays: list[Array], layout: Layout, source: str, labels: Array | None = None) -> OutputTable:
    """A copy of some arrays (runs, ...), side by side."""
    index = pd.RangeIndex(len(arrays[0])) if labels is None else as_labels(labels).rename("run")
    rows = pd.DataFrame(index=index)
    rows.attrs["source"] = source
    if odd := [array.dtype for array in arrays if array.dtype.kind not in "fiub"]:
        raise InputError(f"The values in {source} must be real numbers, but their type is {odd[0]}.")
    width = layout.size // len(arrays)
    y = np.ascontiguousarray(np.hstack([array.reshape(len(array), width) for array in arrays], dtype=float))
    if np.isinf(y).any():
        row, column = np.argwhere(np.isinf(y))[0]
        problem = "the value is infinite. Correct it or make it NaN."
        raise cell_error(rows, row, layout.labels[column], problem)
    return OutputTable(y, layout, rows)


def _unlike(source: str, shapes: dict[str, object]) -> InputError:
    return InputError(
        f"The outputs in {source} must share one shape and index, but they have {shapes}. "
        "Put them on one grid, or fit one emulator for each kind."
    )


def _from_mapping(content: Mapping[Any, Any], source: str) -> OutputTable | None:
    if all(np.ndim(value) < 2 or np.shape(value)[1:] == (1,) for value in content.values()):
        return None
    blocks = {}
    for name, value in content.items():
        opened = Opened(value, f"{source} ({name})")
        if np.ndim(value) >= 2:
            blocks[str(name)] = from_arrays(opened, None) or from_table(as_table(opened))
    first, *others = blocks.values()
    layout, named = first.layout, first.named
    axes = layout.axes or {"index": np.arange(layout.size)}
    vectors = {name: value for name, value in content.items() if str(name) not in blocks}
    if len(vectors) == 1 and np.shape(*vectors.values()) == (layout.size,) != (len(first.y),):
        name, points = vectors.popitem()  # the index, stored beside the curves
        axes, named = {index_dim(name): points}, True
    alike = all(b.layout.labels == layout.labels and b.rows.index.equals(first.rows.index) for b in others)
    if vectors or not alike or (first.named and "output" in layout.dims):
        raise _unlike(source, {name: np.shape(value) for name, value in content.items()})
    y = np.hstack([block.y for block in blocks.values()])
    return OutputTable(y, gridded(list(blocks), axes), first.rows, named)


def _from_xarray(data: Any, source: str) -> OutputTable | None:
    runs = run_dim(data)
    if hasattr(data, "data_vars"):
        data = data[[name for name in data.data_vars if runs in data[name].dims]]
        if all(array.ndim < 2 for array in data.values()):
            return None
        if len({frozenset(array.dims) for array in data.values()}) > 1:
            raise _unlike(source, {name: array.dims for name, array in data.items()})
        data = data.to_dataarray("output") if len(data) > 1 else next(iter(data.values()))
    if data.ndim < 2:
        return None
    others = [dim for dim in data.dims if dim != runs]
    text = [dim for dim in others if dim == "output" or pd.Index(data[dim].values).inferred_type == "string"]
    numeric = [dim for dim in others if dim not in text]
    if len(text) > 1 or len(numeric) > 2:
        raise InputError(
            f"A run's output can be at most several maps, but {source} has the dimensions {data.dims}."
        )
    name = "y" if data.name is None else str(data.name)
    names = [name]
    if text and text[0] in data.coords:
        names = [str(label) for label in data[text[0]].values]
    elif text:
        names = [f"y{k + 1}" for k in range(data.sizes[text[0]])]
    layout = gridded(names, {index_dim(dim): data[dim].values for dim in numeric})
    layout = replace(layout, name=name) if len(names) > 1 else layout
    labels = data[runs].values if runs in data.coords else None
    named = any(dim in data.coords for dim in others)
    check_size(data.sizes[runs], layout.size)
    return as_block([data.transpose(runs, *text, *numeric).values], layout, source, labels)._replace(
        named=named
    )


def with_only(block: OutputTable, wanted: Sequence[str]) -> OutputTable:
    """The outputs of these names; or all, if there are no names. Outputs that came without names are given them."""
    layout = block.layout
    if not wanted:
        return block
    if len(wanted) == len(layout.output_names) and (not block.named or layout.output_names == ["y"]):
        return block._replace(layout=replace(layout.only(list(wanted)), origin=layout.origin))
    names = list(dict.fromkeys(match_name(name, layout.output_names, what="output") for name in wanted))
    positions = [layout.output_names.index(name) for name in names]
    y = block.y.reshape(len(block.y), len(layout.output_names), -1)[:, positions]
    return block._replace(y=y.reshape(len(y), -1), layout=layout.only(names))


def with_given_index(layout: Layout, index: IndexLike | None) -> Layout:
    """The layout that `index=` asks for, over the same flat columns."""
    parts = [(name, as_index(points)) for name, points in index_parts(index)]
    if len(parts) > 2:
        raise InputError(f"An index has one axis for a curve or two for a map, but got {len(parts)}.")
    usual = ("index",) if len(parts) == 1 else _MAP_DIMS
    dims = layout.index_dims if len(layout.index_dims) == len(parts) else usual
    if {name for name, _ in parts} == set(dims):
        parts.sort(key=lambda part: dims.index(str(part[0])))
    shape, expected = tuple(len(points) for _, points in parts), tuple(map(len, layout.axes.values()))
    if shape != expected and (len(expected) > 1 or np.prod(shape) != np.prod(expected or layout.size)):
        raise InputError(
            f"`index` has {' × '.join(map(str, shape))} points, but each run has "
            f"{' × '.join(map(str, expected or [layout.size]))} values. Give one point for each."
        )
    axes = {dim if name is None else index_dim(name): at for dim, (name, at) in zip(dims, parts, strict=True)}
    return gridded(layout.output_names if layout.is_curve else [layout.name], axes)


def in_order(block: OutputTable, index: IndexLike | None, notes: list[str]) -> OutputTable:
    """The outputs with `index=` applied, and every index increasing and without repeats."""
    layout = block.layout if index is None else with_given_index(block.layout, index)
    take, coords = np.arange(layout.size).reshape(layout.shape), dict(layout.coords)
    for dim in layout.index_dims:
        axis, given = layout.dims.index(dim), layout.coords[dim]
        coords[dim], first, inverse = np.unique(given, return_index=True, return_inverse=True)
        for repeat in np.flatnonzero(first[inverse] != np.arange(len(given))):
            one, other = (block.y[:, take.take(k, axis)] for k in (repeat, first[inverse[repeat]]))
            if not np.array_equal(one, other, equal_nan=True):
                raise InputError(
                    f"The index has the point {given[repeat]:g} twice, with different outputs in "
                    f"{source_of(block.rows)}. Keep one, or write the index with more digits."
                )
        if len(first) < len(given):
            notes.append(f"The index repeats {len(given) - len(first)} of its points, which were read once.")
        if (np.diff(first) < 0).any():
            notes.append("The index was sorted into increasing order.")
        take = take.take(first, axis)
    result = Layout(layout.name, layout.dims, coords)
    if result == block.layout:
        return block
    origin = (block.layout.labels, tuple(take.ravel().tolist()))
    return block._replace(y=block.y[:, take.ravel()], layout=replace(result, origin=origin))
