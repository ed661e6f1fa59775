"""A log likelihood as data for a compiled core."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayesfgp.arrays import Array
from bayesfgp.kernels.native import codes as kernel
from bayesfgp.kernels.product import Product
from bayesfgp.solvers.native import codes

# Nanoseconds a pair and input, beyond the one that the polynomial families take.
_SLOW_FAMILIES = {kernel.MATERN: 1200, kernel.POWER: 60, kernel.BOHMAN: 60, kernel.CUBIC: 8}


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log marginal likelihood of θ.

    Everything is packed in the one array `data`, so that one compiled graph serves every problem.
    `cost` estimates the seconds that one gradient takes from the sizes alone, so that choices based on it
    are the same on every machine.
    """

    core: str
    data: Array
    cost: float

    @classmethod
    def of(cls, core: str, y: Array, slots: Sequence[Array], cost: float) -> "Likelihood":
        """Lay the matrices in `slots` end to end, integers and reals apart, behind a directory."""
        reals: list[Array] = []
        integers: list[Array] = [np.zeros(3 * len(slots))]
        for k, matrix in enumerate(map(np.atleast_2d, slots)):
            target = reals if matrix.dtype.kind == "f" else integers
            integers[0][3 * k : 3 * k + 3] = sum(map(len, target)), *matrix.shape
            target.append(matrix.ravel())
        sizes = [sum(map(len, integers)), sum(map(len, reals)), *y.shape]
        return cls(core, np.concatenate([sizes, *integers, *reals, y.ravel()]), cost)

    @property
    def y(self) -> Array:
        """The outputs as the core takes them."""
        rows, columns = self.data[2:4].astype(int)
        return self.data[len(self.data) - rows * columns :].reshape(rows, columns)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The value and gradient; −∞ and zeros where a factorisation fails."""
        return evaluate(self.core, theta, self.data)[:2]


def evaluate(core: str, theta: Array, data: Array, y: Array | None = None) -> tuple[float, Array, Array]:
    """Run a core, on y in place of its own outputs if that is given. Returns ℓ and its gradients in θ and y."""
    from bayesfgp.solvers.native.exports import from_python

    given = y is not None
    theta, data = np.ascontiguousarray(theta, dtype=float), np.ascontiguousarray(data, dtype=float)
    y = np.zeros((0, 0)) if y is None else np.ascontiguousarray(y, dtype=float)
    by_theta, by_y = np.zeros(len(theta)), np.zeros(y.shape)
    pointers = [array.ctypes.data for array in (data, y, by_theta, by_y)]
    return from_python(core)(theta.ctypes.data, len(theta), *pointers, given), by_theta, by_y


def correlation_slots(product: Product, x: Array) -> list[Array]:
    """The three slots of a correlation."""
    return [*product.packed, np.asarray(x, dtype=float)]


def correlation_cost(product: Product, n: int) -> float:
    """Rough seconds for a correlation matrix, its inverse and their adjoints."""
    rows = product.packed[0][:, [kernel.FAMILY, kernel.FEATURES]]
    per_pair = 8 + sum(_SLOW_FAMILIES.get(family, 0) + features for family, features in rows)
    return float(2e-5 + 1e-9 * per_pair * n * n / 2 + 8e-9 * n**2 + 2.6e-11 * n**3)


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
