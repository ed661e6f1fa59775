"""With very many runs, a search goes over the mean of them all."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.subset import PatchedMean, lacks_runs
from bayesfgp.questions.optimize.best import Minimisation
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.support.arrays import Array, IntArray

_RIVALS = 24  # runs for each objective, which may lie in basins too narrow for the search to come upon
_POINTS = 128


@dataclass(frozen=True, eq=False)
class _Patched(Posterior):
    """A dense form whose mean is that of all the runs. Its steps between patches are too small to hinder a search."""

    patched: PatchedMean = field(kw_only=True)

    def mean(self, x: Array) -> Array:
        return np.tile(self.constant + self.patched(x), (self.n_draws, 1, 1))


def _best_runs(problem: Minimisation, posterior: Posterior, domain: Domain) -> IntArray:
    """Those that keep to the domain and the limits. Over an environment, one run says too little of a setting."""
    if len(problem.environment.columns):
        return np.arange(0)
    x, values = posterior.x, problem.values(posterior.scales.inverse(posterior.y)[:, None])
    is_allowed = np.isclose(domain.moved_in(x), x).all(axis=1) & np.all(domain.excess(x) <= 0, axis=1)
    for limit, own in zip(problem.limits, values.T[len(problem.objectives) :], strict=True):
        is_allowed &= (limit.lower <= own) & (own <= limit.upper)
    pairs = zip(problem.objectives, values[is_allowed].T, strict=False)
    return np.flatnonzero(is_allowed)[
        np.ravel([np.argsort(sign * own)[:_RIVALS] for (_, sign), own in pairs])
    ]


def to_search(
    problem: Minimisation, posterior: Posterior, domain: Domain, rng: np.random.Generator
) -> Posterior:
    """A posterior whose mean is quick to work out, and whose runs are good places to start."""
    if posterior.subset is None:
        return posterior
    if not lacks_runs(posterior, posterior.space.mask_absent(domain.points(domain.spread(_POINTS, rng)))):
        return posterior.dense
    dense = replace(
        posterior, subset=np.union1d(posterior.subset, _best_runs(problem, posterior, domain))
    ).dense
    given = {one.name: getattr(dense, one.name) for one in fields(Posterior) if one.init}
    return _Patched(**given, patched=PatchedMean(posterior))
