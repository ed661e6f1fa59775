"""A log likelihood as data for a compiled routine."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.native import codes as kernel
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.native import codes
from bayesfgp.gp.solvers.native.layouts import LIKELIHOOD
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.export import evaluate
from bayesfgp.support.native.packing import pack

DENSE_ROUTINE = "bayesfgp.gp.solvers.native.routines.dense_routine"
KRONECKER_ROUTINE = "bayesfgp.gp.solvers.native.routines.kronecker_routine"
NOISY_ROUTINE = "bayesfgp.gp.solvers.native.routines.noisy_routine"
VECCHIA_ROUTINE = "bayesfgp.gp.solvers.native.routines.vecchia_routine"
_ONE, _ZERO = np.ones(1), np.zeros(1)

# Nanoseconds a pair and input, beyond the one that the usual families take. These go one value at a time: a
# general Matérn by quadrature, the next two through the C library, and the cubic by a few products.
_SLOW_FAMILIES = {kernel.MATERN: 1200, kernel.POWER: 60, kernel.BOHMAN: 60, kernel.CUBIC: 8}


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log marginal likelihood of θ.

    Everything is packed in the one array `data`, so that one compiled graph serves every problem. `y` holds the
    outputs as the routine takes them. `cost` estimates the seconds that one gradient takes from the sizes alone, so
    that choices based on it are the same on every machine. The likelihood is raised to the power `weight`, and
    `constant` is the part of its logarithm that θ does not change.
    """

    routine: str
    data: Array
    size: int
    y: Array
    cost: float
    weight: float
    constant: float

    @classmethod
    def of(
        cls,
        routine: str,
        own: Array,
        y: Array,
        prior: Conjugate,
        *,
        size: int,
        count: int,
        constant: float,
        cost: float,
        weight: float = 1.0,
    ) -> "Likelihood":
        """From the routine's `own` packed data, for θ of this `size` and variances that each have `count` values."""
        data = pack(
            LIKELIHOOD,
            size=size,
            y=np.asarray(y, dtype=float),
            mode=prior.mode,
            weight=float(weight),
            constant=float(constant),
            dof=float(count + prior.dof),
            prior_squares=float(prior.squares is not None),
            own=own,
        )
        return cls(routine, data, size, y, cost, weight, constant)

    def on(self, executor: Executor | None) -> "Likelihood":
        """With its work shared out on this executor, if it can be."""
        return self

    def value(self, theta: Array) -> float:
        """The value alone. With a weight of zero, a routine may spare itself the gradient."""
        return float(evaluate(self.routine, np.reshape(theta, self.size), self.data, _ZERO)[0][0])

    def __call__(self, theta: Array, y: Array | None = None) -> tuple[float, Array]:
        """The value and gradient; −∞ and zeros where a factorisation fails.

        Given `y` in place of its own outputs, the gradient in that follows the one in θ, flat.
        """
        x = np.reshape(theta, self.size)
        if y is not None:
            x = np.concatenate([x, np.reshape(y, self.y.size)])
        value, gradient = evaluate(self.routine, x, self.data, _ONE)
        return float(value[0]), gradient


def correlation_cost(covariance: Covariance, n: int) -> float:
    """Rough seconds for a correlation matrix, its inverse and their adjoints."""
    rows = covariance.signal.packed[0][:, [kernel.FAMILY, kernel.FEATURES]]
    per_pair = (8 + 16 * covariance.noise.sloped) * len(covariance.signal.products)
    per_pair += sum(_SLOW_FAMILIES.get(family, 0) + features for family, features in rows)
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
