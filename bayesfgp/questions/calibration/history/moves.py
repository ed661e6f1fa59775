"""Markov chains that leave an even spread over a region of the unit cube even."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesfgp.support.arrays import Array, BoolArray, IntArray

# From points (N, d) and a bound to their scores (N,). Of a score above the bound, it need only show that it is.
Score = Callable[[Array, float], Array]

_PATCHES = 40  # enough to follow a bent region, while their density still costs less than an emulator does
_FEWEST = 3  # points in a patch, for each dimension and one more: its widths are then right to a factor of two or so
# A patch's least width, as a share of the range, so that equal points still have a covariance.
_THINNEST = 1e-9
_ACCEPTED = 0.3  # the share of steps that a random walk should take
# After the first, five points in six have moved. Where hardly any point moves far, the scores alone must become as
# good as independent, or else whole stretches of a region die out by chance. That takes up to the second.
_STEPS, _MOST_STEPS = 5, 25
# Over √d, the typical multiple of a difference. In a normal, the best is 1.7; a box has edges.
_DIFFERENCE = 1.0


class Patches:
    """An even mixture of normals that each fit one point's neighbours. Small ones follow bends, and large span gaps."""

    def __init__(self, points: Array, rng: np.random.Generator) -> None:
        (count, size), each = points.shape, np.arange(_PATCHES)
        fewest = min(_FEWEST * (size + 1), count)
        sizes = np.rint(fewest * (count / fewest) ** np.linspace(0, 1, _PATCHES) ** 2).astype(int)
        # Every other patch judges nearness by a coordinate or two, since idle ones would hide a gap between pieces.
        counted = (rng.random((_PATCHES, size)) * size < 1) | (each % 2 == 0)[:, None]
        counted[each, each // 2 % size] = True
        groups = [
            points[np.argpartition((points - centre) ** 2 @ by, own - 1)[:own]]
            for centre, by, own in zip(rng.choice(points, _PATCHES), counted * 1.0, sizes, strict=True)
        ]
        self.points, self._means = points, np.array([group.mean(axis=0) for group in groups])
        # The factor comes from the points themselves, since a covariance would lose a thin region's width to rounding.
        gaps = (
            np.vstack([(group - mean) / np.sqrt(len(group)), _THINNEST * np.eye(size)])
            for group, mean in zip(groups, self._means, strict=True)
        )
        self._roots = np.array([np.linalg.qr(own, mode="r") for own in gaps]).mT
        inverses = np.linalg.inv(self._roots)
        self._whiten = np.concatenate([inverses, -inverses @ self._means[..., None]], axis=2)
        self._heights = np.linalg.slogdet(inverses)[1] - np.log(_PATCHES) - size / 2 * np.log(2 * np.pi)

    def log_density(self, u: Array) -> tuple[Array, Array]:
        """That of the mixture (N,), and the log of each patch's share of it (N, patches)."""
        white = self._whiten @ np.vstack([u.T, np.ones(len(u))])
        terms = self._heights[:, None] - np.einsum("kdn,kdn->kn", white, white) / 2
        top = terms.max(axis=0)
        total = top + np.log(np.exp(np.maximum(terms - top, -50)).sum(axis=0))  # an underflow is slow
        return total, (terms - total).T

    def deviations(self, own: IntArray, rng: np.random.Generator) -> Array:
        """A draw about zero from each of these patches."""
        return np.einsum("nij,nj->ni", self._roots[own], rng.standard_normal(self._means[own].shape))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points of the mixture, which may lie outside the cube."""
        own = rng.integers(_PATCHES, size=count)
        return self._means[own] + self.deviations(own, rng)


def in_cube(u: Array) -> BoolArray:
    return np.asarray(((u >= 0) & (u < 1)).all(axis=1))


def wrapped(u: Array) -> Array:
    """What leaves the cube comes back on its other side. An angle needs that, and an idle parameter spoils no step."""
    return u % 1 % 1  # a tiny negative number's first remainder rounds to one


@dataclass
class Chains:
    """Points `u` whose `values` of the `score` are at most `level`. `stride` is a step's length, in a patch's widths.

    Each half of the points moves by patches that were fitted to the other half. Fitted to the points that they move,
    patches would draw them together, and a region's share would come out too large.
    """

    score: Score
    level: float
    u: Array
    values: Array
    half: BoolArray
    stride: float
    rng: np.random.Generator

    def __post_init__(self) -> None:
        groups = [np.flatnonzero(self.half == side) for side in np.unique(self.half)]
        others = [Patches(self.u[rows], self.rng) for rows in groups[::-1]]
        self._halves = list(zip(groups, others, strict=True))

    def _log_density(self, u: Array) -> tuple[Array, Array]:
        total, shares = np.empty(len(u)), np.empty((len(u), _PATCHES))
        for rows, patches in self._halves:
            total[rows], shares[rows] = patches.log_density(u[rows])
        return total, shares

    def _each(self, make: Callable[[IntArray, Patches], Array]) -> Array:
        out = np.empty(self.u.shape)
        for rows, patches in self._halves:
            out[rows] = make(rows, patches)
        return out

    def _take(self, proposed: Array, log_ratio: Array | float) -> BoolArray:
        """Metropolis and Hastings's test comes before the score, which costs far more."""
        taken = in_cube(proposed) & (self.rng.exponential(size=len(proposed)) > -log_ratio)
        values = self.score(proposed[taken], self.level)
        taken[taken] = inside = values <= self.level
        self.u[taken], self.values[taken] = proposed[taken], values[inside]
        return taken

    def _jump(self) -> BoolArray:
        """To a fresh point of the mixture, which carries points between a region's separate pieces."""
        proposed = self._each(lambda rows, patches: patches.draw(len(rows), self.rng))
        return self._take(proposed, self._log_density(self.u)[0] - self._log_density(proposed)[0])

    def _step(self) -> None:
        """In the shape of one of the point's own patches, which follows a bend."""
        shares = self._log_density(self.u)[1]
        own = np.sum(np.exp(shares).cumsum(axis=1)[:, :-1] < self.rng.random((len(shares), 1)), axis=1)
        steps = self._each(lambda rows, patches: patches.deviations(own[rows], self.rng))
        proposed = wrapped(self.u + self.stride * self.rng.lognormal(size=(len(steps), 1)) * steps)
        taken = self._take(proposed, (self._log_density(proposed)[1] - shares)[np.arange(len(own)), own])
        self.stride = min(self.stride * np.exp(3 * (taken.mean() - _ACCEPTED)), 2.0)

    def _leap(self) -> BoolArray:
        """Along the difference of two other points, which suits a piece that no patch has singled out."""
        steps = self._each(lambda rows, other: np.subtract(*self.rng.choice(other.points, (2, len(rows)))))
        lengths = _DIFFERENCE / np.sqrt(self.u.shape[1]) * self.rng.lognormal(size=(len(steps), 1))
        return self._take(wrapped(self.u + lengths * steps), 0.0)

    def advance(self) -> None:
        """One move of each kind. Where the long moves fail, as they do in a thin bent region, more steps follow."""
        moved = np.mean(self._jump() | self._leap())
        steps = np.clip(1 / (moved + 1e-9), _STEPS, _MOST_STEPS)
        for _ in range(1 if moved > _ACCEPTED else int(steps)):
            self._step()
