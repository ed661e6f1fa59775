"""Maximising a smooth function from several starts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayesfgp.support.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]
_FLAT = 0.5  # a gradient's length. Below it, a whole unit's step gains less than one sd of a normal loses.
_SLOPED_TOLERANCE = 1e-3  # that of a point estimate, which holds wherever the ground is not flat
# A climb that is so close below a known mode, and so near it in every coordinate, would only find it again.
_CLOSE, _NEAR = 3.0, 0.5


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum. `value` is −∞ if no start could be evaluated. `rivals` are where other starts ended."""

    point: Array
    value: float
    rivals: tuple["Mode", ...] = ()


def climb(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    *,
    tolerance: float,
    known: Sequence[Mode] = (),
) -> Mode:
    """L-BFGS-B, until a step gains less than `tolerance`. That is absolute, so units do not enter.

    The steps are also small on a shoulder, while the search unlearns the curvature of the wall before it. So a loose
    tolerance holds only where the ground is flat. A climb that comes close to a `known` mode ends there.
    """
    first, initial = objective(start)
    if not np.isfinite(first) or not len(start):
        return Mode(start, first)
    # The first trial step is the gradient itself. Scaled to length one, it cannot leap onto a far plateau.
    size = max(float(np.linalg.norm(initial)), 1.0)
    best, uphill, history = Mode(start, first), initial, [first]

    def descent(point: Array) -> tuple[float, Array]:
        nonlocal best, uphill
        value, gradient = (first, initial) if (point == start).all() else objective(point)
        if not math.isfinite(value):  # a wall, from which the line search backs away
            return (first - best.value) / size + 1, np.zeros(len(point))
        if value > best.value:
            best, uphill = Mode(point.copy(), value), gradient
        return (first - value) / size, gradient / -size

    def stop(_: Array) -> None:
        nonlocal best
        history.append(best.value)
        for mode in known:
            if 0 < mode.value - best.value < _CLOSE and np.abs(best.point - mode.point).max() < _NEAR:
                best = mode
                raise StopIteration
        if len(history) > 3 and (gain := (history[-1] - history[-4]) / 3) < tolerance:
            is_barred = np.where(uphill > 0, best.point >= upper, best.point <= lower)
            if gain < _SLOPED_TOLERANCE or np.linalg.norm(uphill[~is_barred]) < _FLAT:
                raise StopIteration

    options = {"maxiter": 500, "ftol": 0.0, "gtol": 1e-5 / size, "maxcor": 30, "maxls": 12}
    bounds = np.column_stack([lower, upper])
    minimize(descent, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options, callback=stop)
    return best


def maximise(objective: Objective, starts: Array, lower: Array, upper: Array, *, tolerance: float) -> Mode:
    """The best of the climbs from each start."""
    found: list[Mode] = []
    for start in np.clip(starts, lower, upper):
        if (mode := climb(objective, start, lower, upper, tolerance=tolerance, known=found)) not in found:
            found.append(mode)
    best, *rivals = sorted(found, key=lambda mode: -mode.value)
    return Mode(best.point, best.value, tuple(rivals))
