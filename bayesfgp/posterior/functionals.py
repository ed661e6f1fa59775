"""Numbers made from a whole curve, such as its peak or its integral."""

import re
from collections.abc import Callable

import numpy as np

from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.types import Summary

NAMES = ("max", "min", "argmax", "argmin", "integral", "mean")
_NORTH = re.compile(r"degrees?_?(north|N)")  # the units of a latitude, by the CF conventions


def integral_weights(layout: Layout) -> Array:
    """Over one curve, map or field: the trapezoid rule along an axis, and the volume that each site of a mesh has.

    A coordinate in degrees north weighs by its cosine, as the area on a sphere does.
    """
    weights: Array = np.ones(1)
    for points in (layout.times if isinstance(layout, MeshLayout) else layout.axes).values():
        steps = np.diff(points)
        weights = np.kron(weights, (np.r_[steps, 0] + np.r_[0, steps]) / 2)
    weights = np.kron(weights, layout.mesh.weights) if isinstance(layout, MeshLayout) else weights
    for k, name in enumerate(layout.coordinates):
        if _NORTH.fullmatch(layout.units.get(name, "")):
            weights = weights * np.cos(np.radians(layout.places()[:, k]))
    return weights


def _is_place(functional: Summary, layout: Layout) -> bool:
    """Whether it gives a place, which has several coordinates."""
    return functional in ("argmax", "argmin") and len(layout.coordinates) > 1


def reduced_layout(layout: Layout, functional: Summary) -> Layout:
    """The layout of a functional's values: one number for each curve, or one for each coordinate of a place."""
    dims = ("output",) if layout.is_curve and "output" in layout.dims else ()
    name = functional if isinstance(functional, str) else getattr(functional, "__name__", "functional")
    whole = f"{name} of {layout.name}"
    if _is_place(functional, layout):
        pairs = [(own, axis) for own in layout.output_names for axis in layout.coordinates]
        units = {f"{axis} of {own}" if dims else axis: layout.units.get(axis, "") for own, axis in pairs}
        return Layout(whole, ("output",), {"output": np.array(list(units))}, units=units)
    units = {own: _units_of(functional, layout, own) for own in layout.output_names}
    if not dims:
        units = {whole: units.popitem()[1]} if len(set(units.values())) == 1 else {}
    return Layout(whole, dims, layout.coords, units=units)


def _units_of(functional: Summary, layout: Layout, output: str) -> str:
    along, own = [layout.units.get(dim, "") for dim in layout.coordinates], layout.units.get(output, "")
    if functional in ("argmax", "argmin"):
        return along[0] if along else ""
    if functional == "integral":
        along = (
            along[: len(layout.times) + layout.mesh.dimension] if isinstance(layout, MeshLayout) else along
        )
        return " · ".join([own, *along]) if own and all(along) else ""
    return "" if callable(functional) else own


def as_functional(functional: Summary, layout: Layout) -> Callable[[Array], Array]:
    """A function from outputs (..., m) to the values (..., k) of the `reduced_layout`.

    `functional` is one of `NAMES`, or a function of one curve (or map, or vector of outputs) as an array.
    """
    one = (
        layout.only(layout.output_names[:1])
        if layout.is_curve
        else Layout("y", ("i",), {"i": np.arange(layout.size)})
    )
    reduce = _own(functional, one) if callable(functional) else _named(functional, layout)
    curves = layout.size // one.size
    size = curves * (len(layout.coordinates) if _is_place(functional, layout) else 1)
    return lambda y: reduce(y.reshape(*y.shape[:-1], curves, one.size)).reshape(*y.shape[:-1], size)


def linear_functional(functional: Summary, layout: Layout) -> Array:
    """The matrix (m, curves) of "integral" or "mean"."""
    weights = integral_weights(layout) if layout.is_curve else np.ones(layout.size)
    weights = weights / weights.sum() if functional == "mean" else weights
    return np.kron(np.eye(layout.size // len(weights)), weights[:, None])


def _own(function: Callable[[Array], float], one: Layout) -> Callable[[Array], Array]:
    return np.vectorize(lambda row: float(function(one.shaped(row))), signature="(m)->()", otypes=[float])


def _named(name: str, layout: Layout) -> Callable[[Array], Array]:
    if name not in NAMES:
        raise InputError(f"{name!r} is not a functional. Use a function, or one of {', '.join(NAMES)}.")
    if name in ("max", "min") or (name == "mean" and not layout.is_curve):
        return lambda y: getattr(np, name)(y, axis=-1)
    if not layout.is_curve:
        raise InputError(f"The {name} needs a curve. Fit with `index=`, or give a function instead.")
    if name.startswith("arg"):
        places = layout.places()
        return lambda y: places[getattr(np, name)(y, axis=-1)]
    weights = integral_weights(layout)
    return lambda y: y @ (weights if name == "integral" else weights / weights.sum())


def output_weights(y: Array, layout: Layout) -> Array:
    """Weights (m,) of variances that make each named number, curve or map count equally, in any units."""
    variances = (
        np.ma.masked_invalid(y, copy=False).var(axis=0).filled(0).reshape(len(layout.output_names), -1)
    )
    totals = variances.sum(axis=1)
    return np.repeat(np.divide(1, totals, out=np.zeros(totals.shape), where=totals > 0), variances.shape[1])
