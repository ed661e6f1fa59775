"""Designs in the unit cube whose structure fixes the whole table. Each has shape (runs, width)."""

from math import isqrt

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from bayesfgp.study.design.anneal import FIXED, Search, spread
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError


def midpoints(x: Array) -> Array:
    """Return the Latin hypercube of cell centres whose columns are ordered as those of `x` are."""
    return (np.argsort(np.argsort(x, axis=0), axis=0) + 0.5) / len(x)


def free_cells(taken: Array, count: int, rng: np.random.Generator) -> Array:
    """Return, in random order, the centres of `count` cells of [0, 1] that hold none of `taken`.

    There are as many cells as old and new values together. Where old values share cells more are free than
    are needed, and those farthest from any value are chosen.
    """
    cells = len(taken) + count
    occupied = np.clip(np.floor(taken * cells), 0, cells - 1)
    free = (np.setdiff1d(np.arange(cells), occupied) + 0.5) / cells
    if len(free) > count:
        free = free[farthest(free[:, None], count, taken[:, None])]
    return rng.permutation(free)


def farthest(pool: Array, count: int, taken: Array) -> list[int]:
    """Pick `count` rows of `pool`, each as far as can be from `taken` and from the picks before it."""
    gap = np.full(len(pool), np.inf)
    for point in taken:
        gap = np.minimum(gap, np.sum((pool - point) ** 2, axis=1))
    picks = []
    for _ in range(count):
        picks.append(int(np.argmax(gap)))
        gap = np.minimum(gap, np.sum((pool - pool[picks[-1]]) ** 2, axis=1))
    return picks


def stratified(runs: int, width: int, search: Search) -> Array:
    """Cut the cube into `runs` boxes of equal volume, across longest sides, and draw a point in each."""
    boxes, points = [(np.zeros(width), np.ones(width), runs)], []
    while boxes:
        corner, sides, count = boxes.pop()
        if count == 1:
            points.append(corner + sides * search.rng.random(width))
            continue
        axis = np.arange(width) == search.rng.choice(np.flatnonzero(sides == sides.max()))
        below = (count + int(search.rng.integers(2))) // 2
        cut = sides * below / count
        boxes.append((corner, np.where(axis, cut, sides), below))
        boxes.append((corner + axis * cut, sides - axis * cut, count - below))
    return search.rng.permutation(np.array(points))


def uniform(runs: int, width: int, search: Search) -> Array:
    """Return a Latin hypercube searched for the least centred L² discrepancy."""
    return qmc.LatinHypercube(width, scramble=False, optimization="random-cd", rng=search.rng).random(runs)


def symmetric(runs: int, width: int, search: Search) -> Array:
    """Return a maximin Latin hypercube that holds 1 − x with every x."""
    half = search.rng.normal(size=(runs // 2, width))
    x = midpoints(np.vstack([half, np.zeros((runs % 2, width)), -half[::-1]]))
    classes = np.zeros(x.shape, dtype=int)
    if runs % 2:
        classes[runs // 2] = FIXED
    return np.take_along_axis(x, spread(x, search, classes=classes, mirrored=True), axis=0)


def orthogonal_array(runs: int, width: int, search: Search) -> Array:
    """Return a maximin Latin hypercube of p² runs that fills a p × p grid on any two axes."""
    least = max(width - 1, 2)
    primes = [p for p in range(least, 2 * max(least, isqrt(runs)) + 1) if all(p % k for k in range(2, p))]
    if runs not in [p * p for p in primes]:
        rule = f"the square of a prime that is at least {least}"
        raise _wrong_size("orthogonal-array", runs, width, rule, [p * p for p in primes])
    x = midpoints(qmc.LatinHypercube(width, strength=2, rng=search.rng).random(runs))
    return np.take_along_axis(x, spread(x, search, classes=(x * isqrt(runs)).astype(int)), axis=0)


def orthogonal(runs: int, width: int, search: Search) -> Array:
    """Return a symmetric Latin hypercube whose columns are exactly uncorrelated.

    Its upper half is a stack of square blocks signs ∘ (sizes + shift), each with orthogonal columns for any
    shift. The lower half is the mirror image, so linear effects are orthogonal to second-order ones too.
    """
    step = max(4, 2 << (width - 1).bit_length())
    if runs < step or runs % step > 1:
        sizes = [k * step + odd for k in range(1, runs // step + 2) for odd in (0, 1)]
        raise _wrong_size("orthogonal", runs, width, f"a multiple of {step}, or one more", sizes)
    half, rng = runs // 2, search.rng
    side = half & -half  # The largest power of two that divides it: larger blocks fill the space better.
    signs, levels = _orthogonal_block(side)

    def draw() -> Array:
        blocks = [
            (levels + shift * signs)[:, rng.permutation(side)[:width]] * rng.choice([-1, 1], width)
            for shift in range(0, half, side)
        ]
        return midpoints(np.vstack([*blocks, np.zeros((runs % 2, width)), *(-block for block in blocks)]))

    tries = max(1, int(search.effort * min(100, 1e7 / runs**2)))
    return min((draw() for _ in range(tries)), key=lambda x: np.sum(pdist(x) ** -search.q))


def _orthogonal_block(side: int) -> tuple[Array, Array]:
    """Return a Hadamard matrix, and an orthogonal one with its signs whose columns hold 1…side in size."""
    signs, levels = np.array([[1, 1], [1, -1]]), np.array([[1, 2], [2, -1]])
    while (size := len(signs)) < side:
        flip = np.repeat([-1, 1], size // 2)[:, None]
        shifted = levels + size * signs
        levels = np.block([[levels, -flip * shifted], [shifted, flip * levels]])
        signs = np.block([[signs, -flip * signs], [signs, flip * signs]])
    return signs, levels


def cascading(runs: int, width: int, search: Search, clusters: int) -> Array:
    """Return small Latin hypercubes inside the cells of a maximin one; the whole is a Latin hypercube too."""
    centres = midpoints(search.rng.random((clusters, width)))
    centres = np.take_along_axis(centres, spread(centres, search), axis=0)
    cluster = np.arange(runs) * clusters // runs
    return midpoints(centres[cluster] * clusters + search.rng.random((runs, width)))


def _wrong_size(method: str, runs: int, width: int, rule: str, sizes: list[int]) -> InputError:
    nearest = [size for size in sizes if size < runs][-1:] + [size for size in sizes if size > runs][:1]
    return InputError(
        f"With {width} columns, the method {method!r} needs a number of runs that is {rule}, and {runs} is "
        f"not. Ask for {' or '.join(map(str, nearest))} runs, or use 'maximin', which takes any number."
    )
