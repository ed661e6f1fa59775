"""From the modelled scale to the user's units, with derivatives."""

import math

from bayesfgp.native.jit import inner
from bayesfgp.scales.native.codes import KIND, LOG
from bayesfgp.support.arrays import Array


@inner
def inverse(scale: Array, z: float) -> tuple[float, float]:
    """The output, and its slope in z."""
    if scale[KIND] == LOG:
        return math.exp(z), math.exp(z)
    return z, 1.0


@inner
def moments(scale: Array, mean: float, variance: float, centre: Array, spread: Array) -> None:
    """Fill in the output's mean and variance, each followed by its derivatives in the modelled mean and variance."""
    if scale[KIND] == LOG:
        mu = math.exp(mean + variance / 2)
        square = math.expm1(variance) * mu**2
        centre[0], centre[1], centre[2] = mu, mu, mu / 2
        spread[0], spread[1], spread[2] = square, 2 * square, 2 * square + mu**2
    else:
        centre[0], centre[1], centre[2] = mean, 1.0, 0.0
        spread[0], spread[1], spread[2] = variance, 0.0, 1.0
