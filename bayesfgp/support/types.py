"""Names for what public functions accept."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesfgp.support.arrays import Array


class HasDraws(Protocol):
    @property
    def draws(self) -> pd.DataFrame: ...


class Multivariate(Protocol):
    def rvs(self, size: int = ..., random_state: Any = ...) -> Array: ...


PathLike: TypeAlias = str | os.PathLike[str]
# One row a run or point: a file, or a table in memory. For outputs, also the names of columns of the inputs' table,
# or one file a run.
TableLike: TypeAlias = PathLike | pd.DataFrame | Mapping[Any, Any] | xr.Dataset | ArrayLike
# The points of a curve; the two axes of a map, in order or by name; or the name of their column.
IndexLike: TypeAlias = ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike] | PathLike
# The name of the column that ranks the fidelities, alone or with its levels from the cheapest.
FidelityLike: TypeAlias = str | Mapping[str, Sequence[Any]]
Seed: TypeAlias = int | np.integer | np.random.Generator | None
Limits: TypeAlias = tuple[float | None, float | None]
# A name such as "max" or "max(stress)", or a function from one run's outputs to a number.
Summary: TypeAlias = str | Callable[[Array], float]
# Limits such as "mass <= 3", or from a summary to (lower, upper); or a list of those.
Constraint: TypeAlias = str | Mapping[Summary, Limits]
Constraints: TypeAlias = Constraint | Sequence[Constraint]
# An event is written as constraints are, with "and" and "or"; or is a function from one run's outputs to yes or no.
EventLike: TypeAlias = Constraint | Callable[[Array], bool] | Sequence[Constraint | Callable[[Array], bool]]
# A dict by input or by a tuple of inputs; a table of joint draws, or a calibration; or a joint SciPy distribution.
Distributions: TypeAlias = Mapping[Any, object] | PathLike | pd.DataFrame | HasDraws | Multivariate
Correlation: TypeAlias = pd.DataFrame | PathLike
# Standard deviations: one, one an output, the name of their column, or one a row or cell.
NoiseLike: TypeAlias = Mapping[str, Any] | PathLike | pd.DataFrame | ArrayLike
