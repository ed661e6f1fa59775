"""Runs so close together that one would give the other away, if it were left out alone."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.special import bdtrc

from bayesfgp.data.runs.levels import free_columns, rounded
from bayesfgp.data.runs.sites import number_sites
from bayesfgp.data.space import Space
from bayesfgp.data.space.inputs import choices
from bayesfgp.support.arrays import Array, IntArray

# Of the gap in which a new point typically falls. The second serves where chance often gives the first.
_NEAR = (0.25, 0.025)
_CHANCE = 1e-3
_TYPICAL = 1.68  # of random gaps on a line, the median by length over the mean
_LINKS, _FEWEST_LINKS = 300_000, 8  # to nearest neighbours, among which the shortest tree is sought
_APART = 1e4  # how far apart two levels of an input are put, so that no gap between them counts


def _near_links(sites: Array, dimensions: int) -> sparse.coo_array:
    """The links of the sites' shortest tree that are far shorter than the rest, if chance would not give so many."""
    n = len(sites)
    gaps, others = KDTree(sites).query(sites, min(n, max(_LINKS // n, _FEWEST_LINKS)))
    ends = np.repeat(np.arange(n), gaps.shape[1]), others.ravel()
    links = sparse.csr_matrix((np.where(gaps < _APART / 100, gaps, 0).ravel(), ends), (n, n))
    links.eliminate_zeros()
    tree = sparse.coo_array(csgraph.minimum_spanning_tree(links))
    lengths, is_near = np.sort(tree.data), np.zeros(tree.nnz, dtype=bool)
    for share in _NEAR if tree.nnz else ():
        near = tree.data < share * lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]
        if bdtrc(near.sum() - 1, tree.nnz, -np.expm1(-_TYPICAL * share**dimensions)) < _CHANCE:
            is_near = near
            break
    return sparse.coo_array((tree.data[is_near], (tree.row[is_near], tree.col[is_near])), (n, n))


def twin_groups(space: Space, x: Array) -> IntArray:
    """A number for each encoded run. Replicates share one, at any fidelity, and so do near twins."""
    points, space = rounded(space.plain_part(x)), space.plain
    site, firsts = number_sites(points)
    sites, spans = points[firsts], np.ptp(points, axis=0)
    dimensions = int(np.count_nonzero(spans[list(free_columns(space).values())]))
    if len(sites) < 3 or not dimensions:
        return site
    sites = sites / np.where(spans > 0, spans, 1)
    for item in space:
        if choices(item) is not None:
            sites[:, space.slices[item.name]] *= _APART
    return csgraph.connected_components(_near_links(sites, dimensions), directed=False)[1][site]


def twin_blocks(group: IntArray) -> list[IntArray]:
    """The rows of each of the `twin_groups` that has several."""
    blocks = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return [block for block in blocks if 1 < len(block) < len(group)]
