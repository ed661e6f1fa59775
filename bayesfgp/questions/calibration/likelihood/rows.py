"""A rotation of the measurements under which their covariance falls into small blocks.

The cells of one setting and one noise level are whitened by the noise, and turned to the eigenvectors of the
other errors' typical covariance. The strongest directions of all settings form one cluster, which holds
whatever has low rank. Each weaker direction forms a cluster across the settings, as a Kronecker product would
have it. Within a cluster the covariance is exact, and between clusters it is left out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from bayesfgp.questions.calibration.field.cells import Cells
from bayesfgp.support.arrays import Array, IntArray

# Up to this many cells there is one cluster, and nothing is left out. Every step of the sampler inverts a matrix of
# this size at a cost that grows as its cube.
LEADING_ROWS = 128


@dataclass(frozen=True, eq=False)
class Rows:
    """`matrix` (rows, cells) is sparse.

    Each row has one `setting` and `group`; `bounds` delimit the clusters. The first ends with the `latent` rows,
    which are cells as they stand: those of measurements that are not normal. `log_volume` is log |det matrix|.
    """

    matrix: sparse.csr_array
    setting: IntArray
    group: IntArray
    bounds: IntArray
    latent: slice
    log_volume: float

    @classmethod
    def of(
        cls, cells: Cells, group: IntArray, noise: sparse.csr_array, typical: Callable[[IntArray], Array]
    ) -> "Rows":
        """`group` and `noise` are the cells'. `typical` gives the covariance of the errors at some cells."""
        is_latent = cells.each(cells.field.is_site)
        seen, hidden = np.flatnonzero(~is_latent), np.flatnonzero(is_latent)
        if len(seen) <= LEADING_ROWS:
            blocks, turns = list(seen[:, None]), list(noise.diagonal()[seen, None, None] ** -0.5)
        else:
            blocks = [block for block in cells.blocks(2 * group + is_latent) if not is_latent[block[0]]]
            turns = [linalg.eigh(typical(own), noise[own][:, own].toarray())[1].T[::-1] for own in blocks]
        rank = np.concatenate([np.zeros(0, dtype=np.int64), *(np.arange(len(block)) for block in blocks)])
        leading = max(1, int(np.sum(np.cumsum(np.bincount(rank)) <= LEADING_ROWS)))
        order, cluster = (
            np.concatenate([*blocks, hidden]),
            np.r_[np.maximum(rank - leading + 1, 0), 0 * hidden],
        )
        rows, bounds = np.argsort(cluster, kind="stable"), np.r_[0, np.cumsum(np.bincount(cluster))]
        matrix = sparse.block_diag([*map(sparse.coo_array, [*turns, np.eye(len(hidden))])], format="csr")
        latent, volume = (
            slice(bounds[1] - len(hidden), bounds[1]),
            sum(np.linalg.slogdet(turn)[1] for turn in turns),
        )
        labels = cells.setting[order][rows], group[order][rows]
        return cls(matrix[rows][:, np.argsort(order)], *labels, bounds, latent, float(volume))

    def __len__(self) -> int:
        return len(self.setting)

    def first(self, count: int) -> "Rows":
        """The leading cluster, and as many more as fit in `count` rows."""
        bounds = self.bounds[: max(2, int(np.sum(self.bounds <= count)))]
        own = slice(bounds[-1])
        return replace(
            self, matrix=self.matrix[own], setting=self.setting[own], group=self.group[own], bounds=bounds
        )

    @cached_property
    def pairs(self) -> tuple[IntArray, IntArray]:
        """The rows a ≥ b of each pair within a cluster."""
        clusters = pairwise(self.bounds)
        a, b = np.hstack([start + np.array(np.tril_indices(stop - start)) for start, stop in clusters])
        return a, b

    def products(self, left: Array | sparse.csr_array, right: Array | sparse.csr_array) -> Array:
        """left[a] · right[b] for each pair, given matrices (rows, k)."""
        blocks = [left[start:stop] @ right[start:stop].T for start, stop in pairwise(self.bounds)]
        dense = (block if isinstance(block, np.ndarray) else block.toarray() for block in blocks)
        return np.concatenate([block[np.tri(len(block), dtype=bool)] for block in dense])
