"""How far tables of draws bear out a probability."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bayesfgp.questions.distribution.table import Table
from bayesfgp.questions.risk.search import FEWEST
from bayesfgp.support.arrays import Array


class Support(NamedTuple):
    """Each has a value for every event.

    Attributes
    ----------
    rows : how many rows it rests on, in effect: the fewest for any table, or infinity if there is none
    error : the relative standard error that the tables give its probability
    unseen : what one more row, further out than any yet, might add to it
    """

    rows: Array
    error: Array
    unseen: Array


def _next_row(parts: Array) -> Array:
    """A generous guess at a further row's part of the probability, from the parts (rows, events) of those so far.

    The largest parts fall off as a power of their rank. This goes on from the first by twice that power, which is what
    it takes for intervals to hold where a few rows in the tail make much of the probability.
    """
    logs = np.log(np.maximum(-np.sort(-parts, axis=0)[: FEWEST + 1], 1e-300))
    return np.exp(np.minimum(logs[0] + 2 * (logs[:-1].mean(axis=0) - logs[-1]), 0))


def support(tables: Sequence[Table], z: Array, terms: Array) -> Support:
    """For events whose probabilities are the means of these terms (N, events), at the points z."""
    fewest, (variance, unseen) = np.full(terms.shape[1], np.inf), np.zeros((2, terms.shape[1]))
    shares = terms / np.maximum(terms.sum(axis=0), 1e-300)
    own = np.sum(shares**2, axis=0)
    for table in tables:
        ones = np.ones(len(z)), (table.row_at(z[:, table.columns]), np.arange(len(z)))
        by_row = csr_array(ones, shape=(max(len(table.rows), FEWEST + 1), len(z))) @ shares
        # One over the chance that two different points of an event lie in one row.
        same = (np.sum(by_row**2, axis=0) - own) / np.maximum(1 - own, 1e-9)
        rows = np.where(own > 0, 1 / np.clip(same, 1 / table.size, 1), 0)
        fewest = np.minimum(fewest, rows)
        variance += np.where(own > 0, 1 / np.maximum(rows, 1) - 1 / table.size, 0)
        # With too few rows to go by, the next might be in the event for certain.
        unseen += np.minimum(
            np.where(rows < FEWEST, 1, _next_row(by_row * terms.mean(axis=0))), 1 / table.size
        )
    return Support(fewest, np.sqrt(np.maximum(variance, 0)), unseen)
