"""The search for the best setting of the inputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.environment import Environment
from bayesfgp.questions.optimize.quantities import Limit, Quantity
from bayesfgp.questions.optimize.search import THOROUGH, Effort, search
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import warn

ROUGH_DRAWS = 6  # screening only ranks the points, and the polish then uses all the draws
# A scenario is new if it is worse by this share of the quantity's spread, which few emulators could resolve. Each
# exchange is a whole search, so their number is bounded, with a warning.
_EXCHANGES, _WORSE = 12, 1e-3
_BATCH_VALUES = 4_000_000  # 32 MB an array, as in `predict`
_MOST_RUNS = 600  # that the chance of success measures its distance from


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
    """Minimise each objective times its sign, within the limits, all summarised over the environment.

    If some runs have failed, a setting needs the `least_chance` of `success`, which is a function of encoded points.
    """

    objectives: list[tuple[Quantity, int]]
    limits: list[Limit]
    environment: Environment
    success: Callable[[Array], Array] | None = None
    least_chance: float = 0.0

    @property
    def quantities(self) -> list[tuple[Quantity, int]]:
        """The objectives and then each limited quantity, with the sign that makes larger worse."""
        return [*self.objectives, *((limit.quantity, limit.ends[0][0]) for limit in self.limits)]

    @property
    def as_searched(self) -> "Minimisation":
        return replace(self, limits=[one for limit in self.limits for one in limit.as_searched])

    def values(self, y: Array) -> Array:
        """The quantities (N, objectives + limits), from outputs (N, scenarios, m)."""
        return np.column_stack(
            [self.environment.summarise(one(y), one, sign) for one, sign in self.quantities]
        )

    def chance(self, x: Array) -> Array:
        """That of a result from a run at each setting (N,), over the scenarios."""
        if self.success is None:
            return np.ones(len(x))
        weights = self.environment.weights if self.environment.weights.any() else self.environment.extreme
        size = _BATCH_VALUES // (len(weights) * _MOST_RUNS)
        chances = np.concatenate([self.success(self.environment.cross(x[at])) for at in slices(len(x), size)])
        return np.average(chances.reshape(len(x), -1), axis=1, weights=weights)

    def at(self, posterior: Posterior, x: Array) -> Array:
        """The predicted quantities at settings (N, width)."""
        shape = (len(self.environment.scenarios), posterior.n_outputs)
        size = _BATCH_VALUES // (shape[0] * max(shape[1], len(posterior.x)))
        batches = (self.environment.cross(x[at]) for at in slices(len(x), size))
        return np.vstack([self.values(predicted(posterior, one).reshape(-1, *shape)) for one in batches])

    def in_full(self, posterior: Posterior, x: Array) -> Array:
        """The same over all the scenarios, where a few stand for many. A few draws show what difference that makes."""
        values = self.at(posterior, x)
        if self.environment.whole is None:
            return values
        rough = posterior if len(x) == 1 else posterior.thinned(2)
        return values + replace(self, environment=self.environment.in_full()).at(rough, x) - self.at(rough, x)

    def goal(self, posterior: Posterior, x: Array, errors: Array | float = 0.0) -> Array:
        """What `search` needs, but with a column for each objective. The quantities' `errors` are taken off."""
        values, count = (self.at(posterior, x) - errors).T, len(self.objectives)
        columns = [sign * value for (_, sign), value in zip(self.objectives, values, strict=False)]
        for limit, value in zip(self.limits, values[count:], strict=True):
            columns += [sign * (value - end) for sign, end in limit.ends]
        return np.column_stack(
            columns + ([] if self.success is None else [self.least_chance - self.chance(x)])
        )

    def controls(self, domain: Domain) -> Domain:
        """The domain of the settings. Its environmental inputs are held, and `Environment.cross` replaces them."""
        return domain.holding(self.environment.columns, self.environment.cross(domain.ends.T[:1])[0])

    def draws(self, posterior: Posterior, x: Array, count: int, rng: np.random.Generator) -> Array:
        """Joint posterior draws of the quantities at one setting, shape (count, objectives + limits)."""
        points = posterior.space.mask_absent(self.environment.cross(x[None]))
        size = 5 * _BATCH_VALUES // (len(points) * posterior.n_outputs)
        counts = [at.stop - at.start for at in slices(count, size)]
        return np.vstack([self.values(posterior.sample(points, k, rng, noise=False)) for k in counts])


def solve(
    problem: Minimisation, posterior: Posterior, domain: Domain, rng: np.random.Generator
) -> tuple[Environment, Array, bool]:
    """For one objective: every scenario that was needed, the best setting, and whether it meets the limits."""
    problem, x, met = _exchange(problem, posterior, domain, posterior.x, 0.0, rng)
    if problem.limits and problem.environment.whole is not None:
        # Once more, allowing for what the few scenarios get wrong.
        errors = problem.at(posterior, x[None]) - problem.in_full(posterior, x[None])
        problem, x, met = _exchange(problem, posterior, domain, np.vstack([posterior.x, x]), errors, rng)
    return problem.environment, x, met


def _exchange(
    problem: Minimisation,
    posterior: Posterior,
    domain: Domain,
    starts: Array,
    errors: Array | float,
    rng: np.random.Generator,
) -> tuple[Minimisation, Array, bool]:
    """Optimise against a few scenarios, seek a worse one at that optimum, and repeat until there is none."""
    both = (posterior, posterior.thinned(ROUGH_DRAWS))
    for _ in range(_EXCHANGES):
        goal, cheap = (partial(problem.goal, one, errors=errors) for one in both)
        x, met = search(problem.controls(domain), goal, starts, rng, rough=cheap)
        problem, settled = with_worse_scenarios(problem, both, x, rng)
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


def with_worse_scenarios(
    problem: Minimisation,
    both: Sequence[Posterior],
    x: Array,
    rng: np.random.Generator,
    effort: Effort = THOROUGH,
) -> tuple[Minimisation, bool]:
    """With the worst scenario at x for each quantity that asks for one; and whether all were as good as known.

    `both` holds the posterior, and then the few draws of it that screen the points.
    """
    environment, found, settled = problem.environment, [], True
    if (domain := environment.possible) is None:
        return problem, True
    tabled = [column for table in environment.tables for column in table.columns]
    held = np.setdiff1d(np.arange(len(x)), np.setdiff1d(environment.columns, tabled))
    known = environment.cross(x[None])[environment.extreme]
    for quantity, sign in problem.quantities:
        if quantity.statistic == "worst":
            goal, cheap = (partial(_badness, quantity, sign, one) for one in both)
            worst = known[np.argmin(goal(known))]
            for table in environment.tables:
                rows = np.tile(worst, (len(table.rows), 1))
                rows[:, table.columns] = table.rows
                worst = rows[np.argmin(goal(rows))]
            worst = search(domain.holding(held, worst), goal, known, rng, rough=cheap, effort=effort)[0]
            if (gain := goal(known).min() - goal(worst[None]).item()) > 0:
                found.append(worst)
            settled &= bool(gain <= _WORSE * np.std(cheap(both[0].x)) + 1e-12 * abs(goal(known).min()))
    return replace(problem, environment=environment.with_extremes(np.reshape(found, (-1, len(x))))), settled
