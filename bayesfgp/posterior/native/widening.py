"""The widening beyond the runs, as `BeyondRuns` gives it, and its gradient."""

import math

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import inner


@inner
def widening(edges: Array, x: Array) -> tuple[Array, Array]:
    """The factor at each point, and the gradient of its logarithm there. `edges` is `BeyondRuns.edges`."""
    factors, by_x = np.ones(len(x)), np.zeros(x.shape)
    for i in range(len(x)):
        for k in range(len(edges)):
            steps, most, excess, rates = -edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3:]
            for column in range(len(rates)):
                steps += x[i, column] * rates[column]
            steps = min(max(steps, 0.0), most)
            root = max(math.sqrt(steps), 1.0)
            if 1 + excess * steps / root > factors[i]:
                factors[i] = 1 + excess * steps / root
                slope = excess * (1.0 if steps < 1 else 0.5 / root if steps < most else 0.0)
                for column in range(len(rates)):
                    by_x[i, column] = slope * rates[column] / factors[i]
    return factors, by_x
