"""Draws of each process's hyperparameters, by any method."""

from dataclasses import replace

import numpy as np

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.chains import nuts_draws
from bayesfgp.inference.densities import Draws, LogPosterior, log_posterior_of
from bayesfgp.inference.importance import FEWEST_STEPS, laplace_draws, repair_steps, rough_draws
from bayesfgp.inference.joint import Together, is_joint, split
from bayesfgp.inference.pooling import upper_level
from bayesfgp.inference.second_stage import with_coefficients
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

_SEARCHES, _SEARCH_SECONDS, _SEARCH_GRADIENTS = 4, 0.5, 80


def draw(candidate: Candidate, method: str, count: int, context: Context) -> list[Draws]:
    """Each process's draws: `count` a chain for "nuts", `count` for "laplace" or "rough", and otherwise one."""
    submodel = candidate.submodels[0]
    if submodel.has_two_stages:  # which only a model of one process can
        (first,) = draw(replace(candidate, submodels=(submodel.marginal,)), method, count, context)
        return [with_coefficients(submodel, first, context)]
    if method != "rough" and is_joint(candidate, method):
        together = Together.of(candidate, method)
        return split(_draw_each(candidate, [together], method, count, context)[0], together.graph.stack)
    if method == "nuts" and not submodel.has_freedom:
        method = "laplace"
    posteriors = [log_posterior_of(submodel, method) for submodel in candidate.submodels]
    draws = _draw_each(candidate, posteriors, method, count, context)
    if candidate.structure.is_hierarchy and method != "rough":
        thetas = np.stack([own.samples["theta"] for own in draws], axis=2)
        rng = context.rng("upper level") if method == "laplace" else None
        draws[0] = replace(draws[0], shared=upper_level(submodel, thetas, rng))
    return draws


def _draw_each(
    candidate: Candidate, posteriors: list[LogPosterior], method: str, count: int, context: Context
) -> list[Draws]:
    """There is a posterior for each process, or one for them all."""
    if method == "nuts":
        return nuts_draws(candidate, posteriors, count, context)
    pairs = list(enumerate(zip(posteriors, candidate.modes, strict=False)))
    if method == "rough":
        rough = [(one, mode, count, context.rng("laplace", k)) for k, (one, mode) in pairs]
        return run_tasks(rough_draws, rough, context.executor)
    if method != "laplace":
        return [
            one.draws(one.peak(mode, context.rng("peak", k)).point[None, None], {})
            for k, (one, mode) in pairs
        ]
    steps = repair_steps(count, candidate.seconds(1))
    if not posteriors[0].is_near_normal:
        steps = max(steps, FEWEST_STEPS)
    searches = min(int(_SEARCH_SECONDS / candidate.seconds(_SEARCH_GRADIENTS)), _SEARCHES)
    with progress_bar("Drawing about the modes", len(posteriors), context.progress) as advance:
        tasks = [(one, mode, count, searches, steps, context.rng("laplace", k)) for k, (one, mode) in pairs]
        return run_tasks(laplace_draws, tasks, context.executor, done=advance)
