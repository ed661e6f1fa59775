"""A few draws that predict nearly as all of them do."""

from dataclasses import dataclass

import numpy as np

from bayesfgp.data.runs.levels import free_columns
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, evenly, root_mean_square

_PROBES, _MOST_OUTPUTS = 128, 32


def between_runs(posterior: Posterior, count: int, rng: np.random.Generator) -> Array:
    """Encoded points that lie between pairs of runs."""
    first, second = posterior.x[rng.integers(len(posterior.x), size=(2, count))]
    columns = list(free_columns(posterior.space).values())
    first[:, columns] += rng.random((count, len(columns))) * (second - first)[:, columns]
    return posterior.space.at_finest(first)


@dataclass(frozen=True, eq=False)
class _Probes:
    """Each group of draws' mean (groups, values) and mean square, about the mean of all and in its band's widths."""

    means: Array
    squares: Array

    @classmethod
    def of(cls, mixture: Mixture, step: int) -> "_Probes":
        lower, upper = mixture.quantiles([0.025, 0.975])
        means, variances = mixture.each_draw()
        usable = (upper > lower) & np.isfinite(variances).all(axis=0)
        width = (upper - lower)[usable]
        gaps = (means - means.mean(axis=0))[:, usable] / width
        both = (gaps, gaps**2 + variances[:, usable] / width**2)
        groups = len(means) // step
        return cls(*(own[: groups * step].reshape(groups, step, len(width)).mean(axis=1) for own in both))

    def errors(self, means: Array, squares: Array) -> Array:
        """For mixtures with these moments (..., values): the larger of the typical errors in the mean and the sd."""
        sd = np.sqrt(np.maximum(squares - means**2, 0))
        exact = np.sqrt(self.squares.mean(axis=0))
        return np.maximum(root_mean_square(means, -1), root_mean_square(sd - exact, -1))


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
    choosing, checking = (
        _Probes.of(
            posterior.mixture(between_runs(posterior, _PROBES, rng), noise=noise).take(outputs=outputs), step
        )
        for _ in range(2)
    )
    chosen: list[int] = []
    while True:
        totals = (own[chosen].sum(axis=0) + own for own in (choosing.means, choosing.squares))
        errors = choosing.errors(*(total / (len(chosen) + 1) for total in totals))
        errors[chosen] = np.inf
        chosen.append(int(np.argmin(errors)))
        error = float(
            checking.errors(checking.means[chosen].mean(axis=0), checking.squares[chosen].mean(axis=0))
        )
        if len(chosen) == wanted or (count is None and error <= tolerance):
            return posterior.take((step * np.sort(chosen)[:, None] + np.arange(step)).ravel()), error
