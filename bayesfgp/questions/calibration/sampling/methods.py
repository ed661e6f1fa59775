"""Draws of a calibration's prior, the start of any sampler, and NUTS."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from bayesfgp.inference.samplers.driver import distinct_modes, sample
from bayesfgp.inference.samplers.importance import Pool, Proposal, flattened, resample
from bayesfgp.inference.samplers.laplace import Approximation
from bayesfgp.inference.samplers.mixtures import Normals
from bayesfgp.inference.samplers.nuts import Schedule
from bayesfgp.questions.calibration.priors.priors import Priors
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.sampling.guide import PILOTS
from bayesfgp.questions.calibration.sampling.modes import far_apart, find_modes
from bayesfgp.questions.calibration.sampling.rounds import ROUND
from bayesfgp.questions.calibration.sampling.weighted import Weighted
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.progress import progress_bar

# They show the prior's outermost 2.5%, by which a pile at a bound is judged, with 25 draws. A Sobol sequence of this
# length has as many there as it should.
_PRIOR_DRAWS = 1024
_PRIOR_ROUNDS = 40  # of 16 times the usual size, so constraints may leave about 10⁻⁴ of the prior
_MOST_MODES = 12  # that NUTS lays over each other, at the price of a gradient for each


def draw_prior(priors: Priors, context: Context) -> Weighted:
    """Draws of the prior, whose weights add up to its integral."""
    rng, size = context.rng("prior"), priors.size
    if priors.is_plain:
        z = ndtri(qmc.Sobol(size, rng=rng).random(_PRIOR_DRAWS) + 2.0**-31)
        return Weighted(z, np.full(len(z), size / 2 * np.log(2 * np.pi) - np.log(len(z))), priors.at(z)[0])
    pool, proposal = Pool(size), Proposal.about(Normals.standard(size))
    for _ in range(_PRIOR_ROUNDS):
        pool.add(proposal, 16 * ROUND, lambda z: priors.at(z)[0], rng)
        if (drawn := Weighted(pool.points, pool.logs, pool.density)).worth > 2 * _PRIOR_DRAWS:
            break
        if len(pool.points) > 2 * size:
            proposal = proposal.refitted(pool.points, pool.logs)
    if len(pool.points) < _PRIOR_DRAWS:
        raise InputError(
            f"Only {len(pool.points)} of {len(pool):,} draws of the priors meet the constraints. Check that they "
            "do not contradict each other, or narrow the priors to where they hold."
        )
    return drawn.resampled(_PRIOR_DRAWS, rng)


def start(target: Target, prior: Weighted, context: Context) -> tuple[Normals, list[Approximation]]:
    """Normals about the modes, with a broad one over the better of the prior's draws; and those modes."""
    z = np.unique(prior.z, axis=0)
    z = context.rng("starts").permutation(z)[:ROUND]
    density = target(z, context)
    z, density = z[np.isfinite(density)], density[np.isfinite(density)]
    modes = find_modes(target, z, density, context)
    broad = Normals.standard(z.shape[1]).refitted(z, flattened(density - target.priors.at(z)[0], len(z) / 8))
    return Normals.evenly(modes).joined(broad, 0.3), modes


def typical(target: Target, normals: Normals, context: Context) -> Array:
    """Some q that are spread about as the posterior is, or more widely."""
    pool, rng = Pool(target.priors.size), context.rng("typical")
    pool.add(Proposal.about(normals), ROUND, lambda z: target(z, context), rng)
    return target.priors.at(pool.points[resample(flattened(pool.logs, PILOTS), PILOTS, rng)])[1]


def nuts(target: Target, modes: list[Approximation], schedule: Schedule, context: Context) -> Weighted:
    """Each chain moves among all the modes, and so gives each its mass."""
    modes = distinct_modes(far_apart(modes))[:_MOST_MODES]
    try:
        chains = sample({0: (target, modes)}, schedule, context, together=True, logged=True)[0]
    finally:
        if (error := target.compiled.error) is not None:
            raise error
    z = chains.points.reshape(-1, chains.points.shape[-1])
    statistics = {name: own.ravel() for name, own in chains.statistics.items()}
    return Weighted(z, np.zeros(len(z)), target(z, context), statistics)


def reweighted(drawn: Weighted, target: Target, context: Context) -> Weighted:
    """The same points for another `target`."""
    with progress_bar(
        "Weighing by all the emulator's draws", len(drawn.z), context.progress, logged=True
    ) as advance:
        density = target(drawn.z, context, advance)
    return replace(drawn, logs=drawn.logs + density - drawn.density, density=density)
