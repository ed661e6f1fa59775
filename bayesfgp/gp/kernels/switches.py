"""Switches: boundaries c · φ(x) = 0 between regimes, where φ holds 1 and then v and v² of each column's v = u − ½."""

import numpy as np

from bayesfgp.support.arrays import Array, IntArray


def switch_terms(x: Array) -> Array:
    """φ (N, 1 + 2 width) at encoded points."""
    v = x - 0.5
    return np.column_stack([np.ones(len(x)), np.stack([v, v * v], axis=2).reshape(len(x), 2 * x.shape[1])])


def linear_terms(columns: IntArray) -> IntArray:
    """The places in φ of these columns. Their squares are one further on."""
    return 1 + 2 * columns


def switched_columns(coefficients: Array) -> IntArray:
    """The columns on which a switch depends."""
    return np.flatnonzero(np.reshape(coefficients[1:], (-1, 2)).any(axis=1))
