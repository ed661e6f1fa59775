"""A global search of a domain, for functions that are far cheaper on batches than on single points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import differential_evolution, minimize

from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.support.arrays import Array

# From points (N, width) to (N, 1 + k): what to minimise, then k values that must not be positive.
Goal = Callable[[Array], Array]

# Points screened, bred and polished. A batch costs little more than a point, so the first two can be generous, while
# a polish goes a step at a time and with all the draws.
_SCREEN, _POPULATION, _STARTS = 1024, 48, 3
_STEP = 1e-4  # of the differences: a smaller one would see the rounding in a nearly singular kriging mean
# Of an input's range: well above rounding, and well below any step that the polish could resolve.
_AT_BOUND = 1e-9
# How far a constraint may be broken, over its spread. Breeding cannot hit an equality, and so needs room; the polish
# can, to within its own tolerance.
_LOOSE, _TIGHT = 1e-3, 1e-6


@dataclass(frozen=True, eq=False)
class _Scaled:
    """A goal on the unit cube, with the domain's constraints, and each column over its typical spread."""

    domain: Domain
    goal: Goal
    centre: Array | float = 0.0
    scale: Array | float = 1.0

    def __call__(self, u: Array) -> Array:
        x = self.domain.points(u)
        values = np.nan_to_num(np.hstack([self.goal(x), self.domain.excess(x)]), nan=np.inf)
        return (np.clip(values, -1e150, 1e150) - self.centre) / self.scale


def _merit(values: Array, tolerance: float) -> Array:
    """Lower is better, and any point that meets the constraints beats any that does not."""
    broken = np.maximum(values[:, 1:] - tolerance, 0).sum(axis=1)
    return np.where(broken > 0, 1e3 + np.arcsinh(broken), np.arcsinh(values[:, 0]))


def search(
    domain: Domain, goal: Goal, starts: Array, rng: np.random.Generator, *, rough: Goal | None = None
) -> tuple[Array, bool]:
    """The best point found, and whether it meets the constraints.

    Sobol points and `starts` are screened, the best are bred by differential evolution, and a few distinct
    ones are polished by SLSQP. Only the polish needs `goal`; the rest uses the cheaper `rough`, if given.
    """
    u = np.vstack([domain.spread(_SCREEN, rng), domain.nearest(starts)])
    u = u[np.unique(domain.points(u), axis=0, return_index=True)[1]]
    values = _Scaled(domain, rough or goal)(u)
    centre, scale = np.median(values, axis=0), _spread(values)
    centre[1:] = 0
    coarse, fine = _Scaled(domain, rough or goal, centre, scale), _Scaled(domain, goal, centre, scale)
    best = u[np.argsort(_merit((values - centre) / scale, _LOOSE))[:_POPULATION]]
    if len(u) > _SCREEN // 4:  # with fewer distinct points than that, the screen has seen them all
        best = np.vstack([_evolve(coarse, best, rng), best])
    if len(domain.smooth):
        ranked = best[np.argsort(_merit(fine(best), _LOOSE))]
        best = np.vstack([best, *(_polish(fine, start) for start in _distinct(ranked))])
    values = fine(best)
    winner = int(np.argmin(_merit(values, _TIGHT)))
    return domain.points(best[[winner]])[0], bool(np.all(values[winner, 1:] <= _TIGHT))


def _spread(values: Array) -> Array:
    quartiles, whole = np.ptp(np.quantile(values, [0.25, 0.75], axis=0), axis=0), np.ptp(values, axis=0)
    return np.where(quartiles > 0, quartiles, np.where((whole > 0) & (whole < 1e149), whole, 1))


def _evolve(goal: _Scaled, population: Array, rng: np.random.Generator) -> Array:
    result = differential_evolution(
        lambda u: _merit(goal(u.T), _LOOSE),
        [(0, 1)] * population.shape[1],
        strategy="randtobest1bin",
        maxiter=min(30 + 10 * population.shape[1], 200),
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
        if len(kept) < _STARTS and all(np.abs(u - other).max() > 0.15 for other in kept):
            kept.append(u)
    return kept


def _polish(goal: _Scaled, start: Array) -> Array:
    """Move the continuous axes to a local optimum. One batch gives the values and all their slopes."""
    axes = goal.domain.smooth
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
        options={"maxiter": 30, "ftol": 1e-8},
    )
    if not np.isfinite(result.x).all():
        return start
    # SLSQP stops a rounding error short of a bound.
    bound = np.round(result.x)
    return whole(np.where(np.abs(result.x - bound) < _AT_BOUND, bound, result.x))
