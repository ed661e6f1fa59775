"""NUTS for each process of a candidate, with further rounds for those whose chains disagree."""

from dataclasses import replace

import numpy as np

from bayesfgp.estimation.candidate import Candidate
from bayesfgp.estimation.densities import Draws, LogPosterior
from bayesfgp.sampling.diagnostics import Diagnostics
from bayesfgp.sampling.driver import distinct_modes, sample
from bayesfgp.sampling.laplace import Approximation
from bayesfgp.sampling.nuts import Chain, Schedule
from bayesfgp.sampling.regions import regions
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

_SEARCHES = 6  # which cost little beside the chains
_ROUNDS = 3
_LONGER = 3  # times as many steps in each further round, where the number of draws is ours to choose
_SECONDS = 45  # of one core, for the further rounds of one model
_MOST_REGIONS = 4
# Chains that began in different modes must agree more closely, since their shares are the modes' weights.
_RHAT_AMONG_MODES, _ESS_AMONG_MODES = 1.02, 200


def _mixes_poorly(chain: Chain, modes: int) -> bool:
    scalars = {str(k): values for k, values in enumerate(np.moveaxis(chain.points, -1, 0))}
    found = Diagnostics.of(scalars, np.zeros(chain.points.shape[:2], dtype=bool))
    if modes > 1 and (found.rhat > _RHAT_AMONG_MODES or found.ess < min(_ESS_AMONG_MODES, found.draws / 4)):
        return True
    return not found.converged


def _explored(posterior: LogPosterior, modes: list[Approximation], chain: Chain) -> list[Approximation]:
    """Normals for where the chains have been. Climbs from their draws find the modes that they came upon."""
    chains, draws, size = chain.points.shape
    found = posterior.climbs(chain.points[:, [draws // 3, -1]].reshape(-1, size))
    candidates = [*modes, *(fit for mode in found for fit in posterior.approximations([mode]))]
    visited = regions(distinct_modes(candidates, np.inf), chain.points.reshape(-1, size), _MOST_REGIONS)
    return [*visited, *modes[chains:]][:_MOST_REGIONS]  # those had no chain of their own


def nuts_draws(
    candidate: Candidate, posteriors: list[LogPosterior], draws: int, context: Context
) -> list[Draws]:
    """`draws` a chain for each process.

    At first the chains start from different modes. If they then disagree, they are run again over all the modes
    at once, which gives each its mass.
    """
    options = candidate.training.options
    with progress_bar("Compiling the model", None, context.progress):
        tasks = [
            (posteriors[k], mode, _SEARCHES, context.rng("peak", k)) for k, mode in enumerate(candidate.modes)
        ]
        modes = dict(enumerate(run_tasks(LogPosterior.modes, tasks, context.executor)))
        if context.executor is None:
            posteriors[0].compiled(modes[0][0].mode)
    schedule = Schedule(options.chains, options.tune, draws)
    chains = sample({k: (posteriors[k], own) for k, own in modes.items()}, schedule, context)
    poor = [k for k in chains if len(modes[k]) > schedule.chains or _mixes_poorly(chains[k], len(modes[k]))]
    budget = float(_SECONDS)
    for step in range(_ROUNDS):
        explored = run_tasks(
            _explored, [(posteriors[k], modes[k], chains[k]) for k in poor], context.executor
        )
        modes |= dict(zip(poor, explored, strict=True))
        # Modes must get their weights whatever that costs. More steps are taken only where they are quick.
        needed = [k for k in poor if len(modes[k]) > 1 and step == 0]
        gradients = {k: len(modes[k]) * chains[k].statistics["n_steps"].sum() for k in poor}
        seconds = sum(candidate.seconds(gradients[k], [k]) for k in poor)
        thin = int(min(schedule.thin * _LONGER, budget / seconds)) if poor and options.draws is None else 0
        if thin > schedule.thin:
            schedule, needed, budget = replace(schedule, thin=thin), poor, budget - thin * seconds
        if not needed:
            break
        again = replace(context, seed=int(context.rng("round", step).integers(2**32)))
        chains |= sample({k: (posteriors[k], modes[k]) for k in needed}, schedule, again, together=True)
        poor = [k for k in needed if _mixes_poorly(chains[k], 1)]
    return [posteriors[k].draws(chain.points, chain.statistics) for k, chain in chains.items()]
