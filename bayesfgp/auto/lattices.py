"""Doubt between the rows of a lattice.

If an output changes mostly from row to row, each run has others in its row that stand in for it, as no new point has.
The runs then cannot tell the output from its alias, and leaving one out does not show that.
"""

from dataclasses import replace

import numpy as np

from bayesfgp.data.runs.levels import straight_columns
from bayesfgp.data.runs.rows import slanted_rows
from bayesfgp.gp.scales import Scales
from bayesfgp.posterior.leave_one_out import leave_blocks_out
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.thinning import between_runs
from bayesfgp.support.arrays import Array, root_mean_square

# Rows that are left out are missed by so many sds, and by so many times more than those in the other directions.
_MISSED, _APART = 1.2, 1.7
_SHARE = 0.2  # of the outputs, since a few of many would be so by chance
_PROBES = 64
_LEAST, _MOST = 1.5, 30.0  # a larger factor would only reflect the places where the bands are narrowest
IN_ROWS = (
    "The runs lie in slanted rows, and an output changes mostly from row to row. They say little about what lies "
    "between the rows, so the bands are widened, and `loo` flatters. More runs, from `em.suggest`, would settle it."
)


def _sd(mixture: Mixture) -> Array:
    return mixture.spread() + 1e-300


def between_rows(posterior: Posterior, rng: np.random.Generator) -> float:
    """The factor that the bands need between the rows. A point there errs about half as much as a row left out."""
    x = posterior.x[:, [*straight_columns(posterior.space).values()]]
    posterior, errors, misses = replace(posterior, scales=Scales()), [], []
    for rows in slanted_rows(x):
        held = leave_blocks_out(posterior, inner := rows[1:-1])
        gaps = posterior.y[np.concatenate(inner)] - np.vstack([one.loc.mean(axis=0) for one in held])
        errors.append(root_mean_square(gaps, 0))
        misses.append(root_mean_square(gaps / np.vstack([*map(_sd, held)]), 0))
    if not misses:
        return 1.0
    ordered = np.sort(misses, axis=0)
    is_aligned = ordered[-1] > np.maximum(_MISSED, _APART * np.median(ordered[:-1], axis=0))
    if is_aligned.mean() < _SHARE:
        return 1.0
    worst = np.take_along_axis(np.array(errors), np.argmax(misses, axis=0)[None], axis=0)[0]
    sds = np.median(_sd(posterior.mixture(between_runs(posterior, _PROBES, rng), noise=True)), axis=0)
    return float(np.clip(np.median((worst / 2 / sds)[is_aligned]), _LEAST, _MOST))
