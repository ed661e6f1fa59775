"""Designs for a simulator with several fidelities."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.space import Fidelity, SpaceLike, as_space
from bayesfgp.study.design.methods import check_whole, create
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name
from bayesfgp.support.types import Seed


def nested(
    space: SpaceLike,
    runs: Sequence[int] | Mapping[Any, int],
    *,
    fidelity: str = "fidelity",
    seed: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """Choose runs at several fidelities, such that every run is also made at each cheaper level.

    The finest runs are placed first. Each cheaper level adds runs in the gaps between them.

    Parameters
    ----------
    space
        As for `create`.
    runs : list or dict
        How many runs each level has, from the cheapest to the finest. The keys of a dict name the levels, which are
        otherwise numbered from 0.
    fidelity : str
        The name of the column of levels.
    seed, **options
        As for `create`, with a method that can add to existing runs.

    Returns
    -------
    DataFrame
        One row a run, from the cheapest level to the finest, with the level in the last column.

    Examples
    --------
    >>> bf.design.nested({"load": (0, 5)}, [12, 4], fidelity="mesh", seed=1)["mesh"].value_counts().to_dict()
    {0: 12, 1: 4}
    """
    space = as_space(space)
    if not isinstance(runs, Mapping) and np.ndim(runs) != 1:
        raise InputError(f"`runs` takes a count for each level, such as [40, 10], not {runs!r:.60}.")
    counts = dict(runs) if isinstance(runs, Mapping) else dict(enumerate(runs))
    item = Fidelity(fidelity if space.fidelity is None else space.fidelity.name, tuple(counts))
    for count in counts.values():
        check_whole("runs", count)
    if any(cheaper < finer for cheaper, finer in pairwise(counts.values())):
        raise InputError(f"A level cannot have fewer runs than a finer one. List {runs!r} from the cheapest.")
    if find_name(item.name, space.plain.names) or "existing" in options:
        raise InputError(
            f"A nested design takes no `existing` runs, and no input named like its column {item.name!r}."
        )
    tables: list[pd.DataFrame] = []
    made = None
    for level, count in reversed(counts.items()):
        if more := count - (0 if made is None else len(made)):
            made = pd.concat([made, create(space.plain, more, seed=seed, existing=made, **options)])
        assert made is not None
        tables.insert(0, made.assign(**{item.name: level}))
    return pd.concat(tables, ignore_index=True)
