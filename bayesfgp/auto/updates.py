"""What an update may keep of an earlier fit."""

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.data.runs import Runs
from bayesfgp.support.arrays import root_mean_square

GROWTH = 1.25  # of the runs. Fewer new ones seldom change a choice, so an update is spared making it again.
# Predictive sds. A run across a jump, or one that failed, is missed by more; a sound one seldom is.
_SURPRISE = 4.0
_DRAWS = 4  # which are enough for the size of an error
_MOST_RUNS = 500  # new ones that are quick to predict


def still_serves(fit: Fit, runs: Runs) -> bool:
    """Whether an earlier fit's scales and models may be kept for these runs. Each fidelity's growth counts."""
    every = runs.whole or runs
    levels = every.space.level_of(every.x)
    now, then = (np.bincount(own, minlength=levels.max() + 1) for own in (levels, levels[: fit.chosen_on]))
    in_range = not np.isinf(fit.posterior.scales.forward(runs.y)).any()
    is_alike = bool(fit.models) and fit.runs.space == runs.space
    return is_alike and in_range and bool(np.all(now < GROWTH * then))


def foresees(fit: Fit, runs: Runs) -> bool:
    """Whether a fit that `still_serves` predicts each output of the runs that have been added to its own."""
    n = len(fit.runs)
    is_extended = n < len(runs) <= n + _MOST_RUNS and np.array_equal(fit.runs.x, runs.x[:n])
    if not is_extended or fit.suspects or fit.runs.layout.size != runs.layout.size:
        return False
    mixture = fit.posterior.thinned(_DRAWS).mixture(runs.x[n:], noise=True)
    errors = fit.posterior.scales.forward(runs.y[n:]) - mixture.loc.mean(axis=0)
    sds = mixture.spread()
    by_output = (len(errors), len(runs.layout.output_names), -1)
    errors, sds = (root_mean_square(one.reshape(by_output), axis=2) for one in (errors, sds))
    return bool(np.all(errors <= _SURPRISE * sds))
