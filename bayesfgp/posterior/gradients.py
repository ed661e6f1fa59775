"""Slopes of predictions, as central differences in each encoded input.

Differences serve every kernel, trend and scale alike. Their error is about (step/length scale)²/6 of the slope.
"""

import numpy as np

from bayesfgp.data.space import Continuous, Space
from bayesfgp.data.space.geometry import present
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.solvers.kriging import Features
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

# Of an input's range, to either side. A shorter step would lose the variance of a difference to rounding.
_STEP = 1e-3


def numeric_inputs(space: Space) -> list[Continuous]:
    items = [item for item in space if isinstance(item, Continuous)]
    if not items:
        raise InputError("No input is a plain number, so there are no slopes.")
    return items


def _either_side(space: Space, x: Array, item: Continuous) -> tuple[Array, Array, Array]:
    """The points above and below x, and how far apart they are in the user's units (N, 1): NaN if it is absent."""
    column = space.slices[item.name].start
    step = _STEP * (np.arange(space.width) == column)
    gap = np.where(present(space, x, item), 2 * _STEP * item.span_at(x[:, column]), np.nan)
    return x + step, x - step, gap[:, None]


def mean_slopes(posterior: Posterior, x: Array, item: Continuous, *, noise: bool) -> Array:
    """The slope (N, m) of the predictive mean, in the user's units."""
    *sides, gap = _either_side(posterior.space, x, item)
    if posterior.scales.is_identity:
        above, below = (posterior.mean(side).mean(axis=0) for side in sides)
    else:
        above, below = (posterior.mixture(side, noise=noise).moments()[0] for side in sides)
    return (above - below) / gap


def _spreads(component: Component, above: Array, below: Array) -> Array:
    """For z's mean s and difference d over the two sides: the squared scales of s, between s and d, and of d.

    The widening is held at its value between the sides. So a slope's band is widened as much as the value's.
    """
    kriging, (high, low) = component.kriging, (component.features(side) for side in (above, below))
    own_high, own_low = (kriging.correlation.diagonal(side) for side in (above, below))
    between = kriging.correlation.paired(above, below)
    # Taking the difference before the square keeps the digits that c(x, x′) would lose.
    mean = Features((high.v + low.v) / 2, (high.u + low.u) / 2)
    difference = Features(high.v - low.v, high.u - low.u)
    c = [
        kriging.paired((own_high + own_low + 2 * between) / 4, mean, mean),
        kriging.paired((own_high - own_low) / 2, mean, difference),
        kriging.paired(own_high + own_low - 2 * between, difference, difference),
    ]
    return component.spread(np.array(c) * component.widening_at((above + below) / 2) ** 2)


def slope_mixture(posterior: Posterior, x: Array, item: Continuous) -> Mixture:
    """The distribution of the function's slopes in the user's units. A curved scale is linearised at each draw."""
    above, below, gap = _either_side(posterior.space, x, item)
    if posterior.noise_moves_mean:
        high, low = (posterior.mixture(side, noise=False).loc for side in (above, below))
    else:
        high, low = posterior.mean(above), posterior.mean(below)
    scales, spreads = posterior.scales, np.zeros((3, *high.shape))
    for s in range(posterior.n_draws):
        for component in posterior.draw(s):
            spreads[:, s] += _spreads(component, above, below)
    # y(above) − y(below) moves by (a − b) s + (a + b) d/2, where a and b are the scale's slopes on the two sides.
    a, b = scales.slope(high), scales.slope(low)
    variance = (a - b) ** 2 * spreads[0] + (a * a - b * b) * spreads[1] + (a + b) ** 2 / 4 * spreads[2]
    loc = (scales.inverse(high) - scales.inverse(low)) / gap
    dof = np.array([posterior.dof(posterior.draw(s)) for s in range(posterior.n_draws)])
    return Mixture(loc, np.sqrt(np.maximum(variance, 0)) / gap, dof)
