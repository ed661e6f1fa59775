"""Uniform points of a region of the unit cube, however small or thin, by subset simulation.

A crowd of points fills the cube. Those that break the constraints most are replaced by copies of the others, and all
then walk at random within the level that is left, until that level is the region. Separate pieces get their shares
from the copying, and the walk only has to part the copies.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular

from bayesfgp.support.arrays import Array

_KEPT = 0.3  # the share that survives a level, near the best for the work
# Sweeps over the inputs. Those on the way only keep the crowd from collapsing; the last make its points independent.
_SWEEPS, _LAST_SWEEPS = 2, 16
_ACCEPTED = 0.25  # near the best share for a random walk
_MOST_LEVELS = 600  # 0.3 to this power is the least number that a float holds


@dataclass(frozen=True)
class Walk:
    """Steps for a crowd of points (n, width), under which a uniform crowd stays uniform.

    `rates` has log(upper / lower) for each continuous input on a log scale, and 0 for the others. `choices` has,
    by column, where the values of an input that takes only a few lie in its range.
    """

    rates: Array
    choices: dict[int, Array]
    rng: np.random.Generator
    _paces: dict[tuple[int, int], float] = field(default_factory=dict)

    def _sweep(self, u: Array, excess: Callable[[Array], Array], level: float, steps: int) -> None:
        """Move the crowd `u` in place, keeping its excess at or below the level.

        One input leads, and none, some or all of the others follow it by their regression on it in the crowd. Few
        followers suit corners, and many suit thin regions. A sum is straight in the user's units and a product in
        their logarithms, so half the steps follow the user's units, whole numbers included, and half the cube.
        """
        (n, width), rng = u.shape, self.rng
        views = [u]
        if self.rates.any() or self.choices:
            views.append(np.column_stack([self._position(k, column) for k, column in enumerate(u.T)]))
        whitening, spread = [_whitening(view) for view in views], u.std(axis=0)
        for leader in np.resize(rng.permutation(width), steps).tolist():
            view = int(rng.integers(len(views)))
            others = (leader + 1 + rng.permutation(width - 1)) % width
            moved = np.append(leader, others)[: round(width ** rng.random() ** 2)]
            rates, lead, rest = view * self.rates[moved], whitening[view][leader], whitening[view][moved[1:]]
            line = np.append(1, -np.linalg.lstsq(rest.T, lead, rcond=1e-15)[0] if len(rest) else [])
            # The leader's spread, given the inputs that stay, is the length of a step. Where the region curves or has
            # pieces that is far too long, so each kind of step has a pace that follows how often it is accepted.
            is_curved = view and (rates[0] or leader in self.choices)
            length = spread[leader] if is_curved else 1 / np.linalg.norm(lead + line[1:] @ rest)
            pace = self._paces.get(kind := (view, len(rest).bit_length()), 1.0)
            step = 2 * length * pace * rng.standard_normal(n)
            start = u.T[moved].T
            end = start + np.outer(line, step).T
            if is_curved or rates.any():
                with np.errstate(all="ignore"):
                    change = self._position(leader, end[:, 0]) - self._position(leader, start[:, 0])
                    followed = _unlogged(start[:, 1:], rates[1:]) + np.outer(line[1:], change).T
                    end[:, 1:] = _logged(followed, rates[1:])
                    # Metropolis: the followers' density in the user's units is in proportion to exp(−rate·u).
                    end[(end - start)[:, 1:] @ rates[1:] > rng.standard_exponential(n)] = np.nan
            in_cube = np.all((end >= 0) & (end <= 1), axis=1)
            u[:, moved] = np.where(in_cube[:, None], end, start)
            kept = in_cube & (excess(u) <= level)
            u[:, moved] = np.where(kept[:, None], end, start)
            self._paces[kind] = min(1.0, pace * np.exp(3 * (kept.mean() - _ACCEPTED)))

    def close_in(self, excess: Callable[[Array], Array], u: Array, found: Array, count: int) -> Array | None:
        """Return `count` uniform points with `excess` ≤ 0, or None if the search finds none.

        `u` is uniform on the part of the cube that is below some level of the excess, and `found` is its excess.
        """
        (n, width), widest = u.shape, 0.0
        for _ in range(_MOST_LEVELS):
            # Whole numbers and undefined points give ties, so the level is always put below the worst.
            better = found[found < found.max()] if found.max() > 0 else found
            if not len(better):
                return None
            level = max(np.sort(better)[min(int(_KEPT * n), len(better) - 1)], 0)
            # In an empty region the crowd settles on the least excess, and its own range shrinks to nothing.
            widest = max(widest, reach := level - better.min())
            if 0 < reach < 0.01 * min(level, widest):
                return None
            survivors = self.rng.permutation(np.flatnonzero(found <= level))
            u = np.asfortranarray(u[np.resize(survivors, n if level else count)])
            # A few inputs need more turns each, to reach the far ends of a log scale.
            steps = _SWEEPS * (width + 4) if level else _LAST_SWEEPS * (width + 16)
            self._sweep(u, excess, level, steps)
            if not level:
                return u
            found = excess(u)
        return None

    def _position(self, column: int, u: Array) -> Array:
        """Return where one input's values lie between the ends of its range, in the user's units."""
        if (values := self.choices.get(column)) is not None:
            return values[np.clip((u * len(values)).astype(int), 0, len(values) - 1)]
        return _unlogged(u[:, None], self.rates[[column]])[:, 0]


def _whitening(x: Array) -> Array:
    """Return W such that W Wᵀ is the crowd's precision. A covariance would lose a thin direction to rounding."""
    floor = 1e-14 * np.eye(x.shape[1])  # keeps it finite when the crowd is a few copies
    root = np.linalg.qr(np.vstack([(x - x.mean(axis=0)) / np.sqrt(len(x)), floor]), mode="r")
    return solve_triangular(root, np.eye(len(root)))


def _unlogged(u: Array, rates: Array) -> Array:
    x, log = u.copy(order="K"), rates > 0
    x[:, log] = np.expm1(u[:, log] * rates[log]) / np.expm1(rates[log])
    return x


def _logged(x: Array, rates: Array) -> Array:
    u, log = x.copy(order="K"), rates > 0
    u[:, log] = np.log1p(x[:, log] * np.expm1(rates[log])) / rates[log]
    return u
