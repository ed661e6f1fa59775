"""A few draws that predict nearly as all of them do."""

import numpy as np

from bayesfgp.data.runs.levels import free_columns
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, IntArray, evenly, root_mean_square

# So many points and outputs give a root mean square to about a tenth of itself, which is all that `error` claims.
_PROBES, _MOST_OUTPUTS = 128, 32


def between_runs(posterior: Posterior, count: int, rng: np.random.Generator) -> Array:
    """Encoded points that lie between pairs of runs."""
    first, second = posterior.x[rng.integers(len(posterior.x), size=(2, count))]
    columns = list(free_columns(posterior.space).values())
    first[:, columns] += rng.random((count, len(columns))) * (second - first)[:, columns]
    return posterior.space.at_finest(first)


class _Probes:
    """The predictions of all the draws at some points, against which those of fewer draws are judged."""

    def __init__(self, posterior: Posterior, x: Array, outputs: IntArray, noise: bool) -> None:
        self._x, self._outputs, self._noise = x, outputs, noise
        mixture = posterior.mixture(x, noise=noise).take(outputs=outputs)
        (lower, upper), (means, variances) = mixture.quantiles([0.025, 0.975]), mixture.each_draw()
        self._usable = (upper > lower) & np.isfinite(variances).all(axis=0)
        self._centre, self._width = means.mean(axis=0), (upper - lower)[self._usable]
        self.moments = self._standardised(means, variances)

    def _standardised(self, means: Array, variances: Array) -> Array:
        """Each draw's mean and mean square (draws, 2, values), about the mean of all and in its band's widths."""
        gaps = (means - self._centre)[:, self._usable] / self._width
        return np.stack([gaps, gaps**2 + variances[:, self._usable] / self._width**2], axis=1)

    def errors(self, moments: Array) -> Array:
        """For mixtures with these moments (..., 2, values): the larger of the typical errors in the mean and the sd."""
        means, squares = np.moveaxis(moments, -2, 0)
        sd, exact = np.sqrt(np.maximum(squares - means**2, 0)), np.sqrt(self.moments[:, 1].mean(axis=0))
        return np.maximum(root_mean_square(means, -1), root_mean_square(sd - exact, -1))

    def error_of(self, few: Posterior) -> float:
        mixture = few.mixture(self._x, noise=self._noise).take(outputs=self._outputs)
        return float(self.errors(self._standardised(*mixture.each_draw()).mean(axis=0)))


def representative(
    posterior: Posterior, tolerance: float, count: int | None, *, noise: bool, rng: np.random.Generator
) -> tuple[Posterior, float]:
    """`count` draws, or as few as meet the `tolerance`; and their error, as a share of the 95% band's width.

    Each draw is the one that helps most. The error is then measured at other points than it was chosen by.
    """
    step = posterior.pairing
    groups = posterior.n_draws // step
    wanted = groups if count is None else max(count // step, 1)
    if groups <= 1 or (count is not None and wanted >= groups):
        return posterior, 0.0
    outputs = evenly(np.arange(posterior.n_outputs), _MOST_OUTPUTS)
    points = (between_runs(posterior, _PROBES, rng) for _ in range(2))
    choosing, checking = (_Probes(posterior, x, outputs, noise) for x in points)
    each = choosing.moments[: groups * step].reshape(groups, step, *choosing.moments.shape[1:]).mean(axis=1)
    chosen: list[int] = []
    while True:
        errors = choosing.errors((each[chosen].sum(axis=0) + each) / (len(chosen) + 1))
        errors[chosen] = np.inf
        chosen.append(int(np.argmin(errors)))
        draws = (step * np.sort(chosen)[:, None] + np.arange(step)).ravel()
        is_last = len(chosen) == wanted
        if is_last or (count is None and checking.errors(checking.moments[draws].mean(axis=0)) <= tolerance):
            # Fewer draws share out the sizes of the doubt between levels anew, so they are judged as they will be used.
            error = checking.error_of(few := posterior.take(draws))
            if is_last or error <= tolerance:
                return few, error
