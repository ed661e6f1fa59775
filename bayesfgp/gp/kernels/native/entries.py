"""The kernels, for callers in Python. Compiled code calls what is behind these, and so holds one copy of each."""

import numpy as np

from bayesfgp.gp.kernels.native import pairs
from bayesfgp.gp.kernels.native.features import embed
from bayesfgp.gp.kernels.native.slopes import with_slopes
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native.jit import entry


@entry
def features(table: IntArray, constants: Array, theta: Array, x: Array) -> Array:
    """The features of points."""
    return embed(table, constants, theta, x)


@entry
def sloped_features(table: IntArray, constants: Array, theta: Array, x: Array) -> Array:
    """The features of points whose last column says which slope is meant."""
    return with_slopes(table, constants, theta, x, embed(table, constants, theta, x))


@entry
def sloped_cross(table: IntArray, theta: Array, a: Array, b: Array) -> Array:
    """The correlations between two sets of such features."""
    out = np.empty((a.shape[1], b.shape[1]))
    pairs.correlate(table, theta, a, b, np.bool_(False), out)
    return out


@entry
def cross(table: IntArray, constants: Array, theta: Array, a: Array, b: Array) -> Array:
    return pairs.cross(table, constants, theta, a, b)


@entry
def cross_adjoint(
    table: IntArray, constants: Array, theta: Array, a: Array, b: Array, r: Array, by_r: Array
) -> tuple[Array, Array]:
    return pairs.cross_adjoint(table, constants, theta, a, b, r, by_r)
