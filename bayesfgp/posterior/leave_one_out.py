"""Each run predicted from the others, in closed form."""

from dataclasses import replace

import numpy as np

from bayesfgp.arrays import Array, IntArray
from bayesfgp.posterior.dense_part import DensePart
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.parts import Part
from bayesfgp.posterior.posterior import Member, Posterior

_MOST_VALUES = 20_000_000  # draws × runs × outputs


def _resample(log_densities: Array, rng: np.random.Generator) -> IntArray:
    """For each run, draws (S, n) of the hyperparameters' posterior without it.

    That posterior is the full one over p(y_i | the others, θ). Capping the weights at √S times their mean
    (Ionides 2008) bounds their variance.
    """
    count = len(log_densities)
    weights = np.exp(log_densities.min(axis=0) - log_densities)
    edges = np.cumsum(np.minimum(weights, np.sqrt(count) * weights.mean(axis=0)), axis=0)
    marks = (rng.permutation(count)[:, None] + 0.5) / count * edges[-1]
    return np.sum(marks[:, None, :] > edges, axis=1)


def _evidence(part: Part, densities: Array, observed: Array) -> Array:
    """What each run adds to the part's log likelihood, from its outputs' log densities (n, m)."""
    own = np.where(observed, densities, 0)[:, part.columns]
    if not isinstance(part, DensePart):
        # A whole curve's density would put all the weight on one draw, so it counts as one output.
        return own.sum(axis=1) / np.maximum(observed[:, part.columns].sum(axis=1), 1)
    if part.projection is not None and not part.projection.remainder:
        return own.sum(axis=1) / np.count_nonzero(part.projection.directions)
    return part.weight * np.sum(own if part.fitted is None else own[:, part.fitted], axis=1)


def _of_member(posterior: Posterior, member: Member, draws: range, rng: np.random.Generator) -> Mixture:
    observed, dof = ~np.isnan(posterior.y), []
    results: list[list[tuple[Array, Array, Array]]] = [[] for _ in member.parts]
    for components in map(posterior.draw, draws):
        dof.append(posterior.dof(tuple(replace(one, dof=one.dof_without_a_run) for one in components)))
        for part, component, result in zip(member.parts, components, results, strict=True):
            residual, variance, densities = component.leave_one_out()
            evidence = _evidence(part, densities, observed[component.rows])
            result.append((residual[:, part.columns], variance[:, part.columns], evidence))

    loc, scale2 = np.tile(posterior.y, (len(draws), 1, 1)), np.zeros((len(draws), *observed.shape))
    for part, component, result in zip(member.parts, components, results, strict=True):
        residuals, variances, evidence = map(np.array, zip(*result, strict=True))
        chosen, rows = (_resample(evidence, rng), np.arange(len(component.rows))), component.rows[:, None]
        loc[:, rows, part.columns] -= residuals[chosen]
        scale2[:, rows, part.columns] += variances[chosen]
    return Mixture(loc, np.sqrt(scale2), np.array(dof), posterior.transform)


def leave_one_out(posterior: Posterior) -> Mixture:
    """The distribution of each run's outputs given the other runs.

    β and σ² are estimated again exactly. Each part's draws of θ are reweighted for the missing run, without
    which a model with many hyperparameters would flatter itself.
    """
    posterior = posterior.thinned(max(_MOST_VALUES // posterior.y.size, 2))
    rng, mixtures, start = np.random.default_rng(0), [], 0
    for member in posterior.members:
        mixtures.append(_of_member(posterior, member, range(start, start + len(member)), rng))
        start += len(member)
    return Mixture.pooled(mixtures)
