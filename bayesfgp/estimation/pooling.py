"""The default hierarchy by Laplace's method, one process at a time.

About its mode, each process's likelihood is a normal in θ. The hierarchy is then linear, so τ can be estimated and
μ integrated out. What the other processes say of θ_j becomes its prior, and it is fitted and drawn as if alone.
β and σ² keep their flat priors: given θ, the runs say far more of them than a hierarchy does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.special import softmax

from bayesfgp.models.hierarchy import SPREAD_SD, Level
from bayesfgp.models.submodel import Submodel
from bayesfgp.sampling.laplace import approximate
from bayesfgp.support.arrays import Array, IntArray

_SAMPLE = ("chain", "draw")
_STEPS = np.linspace(-12, 8, 801)  # prior sds of log τ


class Evidence(NamedTuple):
    """A likelihood of θ's free entries, as exp(shift · θ − θᵀ precision θ / 2)."""

    precision: Array
    shift: Array

    @classmethod
    def at(cls, submodel: Submodel, mode: Array) -> "Evidence":
        root = approximate(submodel.log_posterior, mode, submodel.prior.sd).root
        precision = np.linalg.inv(root @ root.T) - np.diag(submodel.prior.sd**-2.0)
        return cls(precision, precision @ mode + submodel.log_likelihood(mode)[1])


def _levels(submodel: Submodel) -> tuple[list[Level], IntArray]:
    """The levels of the blocks, and the block of each free entry."""
    blocks = list(submodel.process.parameters)
    owner = np.repeat(np.arange(len(blocks)), [block.size for block in blocks])
    return [Level.of(block) for block in blocks], owner[submodel.limits.free]


def inherited_priors(submodel: Submodel, evidence: Sequence[Evidence]) -> Array:
    """For each process, the mean and sd of θ given the others: shape (processes, 2, size). `submodel` is any one."""
    levels, owner = _levels(submodel)
    mean, sd, log_spread = (
        np.array([getattr(level, name) for level in levels]) for name in ("mean", "sd", "log_spread")
    )
    precisions, shifts = map(np.array, zip(*evidence, strict=True))
    prior = Evidence(np.diag(sd[owner] ** -2.0), mean[owner] / sd[owner] ** 2)

    def of_mean(logs: Array) -> tuple[Array, Array, Array]:
        """What each process says of μ, with θ_j ~ N(μ, T) integrated out; and the covariance of θ_j given μ."""
        inverse = np.exp(-2 * logs[owner])
        within = np.linalg.inv(precisions + np.diag(inverse))
        return (
            np.diag(inverse) - within * np.outer(inverse, inverse),
            inverse * np.einsum("jab,jb->ja", within, shifts),
            within,
        )

    def cost(logs: Array) -> tuple[float, Array]:
        """−log p(τ | runs), whose gradient is the expectation of that of −log p(θ | μ, τ)."""
        told, shifted, within = of_mean(logs)
        covariance = np.linalg.inv(prior.precision + told.sum(axis=0))
        shift = prior.shift + shifted.sum(axis=0)
        centre, inverse, z = covariance @ shift, np.exp(-2 * logs[owner]), (logs - log_spread) / SPREAD_SD
        value = np.einsum("ja,jab,jb", shifts, within, shifts) + np.linalg.slogdet(within)[1].sum()
        value += shift @ centre + np.linalg.slogdet(covariance)[1] + len(shifts) * np.log(inverse).sum()
        pull = within * inverse - np.eye(len(owner))  # how θ_j − μ follows μ
        gaps = np.einsum("jab,jb->ja", within, shifts) + pull @ centre
        squares = np.sum(
            gaps**2 + np.einsum("jaa->ja", within) + np.sum(pull @ covariance * pull, axis=2), axis=0
        )
        gradient = np.bincount(owner, len(shifts) - squares * inverse, len(logs))
        return (z @ z - value) / 2, gradient + z / SPREAD_SD

    bounds = np.column_stack([log_spread + SPREAD_SD * _STEPS[0], log_spread + SPREAD_SD * _STEPS[-1]])
    logs = minimize(cost, log_spread, jac=True, method="L-BFGS-B", bounds=bounds).x
    told, shifted, _ = of_mean(logs)
    covariances = np.linalg.inv(prior.precision + told.sum(axis=0) - told)
    parameters = submodel.process.parameters
    priors = np.tile([parameters.mean, parameters.sd], (len(evidence), 1, 1))
    priors[:, 0, submodel.limits.free] = np.einsum(
        "jab,jb->ja", covariances, prior.shift + shifted.sum(axis=0) - shifted
    )
    priors[:, 1, submodel.limits.free] = np.sqrt(np.einsum("jaa->ja", covariances) + np.exp(2 * logs[owner]))
    return priors


def upper_level(
    submodel: Submodel, thetas: Array, rng: np.random.Generator | None
) -> dict[str, xr.DataArray]:
    """μ and τ of each block, given θ (chain, draw, process, size): draws, or with no `rng` the estimates."""
    parameters, variables = submodel.process.parameters, {}
    for block in parameters:
        where = parameters.slices[block.name]
        free = np.flatnonzero(np.isnan(submodel.limits.held[where]))
        if len(free):
            level = Level.of(block)
            mean, spread = _given(level, thetas[..., where][..., free], rng)
            dim = block.dim if len(free) == block.size else f"free_{block.dim}"
            coords = {dim: [block.labels[k] for k in free]} if block.labels else {}
            variables[level.names[0]] = xr.DataArray(
                mean if coords else mean[..., 0], coords, (*_SAMPLE, *coords)
            )
            variables[level.names[1]] = xr.DataArray(spread, dims=_SAMPLE)
    return variables


def _given(level: Level, values: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
    """τ on a grid with μ integrated out, and then μ. `values` is (..., processes, entries)."""
    count, entries = values.shape[-2:]
    average, taus = values.mean(axis=-2), level.spread * np.exp(SPREAD_SD * _STEPS)
    scatter = np.sum((values - average[..., None, :]) ** 2, axis=(-2, -1))[..., None]
    offset, total = np.sum((average - level.mean) ** 2, axis=-1)[..., None], level.sd**2 + taus**2 / count
    logs = (
        _STEPS**2
        + scatter / taus**2
        + offset / total
        + entries * (2 * (count - 1) * np.log(taus) + np.log(total))
    )
    edges = np.cumsum(softmax(-logs / 2, axis=-1), axis=-1)
    marks = 0.5 if rng is None else rng.random(scatter.shape)
    spread = taus[np.minimum(np.sum(edges < marks, axis=-1), len(taus) - 1)]
    variance = 1 / (level.sd**-2 + count / spread[..., None] ** 2)
    mean = variance * (level.mean / level.sd**2 + count * average / spread[..., None] ** 2)
    return mean if rng is None else mean + np.sqrt(variance) * rng.standard_normal(mean.shape), spread
