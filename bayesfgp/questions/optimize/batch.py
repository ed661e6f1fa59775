"""Choosing the next runs, one after another, each in the knowledge of those before it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from bayesfgp.data.space.geometry import embed
from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.questions.optimize import improvement
from bayesfgp.questions.optimize.best import predicted
from bayesfgp.questions.optimize.boundaries import boundary_doubt
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.fidelities import share_learnt
from bayesfgp.questions.optimize.lookahead import Lookahead, law_of
from bayesfgp.questions.optimize.quantities import Limit, Quantity
from bayesfgp.questions.optimize.search import search
from bayesfgp.questions.optimize.variance import variance_reduction
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError, warn

Score = Callable[[Array], Array]

# A score is computed at thousands of points, and only ranks them, so it has few draws, and the screening fewer. Each
# draw is held twice, with and without the planned runs, and so gets only a third of the posterior's usual memory.
_DRAWS, _ROUGH_DRAWS, _BYTES = 24, 6, 2e8
_REFERENCE = 256  # points to average a variance over; every candidate needs its covariance with each
SAME = 1e-6  # points this close are one run, since a smooth kernel could not tell them apart
_BATCH_VALUES = 100_000  # points × outputs scored at once: each is held for every draw, or for 192 paths


def _at_any_level(gain: Score, quantity: Quantity, task: "Task", posterior: Lookahead) -> Score:
    """Where the fidelity is to be chosen, a run has the finest's `gain`, times the share of that which it learns."""
    if task.costs is None:
        return gain
    share = share_learnt(posterior, np.isin(np.arange(posterior.n_outputs), quantity.columns) * 1.0)
    return lambda x: gain(posterior.space.at_finest(x)) * share(x)


@dataclass(frozen=True, eq=False)
class Improvement:
    """Expected improvement on the best run, made or planned, that is predicted to meet the limits."""

    quantity: Quantity
    sign: int

    def __call__(self, task: "Task", posterior: Lookahead) -> Score:
        # Runs outside the bounds are moved in: what they achieved out there cannot be had.
        domain, runs = task.domain, np.vstack([posterior.x, posterior.planned])
        runs = domain.space.mask_absent(domain.points(domain.nearest(runs)))
        runs = runs[np.all(domain.excess(runs) <= SAME, axis=1)]
        runs = runs if len(runs) else task.reference[:8]
        y, met = predicted(task.posterior, runs), np.ones(len(runs), dtype=bool)
        for limit in task.limits:
            met &= (limit.lower <= limit.quantity(y)) & (limit.quantity(y) <= limit.upper)
        at_any_level = partial(_at_any_level, quantity=self.quantity, task=task, posterior=posterior)
        if not met.any():  # first find a run that meets the limits
            return at_any_level(lambda x: np.ones(len(x)))
        law = law_of(self.quantity, posterior, task.seed)
        best_runs = runs[met][np.argsort(self.sign * self.quantity(y[met]))[:64]]
        best = self.sign * np.min(self.sign * law(best_runs).loc[..., 0], axis=1)
        return at_any_level(lambda x: improvement.expected_improvement(law(x), best, self.sign))


@dataclass(frozen=True, eq=False)
class LevelSet:
    """Expected closeness to the contour on which a quantity equals `threshold`."""

    quantity: Quantity
    threshold: float

    def __call__(self, task: "Task", posterior: Lookahead) -> Score:
        law = law_of(self.quantity, posterior, task.seed)
        scale = law(posterior.x[:1]).scales.only
        level = float(scale.forward(np.array(self.threshold)))
        if np.isinf(level):
            raise InputError(
                f"{self.quantity.name!r} is modelled on {scale}, from {scale.lower:g} to {scale.upper:g}, and never "
                f"reaches {self.threshold:g}. Give one inside, or fit with transform='none' and a wider `support`."
            )
        closeness = partial(improvement.expected_closeness, level=level)
        return _at_any_level(lambda x: closeness(law(x)), self.quantity, task, posterior)


@dataclass(frozen=True, eq=False)
class Variance:
    """The fall in the outputs' variances, with these `weights`, averaged over the domain."""

    weights: Array

    def __call__(self, task: "Task", posterior: Lookahead) -> Score:
        return variance_reduction(posterior, self.weights, task.reference)


class Boundaries:
    """The doubt about where the regimes meet."""

    def __call__(self, task: "Task", posterior: Lookahead) -> Score:
        return boundary_doubt(posterior.boundaries, posterior.planned)


Criterion = Improvement | LevelSet | Variance | Boundaries


@dataclass(frozen=True, eq=False)
class Task:
    """What stays the same through a batch. `reference` holds points spread over the domain.

    Given the `costs` of the fidelities, the domain is that of the finest, but a run may be at any.
    """

    posterior: Posterior
    criterion: Criterion
    limits: list[Limit]
    domain: Domain
    reference: Array
    seed: int
    costs: Array | None

    def score(self, draws: int, planned: Array) -> Score:
        """The criterion times the probability of meeting each limit, over any cost."""
        posterior = Lookahead.of(self.posterior.thinned(draws), planned)
        gain, size = self.criterion(self, posterior), _BATCH_VALUES // posterior.n_outputs
        laws = [(law_of(one.quantity, posterior, self.seed), one.lower, one.upper) for one in self.limits]

        def score(x: Array) -> Array:
            aim, cost = x, np.ones(len(x))
            if self.costs is not None:
                aim, cost = posterior.space.at_finest(x), self.costs[posterior.space.level_of(x)]
            chances = [improvement.probability_within(law(aim), *ends) for law, *ends in laws]
            return np.prod([gain(x) / cost, *chances], axis=0)

        return lambda x: np.concatenate([score(x[at]) for at in slices(len(x), size)])


def _reference(domain: Domain, rng: np.random.Generator) -> Array:
    x = domain.points(domain.spread(_REFERENCE * (64 if len(domain.b) else 1), rng))
    excess = np.max(domain.excess(x), axis=1, initial=0)
    # Where the region is too thin to hit, the points nearest to it serve.
    kept = np.argsort(excess, kind="stable")[: np.clip(np.sum(excess <= 0), _REFERENCE // 8, _REFERENCE)]
    return domain.space.mask_absent(x[kept])


def _distance(domain: Domain, taken: Array, x: Array) -> Array:
    return cdist(embed(domain.space, x), embed(domain.space, taken)).min(axis=1)


def _goal(domain: Domain, taken: Array, score: Score, x: Array) -> Array:
    """A score spans hundreds of decades, so its logarithm is searched. A repeat is worst of all."""
    x = domain.space.mask_absent(x)
    return np.where(_distance(domain, taken, x) < SAME, 800, -np.log(score(x) + 1e-300))[:, None]


def affordable_draws(posterior: Posterior) -> int:
    """How many draws a score is computed from."""
    return int(np.clip(_BYTES / (1 + sum(one.nbytes for one in posterior.draw(0))), 2, _DRAWS))


def choose(
    posterior: Posterior,
    criterion: Criterion,
    limits: list[Limit],
    domain: Domain,
    pending: Array,
    count: int,
    rng: np.random.Generator,
    costs: Array | None,
) -> tuple[Array, list[float]]:
    """`count` new points, and the score that each had when it was chosen."""
    draws, seed = affordable_draws(posterior), int(rng.integers(2**32))
    task = Task(posterior.thinned(draws), criterion, limits, domain, _reference(domain, rng), seed, costs)
    if costs is not None:
        domain = domain.at_levels(np.arange(len(costs), dtype=float))
    planned, scores = pending, list[float]()
    for _ in range(count):
        taken, score = np.vstack([posterior.x, planned]), task.score(draws, planned)
        goal = partial(_goal, domain, taken)
        # Late in a study, the gains lie in small patches beside the runs.
        near = taken[rng.integers(len(taken), size=256)]
        near = near + 10 ** rng.uniform(-3, -1, (256, 1)) * rng.standard_normal(near.shape)
        rough = task.score(_ROUGH_DRAWS, planned) if task.posterior.n_draws > _ROUGH_DRAWS else score
        x, met = search(domain, partial(goal, score), near, rng, rough=partial(goal, rough))
        scores.append(float(score(domain.space.mask_absent(x))[0]))
        if not scores[-1] > 0:
            x, met = search(domain, partial(goal, partial(_distance, domain, taken)), near, rng)
        if not met:
            raise InputError("No point within the bounds meets the constraints on the inputs. Check them.")
        x = domain.space.mask_absent(x)
        if _distance(domain, taken, x)[0] < SAME:
            raise InputError(
                f"Only {len(scores) - 1} settings within the bounds have not been run, but {count} were "
                "asked for. Ask for fewer, or widen the bounds."
            )
        planned = np.vstack([planned, x])
    if idle := sum(not value > 0 for value in scores):
        warn(f"The emulator expects no gain anywhere from {idle} of these runs, so they fill gaps instead.")
    return planned[len(pending) :], scores
