"""Check a request for a design, and hand it to its method."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayesfgp.data.files.limits import check_cells
from bayesfgp.data.space import SpaceLike, as_space
from bayesfgp.data.space.constraints import Constraints
from bayesfgp.study.design import cube
from bayesfgp.study.design.anneal import Search
from bayesfgp.study.design.following import follow
from bayesfgp.study.design.latin import latin, latin_branches, maximin, projection
from bayesfgp.study.design.minimax import minimax
from bayesfgp.study.design.region import Region
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing, match_name
from bayesfgp.support.types import Correlation, Distributions, Seed, TableLike

_SEQUENCES = {"sobol": qmc.Sobol, "halton": qmc.Halton}
_STRUCTURED = {
    "uniform": cube.uniform,
    "symmetric": cube.symmetric,
    "orthogonal": cube.orthogonal,
    "orthogonal-array": cube.orthogonal_array,
}
_LATIN = ("latin", *_STRUCTURED, "cascading")
METHODS = ("maximin", "projection", "minimax", *_LATIN, *_SEQUENCES, "stratified", "random")

# The methods that take each option.
_SEARCHES = ("maximin", "projection", "minimax", "symmetric", "orthogonal", "orthogonal-array", "cascading")
_TAKEN_BY = {
    "existing": ("maximin", "projection", "minimax", "latin", *_SEQUENCES, "random"),
    "constraints": ("maximin", "minimax", *_SEQUENCES, "random"),
    "q": _SEARCHES,
    "effort": _SEARCHES,
    "projections": ("projection",),
    "clusters": ("cascading",),
}
# Beyond this the reciprocal distances of close runs overflow.
MOST_Q = 50


def create(
    space: SpaceLike,
    runs: int,
    *,
    method: str = "maximin",
    seed: Seed = None,
    existing: TableLike | None = None,
    constraints: Constraints | None = None,
    q: int | None = None,
    effort: float | None = None,
    projections: Sequence[int] | None = None,
    clusters: int | None = None,
    distributions: Distributions | None = None,
    correlation: Correlation | None = None,
) -> pd.DataFrame:
    """Choose where to run the simulator.

    Parameters
    ----------
    space : Space, dict, list of inputs, or path of a TOML file
        The inputs, such as ``{"load": (0, 5), "edge": ["hone", "chamfer"]}``.
    runs : int
        The number of runs to return.
    method : str
        A Latin hypercube: "maximin", "projection", "latin", "uniform", "symmetric", "orthogonal",
        "orthogonal-array" or "cascading". Otherwise "minimax", "sobol", "halton", "stratified" or "random".
    seed : int or Generator, optional
        The same seed gives the same design.
    existing : table or path, optional
        Runs already made. The new ones fill the gaps between them, and only the new ones are returned.
    constraints : str, function, (A, b), or a list of them, optional
        Limits in the user's units, such as ``"5*x + 2*y <= 10"`` or ``"x*y <= 1"``. A function takes a table of
        points, and returns for each row True where it is allowed, or a number that is at most 0 there. (A, b) means
        A x ≤ b, where A has a column for each column of the design, or is a DataFrame with named columns.
    q : int, optional
        The power of the reciprocal distances that a search sums, 1 to 50. It is 10, or 1 for "projection".
    effort : float, optional
        A multiple of the usual length of the search.
    projections : sequence of int, optional
        For "projection", the numbers of columns in which the runs should look spread out. By default, 2.
    clusters : int, optional
        For "cascading", the number of clusters. By default there are about three runs in each.
    distributions, correlation : optional
        The inputs' distribution, as `Emulator.sobol` takes it. The runs are then spread evenly over its probability,
        rather than over the ranges.

    Returns
    -------
    DataFrame of shape (runs, columns)
        One row a run, in the user's units. A curve has a column for each coefficient, and a nested input is
        blank outside its branch. The index counts on from the number of existing runs.

    Examples
    --------
    >>> bf.design.create({"load": (0, 5), "edge": ["hone", "chamfer"]}, 20, seed=1).shape
    (20, 2)
    """
    space, method = as_space(space), match_name(str(method), METHODS, what="design method")
    check_whole("runs", runs)
    check_cells("The design", int(runs) * space.width)
    old = np.empty((0, space.width)) if existing is None else space.encode(existing)
    followed = follow(space, distributions, correlation, constraints)
    region, start = (
        Region(followed.cube if followed else space, constraints),
        followed.to_cube(old) if followed else old,
    )
    tuning = {"q": q, "effort": effort, "projections": projections, "clusters": clusters}
    _check_options(method, existing=existing, constraints=region.bound, **tuning)
    search = _search(method, seed, q, effort, len(old))

    if method == "minimax":
        x = minimax(region, runs, start, search)
    else:
        x = region.space.from_uniform(_in_cube(method, region, runs, start, search, projections, clusters))
    x = followed.from_cube(x) if followed else x
    distinct = [len(np.unique(points.round(12), axis=0)) for points in (old, np.vstack([old, x]))]
    if repeats := runs - (distinct[1] - distinct[0]):
        cause = "the constraints leave little room" if region.bound else "the inputs take few distinct values"
        warn(
            f"{repeats} of the {runs} runs repeat another, as {cause}. "
            "A deterministic simulator needs each only once: see DataFrame.drop_duplicates."
        )
    return space.decode(x).set_axis(pd.RangeIndex(len(old), len(old) + runs))


def check_whole(option: str, value: object, most: float = np.inf) -> None:
    """Refuse anything but a whole number from 1 to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
        limits = "of at least 1" if most == np.inf else f"from 1 to {most}"
        raise InputError(f"`{option}` must be a whole number {limits}, but got {value!r}.")


def _check_options(method: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None and method not in _TAKEN_BY[option]:
            raise InputError(
                f"The method {method!r} cannot take `{option}`. Leave it out, or choose from "
                f"{listing(_TAKEN_BY[option])}."
            )


def _search(method: str, seed: Seed, q: int | None, effort: float | None, made: int) -> Search:
    q = (1 if method == "projection" else 10) if q is None else q
    check_whole("q", q, MOST_Q)
    if effort is not None and not (isinstance(effort, numbers.Real) and 0 < float(effort) < np.inf):
        raise InputError(f"`effort` must be a number above 0, but got {effort!r}.")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"`seed` must be a whole number of at least 0, but got {seed!r}.") from None
    if made and method not in _SEQUENCES:
        # Reusing the seed of the existing runs must not draw them again.
        rng = np.random.default_rng([int(rng.integers(2**63)), made])
    return Search(rng, int(q), effort or 1.0)


def _in_cube(
    method: str, region: Region, runs: int, old: Array, search: Search, projections: Any, clusters: int | None
) -> Array:
    space = region.space
    match method:
        case "maximin":
            return maximin(region, runs, old, search)
        case "latin":
            return latin(space, runs, old, search)
        case "projection":
            sizes = [min(2, space.width)] if projections is None else np.ravel(projections).tolist()
            for size in sizes or [projections]:
                check_whole("projections", size, space.width)
            return projection(space, runs, old, search, sorted(set(sizes)))
        case "sobol" | "halton":
            return _sequence(method, region, runs, old, search.rng)
        case "random":
            return region.sample(runs, search.rng)
        case "stratified":
            return cube.stratified(runs, space.width, search)
        case "cascading":
            clusters = math.ceil(runs / 3) if clusters is None else clusters
            check_whole("clusters", clusters, runs)
            return latin_branches(space, cube.cascading(runs, space.width, search, clusters))
    return latin_branches(space, _STRUCTURED[method](runs, space.width, search))


def _sequence(method: str, region: Region, runs: int, old: Array, rng: np.random.Generator) -> Array:
    """Return the allowed points of a scrambled sequence that come after as many as there are old runs."""
    space, wanted = region.space, len(old) + runs
    engine, u = _SEQUENCES[method](space.width, rng=rng), np.empty((0, space.width))
    while len(u) < wanted:
        if engine.num_generated >= max(2**20, 16 * wanted):
            raise InputError(
                f"Only {len(u)} of {engine.num_generated:,} points of the sequence meet the constraints. "
                "Narrow the ranges, or use the method 'maximin', 'minimax' or 'random'."
            )
        # Batches that keep the total a power of two are the ones that Sobol's sequence asks for.
        batch = engine.random(min(engine.num_generated, 2**16) or 256)
        u = np.vstack([u, batch[region.holds(space.from_uniform(batch))]])
    start = space.from_uniform(u[: len(old)])
    if not np.allclose(np.sort(old, axis=0), np.sort(start, axis=0), atol=1e-4):
        warn(
            f"The existing runs are not the start of this {method} sequence, so the new runs take no account "
            "of them. Give the seed that made them, or use the method 'maximin'."
        )
    return u[len(old) : wanted]
