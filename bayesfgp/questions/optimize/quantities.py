"""The numbers that can be optimised or limited, and the text that names them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from bayesfgp.data.files.cells import number_text, parse_number
from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Space
from bayesfgp.data.space.constraints import read_limits as read_input_limits
from bayesfgp.posterior.functionals import NAMES, as_functional, linear_functional, reduced_layout
from bayesfgp.questions.arguments import as_list
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing, match_name

_STATISTICS = ("sd", "var", "worst")
TAILS = ("quantile", "probability")
RAREST = 1e-4  # in ten environmental inputs, about a dozen of the finest scenarios lie beyond such a tail
_NUMBER, SIGN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", r"<=|>=|==|<|>|≤|≥"
_COMPARISON = re.compile(rf"(?:({_NUMBER})\s*({SIGN})\s*)?(.+?)(?:\s*({SIGN})\s*({_NUMBER}))?", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Quantity:
    """One number made from some `columns` of a run's outputs.

    Attributes
    ----------
    reduce : from those columns (..., k), in the user's units, to (...)
    weights : (k,), if `reduce` is linear
    statistic : what is taken over environmental inputs: "mean", "sd", "var", "worst", the "quantile" at a `level`, or
        the "probability" of being above zero
    """

    name: str
    columns: IntArray
    reduce: Callable[[Array], Array]
    weights: Array | None = None
    statistic: str = "mean"
    level: float = 0.5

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
        is_rare = any(not RAREST <= end <= 1 - RAREST for _, end in self.ends)
        if self.quantity.statistic == "probability" and (is_rare or self.lower == self.upper):
            raise InputError(
                f"{self.quantity.name!r} needs an upper or a lower limit from {RAREST:g} to {1 - RAREST:g}, which is "
                "as far as the scenarios reach. Limit worst(...) instead, and check the setting with `probability`."
            )

    @property
    def as_searched(self) -> list["Limit"]:
        """A probability is flat away from its threshold, so P(q > 0) ≤ p is sought as quantile(q, 1 − p) ≤ 0."""
        own = self.quantity
        if own.statistic != "probability":
            return [self]
        above = replace(own, statistic="quantile", level=1 - self.upper)
        below = replace(own, statistic="quantile", level=self.lower, reduce=lambda y: -own.reduce(y))
        return [Limit(above if sign > 0 else below, -np.inf, 0) for sign, _ in self.ends]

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
        point = ", ".join(map(number_text, layout.by_axes.places(np.array([0]))[0]))
        forms = f"a functional of a curve ({', '.join(NAMES)}) such as 'max({first})'; "
        forms += f"a point such as '{first}({point})'"
    if isinstance(given, str) and given.strip().startswith(TAILS):
        inner = f"max({first})" if layout.is_curve else first
        forms += f"; a form such as 'quantile({inner}, 0.95)' or 'probability({inner} > 2)'"
    cause = "Say which number is meant" if given is None else f"{given!r:.80} does not name one number"
    raise InputError(f"{cause}. Give {forms}; or a function. The outputs are {listing(layout.output_names)}.")


def read_objectives(given: object, maximize: object, layout: Layout) -> list[tuple[Quantity, int]]:
    """One to three quantities, each with the sign that makes larger worse.

    `maximize` is True or False for all, one of those for each, or those of the objectives that are to be maximised.
    """
    items, wanted = as_list(given), as_list(maximize)
    if not 1 <= len(items) <= 3:
        raise InputError(
            f"Give one to three objectives, not {len(items)}. Limit any others in `constraints`."
        )
    quantities = [read_quantity(item, layout) for item in items]
    names = [one.name for one in quantities]
    if len({item if callable(item) else name for item, name in zip(items, names, strict=True)}) < len(names):
        raise InputError(f"An objective is given twice in {listing(names)}. Keep one.")
    if wanted and all(isinstance(one, Integral | np.bool_ | None) for one in wanted):
        if np.iterable(maximize) and len(wanted) != len(items):
            raise InputError(
                f"`maximize` needs True or False for each of {listing(names)}, but has {len(wanted)}."
            )
        signs = [-1 if one else 1 for one in wanted * (len(items) // len(wanted))]
    else:
        signs = [1] * len(items)
        for one in wanted:
            found = find_quantity(one.strip(), layout) if isinstance(one, str) else None
            if one not in items and (found is None or found.name not in names):
                raise InputError(f"`maximize` names {one!r:.60}, but the objectives are {listing(names)}.")
            signs[names.index(found.name) if found else items.index(one)] = -1
    # Functions may share a name, as lambdas do.
    names = [name if names.count(name) == 1 else f"{name} {k + 1}" for k, name in enumerate(names)]
    return [(replace(one, name=name), sign) for one, name, sign in zip(quantities, names, signs, strict=True)]


def _linear(name: str, columns: IntArray, weights: Array) -> Quantity:
    return Quantity(name, columns, lambda y: y @ weights, weights)


def _of_function(function: Callable[[Array], object], layout: Layout) -> Quantity:
    name = getattr(function, "__name__", "function")

    def one(row: Array) -> float:
        value = np.asarray(function(layout.shaped(row)))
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
    if head in TAILS and (found := _of_tail(head, inner, layout)):
        return found
    if head in NAMES and (name := find_name(inner, names)):
        return _functional(head, layout.only([name]), output_columns(layout, name))
    head, _, inner = text[:-1].rpartition("(")
    point = [parse_number(piece) for piece in inner.split(",")]
    if (name := find_name(head, names)) and None not in point and len(point) == len(layout.coordinates):
        return _at(name, np.array(point), layout.by_axes)
    return None


def _of_tail(kind: str, text: str, layout: Layout) -> Quantity | None:
    """From what stands between the brackets of quantile(sag, 0.95) or probability(sag > 2)."""
    if kind == "quantile":
        inner, _, number = text.rpartition(",")
        found, level = find_quantity(inner.strip(), layout), parse_number(number)
        if not found or found.statistic != "mean" or level is None:
            return None
        if not RAREST <= level <= 1 - RAREST:
            raise InputError(
                f"The level in quantile({text}) must be from {RAREST:g} to {1 - RAREST:g}, which is as far as the "
                "scenarios reach. For the very end, use worst(...)."
            )
        return replace(found, name=f"quantile({found.name}, {level:g})", statistic=kind, level=level)
    if not (comparison := read_comparison(text, layout)) or comparison[0].statistic != "mean":
        return None
    quantity, ends = comparison

    def margin(y: Array) -> Array:
        """It is above zero just where the comparison holds."""
        value = quantity.reduce(y)
        return np.min(
            [sign * (end - value) + (0 if strict else 1e-300) for sign, end, strict in ends], axis=0
        )

    return Quantity(f"probability({text})", quantity.columns, margin, statistic=kind)


def _functional(kind: str, layout: Layout, columns: IntArray) -> Quantity:
    name, reduce = f"{kind}({layout.name})", as_functional(kind, layout)
    if reduced_layout(layout, kind).size > 1:
        raise InputError(
            f"{name} is a place, and not one number. Give a function of the outputs that picks a coordinate."
        )
    if kind not in ("integral", "mean"):
        return Quantity(name, columns, lambda y: reduce(y)[..., 0])
    return _linear(name, columns, linear_functional(kind, layout)[:, 0])


def _at(name: str, point: Array, layout: Layout) -> Quantity:
    places = layout.places()
    gaps = np.abs(places - point) / np.maximum(np.ptp(places, axis=0), 1e-150)
    nearest = np.argmin(np.sum(gaps**2, axis=1))
    if not np.all(gaps[nearest] <= 1e-6):
        raise InputError(
            f"{', '.join(f'{value:g}' for value in point)} is not on the grid of {listing(layout.coordinates)}. The "
            f"nearest point is {', '.join(f'{value:.8g}' for value in places[nearest])}."
        )
    column = output_columns(layout, name)[nearest]
    return _linear(f"{name}({', '.join(map(number_text, point))})", np.array([column]), np.ones(1))


def read_limits(constraints: object, layout: Layout, space: Space) -> tuple[list[Limit], list[str]]:
    """Sort constraints into limits on outputs, and the text of those on inputs."""
    limits, on_inputs = [], []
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
                read_input_limits(item, [column for one in space for column in one.columns])
            except InputError as error:
                raise InputError(
                    f"{error} To limit an output ({listing(layout.output_names)}), compare one number made "
                    "from it with a constant, as in 'mass <= 3' or 'max(stress) <= 200'."
                ) from None
            on_inputs.append(item)
    return limits, on_inputs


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
