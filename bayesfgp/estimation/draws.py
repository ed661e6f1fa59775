"""Draws of each process's hyperparameters, by any method."""

from dataclasses import replace

from bayesfgp.estimation.candidate import Candidate
from bayesfgp.estimation.chains import nuts_draws
from bayesfgp.estimation.densities import Draws, log_posterior_of
from bayesfgp.estimation.importance import laplace_draws, repair_steps, rough_draws
from bayesfgp.estimation.second_stage import with_coefficients
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

_SEARCHES, _SEARCH_SECONDS, _SEARCH_GRADIENTS = 4, 1.0, 80


def draw(candidate: Candidate, method: str, count: int, context: Context) -> list[Draws]:
    """Each process's draws: `count` a chain for "nuts", `count` for "laplace" or "rough", and otherwise one."""
    submodel = candidate.submodels[0]
    if submodel.has_two_stages:  # which only a model of one process can
        (first,) = draw(replace(candidate, submodels=(submodel.marginal,)), method, count, context)
        return [with_coefficients(submodel, first, context)]
    posteriors = [log_posterior_of(submodel, method) for submodel in candidate.submodels]
    if method == "nuts" and all(submodel.has_freedom for submodel in candidate.submodels):
        return nuts_draws(candidate, posteriors, count, context)
    pairs = list(enumerate(zip(posteriors, candidate.modes, strict=True)))
    if method == "rough":
        rough = [(one, mode, count, context.rng("laplace", k)) for k, (one, mode) in pairs]
        return run_tasks(rough_draws, rough, context.executor)
    if method not in ("nuts", "laplace"):
        return [
            one.draws(one.peak(mode, context.rng("peak", k)).point[None, None], {})
            for k, (one, mode) in pairs
        ]
    steps = repair_steps(count, candidate.seconds(1))
    searches = min(int(_SEARCH_SECONDS / candidate.seconds(_SEARCH_GRADIENTS)), _SEARCHES)
    with progress_bar("Drawing about the modes", len(posteriors), context.progress) as advance:
        tasks = [(one, mode, count, searches, steps, context.rng("laplace", k)) for k, (one, mode) in pairs]
        return run_tasks(laplace_draws, tasks, context.executor, done=advance)
