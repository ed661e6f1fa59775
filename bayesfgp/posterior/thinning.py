"""A few draws that predict nearly as all of them do."""

import numpy as np

from bayesfgp.data.runs.levels import free_columns
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, IntArray, evenly, root_mean_square

# So many points and outputs give a root mean square to about a tenth of itself, which is all that `error` claims.
_PROBES, _MOST_OUTPUTS = 128, 32
_BAND = np.array([0.025, 0.975])
# For quantiles: the error allowed, in widths of that band; and the values and points that it is judged at.
QUANTILE_ERROR, _PROBED_VALUES, _MOST_PROBES = 0.015, 16_000, 1000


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
        (lower, upper), (means, variances) = mixture.quantiles(_BAND), mixture.each_draw()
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


def quantile_pulls(mixture: Mixture, levels: Array) -> Array:
    """How far each draw pulls each quantile (S, K, N, m), but for a constant. Some draws are off by their mean pull.

    To first order, a quantile moves by the change in the probability below it, times the slope of the quantiles there.
    """
    steps = np.minimum(levels, 1 - levels) / 2
    slopes = (mixture.quantiles(levels + steps) - mixture.quantiles(levels - steps)) / (
        2 * steps[:, None, None]
    )
    ends = mixture.quantiles(levels)
    return -slopes * [
        [mixture.take(slice(s, s + 1)).cdf(end) for end in ends] for s in range(len(mixture.loc))
    ]


def _widths(mixture: Mixture) -> Array:
    """Those of the 95% bands. Where there is none, nothing is judged."""
    lower, upper = mixture.quantiles(_BAND)
    return np.where(upper - lower > 1e-12 * np.abs(upper), upper - lower, np.nan)


def for_quantiles(
    posterior: Posterior, x: Array, levels: Array, *, noise: bool, rng: np.random.Generator
) -> tuple[Posterior, float]:
    """As few draws as give these quantiles at the points x within `QUANTILE_ERROR`; and their error.

    That is a root mean square over other points than they were chosen by, and for the worst level. If it takes half the
    draws, all are kept.
    """
    step, size = posterior.pairing, int(np.clip(_PROBED_VALUES // posterior.n_outputs, 1, _MOST_PROBES))
    if (groups := posterior.n_draws // step) < 4:
        return posterior, 0.0
    first, second = x[rng.integers(len(x), size=(2, max(size, _PROBES // 4)))]
    choosing, checking = (posterior.mixture(own, noise=noise) for own in (first, second))
    pulls = np.nan_to_num(quantile_pulls(choosing, levels) / _widths(choosing), posinf=0, neginf=0)
    pulls = (pulls - pulls.mean(axis=0))[: groups * step].reshape(groups, step, -1).mean(axis=1)
    gram, exact, widths = pulls @ pulls.T, checking.quantiles(levels), _widths(checking)

    def error_of(few: Mixture) -> float:
        return float(
            root_mean_square(((few.quantiles(levels) - exact) / widths).reshape(len(levels), -1), 1).max()
        )

    chosen: list[int] = []
    for count in range(1, groups // 2 + 1):
        for _ in range(count + 1):  # one is added, and then each in turn may give way to a better
            chosen = chosen[len(chosen) == count :]
            squares = 2 * gram[chosen].sum(axis=0) + np.diag(gram)
            squares[chosen] = np.inf
            chosen.append(int(np.argmin(squares)))
        draws = (step * np.sort(chosen)[:, None] + np.arange(step)).ravel()
        if error_of(checking.take(draws)) <= QUANTILE_ERROR:
            # As in `representative`, they are judged again as they will be used.
            error = error_of((few := posterior.take(draws)).mixture(second, noise=noise))
            if error <= QUANTILE_ERROR:
                return few, error
    return posterior, 0.0
