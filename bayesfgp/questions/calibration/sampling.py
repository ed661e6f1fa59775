"""Draws from a calibration's posterior: NUTS from dispersed starts, or PyMC's SMC."""

import logging
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pymc as pm

from bayesfgp.inference.samplers.density import compiling
from bayesfgp.inference.samplers.diagnostics import mixes_poorly
from bayesfgp.inference.samplers.driver import distinct_modes, sample
from bayesfgp.inference.samplers.laplace import Approximation, approximate
from bayesfgp.inference.samplers.modes import climb
from bayesfgp.inference.samplers.nuts import Schedule
from bayesfgp.inference.samplers.regions import explored
from bayesfgp.questions.calibration.likelihood.model import ParameterPosterior
from bayesfgp.questions.calibration.results.review import find_modes
from bayesfgp.support.arrays import Array
from bayesfgp.support.compat import as_datatree
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

# How much shorter than usual the steps are that measure a mode's curvature. Measurements can narrow a parameter to
# about a hundredth of its prior.
_FINE = 100.0
_CLIMBS = 4  # for each chain or mode: so many find a mode that draws its fair share of starts 98 times in 100
_SEARCHES = 4  # rounds of climbs, which bound the time on a posterior with endless modes


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """p (chain, draw, size), further variables of the user's priors, and the sampler's statistics."""

    p: Array
    others: dict[str, Array]
    statistics: dict[str, Array]


def _mode(target: ParameterPosterior, start: Array, centre: Array, width: Array) -> Approximation:
    """The normal about the mode above `start`. The search is in units of the prior's `width`."""

    def objective(point: Array, unit: Array) -> tuple[float, Array]:
        value, gradient = target.compiled(centre + unit * point)
        return value, gradient * unit

    far = np.full(len(start), 1e3)
    mode = climb(partial(objective, unit=width), (start - centre) / width, -far, far, tolerance=1e-3)
    # `approximate` takes steps of a fixed size, and measurements can pin θ down far more finely than that.
    finely, widths = partial(objective, unit=width / _FINE), np.full(len(start), 1.5 * _FINE)
    fit = approximate(finely, mode.point * _FINE, widths)
    root = width[:, None] * fit.root / _FINE
    return Approximation(centre + width * mode.point, root, mode.value)


def _distinct_modes(
    target: ParameterPosterior, prior: Array, count: int, context: Context
) -> list[Approximation]:
    """The modes that matter among those found from `count` draws of the prior, the heaviest first."""
    lower, centre, upper = np.quantile(prior, [0.16, 0.5, 0.84], axis=0)
    found: list[Approximation] = []
    for search in range(_SEARCHES):
        # The ranks of the starts form a Latin hypercube, so that no stretch of a parameter goes without one.
        rng = context.rng("starts", search)
        starts = [np.quantile(column, (rng.permutation(count) + rng.random()) / count) for column in prior.T]
        tasks = [(target, start, centre, (upper - lower) / 2) for start in np.column_stack(starts)]
        found += run_tasks(_mode, tasks, context.executor)
        if _CLIMBS * len(distinct_modes(found)) <= len(found):  # otherwise there are probably more to find
            break
    if not any(np.isfinite(fit.peak) for fit in found):
        raise InputError(
            "The measurements are impossible wherever the search began. Check their units, the priors and "
            "`noise`."
        )
    return distinct_modes(found)


def nuts(
    target: ParameterPosterior, prior: Array, context: Context, *, chains: int, draws: int, tune: int
) -> ParameterDraws:
    """Chains that take turns among the modes. A mode that none of them visits gets a further chain of its own.

    Chains that pass between modes, but too seldom to agree, are run again over all that they visited at once.
    """
    with progress_bar("Looking for modes", None, context.progress):
        if context.executor is None:
            target.compiled(prior[0])  # compiled once, before the threads would each do it
        modes = _distinct_modes(target, prior, _CLIMBS * max(chains, 2), context)
    schedule = Schedule(chains, tune, draws, target_accept=0.9)  # at 0.85, sound problems can diverge
    stacked = sample({0: (target, modes)}, schedule, context)[0]
    for k, mode in enumerate(modes[chains:], start=1):
        lower, upper = stacked.points.min(axis=1), stacked.points.max(axis=1)
        if not np.all((lower <= mode.mode) & (mode.mode <= upper), axis=1).any():
            further = sample({k: (target, [mode])}, replace(schedule, chains=1), context)[k]
            stacked = stacked.followed_by(further)
    drawn = ParameterDraws(*target.expand(stacked.points), stacked.statistics)
    is_joined = len(stacked.points) == chains and not find_modes(drawn.p).any()
    if len(modes) > 1 and is_joined and mixes_poorly(stacked.points, len(modes)):
        visited = explored(modes[:chains], stacked.points)
        stacked = sample({0: (target, visited)}, schedule, context.reseeded("round"), together=True)[0]
        return ParameterDraws(*target.expand(stacked.points), stacked.statistics)
    return drawn


def _particles(target: ParameterPosterior, draws: int, seed: int) -> dict[str, Array]:
    logger = logging.getLogger("pymc")
    with compiling():
        warnings.filterwarnings("ignore", ".*Potentials.*")  # the only one is the likelihood
        level, options = logger.level, {"progressbar": False, "compute_convergence_checks": False}
        logger.setLevel(logging.WARNING)
        try:
            trace = pm.sample_smc(draws, model=target.model, chains=1, cores=1, random_seed=seed, **options)
        finally:
            logger.setLevel(level)
    return {str(name): values.values[0] for name, values in as_datatree(trace)["posterior"].data_vars.items()}


def smc(target: ParameterPosterior, context: Context, *, chains: int, draws: int) -> ParameterDraws:
    """Independent populations of particles, tempered from the prior. Each weighs the modes for itself."""
    jobs = [(target, draws, int(context.rng("chain", c).integers(2**31))) for c in range(chains)]
    with progress_bar("Sampling with SMC", chains, context.progress) as advance:
        done = run_tasks(_particles, jobs, context.executor, done=advance, threads=1)
    values = {name: np.array([one[name] for one in done]) for name in done[0]}
    return ParameterDraws(*target.split(values), {})
