"""Draws of each process's hyperparameters, by any method."""

from dataclasses import replace

import numpy as np

from bayesfgp.estimation.candidate import Candidate
from bayesfgp.estimation.densities import Draws, LogPosterior, log_posterior_of
from bayesfgp.sampling.diagnostics import Diagnostics
from bayesfgp.sampling.driver import Schedule, sample
from bayesfgp.sampling.laplace import laplace_draws
from bayesfgp.sampling.modes import Mode
from bayesfgp.sampling.nuts import Chain
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

_LONGER, _LONGER_SECONDS = 5, 20


def _laplace(posterior: LogPosterior, mode: Mode, count: int, rng: np.random.Generator) -> Draws:
    if not posterior.submodel.has_freedom:
        return posterior.draws(np.zeros((1, count, 0)), {})
    points, share = laplace_draws(posterior, posterior.approximation(mode, rng), count, rng)
    return posterior.draws(points[None], {"importance_share": np.full((1, count), share)})


def _mixes_poorly(chain: Chain) -> bool:
    scalars = {str(k): values for k, values in enumerate(np.moveaxis(chain.points, -1, 0))}
    return not Diagnostics.of(scalars, np.zeros(chain.points.shape[:2], dtype=bool)).converged


def _nuts(candidate: Candidate, posteriors: list[LogPosterior], draws: int, context: Context) -> list[Draws]:
    options = candidate.training.options
    with progress_bar("Compiling the model", None, context.progress):
        tasks = [(posteriors[k], mode, context.rng("peak", k)) for k, mode in enumerate(candidate.modes)]
        fits = run_tasks(LogPosterior.approximation, tasks, context.executor)
        if context.executor is None:
            posteriors[0].compiled(fits[0].mode)
    starts = {k: (posteriors[k], [fit]) for k, fit in enumerate(fits)}
    schedule = Schedule(options.chains, options.tune, draws)
    chains = sample(starts, schedule, context)
    if (
        options.draws is None
    ):  # the length was ours to choose, so those that need more get it where that is quick
        slow = {k: starts[k] for k, chain in chains.items() if _mixes_poorly(chain)}
        seconds = sum(candidate.seconds(_LONGER * chains[k].statistics["n_steps"].sum(), [k]) for k in slow)
        if slow and seconds < _LONGER_SECONDS:
            chains |= sample(slow, replace(schedule, thin=_LONGER), context)
    return [posteriors[k].draws(chain.points, chain.statistics) for k, chain in chains.items()]


def draw(candidate: Candidate, method: str, count: int, context: Context) -> list[Draws]:
    """Each process's draws: `count` a chain for NUTS, `count` for Laplace, and otherwise one."""
    posteriors = [log_posterior_of(submodel, method) for submodel in candidate.submodels]
    if method == "nuts" and all(submodel.has_freedom for submodel in candidate.submodels):
        return _nuts(candidate, posteriors, count, context)
    pairs = list(enumerate(zip(posteriors, candidate.modes, strict=True)))
    if method not in ("nuts", "laplace"):
        return [one.draws(one.peak(mode, context.rng("peak", k))[None, None], {}) for k, (one, mode) in pairs]
    with progress_bar("Drawing about the mode", len(posteriors), context.progress) as advance:
        tasks = [(one, mode, count, context.rng("laplace", k)) for k, (one, mode) in pairs]
        return run_tasks(_laplace, tasks, context.executor, done=advance)
