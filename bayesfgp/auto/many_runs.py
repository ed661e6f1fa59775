"""When the runs are too many for one matrix, and what cannot be done without it."""

from dataclasses import replace

import numpy as np

from bayesfgp.auto.plan import Plan
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.sites import count_sites
from bayesfgp.model.options import Options
from bayesfgp.model.trends import FunctionalLinear, Profiles
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.subset import describe_neighbours, with_subset
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

NEIGHBOURS = 200  # more gain little, at the cube of the cost
_MANY_SITES = 4000  # beyond which an exact fit takes many minutes
_MOST_SITES = 10_000  # in one matrix, which then takes 800 MB


def _obstacle(runs: Runs, options: Options) -> tuple[str, str] | None:
    """What needs the whole matrix, if anything does; and how to do without that."""
    structure, has_holes = options.structure, bool(np.isnan(runs.y).any())
    if options.neighbours == "all":
        return "neighbours='all'", "leave that out"
    if runs.gradients is not None or runs.space.has_cheap_levels:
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


def _neighbours(runs: Runs, options: Options) -> int | None:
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


def choose_neighbours(plan: Plan) -> Plan:
    """The plan with Vecchia's approximation, if the runs are many or the user asks for it."""
    neighbours, why = (
        _neighbours(plan.runs, plan.options),
        f"Up to {_MANY_SITES:,} distinct runs, the fit is exact.",
    )
    if neighbours is not None:
        why = f"Beyond {_MANY_SITES:,} distinct runs, an exact fit would be slow."
    elif count_sites(plan.runs.x) > _MANY_SITES and (obstacle := _obstacle(plan.runs, plan.options)):
        why = f"Vecchia's approximation cannot go with {obstacle[0]}."
    training = replace(plan.training, neighbours=neighbours)
    return plan.decide("neighbours", str(neighbours or "all"), why, training=training)


def with_dense_form(plan: Plan, posterior: Posterior, context: Context) -> tuple[Plan, Posterior]:
    """With the runs that stand for very many in the questions that need one smooth formula, and a note of that."""
    posterior, decision = with_subset(posterior, context.rng("dense subset")), plan.decisions["neighbours"]
    return plan.decide("neighbours", decision.chosen, decision.why, describe_neighbours(posterior)), posterior
