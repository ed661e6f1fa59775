"""The search for the best setting of the inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.environment import Environment
from bayesfgp.questions.optimize.quantities import Limit, Quantity
from bayesfgp.questions.optimize.search import search
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import warn

_ROUGH_DRAWS = 6  # screening only ranks the points, and the polish then uses all the draws
# A scenario is new if it is worse by this share of the quantity's spread, which few emulators could resolve. Each
# exchange is a whole search, so their number is bounded, with a warning.
_EXCHANGES, _WORSE = 12, 1e-3
_BATCH_VALUES = 4_000_000  # 32 MB an array, as in `predict`


def predicted(posterior: Posterior, x: Array) -> Array:
    """The mean of repeated runs (N, m) in the user's units, where the modelled function has its mean."""
    x = posterior.space.mask_absent(x)
    chunks, draws = [x[at] for at in posterior.chunks(len(x))], range(posterior.n_draws)
    means = [
        posterior.scales.averaged(posterior.mean(one).mean(axis=0), posterior.scatter(one, draws))
        for one in chunks
    ]
    return np.concatenate(means)


@dataclass(frozen=True, eq=False)
class Minimisation:
    """Minimise `sign` × the objective within the limits, each summarised over the environment."""

    objective: Quantity
    sign: int
    limits: list[Limit]
    environment: Environment

    @property
    def quantities(self) -> list[tuple[Quantity, int]]:
        """The objective and then each limited quantity, with the sign that makes larger worse."""
        return [(self.objective, self.sign), *((limit.quantity, limit.ends[0][0]) for limit in self.limits)]

    def values(self, y: Array) -> Array:
        """The quantities (N, 1 + limits), from outputs (N, scenarios, m)."""
        summarise = self.environment.summarise
        return np.column_stack([summarise(one(y), one.statistic, sign) for one, sign in self.quantities])

    def at(self, posterior: Posterior, x: Array) -> Array:
        """The predicted quantities at settings (N, width)."""
        shape = (len(self.environment.scenarios), posterior.n_outputs)
        size = _BATCH_VALUES // (shape[0] * max(shape[1], len(posterior.x)))
        batches = (self.environment.cross(x[at]) for at in slices(len(x), size))
        return np.vstack([self.values(predicted(posterior, one).reshape(-1, *shape)) for one in batches])

    def errors(self, posterior: Posterior, x: Array) -> Array:
        """By how much the quantities at one setting are too large, where a few scenarios stand for a long table."""
        if self.environment.whole is None:
            return np.zeros(len(self.quantities))
        whole = replace(self, environment=self.environment.in_full())
        return (self.at(posterior, x[None]) - whole.at(posterior, x[None]))[0]

    def goal(self, posterior: Posterior, x: Array) -> Array:
        """What `search` needs."""
        objective, *others = self.at(posterior, x).T
        pairs = zip(self.limits, others, strict=True)
        excess = [sign * (value - end) for limit, value in pairs for sign, end in limit.ends]
        return np.column_stack([self.sign * objective, *excess])

    def draws(self, posterior: Posterior, x: Array, count: int, rng: np.random.Generator) -> Array:
        """Joint posterior draws of the quantities at one setting, shape (count, 1 + limits)."""
        points = posterior.space.mask_absent(self.environment.cross(x[None]))
        size = 5 * _BATCH_VALUES // (len(points) * posterior.n_outputs)
        counts = [at.stop - at.start for at in slices(count, size)]
        return np.vstack([self.values(posterior.sample(points, k, rng, noise=False)) for k in counts])


def solve(
    problem: Minimisation, posterior: Posterior, domain: Domain, rng: np.random.Generator
) -> tuple[Minimisation, Array, bool]:
    """The problem with every scenario that was needed, the best setting, and whether it meets the limits.

    A worst case over continuous inputs is found by exchange: optimise against a few scenarios, search for a
    worse one at that optimum, add it, and repeat until there is none.
    """
    both, starts = (posterior, posterior.thinned(_ROUGH_DRAWS)), posterior.x
    controls = domain.holding(problem.environment.columns, problem.environment.cross(starts[:1])[0])
    for _ in range(_EXCHANGES):
        goal, cheap = (partial(problem.goal, one) for one in both)
        x, met = search(controls, goal, starts, rng, rough=cheap)
        if problem.environment.complete:
            return problem, x, met
        worse, settled = _worse_scenarios(problem, both, domain, x, rng)
        problem = replace(problem, environment=problem.environment.with_extremes(worse))
        if settled:
            return problem, x, met
        starts = np.vstack([starts, x])
    warn(
        f"Worse scenarios were still turning up after {_EXCHANGES} rounds. The worst case given is that of "
        "this setting, but a better one may exist. Narrow the environment's `bounds`, or give a table."
    )
    return problem, x, met


def _badness(quantity: Quantity, sign: int, posterior: Posterior, x: Array) -> Array:
    return -sign * quantity(predicted(posterior, x))[:, None]


def _worse_scenarios(
    problem: Minimisation, both: Sequence[Posterior], domain: Domain, x: Array, rng: np.random.Generator
) -> tuple[Array, bool]:
    """The worst scenario at x for each quantity that asks for one, and whether all were as good as known.

    `both` holds the posterior, and then the few draws of it that screen the points.
    """
    environment, found, settled = problem.environment, [], True
    tabled = [column for table in environment.tables for column in table.columns]
    held = np.setdiff1d(np.arange(len(x)), np.setdiff1d(environment.columns, tabled))
    domain = replace(domain, a=domain.a[:0], b=domain.b[:0])  # those bind only the inputs that are held
    known = environment.cross(x[None])[environment.extreme]
    for quantity, sign in problem.quantities:
        if quantity.statistic == "worst":
            goal, cheap = (partial(_badness, quantity, sign, one) for one in both)
            worst = known[np.argmin(goal(known))]
            for table in environment.tables:
                rows = np.tile(worst, (len(table.rows), 1))
                rows[:, table.columns] = table.rows
                worst = rows[np.argmin(goal(rows))]
            found.append(search(domain.holding(held, worst), goal, known, rng, rough=cheap)[0])
            gain = goal(known).min() - goal(found[-1][None]).item()
            settled &= bool(gain <= _WORSE * np.std(cheap(both[0].x)) + 1e-12 * abs(goal(known).min()))
    return np.reshape(found, (-1, len(x))), settled
