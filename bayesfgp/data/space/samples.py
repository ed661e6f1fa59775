"""Read the values of an input curve or map, in whichever form a table has them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import cell_error, parse_number, source_of, to_matrix
from bayesfgp.data.files.masks import unmasked
from bayesfgp.data.space.shapes import Samples, Shaped
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

_CALLS = 257  # of a function, whose detail is then kept down to a hundredth of its domain
_AT_PLACE = re.compile(r"(.+?) ?\(([^(),]+),([^(),]+)\)")


def map_groups(columns: Iterable[str]) -> dict[str, dict[str, tuple[float, float]]]:
    """Columns such as ``g(0.1, 0.2)``, as {"g": {column: (0.1, 0.2)}}. Those like ``g(0,5)`` have a decimal comma."""
    groups: dict[str, dict[str, tuple[float, float]]] = {}
    for column in columns:
        if parts := _AT_PLACE.fullmatch(column):
            u, v = parse_number(parts[2].strip()), parse_number(parts[3].strip())
            if u is not None and v is not None and np.isfinite(u + v):
                groups.setdefault(parts[1], {})[column] = (u, v)
    return {
        name: own for name, own in groups.items() if not all(re.search(r"\(-?\d+,\d+\)$", one) for one in own)
    }


def _of_cell(cell: object, domain: Array) -> Samples:
    """`domain` (2, dimensions) is where a bare array or a function is taken to lie."""
    if callable(cell):
        t = np.linspace(domain[0, 0], domain[1, 0], _CALLS)
        cell = pd.Series([cell(point) for point in t.tolist()], t)
    try:
        values = np.asarray(unmasked(cell), dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim not in (1, 2) or min(values.shape) < 2 or np.isinf(values).any():
        raise InputError("a curve must be a function or a vector, and a map a 2-D array, of finite numbers.")
    if isinstance(cell, pd.Series):
        order = np.argsort(t := cell.index.to_numpy(dtype=float))
        return Samples(t[order, None], values[None, order])
    axes = [
        np.linspace(low, high, size)
        for (low, high), size in zip(domain.T[[0, -1]], values.shape, strict=False)
    ]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(values.size, -1)
    return Samples(points, values.reshape(1, -1), values.shape if values.ndim > 1 else ())


def _at(samples: Samples, points: Array) -> Array:
    """The values (n, len(points)), by straight lines between those that were given."""
    from scipy.interpolate import RegularGridInterpolator

    own, slack = samples.points, 1e-6 * np.ptp(points, axis=0)
    if own.shape == points.shape and np.all(np.abs(own - points) <= slack):
        return samples.values
    if own.shape[1] != points.shape[1] or (own.shape[1] > 1 and not samples.grid):
        raise InputError(f"give it at the {len(points):,} points that the runs have.")
    low, high = own.min(axis=0), own.max(axis=0)
    if np.any(low > points.min(axis=0) + slack) or np.any(high < points.max(axis=0) - slack):
        raise InputError(
            f"it must reach from {points.min(axis=0).tolist()} to {points.max(axis=0).tolist()}."
        )
    axes = [np.unique(axis) for axis in own.T]
    values = samples.values.T.reshape(*map(len, axes), -1)
    return RegularGridInterpolator(axes, values)(np.clip(points, low, high)).T


def _in_columns(frame: pd.DataFrame, columns: list[str], points: Array) -> Samples:
    sizes = tuple(len(np.unique(axis)) for axis in points.T)
    grid = sizes if len(sizes) > 1 and np.prod(sizes) == len(np.unique(points, axis=0)) == len(points) else ()
    return Samples(points, to_matrix(frame, columns, missing=points.shape[1] > 1), grid)


def read_samples(
    frame: pd.DataFrame, columns: list[str], points: Array | None, like: Shaped | None = None
) -> Samples:
    """Those in some `columns`, which are named for these `points` or else hold whole curves.

    They come at the points of the input that they are `like`, or else at those of the run that has most.
    """
    if points is not None:
        parts, rows = [_in_columns(frame, columns, points)], [0]
    else:
        domain = (
            np.array([[0.0], [1.0]]) if like is None else np.array([like.points.min(0), like.points.max(0)])
        )
        parts, rows = [], list(range(len(frame)))
        for row, cell in enumerate(frame[columns[0]]):
            try:
                parts.append(_of_cell(cell, domain))
            except InputError as error:
                raise cell_error(frame, row, columns[0], str(error)) from None
    common = max(parts, key=lambda one: len(one.points)) if like is None else like
    values = [np.zeros((0, len(common.points)))]
    for row, part in zip(rows, parts, strict=True):
        try:
            values.append(_at(part, common.points))
        except InputError as error:
            raise cell_error(frame, row, columns[0], str(error)) from None
    blank = np.isnan(every := np.vstack(values))
    wrong = blank & (~blank.all(axis=0) if like is None else like.is_known)
    if wrong.any() or blank.all(axis=1).any():
        row, point = np.argwhere(wrong if wrong.any() else blank)[0]
        raise InputError(
            f"In {source_of(frame)}, data row {row + 1}, the input in column {columns[0]!r} is blank at "
            f"{common.points[point].tolist()}. Only a point that is blank in every run may be. Fill it in."
        )
    return Samples(common.points, every, common.grid)
