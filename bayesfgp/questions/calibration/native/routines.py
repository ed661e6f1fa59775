"""The likelihood of the measurements as a C function, for the samplers."""

import math
from typing import Any

import numpy as np

from bayesfgp.questions.calibration.native.likelihood import log_likelihood
from bayesfgp.support.native.export import DONE, as_arrays
from bayesfgp.support.native.lapack import add, scale
from bayesfgp.support.native.packing import count, slots, vector

LIKELIHOOD_ROUTINE = "bayesfgp.questions.calibration.native.routines.likelihood_routine"

# Packed likelihoods follow, and there is nothing else.
LIKELIHOODS = slots("")


def likelihood_routine(
    x: Any, size: int, packed: Any, weights: Any, n_results: int, results: Any, by_x: Any
) -> int:
    """The log of the mean of the likelihoods."""
    p, data, by_out, out, by_p = as_arrays((x, size, packed, weights, n_results, results, by_x))
    top, total = -np.inf, 0.0
    for k in range(count(data)):
        gradient = np.zeros(len(p))
        value = log_likelihood(vector(data, k), p, gradient)
        if value > top:
            total *= math.exp(top - value)
            scale(by_p, math.exp(top - value))
            top = value
        if value > -np.inf:
            total += math.exp(value - top)
            add(by_p, math.exp(value - top), gradient)
    if total > 0:
        scale(by_p, by_out[0] / total)
    out[0] = top + math.log(total / count(data))
    return DONE
