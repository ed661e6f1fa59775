"""The runs that would do most to settle a probability."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayesfgp.auto.fit import Fit
from bayesfgp.data.space import read_points
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.optimize.batch import SAME, affordable_draws
from bayesfgp.questions.optimize.lookahead import Lookahead
from bayesfgp.questions.optimize.variance import variance_reduction
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import count
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import TableLike


def suggest(
    fit: Fit, posterior: Posterior, doubtful: Array, runs: int, pending: TableLike | None
) -> pd.DataFrame:
    """Some of the `doubtful` points, which are spread as the doubt about the probability is.

    A run's score is the share of the variance that it would remove at those points, on average. Taking shares keeps a
    few far points, where the variance is large but matters no more, from drawing all the runs.
    """
    space, candidates = posterior.space, np.unique(doubtful, axis=0)
    planned = posterior.x[:0] if pending is None else read_points(space, pending).x
    made, scores = len(planned), list[float]()
    with one_blas_thread():
        posterior = posterior.thinned(affordable_draws(posterior))
        spread = posterior.mean(posterior.x).mean(axis=0).var(axis=0)
        weights = np.divide(1, spread, out=np.zeros(spread.shape), where=spread > 0)
        variances = np.mean(posterior.mixture(doubtful, noise=False).scale ** 2, axis=0) @ weights
        emphasis = 1 / np.maximum(variances, 1e-12)
        for _ in range(runs):
            candidates = candidates[cdist(candidates, np.vstack([fit.runs.x, planned])).min(axis=1) >= SAME]
            if not len(candidates):
                raise InputError(
                    f"Only {count(len(scores), 'more run')} can be placed where the probability is in doubt, but "
                    f"{runs} were asked for. Ask for fewer, and for more once they are in."
                )
            gains = variance_reduction(Lookahead.of(posterior, planned), weights, doubtful, emphasis)(
                candidates
            )
            planned = np.vstack([planned, candidates[np.argmax(gains)]])
            scores.append(float(gains.max()))
    if doubt := fit.among_failures(planned[made:]):
        warn(doubt)
    table = space.decode(planned[made:])
    table.attrs["score"] = scores
    return table
