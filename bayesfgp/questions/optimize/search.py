"""A global search of a domain, for functions that are far cheaper on batches than on single points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution, minimize

from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.support.arrays import Array

# From points (N, width) to (N, 1 + k): what to minimise, then k values that must not be positive.
Goal = Callable[[Array], Array]


class Effort(NamedTuple):
    """How many points are screened, bred and polished, for how many generations, and the gain at which a polish stops.

    A batch costs little more than a point, so the first two can be generous, while a polish goes a step at a time and
    with all the draws.
    """

    screened: int = 1024
    bred: int = 48
    polished: int = 3
    generations: int = 200
    tolerance: float = 1e-8


THOROUGH = Effort()
LEAN = Effort(128, 20, 1, 8, 1e-4)  # for a search that is one of dozens, or whose points are dear
_STEP = 1e-4  # of the differences: a smaller one would see the rounding in a nearly singular kriging mean
# Of an input's range: well above rounding, and well below any step that the polish could resolve.
_AT_BOUND = 1e-9
# How far a constraint may be broken, over its spread. Breeding cannot hit an equality, and so needs room; the polish
# can, to within its own tolerance.
LOOSE, _TIGHT = 1e-3, 1e-6
# Among evenly spread values, the nearest 1% to a level lie within about a 25th of the gap between the quartiles.
_NEAREST, _WIDER = 0.01, 25


@dataclass(frozen=True, eq=False)
class Scaled:
    """A goal on the unit cube, with the domain's constraints, and each column over its typical spread.

    Beyond that spread a column is squeezed as by a logarithm, so that one over many decades is as easy as any.
    """

    domain: Domain
    goal: Goal
    centre: Array | float = 0.0
    scale: Array | float = 1.0

    def raw(self, u: Array) -> Array:
        x = self.domain.points(u)
        values = np.nan_to_num(np.hstack([self.goal(x), self.domain.excess(x)]), nan=np.inf)
        return np.clip(values, -1e150, 1e150)

    def squeezed(self, values: Array) -> Array:
        return np.arcsinh(np.clip((values - self.centre) / self.scale, -1e150, 1e150))

    def __call__(self, u: Array) -> Array:
        return self.squeezed(self.raw(u))


def _merit(values: Array, tolerance: float) -> Array:
    """Lower is better, and any point that meets the constraints beats any that does not."""
    broken = np.maximum(values[:, 1:] - tolerance, 0).sum(axis=1)
    return np.where(broken > 0, 1e3 + broken, values[:, 0])


def screen(domain: Domain, starts: Array, count: int, rng: np.random.Generator) -> Array:
    """Distinct places in the cube: so many Sobol points, and those nearest to the `starts`."""
    u = np.vstack([domain.spread(count, rng), domain.nearest(starts)])
    return u[np.unique(domain.points(u), axis=0, return_index=True)[1]]


def search(
    domain: Domain,
    goal: Goal,
    starts: Array,
    rng: np.random.Generator,
    *,
    rough: Goal | None = None,
    effort: Effort = THOROUGH,
) -> tuple[Array, bool]:
    """The best point found, and whether it meets the constraints.

    Sobol points and `starts` are screened, the best are bred by differential evolution, and a few distinct
    ones are polished by SLSQP. Only the polish needs `goal`; the rest uses the cheaper `rough`, if given.
    """
    u = screen(domain, starts, effort.screened, rng)
    values = Scaled(domain, rough or goal).raw(u)
    order = np.argsort(values[:, 0])
    order = order[
        np.argsort(np.maximum(values[order, 1:] / spread(values[:, 1:]), 0).sum(axis=1), stable=True)
    ]
    centre = np.r_[values[order[0], 0], np.zeros(values.shape[1] - 1)]
    coarse, fine = (Scaled(domain, one, centre, spread(values - centre)) for one in (rough or goal, goal))
    best = u[order[: effort.bred]]
    if len(u) > effort.screened // 4:  # with fewer distinct points than that, the screen has seen them all
        best = np.vstack([_evolve(coarse, best, effort.generations, rng), best])
    values = fine(best)
    if len(domain.smooth):
        firsts = _distinct(best[np.argsort(_merit(values, LOOSE))])[: effort.polished]
        polished = np.array([polish(domain, fine, start, effort.tolerance) for start in firsts])
        best, values = np.vstack([best, polished]), np.vstack([values, fine(polished)])
    winner = int(np.argmin(_merit(values, _TIGHT)))
    return domain.points(best[[winner]])[0], bool(np.all(values[winner, 1:] <= _TIGHT))


def spread(values: Array) -> Array:
    """The gap between each column's quartiles, but for one over many decades, the size of its values nearest zero."""
    sizes = np.ones(values.shape[1])
    for k, column in enumerate(values.T):
        if len(column := column[(column != 0) & (np.abs(column) < 1e149)]):
            near = np.quantile(np.abs(column), _NEAREST)
            sizes[k] = np.clip(np.ptp(np.quantile(column, [0.25, 0.75])), near, _WIDER * near)
    return sizes


def _evolve(goal: Scaled, population: Array, generations: int, rng: np.random.Generator) -> Array:
    result = differential_evolution(
        lambda u: _merit(goal(u.T), LOOSE),
        [(0, 1)] * population.shape[1],
        strategy="randtobest1bin",
        maxiter=min(30 + 10 * population.shape[1], generations),
        init=population,
        tol=0,
        atol=1e-4,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
    return result.population


def _distinct(ranked: Array) -> list[Array]:
    kept: list[Array] = []
    for u in ranked:
        if all(np.abs(u - other).max() > 0.15 for other in kept):
            kept.append(u)
    return kept


def polish(domain: Domain, goal: Goal, start: Array, tolerance: float) -> Array:
    """Move the continuous axes to a local optimum of a goal on the cube. One batch gives the values and all slopes."""
    axes = domain.smooth
    steps = _STEP * np.eye(len(start))[axes]

    def whole(z: Array) -> Array:
        u = start.copy()
        u[axes] = np.clip(z, 0, 1)
        return u

    @lru_cache(maxsize=2)
    def local(z: tuple[float, ...]) -> tuple[Array, Array]:
        u = whole(np.array(z))
        up, down = np.minimum(u + steps, 1), np.maximum(u - steps, 0)
        values = goal(np.vstack([u, up, down]))
        above, below = np.split(values[1:], 2)
        return values[0], np.ascontiguousarray((above - below).T / (up - down).sum(axis=1))

    limits = {"type": "ineq", "fun": lambda z: -local((*z,))[0][1:], "jac": lambda z: -local((*z,))[1][1:]}
    result = minimize(
        lambda z: local((*z,))[0][0],
        start[axes],
        jac=lambda z: local((*z,))[1][0].copy(),
        method="SLSQP",
        bounds=[(0, 1)] * len(axes),
        constraints=[limits] if len(local((*start[axes],))[0]) > 1 else [],
        options={"maxiter": 30, "ftol": tolerance},
    )
    if not np.isfinite(result.x).all():
        return start
    # SLSQP stops a rounding error short of a bound.
    bound = np.round(result.x)
    return whole(np.where(np.abs(result.x - bound) < _AT_BOUND, bound, result.x))
