"""Find the curves and maps among a table's inputs, and project them onto their B-splines or their shapes."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import cell_error, parse_number, source_of, to_matrix
from bayesfgp.data.files.masks import unmasked
from bayesfgp.data.space.inputs import Functional
from bayesfgp.data.space.samples import map_groups, read_samples
from bayesfgp.data.space.shapes import Samples, Shaped
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, find_names, listing

_DEFAULT_SIZE = 7  # the basis of Muehlenstaedt, Fruth and Roustant's examples
# Each coefficient is a dimension of the design, so a longer vector is rather a sampled curve.
_LARGEST_SIZE = 12


def column_groups(columns: Iterable[str], brackets: str) -> dict[str, dict[str, float]]:
    """Columns such as ``f(0.25)``, as {"f": {column: 0.25}}. `brackets` is "()" or "[]"."""
    groups: dict[str, dict[str, float]] = {}
    pattern = re.compile(rf"(.+?) ?\{brackets[0]}([^()\[\]]+)\{brackets[1]}")
    for column in columns:
        if parts := pattern.fullmatch(column):
            position = parse_number(parts[2].replace(",", "."))
            if position is not None and np.isfinite(position):
                groups.setdefault(parts[1], {})[column] = position
    return groups


def holds_curves(column: pd.Series) -> bool:
    """Whether the cells of a column are callables or vectors."""
    first = column.iloc[0] if column.dtype == object and len(column) else None
    return callable(first) or isinstance(first, list | tuple | np.ndarray | pd.Series)


def curve_columns(frame: pd.DataFrame, name: str) -> list[str]:
    """The columns that give the curve `name`, in whichever form; none if it is not there."""
    columns = list(frame.columns)
    found: str | None
    groups: dict[str, Any]
    for groups in (column_groups(columns, "[]"), map_groups(columns), column_groups(columns, "()")):
        if found := find_name(name, groups):
            return sorted(groups[found], key=groups[found].__getitem__)
    found = find_name(name, frame.columns)
    return [found] if found else []


def guess_curve(frame: pd.DataFrame, name: str) -> Functional:
    """A description of an undeclared curve. Its range is left for the caller to set."""
    columns, domain = curve_columns(frame, name), (0.0, 1.0)

    def splines(size: int) -> Functional:
        return Functional(name, size, order=min(4, size), domain=domain)

    if columns == [name]:
        first = frame[name].iloc[0]
        if not isinstance(first, pd.Series):
            return splines(_DEFAULT_SIZE if callable(first) or len(first) > _LARGEST_SIZE else len(first))
        size, domain = min(len(first), _DEFAULT_SIZE), (first.index.min(), first.index.max())
    elif columns[0].endswith("]"):
        size = len(columns)
    else:
        t = _positions(columns)
        size, domain = min(len(t), _DEFAULT_SIZE), (t[0], t[-1])
        while size > 2 and np.linalg.cond(splines(size).basis(t)) > 100:
            size -= 1  # bunched samples leave some of the splines undetermined
    return splines(size)


def samples_of(frame: pd.DataFrame, name: str, like: Shaped | None = None) -> Samples:
    """The values of a curve or a map that `is_sampled`."""
    columns = curve_columns(frame, name)
    places = next(iter(map_groups(columns).values()), None)
    if columns == [find_name(name, columns)]:
        return read_samples(frame, columns, None, like)
    return read_samples(
        frame, columns, np.array([*places.values()]) if places else _positions(columns)[:, None], like
    )


def is_map(frame: pd.DataFrame, name: str) -> bool:
    columns = curve_columns(frame, name)
    return bool(map_groups(columns)) or (len(frame) > 0 and np.ndim(frame[columns[0]].iloc[0]) == 2)


def is_sampled(frame: pd.DataFrame, item: Functional) -> bool:
    """Whether the table gives its values, rather than its coefficients."""
    columns = curve_columns(frame, item.name)
    if columns != [find_name(item.name, columns)]:
        return columns[0].endswith(")")
    first = frame[columns[0]].iloc[0] if len(frame) else ()
    is_bare = not isinstance(first, pd.Series) and np.shape(first) == (item.size,)
    return not is_bare or (isinstance(item, Shaped) and len(item.points) == item.size)


def read_curve(frame: pd.DataFrame, item: Functional) -> tuple[Array, Array]:
    """The coefficients (n, size), and each run's root-mean-square projection error (n,)."""
    columns = curve_columns(frame, item.name)
    if isinstance(item, Shaped) and is_sampled(frame, item):
        return item.coefficients(samples_of(frame, item.name, item).values), np.zeros(len(frame))
    if is_map(frame, item.name):
        raise InputError(
            f"In {source_of(frame)}, {item.name!r} is a map, which splines cannot be. Leave it out of `space`."
        )
    if columns == [find_name(item.name, columns)]:
        coefficients, errors = np.empty((len(frame), item.size)), np.empty(len(frame))
        for row, cell in enumerate(frame[columns[0]]):
            try:
                coefficients[row], errors[row] = _project_cell(item, cell)
            except InputError as error:
                raise cell_error(frame, row, columns[0], str(error)) from None
        return coefficients, errors
    if columns[0].endswith(")"):
        return _project(item, _positions(columns), to_matrix(frame, columns))
    if len(columns) != item.size or None in find_names(item.columns, columns):
        raise InputError(
            f"The curve {item.name!r} needs the columns {item.columns[0]} to {item.columns[-1]}, "
            f"but {source_of(frame)} has {listing(columns)}."
        )
    return to_matrix(frame, columns), np.zeros(len(frame))


def _positions(columns: list[str]) -> Array:
    (group,) = column_groups(columns, "()").values()
    return np.array(list(group.values()))


def _project_cell(item: Functional, cell: object) -> tuple[Array, Array | float]:
    start, end = item.domain
    if callable(cell):
        u, weights = item.quadrature(16)
        t = start + u * (end - start)
        return _project(item, t, _finite([cell(point) for point in t.tolist()]), weights)
    values = _finite(cell)
    if isinstance(cell, pd.Series):
        return _project(item, _finite(cell.index), values)
    if len(values) == item.size:
        return values, 0.0
    return _project(item, np.linspace(start, end, len(values)), values)


def _finite(cell: object) -> Array:
    try:
        values = np.asarray(unmasked(cell), dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError("a curve must be a function or a vector, and all its values finite numbers.")
    return values


def _project(item: Functional, t: Array, values: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Least squares in L², for `values` (..., len(t)); samples are weighted by the trapezium rule."""
    if weights is None:
        order = np.argsort(t)
        t, values = t[order], values[..., order]
        padded = np.pad(t, 1, mode="edge")
        weights = padded[2:] - padded[:-2] if t[-1] > t[0] else np.ones(len(t))
    root = np.sqrt(weights / weights.sum())
    basis = item.basis(t) * root[:, None]
    if np.linalg.matrix_rank(basis, rtol=1e-8) < item.size:
        raise InputError(
            f"{len(t)} samples of the curve {item.name!r} do not determine its {item.size} coefficients. "
            "Sample it more finely across the whole domain, or declare a smaller `size`."
        )
    coefficients = (values * root) @ np.linalg.pinv(basis).T
    return coefficients, np.linalg.norm(coefficients @ basis.T - values * root, axis=-1)
