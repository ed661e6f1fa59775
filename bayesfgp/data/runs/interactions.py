"""Pairs of inputs whose interaction the runs cannot show, as when one input is moved at a time."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import chdtri

from bayesfgp.data.runs.levels import rounded
from bayesfgp.data.space import Categorical, Continuous, Space
from bayesfgp.support.arrays import Array

# An interaction is unseen if a pair's product keeps so little of the variance that it has in an even design that its
# effect is known over four times less well; and if an even design would hardly ever have a pair so faint.
_FAINT, _CHANCE = 0.05, 1e-4
_STEP = 0.01  # of an input's range. Values nearer than that to its middle one count as held there.
_MOST_RUNS = 2000  # each pair of inputs takes a least-squares fit, and this many runs show a design's pattern


def _standard_columns(space: Space, x: Array) -> dict[str, Array]:
    """Each input that varies, as columns (n, ·) of unit variance. Numbers go by rank, whatever their spread."""
    columns = {}
    for item in space.plain:
        own = x[:, space.slices[item.name]]
        if item.when or not np.ptp(own):
            continue
        if isinstance(item, Categorical):
            own = (own == np.unique(own)[1:]).astype(float)
        elif isinstance(item, Continuous):
            own = pd.DataFrame(np.round((own - np.median(own)) / np.ptp(own) / _STEP)).rank().to_numpy()
        else:
            continue
        columns[item.name] = (own - own.mean(axis=0)) / own.std(axis=0)
    return columns


def _is_unseen(a: Array, b: Array, others: Array, pairs: int) -> bool:
    """Whether the inputs' products are effects of each alone, or that of one of the `others`, at these runs."""
    products = (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)
    alone = np.column_stack([np.ones(len(a)), a, b, a**2, b**2])
    coefficients, _, rank, _ = np.linalg.lstsq(alone, products, rcond=1e-9)
    left, dof = products - alone @ coefficients, len(a) - rank
    faint = min(_FAINT * dof, chdtri(dof, 1 - _CHANCE / pairs) / 10) if dof else 0.0
    # Correlated inputs leave less of their product too, but that matters only on the side that they leave empty.
    faint *= (1 - np.max((a.T @ b / len(a)) ** 2)) ** 2
    # With no runs to spare, any design would do this. It counts only where the runs share their values.
    shares_values = len(np.unique(a, axis=0)) < len(a) > len(np.unique(b, axis=0))
    if (dof or shares_values) and np.max(np.sum(left**2, axis=0)) <= faint + 1e-12:
        return True
    centred = products - products.mean(axis=0)
    sizes = np.outer(np.sum(centred**2, axis=0) + 1e-300, np.sum(others**2, axis=0))
    overlaps = (centred.T @ others) ** 2 / sizes
    return bool(shares_values and products.shape[1] == 1 and np.any(overlaps > 1 - 1e-6))


def unseen_interactions(space: Space, x: Array) -> list[tuple[str, str]]:
    """The pairs, by name."""
    sites = np.unique(rounded(space.at_finest(x)), axis=0)
    columns = _standard_columns(space, sites[:: len(sites) // _MOST_RUNS + 1])
    pairs, unseen = list(combinations(columns, 2)), []
    for pair in pairs:
        others = [own for name, own in columns.items() if name not in pair]
        first, second = (columns[name] for name in pair)
        if _is_unseen(first, second, np.hstack([first[:, :0], *others]), len(pairs)):
            unseen.append(pair)
    return unseen
