"""Weighted points of a posterior, and the checks of their weights."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from bayesfgp.inference.samplers.importance import normalised, resample
from bayesfgp.inference.samplers.mixtures import effective
from bayesfgp.support.arrays import Array
from bayesfgp.support.compat import pareto_smooth

_PARETO = 0.7  # the shape of the weights' tail, beyond which no number of points can be relied on
# Beyond each end of each 95% interval, the points must be worth this share of what the least number of draws would put
# there.
_TAIL, _TAIL_SHARE = 0.025, 0.2
_SLIGHT = 0.004  # a share of the weight that cannot move the end of such an interval far


@dataclass(frozen=True, eq=False)
class Weighted:
    """Points z, with the `logs` of their weights, and the log `density` at each.

    From importance sampling, the weights add up to the density's integral. From NUTS, the points are its chains end to
    end, and there are `statistics`.
    """

    z: Array
    logs: Array
    density: Array
    statistics: dict[str, Array] = field(default_factory=dict)

    def take(self, chosen: Array) -> "Weighted":
        statistics = {name: own[chosen] for name, own in self.statistics.items()}
        return Weighted(self.z[chosen], self.logs[chosen], self.density[chosen], statistics)

    def resampled(self, count: int, rng: np.random.Generator) -> "Weighted":
        """So many of equal weight."""
        chosen = self.take(resample(normalised(self.logs), count, rng))
        return replace(chosen, logs=np.full(count, logsumexp(self.logs) - np.log(count)))

    def spread(self, count: int, by: Array, rng: np.random.Generator) -> "Weighted":
        """The same, but chosen evenly across the space of `by` (N, d), to leave less to chance; then shuffled."""
        order = KDTree(by, leafsize=2).indices
        chosen = order[resample(normalised(self.logs)[order], count, rng)]
        shuffled = chosen[np.argsort(rng.random(len(order))[chosen], kind="stable")]
        return replace(self.take(shuffled), logs=np.full(count, logsumexp(self.logs) - np.log(count)))

    @property
    def worth(self) -> float:
        """In independent draws, as far as the weights go."""
        return float(effective(normalised(self.logs)))

    def checked(self, least: float) -> "Weighted | None":
        """With Pareto-smoothed weights, if they are worth so many draws out to the tails of every coordinate."""
        if self.worth < least / 2:
            return None
        logs, shape = pareto_smooth(self.logs)
        # Weights that are nearly even have no tail to speak of, whatever its shape.
        if shape >= _PARETO and normalised(self.logs).max() > _SLIGHT:
            return None
        weights = normalised(logs if shape < _PARETO else self.logs)
        ordered = weights[np.argsort(self.z, axis=0)]
        tails = [
            effective(own * (np.cumsum(own, axis=0) - own < _TAIL)).min() for own in (ordered, ordered[::-1])
        ]
        if effective(weights) < least or min(tails) < _TAIL_SHARE * _TAIL * least:
            return None
        with np.errstate(divide="ignore"):
            return replace(self, logs=np.log(weights) + logsumexp(self.logs))
