"""A log likelihood as data for a compiled core."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayesfgp.arrays import Array, IntArray
from bayesfgp.kernels.native import codes as kernel
from bayesfgp.kernels.product import Product
from bayesfgp.solvers.native import codes

# Nanoseconds a pair and input, beyond the one that the polynomial families take.
_SLOW_FAMILIES = {kernel.MATERN: 1200, kernel.POWER: 60, kernel.BOHMAN: 60, kernel.CUBIC: 8}


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log marginal likelihood of θ.

    `y` is the data as the core wants them, and the rest is packed in `reals` and `integers`.
    `cost` estimates the seconds that one gradient takes from the sizes alone, so that choices
    based on it are the same on every machine.
    """

    core: str
    y: Array
    reals: Array
    integers: IntArray
    cost: float

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The value and gradient; −∞ and zeros where a factorisation fails."""
        return evaluate(self.core, theta, self.y, self.reals, self.integers, with_y=False)[:2]


def evaluate(
    core: str, theta: Array, y: Array, reals: Array, integers: IntArray, *, with_y: bool
) -> tuple[float, Array, Array]:
    """Run a core. Returns the value, its gradient in θ, and that in y (no rows unless `with_y`)."""
    from bayesfgp.solvers.native.exports import from_python

    theta, y = np.ascontiguousarray(theta, dtype=float), np.ascontiguousarray(y, dtype=float)
    by_theta, by_y = np.zeros(len(theta)), np.zeros((len(y) * with_y, y.shape[1]))
    sizes = np.array([len(theta), *y.shape, len(reals), len(integers), len(by_y)], dtype=np.int64)
    arrays = (sizes, theta, y, reals, integers, by_theta, by_y)
    return from_python(core)(*(array.ctypes.data for array in arrays)), by_theta, by_y


def pack(slots: Sequence[Array]) -> tuple[Array, IntArray]:
    """Lay matrices end to end, reals in one array and integers in another, behind a directory."""
    reals: list[Array] = []
    integers: list[Array] = [np.zeros(3 * len(slots), dtype=np.int64)]
    for k, matrix in enumerate(map(np.atleast_2d, slots)):
        target = reals if matrix.dtype.kind == "f" else integers
        integers[0][3 * k : 3 * k + 3] = sum(map(len, target)), *matrix.shape
        target.append(matrix.ravel())
    return np.concatenate(reals), np.concatenate(integers).astype(np.int64)


def correlation_slots(product: Product, x: Array) -> list[Array]:
    """The three slots of a correlation."""
    return [*product.packed, np.asarray(x, dtype=float)]


def correlation_cost(product: Product, n: int) -> float:
    """Rough seconds for a correlation matrix, its inverse and their adjoints."""
    rows = product.packed[0][:, [kernel.FAMILY, kernel.FEATURES]]
    per_pair = 8 + sum(_SLOW_FAMILIES.get(family, 0) + features for family, features in rows)
    return float(1e-5 + 1e-9 * per_pair * n * n / 2 + 3e-9 * n**2 + 2.2e-11 * n**3)


def normaliser(mode: int, count: Array | float, dof: float, *, profiled: bool = False) -> float:
    """The constant of the likelihood, summed over groups of `count` whitened values.

    Each group has a variance that is one, or is at its maximum (`profiled`), or is 1/χ² with `dof`
    degrees of freedom; zero means the prior 1/σ².
    """
    count = np.asarray(count, dtype=float)
    if mode == codes.KNOWN:
        terms = -count / 2 * np.log(2 * np.pi)
    elif profiled:
        terms = -count / 2 * (np.log(2 * np.pi / count) + 1)
    else:
        terms = gammaln((count + dof) / 2) - count / 2 * np.log(np.pi) - (gammaln(dof / 2) if dof else 0)
    return float(np.sum(terms))
