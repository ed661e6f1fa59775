"""Which sites each one is conditioned on, in Vecchia's approximation."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesfgp.gp.kernels.correlation import Correlation
from bayesfgp.gp.kernels.native import codes
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError

# A block has up to one site of its own for so many neighbours. More would share the cost of its factorisation, but
# would lie further from the neighbours, which are those of their centre.
_OWN_SHARE = 3
_SEARCHED = 4  # times the neighbours wanted, since up to half of the sites that are searched come too late


def scaled(correlation: Correlation, x: Array) -> Array:
    """The points (N, ·) as the first product sees them: warped, and over their length scales."""
    rows = correlation.table[: correlation.table[0, codes.END]]
    return correlation.features(x)[: rows[-1, codes.FEATURE] + rows[-1, codes.FEATURES]].T


def clusters_of(points: Array, sites: IntArray, most: int) -> list[IntArray]:
    """The sites, halved across their widest direction until no cluster has more than `most`."""
    if len(sites) <= most:
        return [sites]
    order = sites[np.argsort(points[sites, np.argmax(points[sites].var(axis=0))], kind="stable")]
    return [one for half in np.array_split(order, 2) for one in clusters_of(points, half, most)]


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block b has `members[starts[b]:starts[b + 1]]`: up to so many `neighbours`, and then its own sites.

    The blocks before it own `before[b]` sites. A new point is predicted from as many `neighbours`.
    """

    neighbours: int
    members: IntArray
    starts: IntArray
    before: IntArray

    @classmethod
    def of(cls, points: Array, neighbours: int) -> "Blocks":
        """For `scaled` sites. They go in random rounds that double, so that the first ones carry the long range."""
        from scipy.spatial import KDTree

        rng, most = np.random.default_rng(0), max(neighbours // _OWN_SHARE, 1)
        order, place = rng.permutation(len(points)), np.empty(len(points), dtype=np.int64)
        members, before = [], [0]
        while before[-1] < len(points):
            pool = order[: max(2 * before[-1], most)]
            clusters = clusters_of(points, pool[before[-1] :], most)
            clusters = [clusters[k] for k in rng.permutation(len(clusters))]
            place[np.concatenate(clusters)] = np.arange(before[-1], len(pool))
            centres = [points[own].mean(axis=0) for own in clusters]
            found = KDTree(points[pool]).query(centres, min(_SEARCHED * neighbours, len(pool)))[1]
            for own, near in zip(clusters, pool[found.reshape(len(clusters), -1)], strict=True):
                members.append(np.r_[near[place[near] < before[-1]][:neighbours], own])
                before.append(before[-1] + len(own))
        return cls(neighbours, np.concatenate(members), np.cumsum([0, *map(len, members)]), np.array(before))

    def check(self, sites: int) -> None:
        """Compiled code checks no bounds, and blocks may come from a file."""
        own, sizes = np.diff(self.before), np.diff(self.starts)
        ends = (self.starts[0], self.starts[-1], self.before[0], self.before[-1])
        is_whole = ends == (0, len(self.members), 0, sites) and len(own) == len(sizes)
        are_sized = is_whole and np.all((own > 0) & (own <= sizes))
        if not (are_sized and np.isin(self.members, range(sites)).all()):
            raise InputError("The emulator's neighbours do not match its runs. Fit it again.")

    def parts(self, most: int) -> list[tuple[int, int]]:
        """Up to `most` stretches of the blocks, each as its first and the one after its last."""
        edges = np.unique(np.linspace(0, len(self.starts) - 1, most + 1).astype(int)).tolist()
        return list(pairwise(edges))
