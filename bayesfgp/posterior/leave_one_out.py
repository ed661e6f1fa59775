"""Runs predicted from the others, in closed form: one at a time, or in blocks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfgp.data.runs.constants import seen_once
from bayesfgp.data.runs.levels import Fold
from bayesfgp.gp.processes.component import Component, log_densities
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, IntArray, as_slice, varies

_MOST_VALUES = 20_000_000  # draws × runs × outputs: 160 MB an array, of which there are several
_FOLD_DRAWS = 32  # folds do not reweigh the draws, and so need only enough of them to show their spread
_MOST_BLOCKS = 20_000  # a few seconds' work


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


def _mixture(posterior: Posterior, loc: Array, scale2: Array, dof: list[Array]) -> Mixture:
    loc += np.where(varies(posterior.y), posterior.offset, 0)
    loc[..., seen_once(posterior.x, posterior.y)] = np.nan  # the other runs say nothing of those
    return Mixture(loc, np.sqrt(scale2 + posterior.extra_variance), np.array(dof), posterior.scales)


def _with_twins(component: Component, twins: Sequence[IntArray]) -> tuple[Array, Array, Array]:
    """As `Component.leave_one_out`, but each run goes with the others of its block."""
    residual, scale2, densities = component.leave_one_out()
    if not twins:
        return residual, scale2, densities
    rows = np.concatenate(twins)
    own, order = np.isin(rows, component.rows), np.argsort(component.rows)
    at = order[np.searchsorted(component.rows, rows[own], sorter=order)]
    residual[at], scale2[at] = (np.vstack(part)[own] for part in zip(*component.held_out(twins), strict=True))
    densities[at] = log_densities(residual[at], scale2[at], component.dof)
    return residual, scale2, densities


def _of_model(
    posterior: Posterior, model: Model, draws: range, twins: Sequence[IntArray], rng: np.random.Generator
) -> Mixture:
    observed, dof = ~np.isnan(posterior.y), []
    results: list[list[tuple[Array, Array, Array]]] = [[] for _ in model.processes]
    for components in map(posterior.fitted_components, draws):
        dof.append(posterior.dof(tuple(replace(one, dof=one.dof_without_a_run) for one in components)))
        for process, component, result in zip(model.processes, components, results, strict=True):
            residual, variance, densities = _with_twins(component, twins)
            evidence = process.evidence(densities, observed[component.rows])
            own = as_slice(process.columns)
            result.append((residual[:, own].copy(), variance[:, own].copy(), evidence))

    loc, scale2 = np.tile(posterior.y, (len(draws), 1, 1)), np.zeros((len(draws), *observed.shape))
    for process, component, result in zip(model.processes, components, results, strict=True):
        residuals, variances, evidence = map(np.array, zip(*result, strict=True))
        chosen, own = (_resample(evidence, rng), np.arange(len(component.rows))), as_slice(process.columns)
        rows = component.rows if isinstance(own, slice) else component.rows[:, None]
        loc[:, rows, own] -= residuals[chosen]
        scale2[:, rows, own] += variances[chosen]
    return _mixture(posterior, loc, scale2, dof)


def _with_strays(
    posterior: Posterior, model: Model, mixture: Mixture, twins: Sequence[IntArray], rng: np.random.Generator
) -> Mixture:
    """A run that holds a boundary in place may fall on its other side when left out. A share of its draws then do."""
    loc, scale, one = mixture.loc.copy(), mixture.scale.copy(), model.take(np.array([len(model) // 2]))
    for number, boundary in enumerate(posterior.boundaries):
        for run, chance, switch in zip(boundary.doubtful, boundary.chances, boundary.strays, strict=True):
            if len(draws := rng.permutation(len(model))[: round(chance * len(model))]):
                other = replace(posterior, models=(one.with_switch(number, switch),))
                stray = _of_model(other, other.models[0], range(1), twins, rng)
                loc[draws, run], scale[draws, run] = stray.loc[0, run], stray.scale[0, run]
    return replace(mixture, loc=loc, scale=scale)


def leave_one_out(posterior: Posterior, twins: Sequence[IntArray] = ()) -> Mixture:
    """The distribution of each run's outputs given the other runs, less those in its block of `twins`.

    β and σ² are estimated again exactly. Each process's draws of θ are reweighted for the missing run, without
    which a model with many hyperparameters would flatter itself.
    """
    posterior = posterior.thinned(max(_MOST_VALUES // posterior.y.size, 2))
    if twins:  # each block is a small factorisation, at each draw of each process
        posterior = posterior.thinned(
            max(_MOST_BLOCKS // (len(twins) * max(len(one.processes) for one in posterior.models) + 1), 8)
        )
    rng, mixtures, start = np.random.default_rng(0), [], 0
    for model in posterior.models:
        mixture = _of_model(posterior, model, range(start, start + len(model)), twins, rng)
        mixtures.append(
            _with_strays(posterior, model, mixture, twins, rng) if posterior.boundaries else mixture
        )
        start += len(model)
    return Mixture.pooled(mixtures)


def leave_blocks_out(posterior: Posterior, blocks: Sequence[IntArray]) -> list[Mixture]:
    """For each block of runs, in increasing order, the distribution of their outputs given the other runs."""
    locs = [np.tile(posterior.y[block], (posterior.n_draws, 1, 1)) for block in blocks]
    scales2, dof = [np.zeros(loc.shape) for loc in locs], []
    for s, (model, _) in enumerate(posterior.owners):
        components = posterior.fitted_components(s)
        dof.append(posterior.dof(components))
        for process, component in zip(model.processes, components, strict=True):
            for k, (residual, scale2) in enumerate(component.held_out(blocks)):
                locs[k][s][:, process.columns] -= residual[:, process.columns]
                scales2[k][s][:, process.columns] += scale2[:, process.columns]
    return [_mixture(posterior, loc, scale2, dof) for loc, scale2 in zip(locs, scales2, strict=True)]


def leave_folds_out(posterior: Posterior, folds: Sequence[Fold]) -> Mixture:
    """The distribution of each run given those outside its fold. It is NaN for a run that is in none."""
    affordable = _MOST_VALUES // (posterior.y.size * len(folds))
    posterior = posterior.thinned(int(np.clip(affordable, 2, _FOLD_DRAWS)))
    loc, scale = np.full((2, posterior.n_draws, *posterior.y.shape), np.nan)
    for fold, own in zip(folds, leave_blocks_out(posterior, [fold.removed for fold in folds]), strict=True):
        at = np.searchsorted(fold.removed, fold.predicted)
        loc[:, fold.predicted], scale[:, fold.predicted] = own.loc[:, at], own.scale[:, at]
    return Mixture(loc, scale, own.dof, posterior.scales)
