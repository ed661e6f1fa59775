"""The part of a component's noise that varies with the inputs, exp(r(x, anchors) · weights + offset).

It is one more term of the conditional correlation, on the diagonal alone.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.pairs import cross, cross_adjoint
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.lapack import add, dot
from bayesfgp.support.native.packing import matrix, number, slots, table, vector

SURFACE = slots("kernel constants theta anchors weights offset")


@inner
def varying_noise(surface: Array, x: Array, c: Array, adjoint: bool, by_x: Array) -> None:
    """Fill the flat term c with the noise at the points; or, given the gradient c in that, add to `by_x`."""
    kernel, constants = table(surface, SURFACE.kernel), vector(surface, SURFACE.constants)
    theta, anchors = vector(surface, SURFACE.theta), matrix(surface, SURFACE.anchors)
    weights, size = vector(surface, SURFACE.weights), len(x)
    r = cross(kernel, constants, theta, x, anchors)
    by_r = np.zeros(r.shape)
    for i in range(size):
        noise = math.exp(dot(r[i], weights) + number(surface, SURFACE.offset))
        if adjoint:
            add(by_r[i], c[i * size + i] * noise, weights)
        else:
            for j in range(size):
                c[i * size + j] = noise if i == j else 0.0
    if adjoint:
        by_points = cross_adjoint(kernel, constants, theta, x, anchors, r, by_r)[1]
        for i in range(size):
            add(by_x[i], np.float64(1), by_points[i])
