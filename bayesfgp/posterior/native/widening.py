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
        widest, slope = 0, 0.0
        for k in range(len(edges)):
            column, end, rate = int(edges[k, 0]), edges[k, 1], edges[k, 2]
            most, excess = edges[k, 3], edges[k, 4]
            steps = min(max((x[i, column] - end) * rate, 0.0), most)
            root = max(math.sqrt(steps), 1.0)
            if 1 + excess * steps / root > factors[i]:
                factors[i], widest = 1 + excess * steps / root, column
                slope = excess * rate * (1.0 if steps < 1 else 0.5 / root if steps < most else 0.0)
        by_x[i, widest] = slope / factors[i]
    return factors, by_x
