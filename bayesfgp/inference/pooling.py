"""The default hierarchy by Laplace's method, one process at a time.

About its mode, each process's likelihood is a normal in θ. The hierarchy is then linear, so τ can be estimated and
μ integrated out. What the other processes say of θ_j becomes its prior, and it is fitted and drawn as if alone.
Meanwhile β and σ² are integrated out under flat priors. `pooled_coefficients` then draws them under the hierarchy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.special import softmax

from bayesfgp.inference.densities import draws_of
from bayesfgp.inference.samplers.laplace import approximate
from bayesfgp.model.hierarchy import SPREAD_SD, Level
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.arrays import Array

# A grid of log τ, in prior sds. Its steps move τ by about 1%. It reaches further down, where like outputs pull τ.
_STEPS = np.linspace(-12, 8, 801)


class NormalLikelihood(NamedTuple):
    """A likelihood of θ's free entries, as exp(shift · θ − θᵀ precision θ / 2)."""

    precision: Array
    shift: Array

    @classmethod
    def at(cls, submodel: Submodel, mode: Array) -> "NormalLikelihood":
        root = approximate(submodel.log_posterior, mode, submodel.prior.sd).root
        precision = np.linalg.inv(root @ root.T) - np.diag(submodel.prior.sd**-2.0)
        return cls(precision, precision @ mode + submodel.log_likelihood(mode)[1])


@dataclass(frozen=True, eq=False)
class _Linear:
    """The hierarchy θ_j ~ N(μ, T) at one diagonal T⁻¹, the `inverse`. μ has the `prior`, and each θ_j its evidence."""

    prior: NormalLikelihood
    precisions: Array
    shifts: Array
    inverse: Array

    @cached_property
    def within(self) -> Array:
        """The covariance of each θ_j given μ."""
        return np.linalg.inv(self.precisions + np.diag(self.inverse))

    @cached_property
    def alone(self) -> Array:
        """The mean of each θ_j given μ = 0."""
        return np.einsum("jab,jb->ja", self.within, self.shifts)

    @cached_property
    def of_mean(self) -> NormalLikelihood:
        """What each process says of μ, with its θ integrated out."""
        precisions = np.diag(self.inverse) - self.within * np.outer(self.inverse, self.inverse)
        return NormalLikelihood(precisions, self.inverse * self.alone)

    @cached_property
    def posterior(self) -> NormalLikelihood:
        """That of μ."""
        precision, shift = (each.sum(axis=0) for each in self.of_mean)
        return NormalLikelihood(self.prior.precision + precision, self.prior.shift + shift)

    def log_evidence(self) -> tuple[float, Array]:
        """log p(runs | T) up to a constant, and its gradient in the log of each entry's τ."""
        count, covariance = len(self.shifts), np.linalg.inv(self.posterior.precision)
        centre = covariance @ self.posterior.shift
        squares = np.sum(self.shifts * self.alone) + self.posterior.shift @ centre
        volumes = np.linalg.slogdet(self.within)[1].sum() + np.linalg.slogdet(covariance)[1]
        # The gradient is the expectation of that of log p(θ | μ, T), and so needs that of (θ_j − μ)².
        pull = self.within * self.inverse - np.eye(len(centre))
        variances = np.einsum("jaa->ja", self.within) + np.sum(pull @ covariance * pull, axis=2)
        gaps = np.sum((self.alone + pull @ centre) ** 2 + variances, axis=0)
        return (squares + volumes + count * np.log(self.inverse).sum()) / 2, gaps * self.inverse - count

    def given_the_others(self) -> tuple[Array, Array]:
        """The mean and sd of each θ_j without its own evidence."""
        covariances = np.linalg.inv(self.posterior.precision - self.of_mean.precision)
        means = np.einsum("jab,jb->ja", covariances, self.posterior.shift - self.of_mean.shift)
        return means, np.sqrt(np.einsum("jaa->ja", covariances) + 1 / self.inverse)


def inherited_priors(submodel: Submodel, evidence: Sequence[NormalLikelihood]) -> Array:
    """For each process, the mean and sd of θ given the others: shape (processes, 2, size). `submodel` is any one."""
    parameters, free = submodel.process.parameters, submodel.limits.free
    levels = [Level.of(block) for block in parameters]
    # The block of each free entry.
    owner = np.repeat(np.arange(len(levels)), [block.size for block in parameters])[free]
    mean, sd, centres = np.array([(level.mean, level.sd, level.log_spread) for level in levels]).T
    prior = NormalLikelihood(np.diag(sd[owner] ** -2.0), mean[owner] / sd[owner] ** 2)
    precisions, shifts = map(np.array, zip(*evidence, strict=True))

    def at(scores: Array) -> _Linear:
        """With each log τ so many prior sds from its centre."""
        return _Linear(prior, precisions, shifts, np.exp(-2 * (centres + SPREAD_SD * scores)[owner]))

    def cost(scores: Array) -> tuple[float, Array]:
        value, gradient = at(scores).log_evidence()
        return scores @ scores / 2 - value, scores - SPREAD_SD * np.bincount(owner, gradient, len(scores))

    bounds = [(_STEPS[0], _STEPS[-1])] * len(levels)
    best = minimize(cost, np.zeros(len(levels)), jac=True, method="L-BFGS-B", bounds=bounds).x
    priors = np.tile([parameters.mean, parameters.sd], (len(evidence), 1, 1))
    priors[:, :, free] = np.stack(at(best).given_the_others(), axis=1)
    return priors


def upper_level(
    submodel: Submodel, thetas: Array, rng: np.random.Generator | None
) -> dict[str, xr.DataArray]:
    """μ and τ of each block, given θ (chain, draw, process, size): draws, or with no `rng` the estimates."""
    parameters, variables = submodel.process.parameters, {}
    for block in parameters:
        if len(free := submodel.free_entries(block)):
            level, coords = Level.of(block), submodel.free_coords(block)
            places = parameters.slices[block.name].start + free
            mean, spread = mean_and_spread(level, thetas[..., places], rng)
            variables[level.names[0]] = draws_of(mean if coords else mean[..., 0], coords)
            variables[level.names[1]] = draws_of(spread, {})
    return variables


def mean_and_spread(level: Level, values: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
    """τ on a grid with μ integrated out, and then μ. `values` is (..., processes, entries)."""
    count, entries = values.shape[-2:]
    average, taus = values.mean(axis=-2), level.spread * np.exp(SPREAD_SD * _STEPS)
    scatter = np.sum((values - average[..., None, :]) ** 2, axis=(-2, -1))[..., None]
    offset, total = np.sum((average - level.mean) ** 2, axis=-1)[..., None], level.sd**2 + taus**2 / count
    volumes = entries * (2 * (count - 1) * np.log(taus) + np.log(total))
    deviance = _STEPS**2 + scatter / taus**2 + offset / total + volumes
    edges = np.cumsum(softmax(-deviance / 2, axis=-1), axis=-1)
    marks = 0.5 if rng is None else rng.random(scatter.shape)
    spread = taus[np.minimum(np.sum(edges < marks, axis=-1), len(taus) - 1)]
    variance = 1 / (level.sd**-2 + count / spread[..., None] ** 2)
    mean = variance * (level.mean / level.sd**2 + count * average / spread[..., None] ** 2)
    return mean if rng is None else mean + np.sqrt(variance) * rng.standard_normal(mean.shape), spread
