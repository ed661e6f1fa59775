"""Draws from a calibration's posterior: NUTS from dispersed starts, or PyMC's SMC."""

import logging
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from bayesfgp.arrays import Array
from bayesfgp.calibration.model import Target
from bayesfgp.compat import as_datatree
from bayesfgp.errors import InputError
from bayesfgp.inference.context import Context
from bayesfgp.inference.laplace import Approximation, approximate
from bayesfgp.inference.modes import climb
from bayesfgp.inference.nuts import Chain, run_chain
from bayesfgp.models.density import compiling
from bayesfgp.parallel import run_tasks
from bayesfgp.progress import progress_bar

_FINE = 100.0  # how much shorter than usual the steps are that measure a mode's curvature
_CLIMBS = 4  # for each chain
_NEGLIGIBLE = 7.0  # a mode whose log mass is this far below the best one's gets no chain


@dataclass(frozen=True, eq=False)
class Draws:
    """p (chain, draw, size), further variables of the user's priors, and the sampler's statistics."""

    p: Array
    others: dict[str, Array]
    statistics: dict[str, Array]


def _mode(target: Target, start: Array, centre: Array, width: Array) -> tuple[Approximation, float]:
    """The normal about the mode above `start`, and its log mass.

    The search is in units of the prior's `width`.
    """

    def objective(point: Array, unit: Array) -> tuple[float, Array]:
        value, gradient = target.density(centre + unit * point)
        return value, gradient * unit

    far = np.full(len(start), 1e3)
    mode = climb(partial(objective, unit=width), (start - centre) / width, -far, far, tolerance=1e-3)
    # `approximate` takes steps of a fixed size, and measurements can pin θ down far more finely than that.
    fit = approximate(
        partial(objective, unit=width / _FINE), mode.point * _FINE, np.full(len(start), 1.5 * _FINE)
    )
    root = width[:, None] * fit.root / _FINE
    return Approximation(centre + width * mode.point, root), mode.value + np.linalg.slogdet(root)[1]


def _distinct_modes(target: Target, prior: Array, count: int, context: Context) -> list[Approximation]:
    """The modes that matter among those found from `count` draws of the prior, the heaviest first."""
    lower, centre, upper = np.quantile(prior, [0.16, 0.5, 0.84], axis=0)
    # The ranks of the starts form a Latin hypercube, so that no stretch of a parameter goes without one.
    rng = context.rng("starts")
    starts = np.column_stack(
        [np.quantile(column, (rng.permutation(count) + 0.5) / count) for column in prior.T]
    )
    found = run_tasks(
        _mode, [(target, start, centre, (upper - lower) / 2) for start in starts], context.executor
    )
    found.sort(key=lambda pair: -pair[1])
    if not np.isfinite(found[0][1]):
        raise InputError(
            "The measurements are impossible wherever the search began. Check their units, the priors and "
            "`noise`."
        )
    kept: list[Approximation] = []
    for fit, mass in found:
        apart = all(np.linalg.norm(np.linalg.solve(other.root, fit.mode - other.mode)) > 1 for other in kept)
        if apart and mass > found[0][1] - _NEGLIGIBLE:
            kept.append(fit)
    return kept


def _chain(
    target: Target, fit: Approximation, rng: np.random.Generator, draws: int, tune: int, tick: Any
) -> Chain:
    density = target.density
    step, peak = 2 * fit.root @ rng.standard_normal(len(fit.mode)), density(fit.mode)[0]
    while not density(fit.mode + step)[0] > peak - 10 - 4 * len(
        step
    ):  # wider than the posterior, but on no cliff
        step /= 2
    seed = int(rng.integers(2**32))
    return run_chain(
        density, fit.mode + step, seed, draws=draws, tune=tune, root=fit.root, target_accept=0.9, tick=tick
    )


def nuts(target: Target, prior: Array, context: Context, *, chains: int, draws: int, tune: int) -> Draws:
    """Chains that take turns among the modes, so that no mode that was found goes unreported."""
    local = context.executor is None
    with progress_bar("Looking for modes", None, context.progress):
        if local:
            target.density(prior[0])  # compiled once, before the threads would each do it
        modes = _distinct_modes(target, prior, _CLIMBS * max(chains, 2), context)
    with progress_bar(
        "Sampling with NUTS", chains * (draws + tune if local else 1), context.progress
    ) as advance:
        tick = advance if local else None
        jobs = [
            (target, modes[c % len(modes)], context.rng("chain", c), draws, tune, tick) for c in range(chains)
        ]
        done = run_tasks(_chain, jobs, context.executor, done=(lambda: None) if local else advance)
    stacked = Chain.stacked(done)
    return Draws(*target.expand(stacked.points), stacked.statistics)


def _particles(target: Target, draws: int, seed: int) -> dict[str, Array]:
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


def smc(target: Target, context: Context, *, chains: int, draws: int) -> Draws:
    """Independent populations of particles, tempered from the prior. Each weighs the modes for itself."""
    jobs = [(target, draws, int(context.rng("chain", c).integers(2**31))) for c in range(chains)]
    with progress_bar("Sampling with SMC", chains, context.progress) as advance:
        done = run_tasks(_particles, jobs, context.executor, done=advance, threads=1)
    return Draws(*target.split({name: np.array([one[name] for one in done]) for name in done[0]}), {})
