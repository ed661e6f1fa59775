"""Following a thin ridge beyond the points of importance sampling, where no check of their weights can see."""

import numpy as np
from scipy.special import logsumexp

from bayesfgp.inference.samplers.importance import Pool, Proposal, normalised, resample
from bayesfgp.inference.samplers.mixtures import Normals
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.sampling.modes import peak_above
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks

_THIN = 5.0  # a coordinate's sd over that given all the others, from which it lies along a ridge
_DRAWS = 400
# In a coordinate's sds: how far beyond the outermost draw to look, and the most that a normal there may span of a bend.
_STEP, _SPAN = 0.3, 0.5
# Shares of the posterior: in a place that matters, and that one point stands for in a place thinly covered.
_MASS, _HEAVY = 0.002, 0.01


def beyond_ends(target: Target, pool: Pool, proposal: Proposal, context: Context) -> Normals | None:
    """Normals on any ridge just beyond the pool's ends, where there is mass that it has missed."""
    z = pool.points[resample(normalised(pool.logs), _DRAWS, context.rng("ends"))]
    sds, ridged = z.std(axis=0), np.flatnonzero(proposal.narrowing > _THIN)
    if not len(ridged):
        return None
    held, signs = np.repeat(ridged, 2), np.tile([-1, 1], len(ridged))
    starts = z[np.argmax(signs * z[:, held], axis=0)]
    starts[np.arange(len(held)), held] += signs * _STEP * sds[held]
    allowed = np.isfinite(target(starts, context))
    tasks = [(target, starts[k], held[k], _SPAN * sds + 1e-9) for k in np.flatnonzero(allowed)]
    total, missed = logsumexp(pool.logs), []
    for fit in run_tasks(peak_above, tasks, context.executor):
        mass = fit.log_mass + len(sds) / 2 * np.log(2 * np.pi) - total
        if mass > np.log(_MASS) and fit.peak - pool.thickness(fit.mode[None])[0] - total > np.log(_HEAVY):
            missed.append(fit)
    return Normals.evenly(missed) if missed else None
