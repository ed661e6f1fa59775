"""With very many runs, a search takes those that lie about its answer."""

from collections.abc import Callable

import numpy as np

from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.subset import FOCUSINGS, drawn_to, lacks_runs
from bayesfgp.questions.optimize.best import Minimisation
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.environment import Environment
from bayesfgp.support.arrays import Array, evenly

Answer = tuple[Environment, Array, bool]
Search = Callable[[Minimisation, Posterior, Domain, np.random.Generator], Answer]
_RIVALS = 8  # runs for each objective, which may lie in basins that the dense form does not know
_POINTS = 256


def _best_runs(problem: Minimisation, posterior: Posterior, domain: Domain) -> Array:
    """Those that keep to the domain and the limits. Over an environment, one run says too little of a setting."""
    if len(problem.environment.columns):
        return posterior.x[:0]
    x, values = posterior.x, problem.values(posterior.scales.inverse(posterior.y)[:, None])
    is_allowed = np.isclose(domain.moved_in(x), x).all(axis=1) & np.all(domain.excess(x) <= 0, axis=1)
    for limit, own in zip(problem.limits, values.T[len(problem.objectives) :], strict=True):
        is_allowed &= (limit.lower <= own) & (own <= limit.upper)
    pairs = zip(problem.objectives, values[is_allowed].T, strict=False)
    return np.vstack([x[is_allowed][np.argsort(sign * own)[:_RIVALS]] for (_, sign), own in pairs])


def focused(
    search: Search, problem: Minimisation, posterior: Posterior, domain: Domain, rng: np.random.Generator
) -> tuple[Answer, Posterior]:
    """The search's answer, made again while runs about it would help; and the dense form that gave it."""
    answer = search(problem, posterior.dense, domain, rng)
    for step in range(0 if posterior.subset is None else FOCUSINGS):
        x = answer[0].cross(np.atleast_2d(answer[1]))
        x = x[evenly(np.arange(len(x)), _POINTS)]
        x = posterior.space.mask_absent(x if step else np.vstack([x, _best_runs(problem, posterior, domain)]))
        if not lacks_runs(posterior, x):
            break
        posterior = drawn_to(posterior, x)
        answer = search(problem, posterior.dense, domain, rng)
    return answer, posterior.dense
