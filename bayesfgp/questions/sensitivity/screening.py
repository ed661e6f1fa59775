"""A first look at which inputs matter, by regression on the runs alone."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.runs import Runs, load_runs
from bayesfgp.data.space import Categorical, SpaceLike
from bayesfgp.questions.sensitivity.dependence import centred, regressors, unexplained
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.checks import check_count
from bayesfgp.support.errors import warn
from bayesfgp.support.names import listing
from bayesfgp.support.types import IndexLike, TableLike

_EXACT = 1e-20  # a share of a sum of squares that only rounding leaves: errors of 10⁻¹⁰, squared


def read_runs(
    inputs: TableLike, outputs: TableLike | None, index: IndexLike | None, space: SpaceLike | None
) -> Runs:
    """The runs, with a warning of whatever was set aside or assumed."""
    runs = load_runs(inputs, outputs, index=index, space=space)
    for note in runs.notes:
        warn(note)
    return runs


def _patterns(y: Array) -> Iterator[tuple[BoolArray, IntArray]]:
    """Each set of runs on which some outputs are known, and those outputs."""
    patterns, which = np.unique(~np.isnan(y.T), axis=0, return_inverse=True)
    return ((rows, np.flatnonzero(which.ravel() == k)) for k, rows in enumerate(patterns))


def _columns(runs: Runs) -> dict[str, Array]:
    """The encoded columns by name. A categorical input has an indicator for each level but its first."""
    columns: dict[str, Array] = {}
    for item in runs.space:
        block = runs.x[:, runs.space.slices[item.name]]
        if isinstance(item, Categorical):
            used = [int(code) for code in np.unique(block) if code < len(item.levels)]
            columns |= {f"{item.name}={item.levels[code]}": 1.0 * (block[:, 0] == code) for code in used[1:]}
        else:
            columns |= dict(zip(item.columns, block.T, strict=True))
    return columns


def _unit(values: Array) -> Array:
    values = centred(values)
    lengths = np.linalg.norm(values, axis=0)
    return values / np.where(lengths > 0, lengths, 1)


def _measures(x: Array, y: Array) -> Array:
    """Correlations, standardised coefficients, partial correlations and R², each with shape (k, m)."""
    x, y, out = _unit(x), _unit(y), np.zeros((4, x.shape[1], y.shape[1]))
    out[0], varies = x.T @ y, x.any(axis=0)
    residual, rank = unexplained(x[:, varies], y)
    if rank < varies.sum() or rank > len(x) - 2:
        out[1:] = np.nan
        return out
    inverse, left = np.linalg.pinv(x[:, varies]), np.sum(residual**2, axis=0)
    out[1, varies] = inverse @ y
    extra = out[1, varies] / np.linalg.norm(inverse, axis=1)[:, None]  # the root of an extra sum of squares
    out[2, varies] = extra / np.sqrt(extra**2 + np.maximum(left, _EXACT))
    out[3] = (1 - left) * y.any(axis=0)
    return out


def regression(
    inputs: TableLike,
    outputs: TableLike | None = None,
    *,
    index: IndexLike | None = None,
    space: SpaceLike | None = None,
) -> xr.Dataset:
    """Linear measures of each input's effect on each output.

    Parameters
    ----------
    inputs, outputs, index, space
        As for `bf.fit`.

    Returns
    -------
    Dataset
        "correlation", "standardised" (the regression coefficient) and "partial" (correlation), along "input"
        and the output's dimensions; and "r2", which says how far to trust them. The same names after "rank_"
        are for the ranks. Each output uses the runs in which it is known. What never varies gets zeros.

    Examples
    --------
    >>> bool(bf.sensitivity.regression(ball.inputs, ball.outputs)["r2"] > 0.8)
    True
    """
    from scipy.stats import rankdata

    runs = read_runs(inputs, outputs, index, space)
    columns, found = _columns(runs), {}
    x = np.reshape(list(columns.values()), (len(columns), len(runs))).T
    for prefix, convert in (("", np.asarray), ("rank_", lambda values: rankdata(values, axis=0))):
        table = np.empty((4, len(columns), runs.layout.size))
        for rows, at in _patterns(runs.y):
            table[:, :, at] = _measures(convert(x[rows]), convert(runs.y[rows][:, at]))
        for name, values in zip(("correlation", "standardised", "partial"), table, strict=False):
            found[prefix + name] = runs.layout.wrap(values, {"input": list(columns)})
        found[prefix + "r2"] = runs.layout.wrap(table[3].max(axis=0, initial=0))
    if (unknown := np.flatnonzero(np.isnan(found["r2"] + found["rank_r2"]))).size:
        warn(
            f"For {listing(runs.layout.labels[k] for k in unknown)}, the runs are too few or the inputs "
            "are collinear, so coefficients and partial correlations are NaN. Use the correlations, or "
            "`forward_selection`."
        )
    return xr.Dataset(found)


def _candidates(runs: Runs, quadratic: bool) -> list[tuple[str, Array]]:
    terms = list(zip(runs.space.names, regressors(runs.space, runs.x), strict=True))
    if not quadratic:
        return terms
    squares = [(f"{a}^2", one**2) for a, one in terms if not isinstance(runs.space[a], Categorical)]
    products = [
        (f"{a}*{b}", (one[:, :, None] * other[:, None]).reshape(len(runs), -1))
        for (a, one), (b, other) in combinations(terms, 2)
    ]
    return terms + squares + products


def forward_selection(
    inputs: TableLike,
    outputs: TableLike | None = None,
    *,
    index: IndexLike | None = None,
    space: SpaceLike | None = None,
    quadratic: bool = False,
    steps: int = 20,
) -> pd.DataFrame:
    """Add terms to a regression one at a time, always that with the largest extra sum of squares.

    Sums of squares are added over the outputs. A categorical input or a curve enters whole.

    Parameters
    ----------
    inputs, outputs, index, space
        As for `bf.fit`.
    quadratic : bool
        Whether squares and products of the centred inputs are candidates too.
    steps : int
        The most terms to add. It stops sooner if no term explains anything more, or would leave no residual.

    Returns
    -------
    DataFrame
        A row a term, in order of entry: its "extra_squares", their "share" of the whole, and "r2" so far.
    """
    runs = read_runs(inputs, outputs, index, space)
    candidates, chosen, found = _candidates(runs, bool(quadratic)), np.zeros((len(runs), 0)), []
    targets = [(rows, centred(runs.y[rows][:, at])) for rows, at in _patterns(runs.y)]
    # With more outputs than runs, a triangular root has the same sums of squares.
    targets = [(rows, np.transpose(np.linalg.qr(y.T, mode="r"))) for rows, y in targets]

    def squares(columns: Array) -> float:
        fits = [(unexplained(centred(columns[rows]), y), len(y)) for rows, y in targets]
        if all(rank > count - 2 for (_, rank), count in fits):
            return np.inf
        return sum(np.sum(residual**2) for (residual, _), _ in fits)

    whole = left = sum(np.sum(y**2) for _, y in targets)
    for _ in range(min(check_count(steps, "steps"), len(candidates))):
        after = [squares(np.hstack([chosen, block])) for _, block in candidates]
        if left - min(after) <= 1e-12 * whole:
            break
        name, block = candidates.pop(int(np.argmin(after)))
        found.append((name, left - min(after), (left - min(after)) / whole, 1 - min(after) / whole))
        chosen, left = np.hstack([chosen, block]), min(after)
    return pd.DataFrame(found, columns=["term", "extra_squares", "share", "r2"]).set_index("term")
