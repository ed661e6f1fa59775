"""Measures of how well a design fills its space."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from bayesfgp.data.files.table import read_inputs
from bayesfgp.data.space import Space, SpaceLike, as_space
from bayesfgp.data.space.constraints import Constraints
from bayesfgp.data.space.geometry import choices, embed
from bayesfgp.study.design.anneal import MOST_PAIRED
from bayesfgp.study.design.methods import MOST_Q, check_whole
from bayesfgp.study.design.minimax import fill_distance
from bayesfgp.study.design.region import Region
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing
from bayesfgp.support.types import TableLike


def quality(
    table: TableLike,
    space: SpaceLike | None = None,
    *,
    constraints: Constraints | None = None,
    q: int = 10,
) -> pd.DataFrame:
    """Measure how well a design fills its space, with every range scaled to [0, 1].

    Parameters
    ----------
    table : DataFrame, array or path
        The design, one row a run, in the user's units.
    space : Space, dict, list of inputs, or path of a TOML file, optional
        By default it is inferred from the table. Give it to compare designs, so that they share one scale.
    constraints : str, function, (A, b), or a list of them, optional
        As in `create`. They limit where the fill distance is sought.
    q : int
        The power in Φ_q.

    Returns
    -------
    DataFrame
        One row a measure, with its "value" and whether "higher" or "lower" is "better":

        - min_distance: between the two closest runs.
        - phi_q: (Σ d^(−q))^(1/q) over pairs of runs.
        - reciprocal_distance: the mean of 1/d over pairs of runs.
        - fill_distance: from the worst point to its nearest run, estimated from below by a search.
        - projected_reciprocal_distance: the mean of √2/d over pairs of runs and pairs of columns.
        - discrepancy: the squared centred L² discrepancy.
        - max_correlation: the largest in size between two columns.
        - latin_share: the share of the cells, as many on each axis as there are runs, that hold a run.

        The last four use the columns that vary continuously in every run, and are NaN if there are too few.

    Examples
    --------
    >>> square = {"a": (0, 1), "b": (0, 1)}
    >>> float(bf.design.quality(bf.design.create(square, 10, seed=1), square).loc["latin_share", "value"])
    1.0
    """
    check_whole("q", q, MOST_Q)
    if space is None:
        table = read_inputs(table)
    space = Space.infer(table) if space is None else as_space(space)
    x, region = space.encode(table), Region(space, constraints)
    if not 2 <= len(x) <= MOST_PAIRED:
        raise InputError(
            f"The measures compare pairs of runs. Give 2 to {MOST_PAIRED:,} runs, not {len(x):,}."
        )
    if outside := space.outside(x):
        warn(f"The design goes beyond the range of {listing(outside)}. Widen the space to measure all of it.")
    if broken := np.sum(~region.holds(x)):
        warn(f"{broken} of the {len(x)} runs break the constraints.")

    z = embed(space, x)
    distances = pdist(z)
    least = distances.min()
    u = np.clip(x[:, [choices(item) is None and not item.when for item in space for _ in item.columns]], 0, 1)
    with np.errstate(divide="ignore"):
        rows = {
            "min_distance": (least, "higher"),
            "phi_q": (np.sum((least / distances) ** q) ** (1 / q) / least if least else np.inf, "lower"),
            "reciprocal_distance": (np.mean(1 / distances), "lower"),
            "fill_distance": (fill_distance(region, z, np.random.default_rng(0)), "lower"),
            "projected_reciprocal_distance": (_projected(u), "lower"),
            "discrepancy": (qmc.discrepancy(u) if u.size else np.nan, "lower"),
            "max_correlation": (_max_correlation(u), "lower"),
            "latin_share": (_latin_share(u), "higher"),
        }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "better"]).rename_axis("measure")


def _projected(u: Array) -> float:
    means = [np.mean(np.sqrt(2) / pdist(u[:, pair])) for pair in combinations(range(u.shape[1]), 2)]
    return float(np.mean(means)) if means else np.nan


def _max_correlation(u: Array) -> float:
    varied = u[:, np.ptp(u, axis=0) > 0]
    return float(np.abs(np.triu(np.corrcoef(varied.T), 1)).max()) if varied.shape[1] > 1 else np.nan


def _latin_share(u: Array) -> float:
    cells = np.minimum(np.floor(u * len(u)), len(u) - 1)
    return sum(len(np.unique(column)) for column in cells.T) / u.size if u.size else np.nan
