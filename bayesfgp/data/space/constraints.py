"""Read constraints on inputs, given as text, as a pair (A, b), or as functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfgp.data.space.formulas import Formula, evaluate, narrow, read_comparison, uses
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, match_name

# Text such as "x + 2*y <= 1", a list of such text, or a pair (A, b).
LinearConstraints = str | Sequence[str] | tuple[ArrayLike, ArrayLike]
# From a table of inputs to, for each row, True where it is allowed, or numbers that are at most 0 there.
Rule = Callable[[pd.DataFrame], ArrayLike]
Constraints = LinearConstraints | Rule | Sequence[str | Rule | tuple[ArrayLike, ArrayLike]]


@dataclass(frozen=True, eq=False)
class Limits:
    """Constraints in the user's units: a x ≤ b, formulas that are at most zero, and the user's functions.

    `columns` are all the names that they were read against. `a` has a column for each.
    """

    columns: tuple[str, ...]
    a: Array
    b: Array
    formulas: tuple[Formula, ...] = ()
    functions: tuple[Rule, ...] = ()

    @property
    def is_linear(self) -> bool:
        """Whether `a` and `b` say everything."""
        return not self.formulas and not self.functions

    @cached_property
    def written(self) -> tuple[str, ...]:
        """The columns that the text and the arrays use."""
        used = set(np.flatnonzero(self.a.any(axis=0))).union(*map(uses, self.formulas))
        return tuple(name for k, name in enumerate(self.columns) if k in used)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that are used. A function may use any, so with one these are all of them."""
        return self.columns if self.functions else self.written

    def narrowed(self, columns: Sequence[str]) -> "Limits":
        """Return the same limits on fewer columns, among which are all the `names`."""
        kept = [self.columns.index(name) for name in columns]
        formulas = tuple(narrow(formula, kept) for formula in self.formulas)
        return Limits(tuple(columns), self.a[:, kept], self.b, formulas, self.functions)

    def excess(self, values: Array | pd.DataFrame) -> Array:
        """Return by how much points (n, columns) break each limit, shape (n, m), with the linear ones first.

        It is at most zero where a limit is met, and +∞ where it is undefined. Only the columns in `names` are
        read. A table from `Space.decode` will do, and is how levels reach a function.
        """
        if isinstance(values, pd.DataFrame):
            numbers = values.select_dtypes(["number", "bool"]).reindex(columns=self.columns).to_numpy(float)
        else:
            numbers = np.asarray(values, dtype=float)
        used = self.a.any(axis=0)
        with np.errstate(all="ignore"):
            parts = [(numbers if used.all() else numbers[:, used]) @ self.a[:, used].T - self.b]
            parts += [evaluate(formula, numbers)[:, None] for formula in self.formulas]
            for function in self.functions:
                parts.append(_ask(function, pd.DataFrame(values, columns=self.columns, copy=True)))
        excess = np.hstack(parts)
        excess[np.isnan(excess)] = np.inf
        return excess


def read_limits(constraints: object, names: Sequence[str]) -> Limits:
    """Read text, a pair (A, b), a function of a table of inputs, a list of any of these, or None."""
    rows, formulas = [np.empty((0, len(names) + 1))], []
    functions: list[Rule] = []
    for item in _items(constraints):
        if isinstance(item, str):
            terms = read_comparison(item, names)
            formulas += [term for term in terms if isinstance(term, Formula)]
            rows += [term for term in terms if not isinstance(term, Formula)]
        elif callable(item):
            functions.append(item)
        else:
            rows.append(_read_pair(item, names))
    linear = np.vstack(rows)
    return Limits(tuple(names), linear[:, :-1], -linear[:, -1], tuple(formulas), tuple(functions))


def read_constraints(constraints: object, names: Sequence[str]) -> tuple[Array, Array]:
    """Return A, shape (m, len(names)), and b, shape (m,), such that linear constraints say A x ≤ b."""
    limits = read_limits(constraints, names)
    if not limits.is_linear:
        what = f"The constraint {limits.formulas[0].text!r}" if limits.formulas else "A function"
        raise InputError(f"{what} is not linear. Only add inputs, and multiply or divide them by numbers.")
    return limits.a, limits.b


def is_limit_on(text: str, names: Sequence[str]) -> bool:
    """Whether the text is a constraint on these names alone. If it is not, `read_limits` says why."""
    try:
        read_comparison(text, names)
    except InputError:
        return False
    return True


def _items(constraints: object) -> Sequence[object]:
    """Two things are one pair (A, b), unless either is text or a function, or the second is itself a pair."""
    if isinstance(constraints, list | tuple) and (
        len(constraints) != 2
        or any(isinstance(item, str) or callable(item) for item in constraints)
        or (isinstance(last := constraints[1], tuple) and not all(map(np.isscalar, last)))
    ):
        return constraints
    return [] if constraints is None else [constraints]


def _read_pair(pair: Any, names: Sequence[str]) -> Array:
    """Return the rows (A, −b)."""
    try:
        a, b = pair
        given = [match_name(name, names, what="input") for name in getattr(a, "columns", names)]
        a, b = np.array(a, dtype=float, ndmin=2), np.array(b, dtype=float, ndmin=1)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"Constraints are text such as 'x + 2*y <= 1', a list of such text, or a pair of arrays (A, b). "
            f"Got {pair!r:.80}."
        ) from None
    if b.ndim != 1 or a.shape != (len(b), len(given)) or not np.isfinite(np.append(a, b)).all():
        raise InputError(
            f"In the constraints (A, b), A has shape {a.shape} and b has shape {b.shape}. They must be "
            f"finite, and A needs a row for each entry of b and a column for each of {listing(given)}."
        )
    return np.column_stack([a @ np.array([[one == name for name in names] for one in given]), -b])


def _ask(function: Rule, table: pd.DataFrame) -> Array:
    """Return a function's excess (n, any). True counts as −1, and False as 1."""
    name = getattr(function, "__name__", type(function).__name__)
    cure = (
        "It gets a table with a row for each point, and must return for each row True where it is allowed, "
        "or a number that is at most 0 there."
    )
    try:
        answer = np.asarray(function(table))
    except Exception as error:
        raise InputError(f"The constraint {name} failed with {error!r:.200}. {cure}") from error
    if answer.dtype.kind not in "biuf" or answer.ndim not in (1, 2) or len(answer) != len(table):
        raise InputError(
            f"The constraint {name} returned {answer.dtype} of shape {answer.shape} for {len(table)} rows. {cure}"
        )
    excess = np.where(answer, -1.0, 1.0) if answer.dtype == bool else answer.astype(float)
    return excess if excess.ndim == 2 else excess[:, None]
