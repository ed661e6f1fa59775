"""How much the widening beyond the runs matters under the inputs' distribution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.sensitivity.measure import Measure
from bayesfgp.support.arrays import evenly

# An error in the emulator's sd that does not matter: half of the 5% by which 200 draws miss it through chance alone.
NEGLIGIBLE = 0.025
_POINTS = 1024  # as many as the integration uses, so that this sees whatever that would
_DRAWS = 3  # the errors are ratios of variances, which differ little between draws


class WideningErrors(NamedTuple):
    """The relative error in the emulator's root mean square sd, for the worst output, from two simpler widenings."""

    if_left_out: float
    as_product: float


def for_integrals(posterior: Posterior, measure: Measure, rng: np.random.Generator) -> Posterior:
    """Without the widening towards corners, unless most of the measure lies there.

    That has no product form. It guards single points against a rare steep corner, which holds little of an integral.
    """
    if (beyond := posterior.beyond) is None or beyond.corners is None:
        return posterior
    x, plain = measure.space.mask_absent(measure.sample(_POINTS, rng)), replace(beyond, corners=None)
    return posterior if np.mean(beyond(x) > plain(x)) > 0.5 else replace(posterior, beyond=plain)


def widening_errors(
    posterior: Posterior, measure: Measure, rng: np.random.Generator
) -> WideningErrors | None:
    """None if the measure has no point that is widened."""
    space, beyond = measure.space, posterior.beyond
    ends = measure.from_uniform(np.outer([0, 1], np.ones(space.width)), range(len(space)))
    if beyond is None or (not measure.blocks and beyond.corners is None and beyond(ends).max() == 1):
        return None
    x = space.mask_absent(measure.sample(_POINTS, rng))
    parts = [beyond.part(at)(x[:, at]) for at in space.slices.values()]
    squares = np.array([np.ones(len(x)), np.prod(parts, axis=0), beyond(x)]) ** 2
    variances = np.zeros((len(squares), posterior.n_outputs))
    for draw in evenly(np.arange(posterior.n_draws), _DRAWS):
        for component in posterior.draw(draw):
            variances += component.spread(squares @ component.kriging.variance(x, component.features(x)))
    varies = variances[-1] > 0
    ratios = np.sqrt(variances[:-1, varies] / variances[-1, varies])
    return WideningErrors(*np.abs(ratios - 1).max(axis=1, initial=0))
