"""Which output a plot is of, and the points at which one input moves while the others stay."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from types import UnionType
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.scale import SymmetricalLogScale

from bayesfgp.data.files.units import units_in, with_units
from bayesfgp.data.space import Categorical, Continuous, Functional, Space
from bayesfgp.data.space.inputs import Input
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, match_name

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)
# A name, a point of a curve's index, or those by dimension.
Which = str | float | Mapping[str, str | float] | None


def expect(value: object, kind: type | UnionType, source: str) -> None:
    """Refuse anything but the result that a plot is of."""
    if not isinstance(value, kind):
        raise InputError(f"This plot is of {source}, but got a {type(value).__name__}.")


def spaced(count: int, most: int) -> IntArray:
    """At most `most` evenly spaced positions among `count`, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def pick(
    data: Labelled, output: Which, dims: Sequence[Any], name: str, *, leave: int | None = None
) -> tuple[Labelled, str]:
    """The part of `data` that `output=` asks for, and its title. Up to `leave` of `dims` may remain."""
    indices = [dim for dim in dims if dim != "output"]
    if output is None or isinstance(output, Mapping):
        chosen: dict[str, Any] = dict(output or {})
    else:
        chosen = {indices[0] if indices and not isinstance(output, str) else "output": output}
    if "output" in chosen and "output" not in dims:
        match_name(chosen.pop("output"), [str(name)], what="output")
    places = []
    for key, value in chosen.items():
        dim = match_name(key, dims, what="dimension of the output")
        points: np.ndarray = data[dim].values
        if dim == "output":
            name = match_name(value, points.tolist(), what="output")
            data = data.sel(output=name, drop=True)
            continue
        if points.dtype.kind in "OU":  # the labels of nodes
            label = match_name(str(value), map(str, points), what=dim)
            places.append(label)
            data = data.isel({dim: [*map(str, points)].index(label)}, drop=True)
            continue
        if not isinstance(value, Real) or not points.min() <= value <= points.max():
            raise InputError(
                f"{dim!r} runs from {points.min():g} to {points.max():g}, so {value!r} is not on it."
            )
        nearest = int(np.abs(points - value).argmin())
        places.append(f"{dim} = {points[nearest]:.4g} {units_in(data[dim])}".strip())
        data = data.isel({dim: nearest}, drop=True)
    left = [dim for dim in dims if dim in data.dims]
    if leave is not None and (len(left) > leave or "output" in left):
        example = {left[0]: data[left[0]].values[:1].tolist()[0]}
        raise InputError(
            f"There are several outputs along {listing(left)}. Choose among them, as with output={example!r}."
        )
    values = data if isinstance(data, xr.DataArray) else next(iter(data.values()))
    title = with_units(str(name), units_in(values, name))
    return data, f"{title} at {', '.join(places)}" if places else title


def dim_name(data: xr.DataArray | xr.Dataset, dim: Hashable) -> str:
    """A dimension with its units, for an axis."""
    return with_units(str(dim), units_in(data[dim]))


def middle(space: Space) -> Array:
    """The encoded point (width,) at the middle of every range, with each factor at its first level.

    A fidelity is the finest.
    """
    x = np.full(space.width, 0.5)
    for item in space:
        if isinstance(item, Categorical):
            x[space.slices[item.name]] = 0
    return space.at_finest(space.from_uniform(x))[0]


def stops(item: Input, count: int) -> tuple[Array, Array]:
    """Values across an input's range, encoded and in the user's units. A curve is level at each."""
    if isinstance(item, Categorical):
        return np.arange(len(item.levels), dtype=float), np.array(item.levels, dtype=object)
    unit = np.linspace(0, 1, count)
    if isinstance(item, Functional):
        return unit, item.lower + unit * (item.upper - item.lower)
    if item.values:
        unit = item.to_unit(item.values)[spaced(len(item.values), count)]
    return unit, item.from_unit(unit)


def sweep(space: Space, start: Array, item: Input, codes: Array) -> Array:
    """Encoded points like `start`, with one input at each of `codes`. A branch gets its parent's level."""
    x = np.tile(start, (len(codes), 1))
    for other in space:
        if isinstance(other, Categorical):  # an absent factor may come into being, at its first level
            x[:, space.slices[other.name]] %= len(other.levels)
    own = np.arange(space.width)[space.slices[item.name]]
    x[:, own[[np.diag(item.gram()).argmax()]] if isinstance(item, Shaped) else own] = codes[:, None]
    while item.when is not None:
        parent = space[item.when[0]]
        assert isinstance(parent, Categorical)
        x[:, space.slices[parent.name]] = parent.code(item.when[1])
        item = parent
    return space.mask_absent(x)


def axis_name(item: Input) -> str:
    if isinstance(item, Shaped):
        return f"{item.name}, along its largest shape"
    return with_units(item.name, item.units) + ", held level" * isinstance(item, Functional)


def axis_scale(item: Input) -> str | SymmetricalLogScale:
    """For Matplotlib. A log axis cannot show zero, so one that has an offset is straight below that."""
    if not isinstance(item, Continuous) or not item.log:
        return "linear"
    return SymmetricalLogScale(None, linthresh=item.offset) if item.offset else "log"
