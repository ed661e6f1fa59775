"""How well one output is predicted on each of its scales, by a quick model with runs left out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesfgp.auto.models.scores import LEVELS, pinball
from bayesfgp.auto.quick import QuickModel
from bayesfgp.auto.scales.families import Family
from bayesfgp.auto.scales.limits import is_censored
from bayesfgp.gp.scales import Scale, Scales
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

_WORST_SCORE = 12.0  # below the median, in log density. No one value then decides a comparison.


class Trial(NamedTuple):
    """A scale, with each run's share of its loss. A difference of 0.1 in their mean is a tenth of the error."""

    scale: Scale
    losses: Array

    @property
    def loss(self) -> float:
        return float(np.mean(self.losses))


@dataclass
class Judge:
    """Values `y` (n, cells) in the user's units. Those marked `hidden` are neither fitted nor scored."""

    model: QuickModel
    y: Array
    hidden: Array

    def __call__(self, scale: Scale) -> Trial:
        """The mean of two losses in the user's units: the log of the pinball loss, and the negative log density.

        The first minds the errors in the largest values. The second, which has the Jacobian, minds them all.
        """
        y = np.where(self.hidden, np.nan, self.y)
        rows = ~np.isnan(y).all(axis=1)
        try:
            mixture = replace(self.model.left_out(scale.forward(y)), scales=Scales((scale,)))
        except (InputError, np.linalg.LinAlgError):
            return Trial(scale, np.full(rows.sum(), np.inf))
        errors = np.nansum(pinball(y - mixture.quantiles(LEVELS)), axis=1)[rows]
        scores = mixture.log_scores(y)
        scores = np.maximum(scores, np.nanmedian(scores) - _WORST_SCORE)
        densities = np.nansum(scores, axis=1)[rows] / np.isfinite(scores).sum() * rows.sum()
        if not 0 < errors.mean() < np.inf:
            return Trial(scale, np.full(rows.sum(), np.inf))
        return Trial(scale, (np.log(errors.mean()) + errors / errors.mean() - 1 - densities) / 2)


def _best_of(family: Family, judge: Judge) -> Trial:
    """The best rung, or a point half a step to either side of it."""
    trials = {rung: judge(family.make(rung)) for rung in family.rungs}
    if len(trials) > 1:
        best, step = min(trials, key=lambda rung: trials[rung].loss), family.rungs[1] - family.rungs[0]
        trials |= {rung: judge(family.make(rung)) for rung in (best - step / 2, best + step / 2)}
    return min(trials.values(), key=lambda trial: trial.loss)


def try_families(model: QuickModel, y: Array, found: Mapping[str, Family]) -> dict[str, Trial]:
    """The best scale of each family, for values (n, cells)."""
    firsts = [family.make(family.rungs[0]) for family in found.values()]
    # A lone number's runs on a limit will be censored, and so say nothing of its scale.
    censoring = [scale for scale in firsts if scale.censored or (y.shape[1] == 1 and is_censored(scale, y))]
    hidden = np.logical_or.reduce(
        [np.zeros(y.shape, dtype=bool), *(scale.on_limit(y) for scale in censoring)]
    )
    judge = Judge(model, y, hidden)
    return {name: _best_of(family, judge) for name, family in found.items()}
