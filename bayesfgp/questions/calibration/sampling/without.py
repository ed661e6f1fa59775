"""Points that also stand for the posterior without any one measurement.

The posterior's own draws serve, unless a measurement moves it much. Further rounds of importance sampling then go to
the posterior without that one. The draws count as a round whose proposal is the posterior itself, so all the points
can be weighed together once its integral Z is known. If it is not, it is what makes the weights add up to Z, as in
bridge sampling (Meng and Wong, 1996).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayesfgp.inference.samplers.importance import Pool, Proposal, normalised
from bayesfgp.inference.samplers.mixtures import Normals, effective
from bayesfgp.questions.calibration.checks.left_out import evaluated
from bayesfgp.questions.calibration.priors.priors import Priors
from bayesfgp.questions.calibration.priors.unknowns import Unknowns
from bayesfgp.questions.calibration.sampling.weighted import Weighted
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context

_DRAWS, _ROUND = 400, 256
_ENOUGH = 40  # effective points, with which the sd of a prediction is right to about a tenth
# With so few effective points, and some so much higher in log density than any draw, that posterior is far off.
_LOST, _FAR = 2, 15.0
_ROUNDS, _TRIES = 12, 8  # in all, and for one measurement
# Without a measurement the posterior is wider, and may be far off. So the fits follow few points, and are widened.
_BOLDNESS, _WIDER = 4.0, 1.25
_BRIDGE_STEPS = 100


class Cover(NamedTuple):
    """Points `q` with their log `weights` in the posterior, and the log of its `integral`."""

    q: Array
    weights: Array
    integral: float


def cover(priors: Priors, unknowns: Unknowns, drawn: Weighted, broad: Normals, context: Context) -> Cover:
    """For draws of the posterior under the quick likelihoods of these `unknowns`' parts.

    One round is of the `broad` normals, since without a measurement the posterior may have quite another mode.
    """
    rng, tables = context.rng("without"), []

    def density(z: Array) -> Array:
        logs, q = priors.at(z)
        allowed = np.isfinite(logs)
        found = evaluated(unknowns, q[allowed])
        logs[allowed] += sum(value for value, _, _ in found)
        tables.append(np.hstack([each for _, _, each in found])[np.isfinite(logs[allowed])])
        return logs

    z, pool = drawn.resampled(_DRAWS, rng).z, Pool(priors.size)
    own = density(z)
    z, own, integral = z[np.isfinite(own)], own[np.isfinite(own)], float(logsumexp(drawn.logs))
    fitted: dict[int, Proposal] = {}
    tries = np.zeros(tables[0].shape[1], dtype=np.int64)
    if drawn.statistics:
        pool.add(Proposal.about(Normals.of(drawn.z)), 4 * _ROUND, density, rng)
        integral = float(logsumexp(pool.logs))
    pool.add(Proposal.about(broad), _ROUND, density, rng)
    while True:
        points, logs = np.vstack([z, pool.points]), np.r_[own, pool.density]
        thickness = np.r_[pool.thickness(z), pool.thickness()]
        for _ in range(_BRIDGE_STEPS if drawn.statistics else 1):
            weights = logs - np.logaddexp(thickness, np.log(len(z)) + logs - integral)
            integral = float(logsumexp(weights)) if drawn.statistics else integral
        without = weights[:, None] - np.vstack(tables)
        worth = np.where(tries < _TRIES, effective(normalised(without)), np.inf)
        if worth[worst := int(worth.argmin())] >= _ENOUGH or tries.sum() == _ROUNDS:
            return Cover(priors.at(points)[1], weights, integral)
        if not fitted:
            fitted[-1] = Proposal.about(Normals.of(z))
        heights = without[:, worst] + logs - weights
        if worth[worst] < _LOST and heights.max() - heights[: len(z)].max() > _FAR:
            # The weights say nothing yet, so the search closes in on the highest points.
            highest = np.argsort(-heights)[: 2 * priors.size + 8]
            own_fit = Proposal.about(Normals.of(points[highest]))
        else:
            own_fit = fitted.get(worst, fitted[-1]).refitted(points, without[:, worst], _BOLDNESS)
        fitted[worst] = replace(
            own_fit, normals=replace(own_fit.normals, roots=_WIDER * own_fit.normals.roots)
        )
        tries[worst] += 1
        pool.add(fitted[worst], _ROUND, density, rng)
