"""Numbers made from a whole curve, such as its peak or its integral."""

import math
from collections.abc import Callable

import numpy as np

from bayesfgp.data.runs import Layout
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.types import Summary

NAMES = ("max", "min", "argmax", "argmin", "integral", "mean")


def integral_weights(layout: Layout) -> Array:
    """Trapezoid weights over the flattened index of one curve or map."""
    weights = np.ones(1)
    for dim in layout.index_dims:
        steps = np.diff(layout.coords[dim])
        weights = np.kron(weights, (np.r_[steps, 0] + np.r_[0, steps]) / 2)
    return weights


def reduced_layout(layout: Layout, functional: Summary) -> Layout:
    """The layout of a functional's values: one number for each curve."""
    dims = ("output",) if layout.is_curve and "output" in layout.dims else ()
    name = functional if isinstance(functional, str) else getattr(functional, "__name__", "functional")
    whole = f"{name} of {layout.name}"
    units = {own: _units_of(functional, layout, own) for own in layout.output_names}
    if not dims:
        units = {whole: units.popitem()[1]} if len(set(units.values())) == 1 else {}
    return Layout(whole, dims, layout.coords, units=units)


def _units_of(functional: Summary, layout: Layout, output: str) -> str:
    along, own = [layout.units.get(dim, "") for dim in layout.index_dims], layout.units.get(output, "")
    if functional in ("argmax", "argmin"):
        return along[0] if along else ""
    if functional == "integral":
        return " · ".join([own, *along]) if own and all(along) else ""
    return "" if callable(functional) else own


def as_functional(functional: Summary, layout: Layout) -> Callable[[Array], Array]:
    """A function from outputs (..., m) to one value a curve (..., curves).

    `functional` is one of `NAMES`, or a function of one curve (or map, or vector of outputs) as an array.
    """
    shape = tuple(len(layout.coords[dim]) for dim in layout.index_dims) or (layout.size,)
    size = math.prod(shape)
    reduce = _own(functional, shape) if callable(functional) else _named(functional, layout)
    return lambda y: reduce(y.reshape(*y.shape[:-1], layout.size // size, size))


def _own(function: Callable[[Array], float], shape: tuple[int, ...]) -> Callable[[Array], Array]:
    return np.vectorize(lambda row: float(function(row.reshape(shape))), signature="(m)->()", otypes=[float])


def _named(name: str, layout: Layout) -> Callable[[Array], Array]:
    if name not in NAMES:
        raise InputError(f"{name!r} is not a functional. Use a function, or one of {', '.join(NAMES)}.")
    if name in ("max", "min") or (name == "mean" and not layout.is_curve):
        return lambda y: getattr(np, name)(y, axis=-1)
    if not layout.is_curve or (name.startswith("arg") and len(layout.index_dims) > 1):
        raise InputError(f"The {name} needs a curve. Fit with `index=`, or give a function instead.")
    if name.startswith("arg"):
        return lambda y: layout.coords[layout.index_dims[0]][getattr(np, name)(y, axis=-1)]
    weights = integral_weights(layout)
    return lambda y: y @ (weights if name == "integral" else weights / weights.sum())


def output_weights(y: Array, layout: Layout) -> Array:
    """Weights (m,) of variances that make each named number, curve or map count equally, in any units."""
    variances = np.ma.masked_invalid(y).var(axis=0).filled(0).reshape(len(layout.output_names), -1)
    totals = variances.sum(axis=1)
    return np.repeat(np.divide(1, totals, out=np.zeros(totals.shape), where=totals > 0), variances.shape[1])
