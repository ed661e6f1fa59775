"""Correlations with slopes of the process.

A slope differentiates one factor k = exp(L) of a product. With δ = z − z′ and the stretch s = ∂z/∂u, the product is
then multiplied by

    M = A B − s s′ L″(δ) if both slopes are along one input,   and otherwise by   M = A B,

where A = s L′(δ) and B = −s′ L′(δ), each along its own input. For a value, A or B is one.

Each product adds two rows to the features: which of its factors is differentiated, counting from one, and s.
A value has zeros there. A slope along an input that the product lacks has s = 0.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.blocks import RowBlock, width
from bayesfgp.gp.kernels.native.codes import COLUMN, END, EXTRA, FAMILY, FEATURE, GAUSSIAN, LENGTH, MATERN32
from bayesfgp.gp.kernels.native.features import number_feature
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.lapack import assign

_ROOT3, _ROOT5 = math.sqrt(3), math.sqrt(5)


@inner
def _log_derivatives(family: int, gap: float) -> tuple[float, float, float]:
    """L′, L″ and L‴ of the Gaussian, of Matérn 3/2, or else of Matérn 5/2."""
    if family == GAUSSIAN:
        return -gap, -1.0, 0.0
    if family == MATERN32:
        q = 1 / (1 + _ROOT3 * abs(gap))
        return -3 * gap * q, -3 * q * q, 6 * _ROOT3 * np.sign(gap) * q * q * q
    a = _ROOT5 * abs(gap)
    q = 1 / (3 + a * (3 + a))
    third = 50 * gap * (3 + 2 * a) * (3 + a) * q * q * q
    return -5 * gap * (1 + a) * q, -5 * (3 + a * (6 + 2 * a)) * q * q, third


@inner
def with_slopes(table: IntArray, constants: Array, theta: Array, x: Array, z: Array) -> Array:
    """The features z, with each product's two rows. The last column of x has the slopes' columns, plus one."""
    products = 0
    for k in range(len(table)):
        products += table[k, END] == k + 1
    out = np.zeros((len(z) + 2 * products, len(x)))
    assign(out, z)
    first, row = 0, len(z)
    while first < len(table):
        for i in range(len(x)):
            column = int(x[i, -1]) - 1
            out[row, i] = column >= 0
            for k in range(first, table[first, END]):
                if table[k, COLUMN] == column:
                    out[row, i] = k - first + 1
                    out[row + 1, i] = number_feature(table[k], constants, theta, x[i, column])[2]
        first, row = table[first, END], row + 2
    return out


@inner
def with_slopes_adjoint(
    table: IntArray, constants: Array, theta: Array, x: Array, by_rows: Array, by_theta: Array
) -> None:
    """Add to the gradient in θ what follows from one in the products' rows."""
    product = 0
    for k in range(len(table)):
        for i in range(len(x)):
            if table[k, COLUMN] == int(x[i, -1]) - 1:
                _, _, stretch, by_warp = number_feature(table[k], constants, theta, x[i, table[k, COLUMN]])
                by_theta[table[k, LENGTH]] -= by_rows[2 * product + 1, i] * stretch
                if table[k, EXTRA] >= 0:
                    by_theta[table[k, EXTRA]] += by_rows[2 * product + 1, i] * by_warp
        product += table[k, END] == k + 1


@inner
def differentiate(
    table: IntArray,
    features: tuple[Array, Array],
    row: int,
    block: RowBlock,
    values: Array,
    adjoint: bool,
    gradients: tuple[Array, Array],
) -> None:
    """Multiply one product's `values` at a block's pairs by M. Its two rows of the features begin at `row`.

    With `adjoint`, the gradient of Σ values · M is first added to those of the features.
    """
    (a, b), (by_a, by_b) = features, gradients
    at = 0
    for i in range(block.start, block.stop):
        k, s = int(a[row, i]) - 1, a[row + 1, i]
        f = table[k, FEATURE]
        for j in range(width(block, i)):
            other, t = int(b[row, j]) - 1, b[row + 1, j]
            g = table[other, FEATURE]
            a1 = a2 = a3 = b1 = b2 = 0.0
            left = right = 1.0
            if k >= 0:
                a1, a2, a3 = _log_derivatives(table[k, FAMILY], a[f, i] - b[f, j])
                left = s * a1
            if other >= 0:
                b1, b2, _ = _log_derivatives(table[other, FAMILY], a[g, i] - b[g, j])
                right = -t * b1
            same = 1.0 if k == other else 0.0
            if adjoint:
                by_gap = values[at] * s * (a2 * right - same * t * a3)
                by_a[f, i] += by_gap
                by_b[f, j] -= by_gap
                by_gap = -values[at] * t * b2 * left
                by_a[g, i] += by_gap
                by_b[g, j] -= by_gap
                by_a[row + 1, i] += values[at] * (a1 * right - same * t * a2)
                by_b[row + 1, j] -= values[at] * (b1 * left + same * s * a2)
            values[at] *= left * right - same * s * t * a2
            at += 1
