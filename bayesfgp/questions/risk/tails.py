"""The quantiles and probabilities that are too far out for a propagation's own points."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.questions.risk.doubts import beyond_runs, table_notes
from bayesfgp.questions.risk.margins import Margins, noise_root
from bayesfgp.questions.risk.rare import LEAST_POINTS, estimate
from bayesfgp.questions.risk.search import FEWEST
from bayesfgp.questions.sensitivity.analysis import Analysis
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import warn

_FEWEST_BEYOND = 3.7  # rows. If fewer are expected beyond a quantile, once in 40 it lies beyond them all.


@dataclass(frozen=True, eq=False)
class _Beyond:
    """By how much some `columns` pass their `limits`: upwards for a sign of 1, and downwards for −1."""

    columns: IntArray
    signs: Array
    limits: Array

    def __call__(self, y: Array, x: Array) -> Array:
        return np.clip(np.nan_to_num(self.signs * (y[..., self.columns] - self.limits)), -1e150, 1e150)


def _noise(analysis: Analysis) -> Array:
    """Outputs that are asked about one by one can share a single normal, whatever their correlation."""
    posterior = analysis.posterior
    return np.ones((posterior.n_outputs, 1)) if analysis.functional is None else noise_root(posterior)


def resolved(
    fit: Fit,
    analysis: Analysis,
    found: Array,
    levels: Array,
    limits: Array,
    points: int,
    noise: bool,
    executor: Executor | None,
) -> tuple[Array, Array, list[str]]:
    """The draws (draws, levels + limits, m) that plain `points` have `found`, with the rare ones estimated afresh.

    With them come `Propagation._unseen`, and notes.
    """
    is_quantile = np.arange(found.shape[1]) < len(levels)
    above = np.median(found, axis=0)
    above[is_quantile] = 1 - levels[:, None]
    tails, unseen = np.minimum(above, 1 - above), np.zeros((2, *above.shape))
    unseen[:, ~is_quantile] = 0.2 / points  # at 95%, about the half point by which any count is rounded
    seen = min([points, *(table.size for table in analysis.measure.tables)])
    rows, columns = np.nonzero(tails * seen < FEWEST)
    if not len(rows):
        return found, unseen, []
    is_up, is_quantile = above[rows, columns] < 0.5, is_quantile[rows]
    signs, ends = np.where(is_up, 1.0, -1.0), np.r_[0 * levels, limits][rows]
    # "Above" leaves out the limit itself, at which an output with a floor may well lie.
    beyond = _Beyond(columns, signs, np.where(is_up & ~is_quantile, np.nextafter(ends, np.inf), ends))
    tails = np.where(is_quantile, tails[rows, columns], np.nan)
    margins = Margins(analysis.widened(), beyond, tails, _noise(analysis) if noise else None)
    rare, found = estimate(margins, max(points // 2, LEAST_POINTS), executor), found.copy()
    found[:, rows, columns] = signs * rare.draws + (~is_up & ~is_quantile)
    unseen[:, rows, columns] = 0
    # The plain points of all the draws bound an event too, and better if many events have had to share the search.
    plain = np.inf if analysis.measure.tables else 1 / (points * len(analysis.batches()))
    is_thin = rare.rows < np.where(is_quantile, _FEWEST_BEYOND, FEWEST)
    missed = np.where(is_quantile, np.where(is_thin, np.inf, 0), np.minimum(rare.unseen, plain))
    unseen[is_up.astype(int), rows, columns], subject = missed, "A quantile or threshold"
    notes, thin = table_notes(analysis, rare.rows[is_thin].min() if is_thin.any() else None, subject)
    doubts = [*filter(None, [thin]), *(beyond_runs(fit, rare, subject) if rare.happens.any() else ())]
    for doubt in doubts:
        warn(doubt)
    searched = (
        f"Tails beyond a probability of {min(FEWEST / seen, 0.5):.1g} were searched as `probability` does."
    )
    return found, unseen, [searched, *notes, *doubts]
