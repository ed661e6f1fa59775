"""Trend terms from what users write."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfgp.data.runs.levels import straight_columns
from bayesfgp.data.runs.sites import count_sites
from bayesfgp.data.space import Categorical, Continuous, Space
from bayesfgp.gp.processes.terms import Term, Terms
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing, match_name

CONSTANT = Term("1")
_DEGREES = {"none": -1, "auto": 0, "constant": 0, "linear": 1, "quadratic": 2}


def _main_effects(space: Space, name: str) -> list[Term]:
    """An input's linear terms: itself, each coefficient of a curve, or each level but the first."""
    item, start = space[name], space.slices[name].start
    if isinstance(item, Categorical):
        return [Term(f"{name}={level}", levels=((start, k),)) for k, level in enumerate(item.levels) if k]
    return [Term(column, powers=((start + k, 1),)) for k, column in enumerate(item.columns)]


def _product(terms: tuple[Term, ...]) -> Term:
    is_power = len(terms) > 1 == len(set(terms))
    name = f"{terms[0].name}^{len(terms)}" if is_power else "*".join(t.name for t in terms)
    return Term(name, sum((t.powers for t in terms), ()), sum((t.levels for t in terms), ()))


def polynomial(space: Space, degree: int) -> list[Term]:
    """All terms up to a degree of at most two, but for those of a fidelity or a periodic input."""
    straight = [item for item in space.plain if not (isinstance(item, Continuous) and item.period)]
    linear = [term for item in straight for term in _main_effects(space, item.name)]
    pairs = itertools.combinations_with_replacement(linear if degree > 1 else [], 2)
    by_degree = [[CONSTANT], linear, [*map(_product, pairs)]]
    return [term for terms in by_degree[: degree + 1] for term in terms]


def at_whole_levels(space: Space, x: Array, y: Array) -> Array:
    """The runs x of the fidelities at which every output y is known somewhere. Only those can have terms."""
    level = space.level_of(x)
    whole = [k for k in np.unique(level) if not np.isnan(y[level == k]).all(axis=0).any()]
    return x[np.isin(level, whole)] if whole else x


def constants(space: Space, x: Array) -> list[Term]:
    """One for the finest fidelity among the runs x, and a further one for each cheaper fidelity."""
    if space.fidelity is None:
        return [CONSTANT]
    (column,), (name, levels) = space.fidelity_columns, (space.fidelity.name, space.fidelity.levels)
    cheaper = np.unique(space.level_of(x))[:-1].tolist()
    return [CONSTANT, *(Term(f"{name}={levels[k]}", levels=((column, k),)) for k in cheaper)]


def tilts(space: Space, x: Array) -> Terms:
    """For each finer fidelity, a linear term in each number, if the runs x have two sites for each coefficient.

    Versions of a simulator often differ by little more than a tilt, which a process could only approach.
    """
    numbers, levels = straight_columns(space), space.level_of(x)
    terms: list[Term] = []
    for level in range(1, space.finest + 1):
        assert space.fidelity is not None
        own = x[levels == level]
        f = np.column_stack([np.ones(len(own)), own[:, list(numbers.values())]])
        if count_sites(own) < 2 * f.shape[1] or not all(independent(f)):
            return Terms(space, ())
        name = f"{space.fidelity.name}={space.fidelity.levels[level]}"
        at = ((space.fidelity_columns[0], level),)
        terms += [Term(f"{number}*{name}", ((column, 1),), at) for number, column in numbers.items()]
    return Terms(space, tuple(terms))


def linear_in_numbers(space: Space, x: Array) -> Terms | None:
    """A constant and a slope in each plain number, if the runs x have three sites for each coefficient."""
    slopes = [
        Term(name, ((at, 1),))
        for name, at in straight_columns(space).items()
        if np.any(x[:, at] != x[:1, at])
    ]
    terms = Terms(space, (CONSTANT, *slopes))
    return terms if slopes and count_sites(x) >= 3 * len(terms) and all(independent(terms(x))) else None


def _parse(space: Space, text: str) -> list[Term]:
    """The terms of "1", "a", "a^2" or "a*b"."""
    if text.strip() == "1":
        return [CONSTANT]
    factors = []
    for piece in [text] if find_name(text, space.names) else text.replace("**", "^").split("*"):
        power = None if find_name(piece, space.names) else re.fullmatch(r"(.+)\^\s*([1-9])\s*", piece)
        name = match_name(power[1] if power else piece, space.names, what="input")
        factors += [_main_effects(space, name)] * (int(power[2]) if power else 1)
    return [_product(combination) for combination in itertools.product(*factors)]


def normalise(trend: object) -> str | dict[str, Any]:
    """A named trend, or a dict from each term's name to its function, or to None where the name says it all."""
    if isinstance(trend, str) and trend in _DEGREES:
        return trend
    if isinstance(trend, Mapping) and all(value is None or callable(value) for value in trend.values()):
        return {str(name): function for name, function in trend.items()}
    items = trend.split(",") if isinstance(trend, str) else [trend] if callable(trend) else trend
    if not isinstance(items, list | tuple) or not all(isinstance(i, str) or callable(i) for i in items):
        raise InputError(
            f"{trend!r:.60} is not a trend. Use one of {', '.join(_DEGREES)}, a list of terms such as "
            "['a', 'a*b', 'b^2'], or a dict of named functions."
        )
    out: dict[str, Any] = {}
    for k, item in enumerate(items, start=1):
        name = item.strip() if isinstance(item, str) else getattr(item, "__name__", "<")
        unnamed = callable(item) and (name.startswith("<") or name in out)
        out[f"term{k}" if unnamed else name] = item if callable(item) else None
    return out


def independent(f: Array) -> list[bool]:
    """For each column, whether it adds anything to the columns before it."""
    basis, kept = f[:, :0], []
    for column in f.T:
        left = column - basis @ (basis.T @ column)
        left -= basis @ (basis.T @ left)
        kept.append(bool(np.linalg.norm(left) > 1e-8 * np.linalg.norm(column)))
        basis = np.column_stack([basis, left / np.linalg.norm(left)]) if kept[-1] else basis
    return kept


def check_estimable(terms: Terms, x: Array) -> None:
    """Refuse terms whose coefficients the runs cannot determine."""
    if len(terms) >= len(x):
        raise InputError(
            f"The trend has {len(terms)} terms, but there are only {len(x)} runs. It needs more runs than "
            "terms: use trend='constant', or choose fewer terms."
        )
    if lost := [name for name, keep in zip(terms.names, independent(terms(x)), strict=True) if not keep]:
        raise InputError(
            f"At these runs the trend's {listing(lost)} is collinear with the terms before it (a constant "
            "always comes first), so the coefficients cannot be told apart. Remove it."
        )


def make_terms(trend: object, space: Space, x: Array, notes: list[str], *, constant: bool = True) -> Terms:
    """The terms of a trend. Chosen terms come after a constant, unless `constant` is false.

    Terms that the runs cannot tell from the others are left out of a named trend, and refused if chosen.
    """
    trend = normalise(trend)
    if isinstance(trend, str):
        terms = polynomial(space, _DEGREES[trend])
        terms = [*constants(space, x), *terms[1:]] if terms else []
        kept = independent(Terms(space, tuple(terms))(x))
        if sum(kept) < min(len(x), len(terms)):
            lost = listing(term.name for term, keep in zip(terms, kept, strict=True) if not keep)
            notes.append(f"Left out of the trend, being collinear with its other terms: {lost}.")
            terms = list(itertools.compress(terms, kept))
    else:
        chosen = [[Term(name, function=f)] if f else _parse(space, name) for name, f in trend.items()]
        if constant:
            chosen.insert(0, constants(space, x))
        terms = list(dict.fromkeys(term for group in chosen for term in group))
    check_estimable(Terms(space, tuple(terms)), x)
    return Terms(space, tuple(terms))
