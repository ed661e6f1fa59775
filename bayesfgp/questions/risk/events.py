"""Events: comparisons joined by "and" and "or", or a function that says yes or no."""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np
from scipy import sparse

from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Space
from bayesfgp.data.space.constraints import read_constraints
from bayesfgp.gp.scales import Scales
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.quantities import (
    SIGN,
    Quantity,
    find_quantity,
    read_comparison,
    read_limits,
    read_quantity,
)
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_MOST_ALTERNATIVES = 64  # each is searched for on its own
_HUGE = 1e150  # stands for a value that overflowed
TIED = -0.1  # the margin where a strict limit is only met, as on a floor: low enough to part two regions


@dataclass(frozen=True, eq=False)
class Condition:
    """Σ weight · quantity + Σ weight · input + constant is above zero, or at it unless it `is_strict`."""

    terms: tuple[tuple[float, Quantity], ...]
    constant: float
    is_strict: bool = False
    inputs: dict[str, float] = field(default_factory=dict)
    spread: float = 1.0

    def margin(self, y: Array, space: Space, x: Array) -> Array:
        """By how many spreads it holds (N, paths), for outputs (N, paths, m). It is negative where it does not."""
        total = sum((weight * one(y) for weight, one in self.terms), np.full(y.shape[:2], self.constant))
        if self.inputs:
            values = space.decode(x)[list(self.inputs)].to_numpy(float)
            total += values @ np.array(list(self.inputs.values()))[:, None]
        total = np.clip(np.nan_to_num(total / self.spread, nan=-_HUGE), -_HUGE, _HUGE)
        return np.where(total == 0, TIED, total) if self.is_strict else total


Alternatives = list[list[Condition]]


@dataclass(frozen=True, eq=False)
class Event:
    """It happens if all the conditions of any one of the `alternatives` hold."""

    text: str
    space: Space
    alternatives: Alternatives

    def __call__(self, y: Array, x: Array) -> Array:
        """Each alternative's margin, shape (N, paths, alternatives)."""
        margins = [[one.margin(y, self.space, x) for one in own] for own in self.alternatives]
        return np.stack([np.min(own, axis=0) for own in margins], axis=-1)

    def _with(self, change: Callable[[Condition], Condition]) -> "Event":
        return replace(self, alternatives=[list(map(change, own)) for own in self.alternatives])

    def scaled(self, y: Array, x: Array) -> "Event":
        """With each condition's spread among these points, so that margins in different units can be compared."""

        def with_spread(one: Condition) -> Condition:
            low, high = np.quantile(margins := one.margin(y, self.space, x), [0.16, 0.84])
            return replace(
                one, spread=next(s for s in ((high - low) / 2, margins.std(), 1.0) if s > 1 / _HUGE)
            )

        return self._with(with_spread)

    def narrowed(self, scales: Scales, outputs: int) -> tuple["Event", sparse.csc_array]:
        """The same event, of only the k values that it needs; and the matrix (m, k) that makes those of the outputs."""
        places: dict[tuple[tuple[int, ...], tuple[float, ...]], int] = {}

        def place(columns: Array, weights: Array | float) -> int:
            key = tuple(np.ravel(columns).tolist()), tuple(np.ravel(weights).tolist())
            return places.setdefault(key, len(places))

        def narrow(one: Quantity) -> Quantity:
            if one.weights is not None and scales.take(one.columns).is_identity:
                return Quantity(one.name, np.array([place(one.columns, one.weights)]), lambda y: y[..., 0])
            return replace(one, columns=np.array([place(column, 1.0) for column in one.columns]))

        event = self._with(lambda one: replace(one, terms=tuple((w, narrow(q)) for w, q in one.terms)))
        rows, weights = map(np.concatenate, zip(*places, strict=True))
        ends = np.cumsum([0, *(len(own) for own, _ in places)])
        return event, sparse.csc_array((weights, rows, ends), (outputs, len(places)))


def _leaves(node: ast.AST) -> Iterator[str]:
    """The text of each name or call in a comparison."""
    if isinstance(node, ast.Name | ast.Call | ast.Subscript):
        yield ast.unparse(node)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    else:
        for child in ast.iter_child_nodes(node):
            yield from _leaves(child)


def _linear(text: str, layout: Layout, space: Space) -> list[Condition]:
    """A comparison among several quantities and inputs, such as "stress > 0.9 * strength"."""
    inputs, quantities = [column for item in space for column in item.columns], {}
    with suppress(SyntaxError, ValueError, RecursionError):  # `read_constraints` says so
        leaves = _leaves(ast.parse(text.replace("≤", "<=").replace("≥", ">="), mode="eval"))
        found = {leaf: find_quantity(leaf, layout) for leaf in leaves if leaf not in inputs}
        quantities = {leaf: one for leaf, one in found.items() if one}
    try:
        a, b = read_constraints(text, [*quantities, *inputs])
    except InputError:
        first = layout.output_names[0]
        example = f"max({first}) > 3" if layout.is_curve else f"{first} > 3"
        raise InputError(
            f"Cannot read {text!r} as an event. Compare one number made from an output with a constant, as in "
            f"{example!r}, or with a sum of others. The outputs are {listing(layout.output_names)}."
        ) from None
    on_outputs, on_inputs = np.split(-a, [len(quantities)], axis=1)
    for row in on_inputs:  # the same inputs are ruled out as in a constraint
        Domain.of(space, None, [f"{name!r} <= 0" for name, weight in zip(inputs, row, strict=True) if weight])
    signs = [
        sign
        for sign in re.findall(SIGN, re.sub(r"'[^']*'|\"[^\"]*\"", "", text))
        for _ in range(1 + (sign == "=="))
    ]
    return [
        Condition(
            tuple((weight, one) for weight, one in zip(own, quantities.values(), strict=True) if weight),
            constant,
            sign in ("<", ">"),
            {name: weight for name, weight in zip(inputs, row, strict=True) if weight},
        )
        for own, row, constant, sign in zip(on_outputs, on_inputs, b, signs, strict=True)
    ]


def _both(first: Alternatives, second: Alternatives) -> Alternatives:
    if len(first) * len(second) > _MOST_ALTERNATIVES:
        raise InputError(
            f"This event can happen in over {_MOST_ALTERNATIVES} ways, once its brackets are multiplied out. "
            "Write it as a function."
        )
    return [one + other for one in first for other in second]


def _of_text(text: str, layout: Layout, space: Space) -> Alternatives:
    """The word "and" binds more tightly than "or". Either may also be part of an output's name."""
    text = text.strip()
    if comparison := read_comparison(text, layout):
        quantity, ends = comparison
        read_limits(text, layout, space)  # refuses a range that is empty
        return [[Condition(((-sign, quantity),), sign * end, is_strict) for sign, end, is_strict in ends]]
    depths = list(accumulate((letter == "(") - (letter == ")") for letter in text))
    for word in ("or", "and"):
        for found in re.finditer(rf"(?<=[\s)]){word}(?=[\s(])", text, re.IGNORECASE):
            sides = text[: found.start()], text[found.end() :]
            if not depths[found.start()] and all(re.search(SIGN, side) for side in sides):
                first, second = (_of_text(side, layout, space) for side in sides)
                return first + second if word == "or" else _both(first, second)
    if text.startswith("(") and depths[-1] == 0 and all(depths[:-1]):
        return _of_text(text[1:-1], layout, space)
    return [_linear(text, layout, space)]


def _name(function: Callable[[Array], object]) -> str:
    return getattr(function, "__name__", "<lambda>").replace("<lambda>", "the event")


def _of_function(function: Callable[[Array], object], layout: Layout) -> Alternatives:
    name = _name(function)

    def happens(outputs: Array) -> object:
        if np.asarray(answer := function(outputs)).dtype != bool:
            raise InputError(
                f"The function for {name} must return True or False, but gave {answer!r:.60}. To limit a number that "
                "it gives, write {function: (lower, upper)}, with None for an open end."
            )
        return answer

    happens.__name__ = name
    return [[Condition(((2.0, read_quantity(happens, layout)),), -1.0)]]


def _read(given: object, layout: Layout, space: Space) -> tuple[str, Alternatives]:
    if isinstance(given, str):
        return " ".join(given.split()), _of_text(given, layout, space)
    if callable(given):
        return _name(given), _of_function(given, layout)
    if isinstance(given, Mapping) and given:
        limits = read_limits(given, layout, space)[0]
        own = [Condition(((-sign, one.quantity),), sign * end) for one in limits for sign, end in one.ends]
        return " and ".join(map(str, limits)), [own]
    if isinstance(given, list | tuple) and given:
        texts, alternatives = [], [list[Condition]()]
        for text, ways in (_read(item, layout, space) for item in given):
            texts.append(f"({text})" if len(ways) > 1 else text)
            alternatives = _both(alternatives, ways)
        return " and ".join(texts), alternatives
    raise InputError(
        "An event is text such as 'max(stress) > 300 or sag > 2', a dict from a quantity to (lower, upper), or a "
        f"function that says True or False of one run's outputs. It cannot be {given!r:.60}."
    )


def read_event(given: object, layout: Layout, space: Space) -> Event:
    """From text, a dict of limits, a function, or a list of those that must all happen."""
    text, alternatives = _read(given, layout, space)
    quantities = [one for own in alternatives for condition in own for _, one in condition.terms]
    if not quantities:
        raise InputError(
            f"The event {text!r} names no output. The outputs are {listing(layout.output_names)}."
        )
    if averaged := [one.name for one in quantities if one.statistic != "mean"]:
        raise InputError(
            f"{averaged[0]!r} is taken over many runs, but an event happens in one. Name the output itself."
        )
    return Event(text, space, alternatives)
