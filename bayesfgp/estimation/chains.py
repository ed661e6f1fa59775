"""NUTS for each process of a candidate, with further rounds for those whose chains disagree."""

from dataclasses import replace

import numpy as np

from bayesfgp.estimation.candidate import Candidate
from bayesfgp.estimation.densities import Draws, LogPosterior
from bayesfgp.sampling.diagnostics import Diagnostics
from bayesfgp.sampling.driver import sample
from bayesfgp.sampling.laplace import Approximation
from bayesfgp.sampling.nuts import Chain, Schedule
from bayesfgp.sampling.regions import matched, regions
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

_SEARCHES = 6  # which cost little beside the chains
_ROUNDS = 3
_LONGER = 4  # times as many steps at most, where the number of draws is ours to choose
_SECONDS = 15  # of one core, that a process may spend on a further round
_MOST_REGIONS = 4
_RHAT_AMONG_MODES = 1.025  # stricter, since the chains' shares weigh the modes


def _mixes_poorly(chain: Chain, modes: int) -> bool:
    scalars = {str(k): values for k, values in enumerate(np.moveaxis(chain.points, -1, 0))}
    found = Diagnostics.of(scalars, np.zeros(chain.points.shape[:2], dtype=bool))
    if modes > 1 and found.rhat > _RHAT_AMONG_MODES:
        return True
    return not found.converged


def _explored(modes: list[Approximation], chain: Chain) -> list[Approximation]:
    """Normals for where the chains have been, which may be far from any of the modes that they began in."""
    halves = [half for points in chain.points for half in np.array_split(points, 2)]
    seeds = [*modes, *(matched(modes[0], half) for half in halves)]
    visited = regions(seeds, np.vstack(halves), _MOST_REGIONS)
    return [*visited, *modes[len(chain.points) :]][:_MOST_REGIONS]  # those had no chain of their own


def nuts_draws(
    candidate: Candidate, posteriors: list[LogPosterior], draws: int, context: Context
) -> list[Draws]:
    """`draws` a chain for each posterior: that of each process, or one for them all.

    At first the chains start from different modes. If they then disagree, they are run again over all the modes
    at once, which gives each its mass.
    """
    options = candidate.training.options
    with progress_bar("Compiling the model", None, context.progress):
        tasks = [
            (one, candidate.modes[k], _SEARCHES, context.rng("peak", k)) for k, one in enumerate(posteriors)
        ]
        modes = dict(enumerate(run_tasks(LogPosterior.modes, tasks, context.executor)))
        if context.executor is None:
            posteriors[0].compiled(modes[0][0].mode)
    schedule = Schedule(options.chains, options.tune, draws)
    chains = sample({k: (posteriors[k], own) for k, own in modes.items()}, schedule, context)
    poor = [k for k in chains if len(modes[k]) > schedule.chains or _mixes_poorly(chains[k], len(modes[k]))]
    for step in range(_ROUNDS):
        again, longer = replace(context, seed=int(context.rng("round", step).integers(2**32))), {}
        for k in poor:
            modes[k] = _explored(modes[k], chains[k])
            seconds = candidate.seconds(
                len(modes[k]) * chains[k].statistics["n_steps"].sum(), None if len(posteriors) == 1 else [k]
            )
            most = int(_SECONDS / seconds) if options.draws is None else 0
            if step == 0 and len(modes[k]) > 1:  # modes must get their weights, whatever that costs
                longer[k] = 1
            elif most >= (2 if len(modes[k]) == 1 else 1):
                longer[k] = min(most, _LONGER)
        for thin in set(longer.values()):
            own = {k: (posteriors[k], modes[k]) for k in longer if longer[k] == thin}
            chains |= sample(own, replace(schedule, thin=thin), again, together=True)
        poor = [k for k in longer if _mixes_poorly(chains[k], 1)]
    return [posteriors[k].draws(chain.points, chain.statistics) for k, chain in chains.items()]
