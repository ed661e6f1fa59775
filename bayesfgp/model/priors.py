"""Priors, for `bf.fit(..., priors={name: prior})`.

`Normal` for "beta" and `ScaledInvChi2` for "sigma2" are conjugate, and are integrated out. `Pooled` and
`JointlyRobust` are for "length_scale". Any parameter also takes a PyMC distribution, such as
`pm.Gamma.dist(2, 1)`, one from `scipy.stats`, or a function `(name, shape)` that makes PyMC variables and
returns the parameter.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import as_numbers
from bayesfgp.support.errors import InputError

__all__ = ["JointlyRobust", "Normal", "Pooled", "ScaledInvChi2"]


@dataclass(frozen=True)
class Normal:
    """β | σ² ~ N(mean, σ² covariance).

    `mean` is a number, one a trend term, or (terms, outputs). `covariance` is a number, one variance a term,
    or a matrix. Terms are functions of the inputs scaled to [0, 1].
    """

    mean: Any = 0.0
    covariance: Any = 1.0

    def arrays(self, terms: int, outputs: int) -> tuple[Array, Array]:
        mean = np.reshape(self.mean, (-1, 1)) if np.ndim(self.mean) == 1 else self.mean
        if np.ndim(self.covariance) < 2:
            covariance = np.diag(as_numbers(self.covariance, (terms,), "The variance of beta", positive=True))
        else:
            covariance = as_numbers(self.covariance, (terms, terms), "The covariance of beta")
        if not np.allclose(covariance, covariance.T) or np.any(np.linalg.eigvalsh(covariance) <= 0):
            raise InputError("The covariance of beta must be symmetric and positive definite.")
        return as_numbers(mean, (terms, outputs), "The mean of beta"), covariance


@dataclass(frozen=True)
class ScaledInvChi2:
    """σ² = dof · scale/χ²_dof: as if `dof` runs had shown the variance `scale` (a number, or one an output)."""

    dof: float
    scale: Any


@dataclass(frozen=True)
class Pooled:
    """Log length scales are N(μ, τ²), with μ normal about the default and τ half-normal with scale `spread`."""

    spread: float = 1.5


@dataclass(frozen=True)
class JointlyRobust:
    """Gu's (2019) prior on the inverse length scales and the nugget: t^a exp(−bt), t = Σ C/ℓ_k + η.

    Here C = n^(−1/d), and `b` defaults to n^(−1/d) (a + d), for n runs and d inputs.
    """

    a: float = 0.2
    b: float | None = None


def is_from_scipy(prior: Any) -> bool:
    """Whether a prior is a distribution of `scipy.stats`, in its older form or its newer."""
    return hasattr(prior, "ppf") or hasattr(prior, "iccdf")


def is_function(prior: Any) -> bool:
    """Whether a prior is a function of (name, shape), which makes its own variables."""
    return callable(prior) and not isinstance(prior, type) and not is_from_scipy(prior)
