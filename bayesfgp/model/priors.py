"""Priors, for `bf.fit(..., priors={name: prior})`.

`Normal` for "beta" and `ScaledInvChi2` for "sigma2" are conjugate, and are integrated out. `Pooled` and
`JointlyRobust` are for "length_scale". Any parameter also takes a PyMC distribution, such as
`pm.Gamma.dist(2, 1)`, one from `scipy.stats`, or a function `(name, shape)` that makes PyMC variables and
returns the parameter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from bayesfgp.data.runs.labelled import by_label
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import as_numbers
from bayesfgp.support.errors import InputError

__all__ = ["JointlyRobust", "Normal", "Pooled", "ScaledInvChi2"]


def _by_term(value: object, terms: Sequence[str], columns: Sequence[str], what: str) -> Any:
    is_table = np.ndim(by_label(value, {}, what)) > 1
    return by_label(value, {"term": terms, "output": columns} if is_table else {"term": terms}, what)


@dataclass(frozen=True)
class Normal:
    """A conjugate prior for "beta": β | σ² ~ N(mean, σ² covariance).

    The trend's terms are functions of the inputs scaled to [0, 1].

    Parameters
    ----------
    mean : float or array
        A number, one a term, or an array (terms, outputs).
    covariance : float or array
        A number, one variance a term, or a matrix.
    """

    mean: ArrayLike = 0.0
    covariance: ArrayLike = 1.0

    def arrays(self, terms: Sequence[str], outputs: Sequence[str]) -> tuple[Array, Array]:
        """The mean and the covariance, for terms and outputs of these names."""
        p, what = len(terms), "The mean of beta"
        mean = _by_term(self.mean, terms, outputs, what)
        mean = np.reshape(mean, (-1, 1)) if np.ndim(mean) == 1 else mean
        covariance = _by_term(self.covariance, terms, terms, "The covariance of beta")
        if np.ndim(covariance) < 2:
            covariance = np.diag(as_numbers(covariance, (p,), "The variance of beta", positive=True))
        else:
            covariance = as_numbers(covariance, (p, p), "The covariance of beta")
        if not np.allclose(covariance, covariance.T) or np.any(np.linalg.eigvalsh(covariance) <= 0):
            raise InputError("The covariance of beta must be symmetric and positive definite.")
        return as_numbers(mean, (p, len(outputs)), what), covariance


@dataclass(frozen=True)
class ScaledInvChi2:
    """A conjugate prior for "sigma2": σ² = dof · scale/χ²_dof.

    Parameters
    ----------
    dof : float
        How many runs the prior is worth.
    scale : float or array
        The variance that those runs would have shown: a number, or one an output.
    """

    dof: float
    scale: ArrayLike


@dataclass(frozen=True)
class Pooled:
    """A prior for "length_scale" under which the inputs learn from each other: log length scales are N(μ, τ²).

    Parameters
    ----------
    spread : float
        The scale of τ's half-normal prior. That of μ is normal about the default log length scale.
    """

    spread: float = 1.5


@dataclass(frozen=True)
class JointlyRobust:
    """Gu's (2019) prior on the inverse length scales and the nugget: t^a exp(−bt), t = Σ C/ℓ_k + η.

    Here C = n^(−1/d), for n runs and d inputs.

    Parameters
    ----------
    a : float
        The power, which keeps the length scales from all growing without end.
    b : float, optional
        The rate, which keeps them from zero. By default n^(−1/d) (a + d).
    """

    a: float = 0.2
    b: float | None = None


def is_from_scipy(prior: object) -> bool:
    """Whether a prior is a distribution of `scipy.stats`, in its older form or its newer."""
    return hasattr(prior, "ppf") or hasattr(prior, "iccdf")


def is_function(prior: object) -> TypeGuard[Callable[..., object]]:
    """Whether a prior is a function of (name, shape), which makes its own variables."""
    return callable(prior) and not isinstance(prior, type) and not is_from_scipy(prior)
