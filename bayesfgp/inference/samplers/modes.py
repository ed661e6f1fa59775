"""Maximising a smooth function from several starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayesfgp.support.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]
_FLAT = 0.5  # a gradient's length. Below it, a whole unit's step gains less than one sd of a normal loses.
_SLOPED_TOLERANCE = 1e-3  # that of a point estimate, which holds wherever the ground is not flat


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum. `value` is −∞ if no start could be evaluated. `rivals` are where other starts ended."""

    point: Array
    value: float
    rivals: tuple["Mode", ...] = ()


def climb(objective: Objective, start: Array, lower: Array, upper: Array, *, tolerance: float) -> Mode:
    """L-BFGS-B, until a step gains less than `tolerance`. That is absolute, so units do not enter.

    The steps are also small on a shoulder, while the search unlearns the curvature of the wall before it. So a loose
    tolerance holds only where the ground is flat.
    """
    first, gradient = objective(start)
    if not np.isfinite(first) or not len(start):
        return Mode(start, first)
    # The first trial step is the gradient itself. Scaled to length one, it cannot leap onto a far plateau.
    size, best = max(float(np.linalg.norm(gradient)), 1.0), [Mode(start, first)]
    slope = np.inf  # at the best point

    def descent(point: Array) -> tuple[float, Array]:
        nonlocal slope
        value, gradient = (first, initial) if np.array_equal(point, start) else objective(point)
        if not np.isfinite(value):  # a wall, from which the line search backs away
            return (first - best[0].value) / size + 1, np.zeros(len(point))
        if value > best[0].value:
            best[0] = Mode(point.copy(), value)
            is_barred = np.where(gradient > 0, point >= upper, point <= lower)
            slope = float(np.linalg.norm(gradient[~is_barred]))
        return (first - value) / size, -gradient / size

    initial, history = gradient, [first]

    def stop(_: Array) -> None:
        history.append(best[0].value)
        least = tolerance if slope < _FLAT else min(tolerance, _SLOPED_TOLERANCE)
        if len(history) > 3 and history[-1] - history[-4] < 3 * least:
            raise StopIteration

    options = {"maxiter": 500, "ftol": 0.0, "gtol": 1e-5 / size, "maxcor": 30, "maxls": 12}
    bounds = np.column_stack([lower, upper])
    minimize(descent, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options, callback=stop)
    return best[0]


def maximise(objective: Objective, starts: Array, lower: Array, upper: Array, *, tolerance: float) -> Mode:
    """The best of the climbs from each start."""
    within = np.clip(starts, lower, upper)
    climbs = [climb(objective, start, lower, upper, tolerance=tolerance) for start in within]
    best, *rivals = sorted(climbs, key=lambda mode: -mode.value)
    return Mode(best.point, best.value, tuple(rivals))
