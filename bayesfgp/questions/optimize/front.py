"""The search for the settings at which no objective can improve unless another worsens."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.optimize.best import ROUGH_DRAWS, Minimisation, with_worse_scenarios
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.dominance import spaced, undominated, worthwhile
from bayesfgp.questions.optimize.environment import Environment
from bayesfgp.questions.optimize.search import LEAN, LOOSE, Effort, Scaled, polish, screen, search, spread
from bayesfgp.support.arrays import Array, IntArray

SETTINGS = 50  # enough to show a curve's shape, or a surface's roughly, and few enough to read through
# Breeding has only to find the parts of the front, with several points for each setting. The polish then reaches it.
_SCREENED, _KEPT, _CHILDREN, _GENERATIONS = 1024, 400, 96, 40
_FOR_AN_END = Effort(256, 32, 2, 30)
# The polish has few draws and scenarios, and is corrected by all of them. Each pass leaves little of the error.
_PASSES = 3
# No one gives up more than this many times as much of one objective as they gain of another. Without such a bound, an
# emulator's slightest error adds a long, worthless tail to a front. An outline guides runs, while errors are large.
_TRADE, _IN_OUTLINE = 200, 10
_SLIGHT = 1e-3  # of an objective's spread over the runs, which few emulators could resolve


def _worth_having(problem: Minimisation, posterior: Posterior, values: Array, trade: float) -> IntArray:
    """The `worthwhile` rows of the objectives times their signs. One on the log scale is judged on it."""
    count = len(problem.objectives)
    judged = np.vstack([values, problem.goal(posterior, posterior.x[:_KEPT])[:, :count]])
    for k, (quantity, sign) in enumerate(problem.objectives):
        scales = posterior.scales.take(quantity.columns).distinct
        if all(scale.is_whole_log for scale in scales) and np.all(sign * judged[:, k] > 0):
            judged[:, k] = sign * np.log(sign * judged[:, k])
    own, of_runs = np.split(judged, [len(values)])
    return worthwhile(own, _SLIGHT * np.ptp(np.quantile(of_runs, [0.25, 0.75], axis=0), axis=0), trade)


def _broken(excess: Array) -> Array:
    return np.maximum(excess - LOOSE, 0).sum(axis=1)


def _survivors(values: Array, count: int) -> IntArray:
    """Points spread along the best front. If they are too few to breed from, the next best are added."""
    broken = _broken(values[:, count:])
    kept, left = np.zeros(0, dtype=int), np.flatnonzero(broken == 0)
    while len(kept) < _CHILDREN // 2 and len(left):
        layer = left[undominated(values[left, :count])]
        kept = np.r_[kept, layer if len(layer) <= _KEPT else layer[spaced(values[layer, :count], _KEPT)]]
        left = np.setdiff1d(left, layer)
    nearest = np.argsort(broken, stable=True)[np.sum(broken == 0) :]
    return np.r_[kept, nearest[: max(_CHILDREN // 2 - len(kept), 0)]]


def _children(u: Array, rng: np.random.Generator) -> Array:
    """By differential evolution, with steps of all sizes. Half take a whole step, which keeps a linear equality."""
    parents, ahead, behind = u[rng.integers(len(u), size=(3, _CHILDREN))]
    moved = rng.random(parents.shape) < rng.choice([0.3, 1], (_CHILDREN, 1))
    return np.clip(parents + moved * 10 ** rng.uniform(-1.5, 0, (_CHILDREN, 1)) * (ahead - behind), 0, 1)


def _breed(
    goal: Scaled, u: Array, count: int, generations: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Places near the front; the goal there, with each constraint over its size; and those sizes."""
    values = goal.raw(u)
    sizes = np.r_[np.ones(count), spread(values[:, count:])]
    values = values / sizes
    for _ in range(generations):
        kept = _survivors(values, count)
        new = _children(u[kept], rng)
        u, values = np.vstack([u[kept], new]), np.vstack([values[kept], goal.raw(new) / sizes])
    return u, values, sizes


def outline(problem: Minimisation, posterior: Posterior, domain: Domain, rng: np.random.Generator) -> Array:
    """The objectives times their signs along the front, found quickly and roughly. Limits are met if they can be."""
    count, domain = len(problem.objectives), problem.controls(domain)
    goal = Scaled(domain, partial(problem.goal, posterior))
    values = _breed(goal, screen(domain, posterior.x, _SCREENED // 8, rng), count, _GENERATIONS // 2, rng)[1]
    broken = _broken(values[:, count:])
    values = values[broken == 0 if broken.min() == 0 else slice(None), :count]
    return values[_worth_having(problem, posterior, values, _IN_OUTLINE)]


def _onto_front(goal: Scaled, count: int, start: Array) -> Array:
    """Lower the objectives' sum while none rises. A start that breaks a constraint may give up a little to meet it."""
    first = goal(start[None])[0]
    allowed = first[:count] + 10 * first[count:].max(initial=0) + 1e-6

    def summed(u: Array) -> Array:
        objectives, excess = np.split(goal(u), [count], axis=1)
        return np.column_stack([objectives.sum(axis=1), objectives - allowed, excess])

    end = polish(goal.domain, summed, start, 1e-6) if len(goal.domain.smooth) else start
    return min((end, start), key=lambda u: _broken(summed(u[None])[:, 1:]).item())


def trace(
    problem: Minimisation, posterior: Posterior, domain: Domain, rng: np.random.Generator
) -> tuple[Environment, Array, bool]:
    """Every scenario that was needed, settings along the front, and whether they meet the limits."""
    count, domain = len(problem.objectives), problem.controls(domain)
    rough = posterior.thinned(2 if len(problem.environment.columns) else ROUGH_DRAWS)
    ends = []
    for objective in problem.objectives:
        alone = partial(replace(problem, objectives=[objective]).goal, rough)
        ends.append(search(domain, alone, posterior.x, rng, effort=_FOR_AN_END)[0])
        problem = with_worse_scenarios(problem, (rough, rough), ends[-1], rng, LEAN)[0]
    u = screen(domain, np.vstack([posterior.x, ends]), _SCREENED, rng)
    u, values, sizes = _breed(Scaled(domain, partial(problem.goal, rough)), u, count, _GENERATIONS, rng)

    def chosen(values: Array) -> IntArray:
        broken = _broken(values[:, count:])
        rows = np.flatnonzero(broken == broken.min())
        rows = rows[_worth_having(problem, rough, values[rows, :count], _TRADE)]
        return rows[spaced(values[rows, :count], 1 if broken.min() else SETTINGS)]

    rows = chosen(values)
    u, ranges = u[rows], np.ptp(values[rows, :count], axis=0)
    units = np.r_[np.where(ranges > 0, ranges, spread(values[:, :count])), sizes[count:]]
    for done in range(_PASSES + 1):
        for x in domain.points(u):
            problem = with_worse_scenarios(problem, (rough, rough), x, rng, LEAN)[0]
        errors = problem.at(rough, domain.points(u)) - problem.in_full(posterior, domain.points(u))
        goals = [Scaled(domain, partial(problem.goal, rough, errors=own)) for own in errors]
        values = np.vstack([one.raw(at[None]) for one, at in zip(goals, u, strict=True)])
        # After the first pass, only a setting that still breaks a constraint is moved.
        moves = np.any(values[:, count:] > 1e-6 * sizes[count:], axis=1) | (done == 0)
        if done == _PASSES or not moves.any():
            break
        for k in np.flatnonzero(moves):
            centre = np.r_[values[k, :count], np.zeros(len(units) - count)]
            u[k] = _onto_front(replace(goals[k], centre=centre, scale=units), count, u[k])
    rows = chosen(values / sizes)
    rows = rows[np.lexsort(values[rows, :count].T[::-1])]
    return problem.environment, domain.points(u[rows]), not _broken((values / sizes)[rows, count:]).any()
