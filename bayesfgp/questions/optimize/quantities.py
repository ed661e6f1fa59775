"""The numbers that can be optimised or limited, and the text that names them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from bayesfgp.data.files.cells import number_text, parse_number
from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Space
from bayesfgp.data.space.constraints import read_constraints
from bayesfgp.posterior.functionals import NAMES, as_functional, integral_weights
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing, match_name

_STATISTICS = ("sd", "var", "worst")
_NUMBER, SIGN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", r"<=|>=|==|<|>|≤|≥"
_COMPARISON = re.compile(rf"(?:({_NUMBER})\s*({SIGN})\s*)?(.+?)(?:\s*({SIGN})\s*({_NUMBER}))?", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Quantity:
    """One number made from some `columns` of a run's outputs.

    Attributes
    ----------
    reduce : from those columns (..., k), in the user's units, to (...)
    weights : (k,), if `reduce` is linear
    statistic : what is taken over environmental inputs: "mean", "sd", "var" or "worst"
    """

    name: str
    columns: IntArray
    reduce: Callable[[Array], Array]
    weights: Array | None = None
    statistic: str = "mean"

    def __call__(self, y: Array) -> Array:
        return self.reduce(y[..., self.columns])


@dataclass(frozen=True, eq=False)
class Limit:
    """lower ≤ quantity ≤ upper. One end may be infinite."""

    quantity: Quantity
    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not self.lower <= self.upper or not self.ends:
            raise InputError(
                f"No useful range for {self.quantity.name!r} lies from {self.lower:g} to {self.upper:g}. "
                "Give at least one finite end, and the lower one first."
            )
        if self.quantity.statistic == "worst" and len(self.ends) == 2:
            raise InputError(f"{self.quantity.name!r} has a worst case each way. Write two constraints.")

    @property
    def ends(self) -> list[tuple[int, float]]:
        """(sign, end) for each finite end, where sign × (value − end) must not be positive."""
        return [(sign, end) for sign, end in ((1, self.upper), (-1, self.lower)) if np.isfinite(end)]

    def __str__(self) -> str:
        name, lower, upper = self.quantity.name, f"{self.lower:g}", f"{self.upper:g}"
        if len(self.ends) == 1:
            return f"{name} <= {upper}" if np.isfinite(self.upper) else f"{name} >= {lower}"
        return f"{name} == {upper}" if self.lower == self.upper else f"{lower} <= {name} <= {upper}"


def output_columns(layout: Layout, name: str) -> IntArray:
    """The flat columns of one named number, curve or map."""
    names = layout.output_names
    return np.arange(layout.size).reshape(len(names), -1)[names.index(match_name(name, names, what="output"))]


def read_quantity(given: object, layout: Layout) -> Quantity:
    """A quantity from text such as "mass", "max(stress)", "stress(0.5)" or "sd(mass)", or from a function."""
    if callable(given):
        return _of_function(given, layout)
    if given is None and layout.size == 1:
        return _linear(layout.output_names[0], np.array([0]), np.ones(1))
    if isinstance(given, str) and (quantity := find_quantity(given.strip(), layout)):
        return quantity
    first, forms = layout.output_names[0], "an output"
    if layout.is_curve:
        point = ", ".join(number_text(layout.coords[dim][0]) for dim in layout.index_dims)
        forms = f"a functional of a curve ({', '.join(NAMES)}) such as 'max({first})'; "
        forms += f"a point such as '{first}({point})'"
    cause = "Say which number is meant" if given is None else f"{given!r:.80} does not name one number"
    raise InputError(f"{cause}. Give {forms}; or a function. The outputs are {listing(layout.output_names)}.")


def _linear(name: str, columns: IntArray, weights: Array) -> Quantity:
    return Quantity(name, columns, lambda y: y @ weights, weights)


def _of_function(function: Callable[[Array], object], layout: Layout) -> Quantity:
    name = getattr(function, "__name__", "function")

    def one(row: Array) -> float:
        value = np.asarray(function(row.reshape(layout.shape)))
        if value.size != 1 or value.dtype.kind not in "fiub" or np.isnan(value).any():
            raise InputError(
                f"The function {name!r} must return one number for a run's outputs, but gave {value!r:.60}."
            )
        return float(value.item())

    return Quantity(name, np.arange(layout.size), np.vectorize(one, signature="(m)->()", otypes=[float]))


def find_quantity(text: str, layout: Layout) -> Quantity | None:
    """The quantity that some text names, if any."""
    names = layout.output_names
    if name := find_name(text, names):
        columns = output_columns(layout, name)
        return _linear(name, columns, np.ones(1)) if len(columns) == 1 else None
    if text in NAMES and (len(names) == 1 or not layout.is_curve):
        return _functional(text, layout, np.arange(layout.size))
    if not text.endswith(")"):
        return None
    head, _, inner = (part.strip() for part in text[:-1].partition("("))
    if head in _STATISTICS and (found := find_quantity(inner, layout)) and found.statistic == "mean":
        return replace(found, name=f"{head}({found.name})", statistic=head)
    if head in NAMES and (name := find_name(inner, names)):
        return _functional(head, Layout(name, layout.index_dims, layout.coords), output_columns(layout, name))
    head, _, inner = text[:-1].rpartition("(")
    point = [parse_number(piece) for piece in inner.split(",")]
    if (name := find_name(head, names)) and None not in point and len(point) == len(layout.index_dims):
        return _at(name, np.array(point), layout)
    return None


def _functional(kind: str, layout: Layout, columns: IntArray) -> Quantity:
    name, reduce = f"{kind}({layout.name})", as_functional(kind, layout)
    if kind not in ("integral", "mean"):
        return Quantity(name, columns, lambda y: reduce(y)[..., 0])
    weights = integral_weights(layout) if layout.is_curve else np.ones(len(columns))
    return _linear(name, columns, weights / weights.sum() if kind == "mean" else weights)


def _at(name: str, point: Array, layout: Layout) -> Quantity:
    grids, places = [layout.coords[dim] for dim in layout.index_dims], []
    for dim, grid, value in zip(layout.index_dims, grids, point, strict=True):
        places.append(int(np.argmin(np.abs(grid - value))))
        if not abs(grid[places[-1]] - value) <= 1e-6 * np.ptp(grid):
            raise InputError(
                f"{value:g} is not on the grid of {dim!r}. The nearest point is {grid[places[-1]]:.8g}."
            )
    column = output_columns(layout, name).reshape([len(grid) for grid in grids])[tuple(places)]
    return _linear(f"{name}({', '.join(map(number_text, point))})", np.array([column]), np.ones(1))


def read_limits(constraints: object, layout: Layout, space: Space) -> tuple[list[Limit], list[str]]:
    """Sort constraints into limits on outputs, and the text of linear ones on inputs."""
    limits, linear = [], []
    items = constraints if isinstance(constraints, list | tuple) else [constraints]
    for item in [] if constraints is None else items:
        if isinstance(item, Mapping):
            limits += [Limit(read_quantity(key, layout), *_ends(ends)) for key, ends in item.items()]
        elif not isinstance(item, str):
            raise InputError(
                "A constraint is text such as 'mass <= 3', or a dict from a quantity to (lower, upper), "
                f"not {item!r:.60}."
            )
        elif limit := _limit(item.strip(), layout):
            limits.append(limit)
        else:
            try:
                read_constraints(item, [column for one in space for column in one.columns])
            except InputError as error:
                raise InputError(
                    f"{error} To limit an output ({listing(layout.output_names)}), compare one number made "
                    "from it with a constant, as in 'mass <= 3' or 'max(stress) <= 200'."
                ) from None
            linear.append(item)
    return limits, linear


def _ends(ends: object) -> tuple[float, float]:
    pair = ends if isinstance(ends, tuple | list) else ()
    if len(pair) != 2 or not all(isinstance(end, Real | None) for end in pair):
        raise InputError(f"A limit is (lower, upper), with None for an open end, not {ends!r:.60}.")
    return -np.inf if pair[0] is None else float(pair[0]), np.inf if pair[1] is None else float(pair[1])


def read_comparison(text: str, layout: Layout) -> tuple[Quantity, list[tuple[int, float, bool]]] | None:
    """If the text compares a quantity with numbers: that, and its `Limit.ends`, each with whether it is strict."""
    parts = _COMPARISON.fullmatch(text)
    if not parts or not (parts[1] or parts[5]) or not (quantity := find_quantity(parts[3], layout)):
        return None
    ends = []
    for number, sign, raising in ((parts[1], parts[2], "<≤"), (parts[5], parts[4], ">≥")):
        sides = () if not number else (1, -1) if sign == "==" else (-1 if sign[0] in raising else 1,)
        ends += [(side, float(number), sign in ("<", ">")) for side in sides]
    return quantity, ends


def _limit(text: str, layout: Layout) -> Limit | None:
    if not (comparison := read_comparison(text, layout)):
        return None
    lower, upper = ([end for sign, end, _ in comparison[1] if sign == side] for side in (-1, 1))
    return Limit(comparison[0], max(lower, default=-np.inf), min(upper, default=np.inf))
