"""NUTS for each process of a candidate, with further rounds for those whose chains disagree."""

from dataclasses import replace

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.densities import Draws, LogPosterior
from bayesfgp.inference.samplers.diagnostics import mixes_poorly
from bayesfgp.inference.samplers.driver import sample
from bayesfgp.inference.samplers.nuts import Schedule
from bayesfgp.inference.samplers.regions import explored
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

_SEARCHES = 6  # for further modes, which cost little beside the chains
_ROUNDS = 3  # one to weigh the modes, and two for modes that the chains find on the way
_LONGER = 4  # times as many steps at most: that halves the Monte Carlo error


def nuts_draws(
    candidate: Candidate,
    posteriors: list[LogPosterior],
    schedule: Schedule,
    extra_seconds: float,
    must_weigh: bool,
    context: Context,
) -> list[Draws]:
    """Chains for each posterior: that of each process, or one for them all.

    At first the chains start from different modes. If they then disagree, they are run again over all the modes
    at once, which gives each its mass. A further round may take `extra_seconds`, but for that one if they `must_weigh`.
    """
    with progress_bar("Compiling the model", None, context.progress):
        pairs = enumerate(zip(posteriors, candidate.modes, strict=False))
        tasks = [(one, mode, _SEARCHES, context.rng("peak", k)) for k, (one, mode) in pairs]
        modes = dict(enumerate(run_tasks(LogPosterior.modes, tasks, context.executor)))
        if context.executor is None:
            posteriors[0].compiled(modes[0][0].mode)
    chains = sample({k: (posteriors[k], own) for k, own in modes.items()}, schedule, context)
    counts = {k: len(own) for k, own in modes.items()}
    poor = [k for k in chains if counts[k] > schedule.chains or mixes_poorly(chains[k].points, counts[k])]
    for step in range(_ROUNDS):
        again, longer = context.reseeded("round", step), {}
        for k in poor:
            modes[k] = explored(modes[k], chains[k].points)
            gradients = len(modes[k]) * chains[k].statistics["n_steps"].sum()
            seconds = candidate.seconds(gradients, None if len(posteriors) == 1 else [k])
            most = int(extra_seconds / seconds)
            if step == 0 and len(modes[k]) > 1 and (must_weigh or most):
                longer[k] = 1
            elif most >= (2 if len(modes[k]) == 1 else 1):
                longer[k] = min(most, _LONGER)
        for thin in set(longer.values()):
            own = {k: (posteriors[k], modes[k]) for k in longer if longer[k] == thin}
            chains |= sample(own, replace(schedule, thin=thin), again, together=True)
        poor = [k for k in longer if mixes_poorly(chains[k].points, 1)]
    return [posteriors[k].draws(chain.points, chain.statistics) for k, chain in chains.items()]
