"""A few weighted draws that predict as all of them do, and the measure of that."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls

from bayesfgp.output.export.outputs import mixture_part
from bayesfgp.output.export.predictor import TINY, Predictor
from bayesfgp.output.export.standalone import NUMPY
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.thinning import quantile_pulls
from bayesfgp.support.arrays import Array, IntArray

SHARE = 0.95  # of the values, whose difference from `predict` is within what is stated


class Probed:
    """What all the draws of a `mixture` predict, for a band that leaves out `tail` on each side."""

    def __init__(self, mixture: Mixture, tail: float) -> None:
        self.mixture, self._levels = mixture, np.array([tail, 1 - tail])
        self.results = np.array([*mixture.moments(), *mixture.quantiles(self._levels)])
        mean, sd, lower, upper = self.results
        # A band that lies wholly on a limit has no width, and the sd stands in. Rounding is no difference.
        self._width = np.where(upper > lower, upper - lower, sd) + 1e-12 * np.abs(mean) + TINY

    def difference(self, results: Array) -> float:
        """What `SHARE` of some results lie within, in widths of the band: the worst of the mean and the two ends."""
        gaps = np.abs(results[[0, 2, 3]] - self.results[[0, 2, 3]]).max(axis=0) / self._width
        return float(np.quantile(np.nan_to_num(gaps, nan=np.inf), SHARE, method="higher"))

    def difference_of(self, draws: IntArray, weights: Array) -> float:
        """That of some of the draws, with these weights."""
        some = self.mixture.take(draws)
        predictor = Predictor(mixture_part(some.scales, some.dof, weights, self._levels[0]), NUMPY)
        with np.errstate(all="ignore"):
            return self.difference(np.array(predictor.summary(some.loc, some.scale**2)))

    def effects(self) -> Array:
        """How far each draw (S, 4 × values) pulls the mean, the sd and the ends, in widths of the band.

        To first order, a mixture with the weights w is off by w times these.
        """
        (means, variances), (mean, sd) = self.mixture.each_draw(), self.results[:2]
        with np.errstate(invalid="ignore", divide="ignore"):
            pulls = [means - mean, (variances + (means - mean) ** 2) / (2 * sd)]
        pulls += [*quantile_pulls(self.mixture, self._levels).swapaxes(0, 1)]
        effects = np.nan_to_num(np.stack(pulls, axis=1) / self._width, posinf=0, neginf=0)
        # A value whose mean lies many widths outside its band must not decide for all the others.
        effects /= np.maximum(np.sqrt(np.mean(effects**2, axis=0)), 1)
        return (effects - effects.mean(axis=0)).reshape(len(means), -1)


def growing(probed: Probed) -> Iterator[tuple[IntArray, Array]]:
    """Ever more draws, with their weights. Each step adds the draw that helps most, and finds the weights anew."""
    effects = probed.effects()
    gram = effects @ effects.T / effects.shape[1]
    # Least squares of [R; 1] w − [0; 1], where RᵀR is that, gives a multiple of the best weights that add up to one.
    values, vectors = np.linalg.eigh(gram)
    root = np.vstack([np.sqrt(np.maximum(values, 0))[:, None] * vectors.T, np.ones(len(gram))])
    chosen = [int(np.argmin(np.diag(gram)))]
    while True:
        weights = nnls(root[:, chosen], np.eye(len(root))[-1], maxiter=30 * len(root))[0]
        weights /= weights.sum()
        yield np.array(chosen)[weights > 0], weights[weights > 0]
        if len(chosen) == len(gram):
            return
        # The most that a step from the present error e towards each draw's d would take off |e|².
        along = gram[:, chosen] @ weights
        now = weights @ along[chosen]
        gains = np.maximum(now - along, 0) ** 2 / np.maximum(now - 2 * along + np.diag(gram), 1e-300)
        gains[chosen] = -1
        chosen.append(int(np.argmax(gains)))
