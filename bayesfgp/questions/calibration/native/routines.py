"""The likelihood of the measurements as a C function, for the samplers."""

import math
from typing import Any

import numpy as np

from bayesfgp.posterior.native.emulator import moments
from bayesfgp.questions.calibration.native.likelihood import MEASUREMENTS, log_likelihood
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.export import DONE, as_arrays
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.lapack import add, assign, scale
from bayesfgp.support.native.packing import count, integer, integers, matrix, slots, vector

LIKELIHOOD_ROUTINE = "bayesfgp.questions.calibration.native.routines.likelihood_routine"

# Packed likelihoods follow the length of p.
LIKELIHOODS = slots("size")


@inner
def _settings(data: Array, p: Array) -> Array:
    """The emulator's points for each row of p, one set above the other."""
    settings, parameters = matrix(data, MEASUREMENTS.x), integers(data, MEASUREMENTS.parameters)
    x = np.empty((len(p) * len(settings), settings.shape[1]))
    for one in range(len(p)):
        own = x[one * len(settings) :]
        assign(own, settings)
        for i in range(len(settings)):
            for j in range(len(parameters)):
                own[i, parameters[j]] = p[one, j]
    return x


def likelihood_routine(
    x: Any, size: int, packed: Any, weights: Any, n_results: int, results: Any, by_x: Any
) -> int:
    """The log of the mean of the likelihoods, for each of the vectors p that lie end to end in x.

    The gradient is worked out only for a lone p whose weight is not zero. If there is room for more results than one
    for each p, what `log_likelihood` explains follows each value.
    """
    flat, data, by_out, out, by_p = as_arrays((x, size, packed, weights, n_results, results, by_x))
    p, likelihoods = flat.reshape(-1, integer(data, LIKELIHOODS.size)), count(data) - len(LIKELIHOODS)
    each, wanted = len(out) // len(p), len(p) == 1 and by_out[0] != 0
    top, total = np.full(len(p), -np.inf), np.zeros(len(p))
    for k in range(likelihoods):
        own = vector(data, len(LIKELIHOODS) + k)
        points = _settings(own, p)
        mean, c, saved = moments(vector(own, MEASUREMENTS.emulator), points, len(p))
        draws, terms = len(mean) // len(p), len(c) // len(p)
        for one in range(len(p)):
            gradient, explained = np.zeros(size if wanted else 0), out[one * each + 1 : (one + 1) * each]
            emulated = mean[one * draws : (one + 1) * draws], c[one * terms : (one + 1) * terms], saved
            value = log_likelihood(own, p[one], points, emulated, gradient, explained)
            if value > top[one]:
                total[one] *= math.exp(top[one] - value)
                scale(by_p[: len(gradient)], math.exp(top[one] - value))
                top[one] = value
            if value > -np.inf:
                total[one] += math.exp(value - top[one])
                add(by_p[: len(gradient)], math.exp(value - top[one]), gradient)
    if wanted and total[0] > 0:
        scale(by_p, by_out[0] / total[0])
    for one in range(len(p)):
        out[one * each] = top[one] + math.log(total[one] / likelihoods)
    return DONE
