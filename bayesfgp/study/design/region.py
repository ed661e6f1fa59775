"""The part of an input space that meets constraints, and uniform samples of it (Santner 5.5)."""

import numpy as np
from scipy.optimize import linprog

from bayesfgp.data.space import Categorical, Continuous, Input, Space
from bayesfgp.data.space.constraints import Constraints, read_limits
from bayesfgp.data.space.geometry import choices, columns
from bayesfgp.study.design.walk import Walk
from bayesfgp.support.arrays import Array, BoolArray
from bayesfgp.support.errors import InputError, warn

# Rounding must not rule out a point on the boundary, such as 0.1 + 0.2 ≤ 0.3. This is a share of a typical excess.
_TOLERANCE = 1e-12
# Independent draws are exact and miss no piece, so they come first, up to this many numbers: a fraction of a second.
_MOST_DRAWN = 2**23
_FEW_HITS = 30  # so many points miss a piece that is a tenth of the region one time in twenty
_CURE = "Check their signs and units."


class Region:
    """A space, less the points that break constraints in the user's units.

    Attributes
    ----------
    space : Space
    bound : Space or None
        The inputs that appear in a constraint, if there are any.
    columns : ndarray of int
        Their encoded columns in `space`.
    """

    def __init__(self, space: Space, constraints: Constraints | None = None) -> None:
        limits = read_limits(constraints, [name for item in space for name in item.columns])
        items = [item for item in space if set(item.columns) & set(limits.names)]
        for item in space:
            if not _is_plain(item) and item.name in limits.written:
                raise InputError(
                    f"A constraint involves {item.name!r}, but only numeric inputs that exist in every run "
                    "can be constrained in text or arrays. Give a function of the table instead."
                )
        self.space, self.bound = space, Space(items) if items else None
        self.columns = np.array([column for item in items for column in columns(space, item)], dtype=int)
        self._limits = limits.narrowed([name for item in items for name in item.columns])
        owners = [item for item in items for _ in item.columns]
        ends = [(0, 1) if isinstance(item, Categorical) else (item.lower, item.upper) for item in owners]
        self._lower, upper = np.reshape(ends, (-1, 2)).astype(float).T
        self._span, self._rates = upper - self._lower, np.array([_log_rate(item) for item in owners])
        self._curved = [  # a function may test a value for equality, so it gets each exactly
            (k, item)
            for k, item in enumerate(owners)
            if isinstance(item, Continuous) and (item.log or (item.values and limits.functions))
        ]
        self._is_numeric = all(map(_is_plain, items))
        self._choices = {k: _positions(item) for k, item in enumerate(owners) if choices(item) is not None}
        if not self._linear_ones_can_hold():
            raise InputError(f"No point within the ranges of the inputs meets all the constraints. {_CURE}")
        # Constraints are compared on the scale of their typical sizes, which a fixed seed makes the same at every call.
        u = np.random.default_rng(0).random((256, len(self.columns)))
        sizes = np.abs(self._excesses(self._snapped(u))).T
        usable = [size[np.isfinite(size) & (size > 0)] for size in sizes]
        self._scales = np.array([np.median(size) if len(size) else 1.0 for size in usable])

    def holds(self, x: Array) -> BoolArray:
        """Return which encoded points (n, width) meet the constraints."""
        if self.bound is None:
            return np.ones(len(x), dtype=bool)
        return self._excess(x[:, self.columns]) <= _TOLERANCE

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Return points (count, width) of the unit cube, uniform where `from_uniform` lands in the region."""
        u = rng.random((count, self.space.width))
        if self.bound is not None:
            u[:, self.columns] = self._sample_bound(count, rng)[:count]
        return u

    def _sample_bound(self, count: int, rng: np.random.Generator) -> Array:
        """Sample by rejection; if the region is too small for that, walk into it from the best of the draws."""

        def excess(u: Array) -> Array:
            # With half the tolerance, so that rounding leaves every point within it.
            return np.maximum(self._excess(self._snapped(u)) - _TOLERANCE / 2, 0)

        # The walk learns the region's shape from a crowd, which must far outnumber the inputs. The shares of separate
        # pieces err by a few times 1/√crowd, and with few inputs a large crowd is cheap.
        width = len(self.columns)
        crowd = max(1000, 20 * width, 30_000 // width)
        u, found, most = np.empty((0, width)), np.empty(0), max(count, crowd)
        for _ in range(max(1, _MOST_DRAWN // (4 * most * width))):
            drawn = rng.random((4 * most, width))
            u, found = np.vstack([u, drawn]), np.append(found, excess(drawn))
            best = np.argsort(found, kind="stable")[:most]
            u, found = u[best], found[best]
            if (hits := int(np.sum(found == 0))) >= count:
                return u
        if not self._limits.is_linear and 0 < hits < _FEW_HITS and found[hits] == found[-1]:
            warn(
                f"Only {hits} of the random points met the constraints, and the rest gave no hint of where the region "
                "is. If it has separate pieces, some may be missed. Narrow the ranges, or let the constraint say by "
                "how much it is broken."
            )
        start = slice(max(crowd, hits))
        inside = Walk(self._rates, self._choices, rng).close_in(
            excess, u[start], found[start], max(count, 1000, 20 * width)
        )
        if inside is None:
            raise InputError(
                f"No point that meets all the constraints was found within the ranges of the inputs. {_CURE} "
                "If the region is only very small, narrow the ranges around it."
            )
        return inside

    def _linear_ones_can_hold(self) -> bool:
        """Whether some point of the box has A x ≤ b."""
        a, b = self._limits.a * self._span, self._limits.b - self._limits.a @ self._lower
        if not a.any():
            return bool(np.all(b >= 0))
        sizes = np.where(a.any(axis=1), np.abs(a).sum(axis=1), 1)
        search = linprog(0 * self._span, a / sizes[:, None], b / sizes, bounds=(0, 1))
        return search.status != 2  # infeasible

    def _snapped(self, u: Array) -> Array:
        """`from_uniform` of the bound inputs, skipped where it changes nothing."""
        return self.bound.from_uniform(u) if self.bound and self._choices else u

    def _excess(self, x: Array) -> Array:
        """By how much encoded values of the bound inputs break their worst constraint."""
        return np.max(np.asfortranarray(self._excesses(x)) / self._scales, axis=1, initial=-np.inf)

    def _excesses(self, x: Array) -> Array:
        if self.bound and not self._is_numeric:  # only under a function, which binds every input
            return self._limits.excess(self.bound.decode(x))
        # The same numbers as `decode` gives, without the cost of a table.
        values = x * self._span
        values += self._lower
        for k, item in self._curved:
            values[:, k] = item.from_unit(x[:, k])
        return self._limits.excess(values)


def _log_rate(item: Input) -> float:
    if isinstance(item, Continuous) and item.log and not item.values:
        return float(np.log((item.upper + item.offset) / (item.lower + item.offset)))
    return 0.0


def _positions(item: Input) -> Array:
    if isinstance(item, Categorical):
        return np.linspace(0, 1, len(item.levels))
    return (np.array(getattr(item, "values", ())) - item.lower) / (item.upper - item.lower)


def _is_plain(item: Input) -> bool:
    return not isinstance(item, Categorical) and not item.when
