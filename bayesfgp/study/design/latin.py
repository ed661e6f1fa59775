"""Latin hypercubes over any space: with levels, branches, curves and runs already made.

New runs are points `u` of the unit cube, and `old` holds the encoded runs that must stay as they are.
"""

from collections.abc import Sequence

import numpy as np

from bayesfgp.data.space import Functional, Input, Space
from bayesfgp.data.space.geometry import columns, coordinates, depth, embed, present, to_uniform
from bayesfgp.study.design.anneal import FIXED, Search, softening, spread, spread_projections
from bayesfgp.study.design.cube import farthest, free_cells, midpoints
from bayesfgp.study.design.lattice import lattice_if_better
from bayesfgp.study.design.region import Region
from bayesfgp.support.arrays import Array, IntArray


def latin(space: Space, runs: int, old: Array, search: Search, *, crossed: bool = False) -> Array:
    """Give each input the centres of the cells that old runs leave free, in random order.

    A nested input has as many cells as there are runs in its branch (Hung's tables 1 and 2). If `crossed`,
    the inputs that others branch from are first spread against each other, for they cannot move afterwards.
    """
    u, old_u = np.full((runs, space.width), 0.5), to_uniform(space, old)
    for level in range(1 + max(depth(space, item) for item in space)):
        x = space.from_uniform(u)
        for item in (item for item in space if depth(space, item) == level):
            rows = present(space, x, item)
            for column in columns(space, item):
                taken = old_u[present(space, old, item), column]
                u[rows, column] = free_cells(taken[np.abs(taken - 0.5) <= 0.5], rows.sum(), search.rng)
        parents = [item for item in space if item.name in _parents(space) and depth(space, item) <= level]
        if crossed and len(parents) > 1:
            held = {item.name for item in parents if depth(space, item) < level}
            _combine(space, u, old, search, parents, held)
    return u


def maximin(region: Region, runs: int, old: Array, search: Search) -> Array:
    """Return Muehlenstaedt's generalised Latin hypercube, which for scalar inputs is the maximin one.

    The first stage spreads the coefficients of each curve, by their L² distance. The second combines whole
    curves and scalars. Constrained inputs cannot be Latin: they are spread over their region and then held.
    """
    space, held = region.space, _parents(region.space)
    u = latin(space, runs, old, search, crossed=True)
    if region.bound is not None:
        u[:, region.columns] = _spread_in_region(region, region.bound, runs, old, search)
        held |= set(region.bound.names)
    for item in space:
        if isinstance(item, Functional) and item.name not in held:
            part = space.slices[item.name]
            curves = np.vstack([old[:, part], u[:, part]])
            classes = np.zeros(curves.shape, dtype=int)
            classes[: len(old)] = FIXED
            order = spread(curves, search, classes=classes, gram=item.gram())
            u[:, part] = np.take_along_axis(curves, order, axis=0)[len(old) :]
    _combine(space, u, old, search, space.inputs, held)
    is_free = not held and not len(old) and not any(isinstance(item, Functional) for item in space)
    return lattice_if_better(space, u, search) if is_free else u


def projection(space: Space, runs: int, old: Array, search: Search, sizes: Sequence[int]) -> Array:
    """Return a Latin hypercube with a low average reciprocal distance in projections of the given sizes."""
    new = latin(space, runs, old, search, crossed=True)
    u = np.vstack([to_uniform(space, old), new])
    classes = _classes(space, new, old, space.inputs, _parents(space))
    classes = np.repeat(classes, [len(item.columns) for item in space], axis=1)
    order = spread_projections(u, search, sizes=sizes, classes=classes)
    return np.take_along_axis(u, order, axis=0)[len(old) :]


def latin_branches(space: Space, u: Array) -> Array:
    """Return `u` with each nested input moved, in the order it has, to the cell centres of its own branch."""
    u = u.copy()
    for item in sorted(space, key=lambda item: depth(space, item)):
        if item.when:
            cells = np.ix_(present(space, space.from_uniform(u), item), columns(space, item))
            u[cells] = midpoints(u[cells])
    return u


def _parents(space: Space) -> set[str]:
    return {item.when[0] for item in space if item.when}


def _classes(space: Space, u: Array, old: Array, items: Sequence[Input], held: set[str]) -> IntArray:
    """Let new runs trade an input that they both have, unless it is `held`."""
    x = space.from_uniform(u)
    free = np.column_stack([present(space, x, item) & (item.name not in held) for item in items])
    return np.vstack([np.full((len(old), len(items)), FIXED), np.where(free, 0, FIXED)])


def _combine(
    space: Space, u: Array, old: Array, search: Search, items: Sequence[Input], held: set[str]
) -> None:
    """Reorder each of `items` in `u`, in place, to spread the runs in the distance over those inputs."""
    x = np.vstack([old, space.from_uniform(u)])
    blocks = [coordinates(space, x, item) for item in items]
    edges = np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    order = spread(np.hstack(blocks), search, classes=_classes(space, u, old, items, held), edges=edges)
    for item, rows in zip(items, order[len(old) :].T - len(old), strict=True):
        u[:, space.slices[item.name]] = u[rows, space.slices[item.name]]


def _spread_in_region(region: Region, bound: Space, runs: int, old: Array, search: Search) -> Array:
    """Lower Φ_q (Santner 5.5.5) by moving one run at a time to the best of a pool of allowed points."""
    pool = region.sample(max(4000, 8 * runs), search.rng)[:, region.columns]
    z, taken = embed(bound, bound.from_uniform(pool)), embed(bound, old[:, region.columns])

    def repulsion(point: Array) -> Array:
        return (np.sum((z - point) ** 2, axis=1) + softening(runs + len(old))) ** (-search.q / 2)

    picks = farthest(z, runs, taken)
    from_old = sum(map(repulsion, taken), np.zeros(len(z)))
    for _ in range(max(1, int(10 * search.effort))):
        # Subtracting a run's own huge term would wipe out the rest, so sum those before it and those after.
        before, start = from_old, list(picks)
        after = np.cumsum([0 * from_old, *(repulsion(z[pick]) for pick in picks[:0:-1])], axis=0)[::-1]
        for run in range(runs):
            picks[run] = int(np.argmin(before + after[run]))
            before = before + repulsion(z[picks[run]])
        if picks == start:
            break
    return pool[picks]
