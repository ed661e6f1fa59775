"""log p(a run's outputs | the other runs, θ): the pointwise likelihood that suits a Gaussian process.

The runs are not independent, so their likelihood has no factor for each. But p(all | θ) is this density times
p(the others | θ), which is all that importance sampling needs to leave a run out.
"""

from dataclasses import replace

import numpy as np

from bayesfgp.gp.processes.component import Component
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.parallel import run_tasks, threads_for

_TASKS = 8  # enough to keep a laptop's cores busy, and few enough that each has many draws


def pointwise_log_likelihood(posterior: Posterior, y: Array) -> Array:
    """Shape (draws, runs), for a posterior of one model. The densities are of the outputs y, in the user's units."""
    (model,) = posterior.models
    flat = [own.reshape(len(model), -1) for samples in model.samples for own in samples.values()]
    # Resampling repeats draws.
    rows = np.hstack([*flat, model.fill[:, :1]])
    _, firsts, owners = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    tasks = [(posterior, y, draws) for draws in np.array_split(firsts, min(_TASKS, len(firsts)))]
    return np.vstack(run_tasks(_of_draws, tasks, threads=threads_for(len(y))))[owners.ravel()]


def _of_draws(posterior: Posterior, y: Array, draws: IntArray) -> Array:
    (model,) = posterior.models
    columns = np.unique(np.concatenate([process.columns for process in model.processes]))
    scales, seen = posterior.scales.take(columns), y[:, columns]
    with np.errstate(divide="ignore", invalid="ignore"):
        jacobians = -np.log(scales.slope(scales.forward(seen))).sum(axis=1)
    is_plain = ~(np.isnan(seen) | (seen == scales.limits(len(columns))[:, None]).any(axis=0)).any(axis=1)
    values = []
    for draw in draws:
        components = list(model.components(posterior.x, posterior.y, draw))
        joint = _joint(components, columns, len(y))
        if joint is not None and is_plain.all():
            values.append(joint + jacobians)
            continue
        apart = _apart(posterior, components, model.outputs(posterior.y, draw)).take(outputs=columns)
        counts = np.isfinite(apart.scale[0]) & (apart.scale[0] > 0) & ~np.isnan(seen)
        scores = np.where(counts, apart.log_scores(seen), 0).sum(axis=1)
        values.append(scores if joint is None else np.where(is_plain, joint + jacobians, scores))
    return np.array(values)


def _joint(components: list[Component], columns: IntArray, runs: int) -> Array | None:
    """The density of whole runs on the modelled scale. None unless there is one latent process for each output."""
    rank = sum(one.loading.rank for one in components)
    if rank != len(columns) or any(one.scaling == "common" for one in components):
        return None
    if len(components) == 1:
        log_volume = components[0].loading.log_volume(columns)
    else:
        log_volume = np.linalg.slogdet(np.vstack([one.loading.matrix[:, columns] for one in components]))[1]
    total = np.full(runs, -log_volume)
    for component in components:
        total[component.rows] += component.latent_log_densities()
    return total if np.isfinite(total).all() else None


def _apart(posterior: Posterior, components: list[Component], z: Array) -> Mixture:
    """Each output's own distribution given the other runs."""
    loc, scale2 = z.copy(), np.zeros(z.shape)
    for component in components:
        residual, variance, _ = component.leave_one_out()
        touched = component.diagonal > 0
        loc[component.rows] -= np.where(touched, residual, 0)
        scale2[component.rows] += np.where(touched, variance, 0)
    dof = posterior.dof(tuple(replace(one, dof=one.dof_without_a_run) for one in components))
    return Mixture(loc[None], np.sqrt(scale2)[None], dof[None], posterior.scales)
