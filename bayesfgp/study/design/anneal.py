"""Simulated annealing over swaps between runs, which leave the values of every input as they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError

FIXED = -1
"""The class of an entry that takes part in no swap."""

MOST_PAIRED = 10_000
"""The most runs for which every pair is compared. A matrix of their distances then takes 800 MB."""

_STAGES = 40  # of cooling: each is then less than a tenth colder than the last
# The temperature as a share of the median rise in energy, at the first stage and at the last. Nearly every random swap
# spoils a good design badly, so even the first must be far below the median for the design to hold together.
_HOT, _COLD = 0.006, 0.0005
_MOST_PROJECTIONS = 5_000  # a swap's cost grows with their number; this allows all the pairs of 100 inputs


@dataclass(frozen=True)
class Search:
    """The settings that all searches share.

    Attributes
    ----------
    rng : numpy.random.Generator
    q : int
        The power of the reciprocal distances.
    effort : float
        A multiple of the usual number of swaps.
    """

    rng: np.random.Generator
    q: int = 10
    effort: float = 1.0


def softening(runs: int) -> float:
    """Return a term added to squared distances so that runs that coincide repel with a finite energy."""
    return (0.1 / runs) ** 2


def spread(
    x: Array,
    search: Search,
    *,
    classes: IntArray | None = None,
    edges: Sequence[int] | None = None,
    gram: Array | None = None,
    mirrored: bool = False,
) -> IntArray:
    """Reorder each block of columns so as to lower Morris and Mitchell's Φ_q = (Σ d^(−q))^(1/q).

    Parameters
    ----------
    x : ndarray of shape (runs, width)
    search : Search
    classes : ndarray of shape (runs, blocks), optional
        Two runs may trade a block only if they have the same class in it, other than `FIXED`.
    edges : sequence of blocks + 1 int, optional
        Where each block starts, and the width. By default every column is a block.
    gram : ndarray of shape (width, width), optional
        The squared distance is δᵀ gram δ. By default it is Euclidean.
    mirrored : bool
        Repeat each swap on the runs counted from the end, which keeps a symmetric design symmetric.

    Returns
    -------
    ndarray of shape (runs, blocks)
        The row from which each run takes each block.
    """
    runs, width = x.shape
    if runs > MOST_PAIRED:
        raise InputError(
            f"This search holds the distances between all pairs of runs, too many for {runs} runs. "
            f"Ask for at most {MOST_PAIRED}, or use the method 'sobol' or 'latin'."
        )
    from bayesfgp.study.design.sweeps import sweep_distances

    bounds = np.arange(width + 1) if edges is None else np.array(edges, dtype=np.int64)
    metric = np.eye(width) if gram is None else np.array(gram, dtype=float, order="C")
    axes = np.array(x.T, dtype=float, order="C")
    pulled = metric @ axes
    norms = np.sum(axes * pulled, axis=0)
    squared = norms[:, None] + norms - 2 * axes.T @ pulled + softening(runs)
    np.fill_diagonal(squared, np.inf)
    energy = squared ** (-search.q / 2)

    def sweep(order: IntArray, moves: IntArray, thresholds: Array) -> Array:
        state = axes, pulled, metric, squared, energy
        return sweep_distances(*state, bounds, order, moves, thresholds, search.q, mirrored)

    if classes is None:
        classes = np.zeros((runs, len(bounds) - 1), dtype=int)
    return _anneal(sweep, classes, search, cost=runs)


def spread_projections(x: Array, search: Search, *, sizes: Sequence[int], classes: IntArray) -> IntArray:
    """Reorder each column so as to lower the average reciprocal distance in projections.

    The criterion is Santner's (5.4.12) over all sets of columns of the given `sizes`. The other arguments and
    the result are those of `spread`, with a column a block.
    """
    runs, width = x.shape
    count = sum(comb(width, size) for size in sizes)
    if count > _MOST_PROJECTIONS:
        raise InputError(
            f"{width} inputs have {count} projections of sizes {list(sizes)}, and at most "
            f"{_MOST_PROJECTIONS} can be searched. Ask for smaller projections, or use the method 'maximin'."
        )
    from bayesfgp.study.design.sweeps import sweep_projections

    subsets = [subset for size in sizes for subset in combinations(range(width), size)]
    padded = [(*subset, *[-1] * (max(sizes) - len(subset))) for subset in subsets]
    partners = np.array(
        [[[a for a in subset if a != axis] for subset in padded if axis in subset] for axis in range(width)],
        dtype=np.int64,
    )
    axes = np.array(x.T, dtype=float, order="C")

    def sweep(order: IntArray, moves: IntArray, thresholds: Array) -> Array:
        return sweep_projections(axes, partners, order, moves, thresholds, search.q, softening(runs))

    return _anneal(sweep, classes, search, cost=runs * partners.shape[1])


def _anneal(
    sweep: Callable[[IntArray, IntArray, Array], Array], classes: IntArray, search: Search, *, cost: int
) -> IntArray:
    """Feed `sweep` with random moves at a falling temperature; a move's time is in proportion to `cost`."""
    runs, blocks = classes.shape
    order = np.tile(np.arange(runs), (blocks, 1))

    # List the entries that have a partner, with those that may trade next to each other.
    block, run = np.nonzero(classes.T != FIXED)
    key = block * (classes.max(initial=0) + 1) + classes[run, block]
    _, group, sizes = np.unique(key, return_inverse=True, return_counts=True)
    entries = np.argsort(group, kind="stable")
    entries = entries[sizes[group[entries]] > 1]
    if not len(entries):
        return order.T
    block, run, group = block[entries], run[entries], group[entries]
    start, others = np.searchsorted(group, group), sizes[group] - 1

    # Small designs get 200 tries an entry, and large ones as few as 10, to keep the wait short.
    total = search.effort * np.clip(5e7 / cost, 10 * len(run), 200 * len(run))
    count = max(int(total / _STAGES), 20)
    rise = 0.0
    for share in [0.0, *np.geomspace(_HOT, _COLD, _STAGES - 3), 0.0, 0.0]:
        one = search.rng.integers(len(run), size=count)
        two = start[one] + (search.rng.random(count) * others[one]).astype(int)
        two += two >= one
        moves = np.column_stack([block[one], run[one], run[two]])
        # Metropolis: a rise Δ is kept with probability exp(−Δ/T), that is, if Δ < T·Exp(1).
        changes = sweep(order, moves, share * rise * search.rng.standard_exponential(count))[-500:]
        rise = float(np.median(changes[changes > 0])) if np.any(changes > 0) else 0.0
    return order.T
