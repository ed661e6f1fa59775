"""Where a run would say most of the boundaries between regimes."""

from collections.abc import Callable

import numpy as np

from bayesfgp.gp.kernels.switches import switch_terms
from bayesfgp.model.regimes import Boundary
from bayesfgp.support.arrays import Array

# A planned run is taken to measure the switch's value there, with this share of its variance as noise. That leaves a
# third of the variance, about what learning only the sign of a centred normal leaves (1 − 2/π).
_LEFT = 0.5


def boundary_doubt(boundaries: tuple[Boundary, ...], planned: Array) -> Callable[[Array], Array]:
    """From points to the sd of the switches' values there, in so far as those may have either sign."""
    moments = []
    for boundary in boundaries:
        before = after = np.cov(boundary.draws, rowvar=False)
        for phi in switch_terms(planned):
            after = after - np.outer(after @ phi, after @ phi) / (phi @ (after + _LEFT * before) @ phi)
        moments.append((boundary.draws.mean(axis=0), before, after))

    def doubt(x: Array) -> Array:
        phi, total = switch_terms(x), np.zeros(len(x))
        for mean, *covariances in moments:
            before, after = (np.maximum(np.sum(phi @ own * phi, axis=1), 1e-30) for own in covariances)
            # The tails are heavy, so that a search can find a thin boundary from afar.
            total += np.sqrt(after) / (1 + (phi @ mean) ** 2 / before) ** 2
        return total

    return doubt
