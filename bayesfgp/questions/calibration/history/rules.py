"""From the gaps between measurements and an emulator to one implausibility."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesfgp.support.arrays import Array, IntArray

USUAL = 3.0  # the threshold of the three-sigma rule,
BY_CHANCE = 0.05  # which promises to rule out the truth with no more than this chance


def chance_of_exceeding(threshold: float, rank: int, count: int) -> float:
    """That the `rank`-th largest of `count` independent standard normals is beyond ±threshold."""
    return float(special.betainc(rank, count - rank + 1, 2 * special.ndtr(-threshold)))


def safe_threshold(rank: int, count: int) -> float:
    """Where that chance is `BY_CHANCE`, rounded up to a hundredth."""
    return float(
        np.ceil(-100 * special.ndtri(special.betaincinv(rank, count - rank + 1, BY_CHANCE) / 2)) / 100
    )


def as_normal(squares: Array, count: int) -> Array:
    """The distance that one standard normal exceeds as often as `count` of them exceed this sum of squares."""
    k, x = count / 2, squares / 2
    tail = special.gammaincc(k, x)
    with np.errstate(all="ignore"):  # Where the tail underflows, Γ(k, x) ≈ xᵏ e⁻ˣ / (x − k + 1).
        far = k * np.log(x) - x - np.log(x - k + 1) - special.gammaln(k)
        logs = np.where(tail > 1e-300, np.log(tail), far)
    return np.where(np.isinf(squares), np.inf, np.abs(special.ndtri_exp(logs - np.log(2))))


def standardised(gap: Array, sd: Array, tolerance: Array | float, is_cautious: bool) -> Array:
    """Gaps over the sd of the emulator and the other errors together. Where nothing is known, it is zero.

    When variances are added, an emulator with a third of the others' sd moves the threshold by only half its own sd. It
    then cuts off 2% of what truly matches for each output, and each wave cuts off another 2%. A cautious rule adds the
    product of the sds too. That keeps a margin of 1.5 of the emulator's sds or more, and loses a tenth as much.
    """
    with np.errstate(all="ignore"):
        each = gap / np.sqrt(sd * (sd + is_cautious * tolerance) + np.square(tolerance))
    return np.nan_to_num(each, nan=0, posinf=np.inf, neginf=-np.inf)


@dataclass(frozen=True, eq=False)
class Worst:
    """The `rank`-th largest distance among some `cells`, whose noise and discrepancy have the sd `tolerance`.

    A cell whose `side` is not zero gives only a limit, and is missed only on the other side of it.
    """

    cells: IntArray
    tolerance: Array
    side: IntArray
    rank: int

    def distances(self, gap: Array, sd: Array, is_cautious: bool) -> Array:
        """Signed, in sds, from the measurements less the means (N, all cells) and the emulator's sds."""
        gap, sd = gap[:, self.cells], sd[:, self.cells]
        return standardised(np.where(self.side * gap < 0, 0, gap), sd, self.tolerance, is_cautious)

    def implausibility(self, distances: Array) -> Array:
        return np.partition(np.abs(distances), -self.rank, axis=1)[:, -self.rank]


@dataclass(frozen=True, eq=False)
class Joint:
    """The Mahalanobis distance of some `cells`, as the distance of one normal that is as rare.

    With V the covariance of noise and discrepancy, and E that of the emulator where it has the sds `typical`, `turn`
    makes V the identity and E the diagonal `sizes`². Elsewhere E is scaled until no cell's variance falls short. That
    errs towards keeping a value, and saves a factorisation at each.
    """

    cells: IntArray
    turn: Array
    sizes: Array
    typical: Array

    @classmethod
    def of(cls, cells: IntArray, covariance: Array, correlation: Array, typical: Array) -> "Joint":
        """The arrays are over all the cells."""
        own, typical = np.ix_(cells, cells), typical[cells]
        whiten = np.linalg.inv(np.linalg.cholesky(covariance[own]))
        values, vectors = np.linalg.eigh((whiten * typical) @ correlation[own] @ (whiten * typical).T)
        return cls(cells, whiten.T @ vectors, np.sqrt(np.maximum(values, 0)), typical)

    def distances(self, gap: Array, sd: Array, is_cautious: bool) -> Array:
        with np.errstate(all="ignore"):
            scale = np.fmax.reduce(sd[:, self.cells] / self.typical, axis=1, initial=0, keepdims=True)
            return standardised(gap[:, self.cells] @ self.turn, scale * self.sizes, 1.0, is_cautious)

    def implausibility(self, distances: Array) -> Array:
        return as_normal(np.sum(distances**2, axis=1), len(self.cells))


Rule = Worst | Joint
