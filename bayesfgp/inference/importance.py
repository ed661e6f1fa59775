"""Laplace draws for one process: checked by their importance weights, and repaired by NUTS where those fail."""

import numpy as np

from bayesfgp.inference.densities import Draws, LogPosterior, UnderDefaultPriors
from bayesfgp.inference.samplers.driver import distinct_modes
from bayesfgp.inference.samplers.laplace import SplitNormals
from bayesfgp.inference.samplers.modes import Mode
from bayesfgp.inference.samplers.nuts import Schedule, run_chain
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import Submodel

_HIGH_K = 0.7  # the usual limit of Pareto smoothing, above which no practical number of proposals is enough
_FEWEST_EFFECTIVE = 0.1  # of the proposals. With fewer, most draws would be copies of a handful.
# Proposals from which k is first judged: their tail has 20 weights, enough to show a plain failure.
_CHECKED = 100
# A repair starts in the modes' own coordinates, where it has little to tune but a step size, and short paths suffice.
REPAIR_TUNE, REPAIR_DEPTH = 24, 4
FEWEST_STEPS = 40  # of a repair: predictions use a few dozen draws
_REPAIR_LIGHTER = 2.5  # a mode so far below the best in log mass is not worth a gradient at every step


def rough_draws(submodel: Submodel, mode: Mode, count: int, rng: np.random.Generator) -> Draws:
    """Unchecked draws about the highest mode under the default priors, held within any bounds."""
    posterior, limits, points = UnderDefaultPriors(Stack([submodel])), submodel.limits, np.zeros((count, 0))
    if len(limits.free):
        mixture = SplitNormals(posterior.value, posterior.approximations([mode]))
        points = mixture.propose(2 * count, rng).tempered().resample(count, rng)
    return posterior.draws(np.clip(points, limits.lower[limits.free], limits.upper[limits.free])[None], {})


def laplace_draws(
    posterior: LogPosterior, mode: Mode, count: int, searches: int, steps: int, rng: np.random.Generator
) -> Draws:
    """`count` draws over the modes. Their statistics say how the weights fared, and whether NUTS "repaired" them.

    A repair has so many `steps`. If they are fewer than the draws, some are repeated, as in any resampling.
    """
    if isinstance(posterior, UnderDefaultPriors) and not posterior.submodel.has_freedom:
        return posterior.draws(np.zeros((1, count, 0)), {})
    modes, may_repair = posterior.modes(mode, searches, rng), steps > 0
    mixture = SplitNormals(posterior.value, modes)
    proposals = mixture.propose(_CHECKED if may_repair else max(2 * count, _CHECKED // 2), rng)
    if may_repair and proposals.smoothed()[1] < 1:  # k is still rough, so only a plain failure stops here
        proposals = proposals.joined(mixture.propose(max(3 * count, 2 * _CHECKED), rng))
    smoothed, k = proposals.smoothed()
    has_failed = k > _HIGH_K or smoothed.share() < _FEWEST_EFFECTIVE
    if not has_failed:
        points = smoothed.resample(count, rng)
    elif may_repair:
        schedule = Schedule(1, REPAIR_TUNE, steps, depth=REPAIR_DEPTH)
        chain = run_chain(posterior.compiled, distinct_modes(modes, _REPAIR_LIGHTER), schedule, rng)
        points = chain.points[np.arange(count) * steps // count]
    else:
        points = proposals.tempered().resample(count, rng)
    figures = {"importance_share": proposals.share(), "pareto_k": k}
    figures |= {"repaired": has_failed and may_repair, "unreliable": has_failed and not may_repair}
    statistics = {name: np.full((1, count), value) for name, value in figures.items()}
    return posterior.draws(points[None], statistics)
