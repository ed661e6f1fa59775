"""The density of residuals r whose covariance K falls into clusters, of which the pairs a ≥ b lie end to end."""

import numpy as np

from bayesfgp.questions.calibration.native.sites import propagate
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native import lapack
from bayesfgp.support.native.jit import inner

# How many rows at the end of the first cluster are not seen themselves; and the table, values and sds of their sites.
Latent = tuple[int, IntArray, Array, Array]


@inner
def _copy(pairs: Array, row: Array, reading: bool) -> None:
    source, target = (pairs, row) if reading else (row, pairs)
    for b in range(len(row)):
        target[b] = source[b]


@inner
def _exchange(k: Array, blocks: tuple[Array, Array, Array], reading: bool) -> None:
    """Copy the pairs into the blocks of [A ·; B C], or back. Of A and C, only the lower triangles."""
    top, across, corner = blocks
    seen = len(top)
    for a in range(seen + len(corner)):
        pairs = k[a * (a + 1) // 2 :]
        _copy(pairs, top[a, : a + 1] if a < seen else across[a - seen], reading)
        if a >= seen:
            _copy(pairs[seen:], corner[a - seen, : a - seen + 1], reading)


@inner
def log_density(
    bounds: IntArray, residual: Array, k: Array, latent: Latent, by_p: Array, inverting: bool
) -> tuple[float, Array, Array]:
    """The log density less its constant, and what `propagate` tells of the sites and the latent rows.

    If it is `inverting`, r and K are overwritten with K⁻¹r and K⁻¹, in which the sites count as normal measurements.
    A latent row's residual is minus its mean.
    """
    total, first, each_site, each_row = 0.0, 0, np.zeros((0, 4)), np.zeros((0, 2))
    for cluster in range(len(bounds) - 1):
        start, size = bounds[cluster], bounds[cluster + 1] - bounds[cluster]
        hidden = latent[0] if cluster == 0 else 0
        seen = size - hidden
        root, across, corner = np.zeros((seen, seen)), np.empty((hidden, seen)), np.zeros((hidden, hidden))
        alpha, pull = lapack.copy(residual[start : start + seen].reshape(1, seen)), np.empty(hidden)
        _exchange(k[first:], (root, across, corner), np.bool_(True))
        if not lapack.cholesky(root):
            return -np.inf, each_site, each_row
        lapack.whiten(root, alpha)
        total -= 0.5 * lapack.dot(alpha[0], alpha[0]) + lapack.log_determinant(root)
        if hidden:  # their distribution given the normal measurements is the sites' prior
            lapack.whiten(root, across)
            for a in range(hidden):
                pull[a] = lapack.dot(across[a], alpha[0]) - residual[start + seen + a]
                for b in range(a + 1):
                    corner[a, b] -= lapack.dot(across[a], across[b])
            value, each_site, each_row = propagate(latent[1], latent[2], latent[3], pull, corner, by_p)
            total += value
        if inverting:
            for a in range(hidden):
                lapack.add(alpha[0], -pull[a], across[a])
            lapack.whiten_adjoint(root, alpha)
            lapack.whiten_adjoint(root, across)
            lapack.invert(root)
            if hidden:  # with V = BA⁻¹, and P in the corner, the inverse is [A⁻¹ + VᵀPV ·; −PV P]
                lapack.mirror(corner)
                pulled = lapack.times(corner, across)
                lapack.add(
                    root.reshape(-1), np.float64(1), lapack.transposed_times(across, pulled).reshape(-1)
                )
                lapack.scale(pulled.reshape(-1), np.float64(-1))
                across = pulled
            _exchange(k[first:], (root, across, corner), np.bool_(False))
            for a in range(size):
                residual[start + a] = alpha[0, a] if a < seen else pull[a - seen]
        first += size * (size + 1) // 2
    return total, each_site, each_row
