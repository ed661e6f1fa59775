"""The terms f(x) of a trend."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfgp.data.space import Space
from bayesfgp.gp.kernels.slopes import directions
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

# Of the central differences that give a term's slope. Near the cube root of a float's precision, their truncation and
# their rounding are both about 10⁻¹⁰.
_STEP = 1e-5


@dataclass(frozen=True)
class Term:
    """A product of powers of encoded columns and of indicators of levels, or a user's function.

    `powers` holds (column, power) and `levels` holds (column, level code). With neither, the term is one.
    `function` takes a DataFrame of inputs in the user's units.
    """

    name: str
    powers: tuple[tuple[int, int], ...] = ()
    levels: tuple[tuple[int, int], ...] = ()
    function: Callable[[pd.DataFrame], ArrayLike] | None = None

    def factor(self, column: int, values: Array) -> Array:
        """The term's factor in one encoded column. A user's function has no such factors."""
        out = np.ones(np.shape(values))
        for power in (power for at, power in self.powers if at == column):
            out = out * values**power
        for level in (level for at, level in self.levels if at == column):
            out = out * (values == level)
        return out

    @property
    def columns(self) -> set[int]:
        return {column for column, _ in self.powers + self.levels}


@dataclass(frozen=True)
class Terms:
    """Trend terms over a space."""

    space: Space
    terms: tuple[Term, ...]

    def __len__(self) -> int:
        return len(self.terms)

    def __add__(self, other: "Terms") -> "Terms":
        return replace(self, terms=self.terms + other.terms)

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @property
    def is_product(self) -> bool:
        """Whether every term is a product of one factor a column."""
        return all(term.function is None for term in self.terms)

    def __call__(self, x: Array) -> Array:
        """f, shape (len(x), p), at encoded points; or its slopes, where the points say so."""
        if x.shape[1] > self.space.width:
            along, x = directions(x, self.space.width)[:, None], x[:, :-1]
            steps = _STEP * (along == np.arange(self.space.width))
            return np.where(along < 0, self(x), (self(x + steps) - self(x - steps)) / (2 * _STEP))
        out = np.ones((len(x), len(self)))
        table = None if self.is_product or not len(x) else self.space.decode(x)
        for k, term in enumerate(self.terms):
            if term.function is not None and table is not None:
                out[:, k] = _checked(term, term.function(table), len(x))
            for column in term.columns:
                out[:, k] *= term.factor(column, x[:, column])
        return out


def _checked(term: Term, result: object, count: int) -> Array:
    try:
        values = np.broadcast_to(np.asarray(result, dtype=float).squeeze(), count)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise InputError(
            f"The trend function {term.name!r} must return one finite number for each of the {count} rows "
            f"of the table it is given, but returned {result!r:.80}."
        )
    return values
