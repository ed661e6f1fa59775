"""Read and check a matrix of correlations."""

import os
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from bayesfgp.data.files.cells import to_matrix
from bayesfgp.data.files.table import read_inputs
from bayesfgp.data.space import Space
from bayesfgp.questions.distribution.copula import Copula
from bayesfgp.questions.distribution.marginals import Marginal
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_TYPED = 1e-6  # how far a matrix that was written out may be from symmetric
_SINGULAR = 1e-10  # an eigenvalue below this is rounding


def check_definite(matrix: Array, what: str) -> None:
    """`what` names the matrix in the error."""
    if (least := np.linalg.eigvalsh(matrix)[0]) < _SINGULAR:
        raise InputError(
            f"{what} is not positive definite: its least eigenvalue is {least:.2g}. No inputs can have all these "
            "correlations at once, unless one follows from the others. Check their signs, or make them weaker."
        )


def linked(at: IntArray, marginals: Sequence[Marginal], correlation: Array) -> Iterator[Copula]:
    """A Gaussian copula for each set of columns that are correlated with each other."""
    sets, labels = connected_components(correlation != 0)
    for own in (np.flatnonzero(labels == label) for label in range(sets)):
        if len(own) > 1:
            yield Copula(at[own], tuple(marginals[j] for j in own.tolist()), correlation[np.ix_(own, own)])


def read_correlation(space: Space, given: object) -> tuple[list[str], Array]:
    """The inputs that the user's table names, and their matrix in that order."""
    if not isinstance(given, pd.DataFrame | os.PathLike | str):
        raise InputError(
            "`correlation` is a DataFrame whose rows and columns are named after inputs, such as "
            f"pd.DataFrame([[1, 0.5], [0.5, 1]], index=names, columns=names), not {given!r:.60}."
        )
    table = read_inputs(given)
    names = [space[name].name for name in table.columns]
    rows = names if table.index.dtype.kind in "iu" else [space[str(name)].name for name in table.index]
    if len(table) != len(names) or sorted(rows) != sorted(set(names)):
        raise InputError(
            f"`correlation` needs one row for each of its columns, {listing(names)}, but has {listing(table.index)}."
        )
    matrix = to_matrix(table, list(table.columns))[[rows.index(name) for name in names]]
    gaps = np.r_[np.ravel(matrix - matrix.T), np.diag(matrix) - 1]
    if np.abs(gaps).max() > _TYPED or np.abs(matrix).max() > 1 + _TYPED:
        raise InputError(
            "`correlation` must be symmetric, with ones on its diagonal and other entries from −1 to 1. Fill in both "
            "halves, and divide a covariance by the sds."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    check_definite(matrix, "`correlation`")
    return names, matrix
