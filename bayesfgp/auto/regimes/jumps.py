"""Looking for a jump: the runs on one side of a switch, whose indicator h explains most as a term of the trend.

With the runs' precision P, it takes the share (hᵀPz)²/(hᵀPh · zᵀPz) off the sum of squares of a column z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bayesfgp.gp.kernels.switches import linear_terms
from bayesfgp.support.arrays import Array, BoolArray, IntArray

# Of the runs, on either side. Fewer are more likely to have failed than to be a regime.
_FEWEST, _LEAST_SHARE = 4, 0.04
# The soft indicator starts steep enough to pick sides, but not so steep as to have no gradient. A rough climb will do.
_SHARPNESS, _ITERATIONS = 4.0, 40


@dataclass(frozen=True, eq=False)
class JumpSearch:
    """For columns z (n, m) with this `precision`, at runs that have the switches' terms `phi`."""

    precision: Array
    z: Array
    phi: Array

    @cached_property
    def _pull(self) -> Array:
        """Pz, over the root of zᵀPz."""
        pull = self.precision @ self.z
        return pull / np.sqrt(np.sum(pull * self.z, axis=0))

    def _gains(self, along: Array, squares: Array) -> Array:
        """The rise in the log likelihood, from hᵀPz (..., m) and hᵀPh (...). The columns count as √m."""
        least = 1e-9 * np.trace(self.precision)  # below which h is in the trend already
        shares = np.minimum(along**2 / np.maximum(squares, least)[..., None], 1 - 1e-9)
        return -len(self.z) / 2 * np.log1p(-shares).sum(axis=-1) / np.sqrt(self.z.shape[1])

    def gain(self, above: BoolArray) -> float:
        """That of these sides, or zero if either has too few runs."""
        if min(above.sum(), (~above).sum()) < max(_FEWEST, _LEAST_SHARE * len(above)):
            return 0.0
        return float(self._gains(above @ self._pull, above @ self.precision @ above))

    def _cut(self, heights: Array) -> BoolArray:
        """The runs above the best threshold."""
        order, fewest = np.argsort(-heights), int(np.ceil(max(_FEWEST, _LEAST_SHARE * len(heights))))
        lower = np.tril(self.precision[np.ix_(order, order)])
        gains = self._gains(
            np.cumsum(self._pull[order], axis=0), np.cumsum(2 * lower.sum(axis=1) - np.diag(lower))
        )
        gains[:-1] *= np.diff(heights[order]) < 0
        gains[: fewest - 1] = gains[len(gains) - fewest :] = 0
        return heights >= heights[order[np.argmax(gains)]]

    def _turned(self, terms: IntArray, start: BoolArray) -> BoolArray:
        """The best cut along a switch of these terms, which climbs from the `start` as a soft indicator."""
        own = self.phi[:, terms]

        def descent(c: Array) -> tuple[float, Array]:
            h = expit(own @ c)
            along, pulled = h @ self._pull, self.precision @ h
            squares = max(h @ pulled, 1e-9 * np.trace(self.precision))
            by_h = 2 * (self._pull @ along - along @ along / squares * pulled) / squares
            return -(along @ along) / squares, -own.T @ (by_h * h * (1 - h))

        c = np.linalg.lstsq(own, start - 0.5)[0]
        c *= _SHARPNESS / max(np.std(own @ c), 1e-12)
        return self._cut(
            own @ minimize(descent, c, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS}).x
        )

    def mended(self, above: BoolArray) -> BoolArray:
        """With single runs moved across while that gains. The result may need another switch, or have none."""
        above = above.copy()
        for _ in range(len(above) // 4):
            steps, pulled = 1 - 2.0 * above, self.precision @ above
            along, squares = above @ self._pull, above @ pulled
            gains = self._gains(
                along + steps[:, None] * self._pull, squares + 2 * steps * pulled + np.diag(self.precision)
            )
            if gains.max() <= self._gains(along, squares) + 1:
                break
            above[np.argmax(gains)] ^= True
        return above

    def proposals(self, columns: IntArray) -> list[BoolArray]:
        """Sides from the best cut along an axis, from planes, and from curved switches; the best first."""
        lines = linear_terms(columns)
        axis = max((self._cut(self.phi[:, line]) for line in lines), key=self.gain)
        starts = [axis, self.mended(self._cut(self.z[:, 0]))]
        turned = [
            self._turned(terms, start)
            for terms in (np.r_[0, lines], np.r_[0, lines, lines + 1])
            for start in starts
        ]
        found = [axis, *turned, *map(self.mended, [axis, *turned]), starts[1]]
        distinct = {(above ^ above[0]).tobytes(): above for above in found}
        return sorted(distinct.values(), key=self.gain, reverse=True)
