"""Trends along the index of a curve, for `bf.fit(..., trend=)`. Plain trends are strings or lists of terms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from bayesfgp.model.terms import normalise
from bayesfgp.support.checks import as_numbers, check_count

__all__ = ["FunctionalLinear", "Profiles"]


@dataclass(frozen=True)
class FunctionalLinear:
    """Zhang's functional linear model xᵀβ(t), or the partial one wᵀα(t) + zᵀγ.

    Parameters
    ----------
    varying : trend
        The terms whose coefficients are curves.
    constant : list of terms
        The terms z that have one coefficient for the whole curve. They need the Kronecker structure.
    smooth : bool
        Whether to smooth the coefficient curves, by local linear regression.
    bandwidth : float, optional
        The half-width of its window, in the index's units. By default each curve has a plug-in bandwidth.
    """

    varying: Any = "linear"
    _: KW_ONLY
    constant: Any = ()
    smooth: bool = False
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "varying", normalise(self.varying))
        object.__setattr__(self, "constant", normalise(self.constant))
        if self.bandwidth is not None:
            as_numbers(self.bandwidth, (), "`bandwidth`", positive=True)


@dataclass(frozen=True)
class Profiles:
    """Hung, Joseph and Melkote's μ + k(t) + g(x), which needs the Kronecker structure.

    The terms of k and g are chosen by forward selection on the average curve and on the runs' averages.
    Those two fits also give the starting values.

    Parameters
    ----------
    degree : int
        The highest degree among the candidates for k. Those for g are of degree two at most.
    most : int
        The most terms that each of k and g may have.
    """

    _: KW_ONLY
    degree: int = 4
    most: int = 6

    def __post_init__(self) -> None:
        check_count(self.degree, "degree")
        check_count(self.most, "most")


# A name; terms such as "a*b", or functions of a DataFrame of inputs, in a list or by name; or one of the above.
_Function: TypeAlias = Callable[[pd.DataFrame], ArrayLike]
_Terms: TypeAlias = str | _Function | Sequence[str | _Function] | Mapping[str, _Function | None]
TrendLike: TypeAlias = _Terms | FunctionalLinear | Profiles | None
