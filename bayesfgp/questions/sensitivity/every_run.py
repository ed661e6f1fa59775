"""Draws of the function that gain from all of very many runs."""

from dataclasses import dataclass

import numpy as np

from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.subset import PatchedMean, lacks_runs
from bayesfgp.support.arrays import Array

# Of an output's variance. With less left unexplained, no index could move by more than about twice this.
_NEGLIGIBLE = 0.002


@dataclass(frozen=True, eq=False)
class EveryRun:
    """A draw is the mean of all the runs, plus a deviation of the dense form that is shrunk to this mean's error.

    Those deviations have not the real error's shape, and leave out any bias of the mean: the intervals are rough.
    """

    mean: PatchedMean
    shrinkage: float

    @classmethod
    def of(cls, posterior: Posterior, x: Array) -> "EveryRun | None":
        """For a question about points like x. None if the dense form will do."""
        if not lacks_runs(posterior, x, _NEGLIGIBLE):
            return None
        one = posterior.thinned(1)
        patched = PatchedMean(posterior)
        gaps = patched(x) + one.constant - one.mean(x)[0]
        own, dense = (form.mixture(x, noise=False).scale[0] ** 2 for form in (one, one.dense))
        ratios = np.mean(own + gaps**2, axis=0) / np.maximum(dense.mean(axis=0), 1e-300)
        # One factor serves all the outputs, and suits the one that gains least.
        return cls(patched, min(float(np.sqrt(ratios.max())), 1.0))
