"""The runs that would teach most about the simulator at the points on which an answer rests."""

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
from bayesfgp.support.errors import NothingLeft, warn
from bayesfgp.support.names import count
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import TableLike


def most_informative(
    fit: Fit,
    posterior: Posterior,
    points: Array,
    runs: int,
    pending: TableLike | None,
    *,
    weights: Array | None = None,
    candidates: Array | None = None,
) -> pd.DataFrame:
    """Some of the `candidates`, which by default are the `points`. Each is chosen in the knowledge of those before it.

    A run's score is the share of the variance that it would remove at the points, on average, times the chance that
    it succeeds. Taking shares keeps a few far points, where the variance is large but matters no more, from drawing
    all the runs. The outputs' variances have these `weights`; by default, one over their variances among the runs.
    """
    space, candidates = posterior.space, np.unique(points if candidates is None else candidates, axis=0)
    planned = posterior.x[:0] if pending is None else read_points(space, pending).x
    made, scores = len(planned), list[float]()
    with one_blas_thread():
        posterior, chance = posterior.thinned(affordable_draws(posterior)), fit.chance_of_success
        if weights is None:
            spread = posterior.mean(posterior.x).mean(axis=0).var(axis=0)
            weights = np.divide(1, spread, out=np.zeros(spread.shape), where=spread > 0)
        variances = np.mean(posterior.mixture(points, noise=False).scale ** 2, axis=0) @ weights
        emphasis, chances = 1 / np.maximum(variances, 1e-12), chance(candidates)
        for _ in range(runs):
            is_new = cdist(candidates, np.vstack([fit.tried, planned])).min(axis=1) >= SAME
            if not is_new.any():
                raise NothingLeft(
                    f"Only {count(len(scores), 'more run')} can be placed where the answer is in doubt, but {runs} "
                    "were asked for. Ask for fewer, and for more once they are in."
                )
            candidates, chances = candidates[is_new], chances[is_new]
            gain = variance_reduction(Lookahead.of(posterior, planned), weights, points, emphasis)
            gains = gain(candidates) * chances
            planned = np.vstack([planned, candidates[np.argmax(gains)]])
            scores.append(float(gains.max()))
    if doubt := fit.among_failures(planned[made:]):
        warn(doubt)
    table = space.decode(planned[made:])
    table.attrs["score"] = scores
    return table
