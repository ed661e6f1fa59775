"""Morris's elementary effects: a design that moves one input at a time, and its analysis."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.space import Continuous, Space, SpaceLike, as_space
from bayesfgp.questions.sensitivity.screening import read_runs
from bayesfgp.support.checks import check_count, make_seed
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing
from bayesfgp.support.types import IndexLike, Seed, TableLike


def _check_numeric(space: Space) -> None:
    if others := [item.name for item in space if not isinstance(item, Continuous) or item.when]:
        raise InputError(
            f"Elementary effects need a step along every input, which {listing(others)} cannot take. Hold "
            "categorical, branching and functional inputs fixed and leave them out, or use an "
            "emulator's `sobol`."
        )


def morris_design(
    space: SpaceLike, trajectories: int = 10, *, levels: int = 4, seed: Seed = None
) -> pd.DataFrame:
    """A table of trajectories × (inputs + 1) runs, from SALib, for `morris`. Keep its rows in order.

    Parameters
    ----------
    space : Space, TOML path, list or dict
        Numeric inputs only.
    trajectories : int
        How many elementary effects each input gets.
    levels : int
        The even number of grid points along each input.
    seed : int, optional

    Returns
    -------
    DataFrame
        One row a run, in your units.

    Examples
    --------
    >>> bf.sensitivity.morris_design({"a": (0, 1), "b": (0, 2)}, trajectories=4, seed=1).shape
    (12, 2)
    """
    from SALib.sample.morris import sample

    space = as_space(space)
    _check_numeric(space)
    if check_count(levels, "levels", least=2) % 2:
        raise InputError(f"`levels` must be even, so that all are equally likely, but is {levels}.")
    problem = {"num_vars": len(space), "names": list(space.names), "bounds": [[0.0, 1.0]] * len(space)}
    u = sample(problem, check_count(trajectories, "trajectories", least=2), levels, seed=make_seed(seed))
    return space.decode(space.from_uniform(u)).rename_axis("run")


def morris(
    inputs: TableLike,
    outputs: TableLike | None = None,
    *,
    index: IndexLike | None = None,
    space: SpaceLike | None = None,
) -> xr.Dataset:
    """Summarise the changes in the output between consecutive runs that differ in one input.

    An effect is a change over its step, with the step as a fraction of the input's range.
    A failed run costs only the effects that need it.

    Parameters
    ----------
    inputs, outputs, index, space
        As for `bf.fit`.

    Returns
    -------
    Dataset
        Along "input" and the output's dimensions: the effects' mean "mu", mean size "mu_star", standard
        deviation "sigma" and "count". A large "sigma" shows curvature or interaction.

    Examples
    --------
    >>> runs = bf.sensitivity.morris_design({"a": (0, 1), "b": (0, 1)}, seed=1)
    >>> y = 3 * runs["a"] - runs["b"]
    >>> bf.sensitivity.morris(runs, y.to_numpy())["mu"].values.round(6).tolist()
    [3.0, -1.0]
    """
    runs = read_runs(inputs, outputs, index, space)
    _check_numeric(runs.space)
    points, y = runs.read_pairs(inputs, outputs)  # unlike `runs`, these keep the rows of failed runs
    steps, changes, d = np.diff(points.x, axis=0), np.diff(y, axis=0), len(runs.space)
    moved = np.abs(steps) > 1e-9
    single, within = moved.sum(axis=1) == 1, np.arange(len(steps)) % (d + 1) < d
    if len(y) % (d + 1) == 0 and single[within].all():
        single &= within  # whole trajectories: the jump from one to the next is no step
    if not single.any():
        raise InputError(
            "No two consecutive runs differ in just one input. Run the rows of `morris_design` in order."
        )
    own_steps = (moved & single[:, None]).T
    effects = [pd.DataFrame(changes[at] / steps[at, k, None]) for k, at in enumerate(own_steps)]
    summaries = {
        "mu": [e.mean() for e in effects],
        "mu_star": [e.abs().mean() for e in effects],
        "sigma": [e.std() for e in effects],
        "count": [e.count() for e in effects],
    }
    if few := [name for name, e in zip(runs.space.names, effects, strict=True) if e.count().min() < 2]:
        warn(f"{listing(few)} has fewer than two effects, so some results are NaN. Add trajectories.")
    leading = {"input": runs.space.names}
    return xr.Dataset({name: runs.layout.wrap(np.array(rows), leading) for name, rows in summaries.items()})
