"""When the runs are too many for one matrix, and what cannot be done without it."""

import numpy as np

from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.sites import count_sites
from bayesfgp.model.options import Options
from bayesfgp.model.trends import FunctionalLinear, Profiles
from bayesfgp.support.errors import InputError

NEIGHBOURS = 200
_MANY_SITES = 4000  # beyond which Vecchia's approximation is the default
_MOST_SITES = 10_000  # in one matrix


def _obstacle(runs: Runs, options: Options) -> tuple[str, str] | None:
    """What needs the whole matrix, if anything does; and how to do without that."""
    structure, has_holes = options.structure, bool(np.isnan(runs.y).any())
    if options.neighbours == "all":
        return "neighbours='all'", "leave that out"
    if runs.gradients is not None or runs.space.fidelity is not None:
        return "gradients or a fidelity", "fit the values of one fidelity"
    if options.method == "cv":
        return "method='cv'", "use method='reml'"
    if isinstance(options.trend, FunctionalLinear | Profiles):
        return f"the trend {type(options.trend).__name__}", "use a plain trend"
    if structure and not structure.takes_many_runs(has_holes=has_holes):
        return f"this structure ({structure}) for these outputs", "use structure='independent'"
    if not structure and has_holes and runs.layout.is_curve:
        return "curves with missing values", "use structure='independent'"
    return None


def neighbours_for(runs: Runs, options: Options) -> int | None:
    """How many neighbours each run is given; or None for them all, which is exact."""
    is_named = isinstance(options.neighbours, int)
    if not is_named and (len(runs) <= _MANY_SITES or count_sites(runs.x) <= _MANY_SITES):
        return None
    obstacle = _obstacle(runs, options)
    if obstacle is None:
        return int(options.neighbours) if is_named else NEIGHBOURS
    cause, cure = obstacle
    if is_named:
        raise InputError(f"`neighbours` cannot go with {cause}. Leave it out, or {cure}.")
    if (sites := count_sites(runs.x)) > _MOST_SITES:
        raise InputError(
            f"There are {sites:,} distinct runs, and with {cause} the limit is {_MOST_SITES:,}: memory grows with "
            f"their square. Fit a space-filling subset, or {cure}."
        )
    return None
