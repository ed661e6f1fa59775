"""The part of an input space in which A x ≤ b, and uniform samples of it (Santner 5.5)."""

import numpy as np
from scipy.optimize import linprog

from bayesfgp.data.space import Categorical, Space
from bayesfgp.data.space.constraints import LinearConstraints, read_constraints
from bayesfgp.data.space.geometry import columns
from bayesfgp.support.arrays import Array, BoolArray
from bayesfgp.support.errors import InputError

# Rounding must not rule out a point on the boundary, such as 0.1 + 0.2 ≤ 0.3.
_TOLERANCE = 1e-12
_EMPTY = "No point within the ranges of the inputs meets all the constraints. Check their signs and units."


class Region:
    """A space, less the points that break linear constraints in the user's units.

    Attributes
    ----------
    space : Space
    bound : Space or None
        The inputs that appear in a constraint, if there are any.
    columns : ndarray of int
        Their encoded columns in `space`.
    """

    def __init__(self, space: Space, constraints: LinearConstraints | None = None) -> None:
        names = [name for item in space for name in item.columns]
        a, b = read_constraints([] if constraints is None else constraints, names)
        items, ranges = [], []
        for item in space:
            if not a[:, columns(space, item)].any():
                continue
            if isinstance(item, Categorical) or item.when:
                raise InputError(
                    f"A constraint involves {item.name!r}, but only numeric inputs that exist in every run "
                    "can be constrained. Make one design for each level instead."
                )
            items.append(item)
            ranges += [(item.lower, item.upper)] * len(item.columns)
        self.space, self.bound = space, Space(items) if items else None
        self.columns = np.array([column for item in items for column in columns(space, item)], dtype=int)
        active = a.any(axis=1)
        if np.any(b[~active] < 0):
            raise InputError(_EMPTY)
        if items:
            lower, upper = np.array(ranges).T
            a, b = a[active][:, self.columns], b[active]
            spans = np.abs(a) @ (upper - lower)
            self._a, self._b = a / spans[:, None], b / spans
            search = linprog(0 * lower, self._a * (upper - lower), self._b - self._a @ lower, bounds=(0, 1))
            if search.status == 2:  # infeasible
                raise InputError(_EMPTY)

    def holds(self, x: Array) -> BoolArray:
        """Return which encoded points (n, width) meet the constraints."""
        if self.bound is None:
            return np.ones(len(x), dtype=bool)
        return self._excess(x[:, self.columns]) <= _TOLERANCE

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Return points (count, width) of the unit cube, uniform where `from_uniform` lands in the region."""
        u = rng.random((count, self.space.width))
        if self.bound is not None:
            u[:, self.columns] = self._sample_bound(self.bound, max(count, 1000), rng)[:count]
        return u

    def _excess(self, x: Array) -> Array:
        """By how much encoded values of the bound inputs break their worst constraint."""
        assert self.bound is not None
        return np.max(self.bound.decode(x).to_numpy(dtype=float) @ self._a.T - self._b, axis=1)

    def _sample_bound(self, bound: Space, count: int, rng: np.random.Generator) -> Array:
        """Sample by rejection; if the region is too small for that, close in on it by subset simulation."""
        u = rng.random((16 * count, bound.width))
        excess = self._excess(bound.from_uniform(u))
        if np.sum(excess <= _TOLERANCE) >= count:
            return u[excess <= _TOLERANCE][:count]
        for _ in range(500):
            better = excess[excess < excess.max()]
            if not len(better):
                break
            level = max(np.quantile(better, 0.25, method="lower"), _TOLERANCE)
            survivors = rng.choice(np.flatnonzero(excess <= level), count)
            u, excess = u[survivors], excess[survivors]
            # Metropolis steps along differences of other points, which take on the shape of a thin region.
            for _ in range(20 + 4 * bound.width):
                step = rng.normal(size=(count, 1)) / np.sqrt(bound.width)
                trial = u + step * (u[rng.permutation(count)] - u[rng.permutation(count)])
                rows = np.flatnonzero(np.all((trial >= 0) & (trial <= 1), axis=1))
                found = self._excess(bound.from_uniform(trial[rows]))
                rows, found = rows[found <= level], found[found <= level]
                u[rows], excess[rows] = trial[rows], found
            if excess.max() <= _TOLERANCE:
                return u
        raise InputError(_EMPTY)
