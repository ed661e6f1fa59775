"""Welch's screening: many inputs share one length scale, and are let go one at a time while the runs ask for that."""

from dataclasses import replace

import numpy as np

from bayesfgp.data.runs.levels import straight_columns
from bayesfgp.gp.kernels.families import Kernel
from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.samplers.modes import Mode, climb
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.arrays import Array, IntArray

# With fewer inputs, or more runs for each, every length scale can be learnt alone.
_FEWEST_INPUTS, _RUNS_AN_INPUT = 8, 10
_GAIN = 3.0  # in the log likelihood, for an input to have its own. It is Welch's 6, on the scale of χ².
_STEPS = np.log([1 / 6, 1 / 2.5, 2.5, 20])  # by which an input's length is tried apart from the rest


def _best(submodel: Submodel, tied: IntArray, start: Array) -> Mode:
    """The mode of θ's free entries, among those whose `tied` entries are equal. Only one of those has its prior."""
    others = np.setdiff1d(np.arange(len(start)), tied[1:])
    expand = np.eye(len(start))[:, others]
    expand[tied[1:]] = expand[tied[0]]
    prior = submodel.prior.take(others)

    def objective(own: Array) -> tuple[float, Array]:
        value, gradient = submodel.likelihood(submodel.limits.theta(expand @ own))
        density, slope = prior.log_density(own)
        return value + density, gradient[submodel.limits.free] @ expand + slope

    mode = climb(
        objective, start[others], prior.mean - 6 * prior.sd, prior.mean + 6 * prior.sd, tolerance=0.02
    )
    return Mode(expand @ mode.point, mode.value)


def alike_kernel(plain: Candidate) -> Kernel | None:
    """The candidate's kernel, with those of its inputs that can share a length scale. None if few can."""
    training, submodel = plain.training, plain.submodels[0]
    names, options = list(straight_columns(training.space)), training.options
    is_default = len(plain.submodels) == 1 and not (options.priors or options.fixed or options.bounds)
    if not (is_default and len(names) >= _FEWEST_INPUTS and len(training.x) < _RUNS_AN_INPUT * len(names)):
        return None
    labels = np.array(submodel.process.parameters.labels)[submodel.limits.free].tolist()
    tied = {name: labels.index(f"length_scale[{name}]") for name in names}
    mode = _best(submodel, np.array([*tied.values()]), submodel.prior.mean)
    while 2 * len(tied) > len(names):
        trials = [
            (name, mode.point + step * np.eye(len(labels))[k]) for name, k in tied.items() for step in _STEPS
        ]
        name, start = max(trials, key=lambda trial: submodel.likelihood(submodel.limits.theta(trial[1]))[0])
        freed = _best(submodel, np.array([k for other, k in tied.items() if other != name]), start)
        if not freed.value > mode.value + _GAIN:
            return replace(
                plain.kernel, alike=tuple(tied), common=float(np.exp(mode.point[min(tied.values())]))
            )
        mode = freed
        del tied[name]
    return None
