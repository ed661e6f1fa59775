"""Whether the cheap runs should have a say in what is predicted of the finest fidelity."""

from dataclasses import replace

import numpy as np

from bayesfgp.auto.models.contest import FEWEST_RUNS, first_candidate, pilot_set
from bayesfgp.auto.models.scores import score
from bayesfgp.auto.plan import KEPT, Plan
from bayesfgp.auto.training import with_trend
from bayesfgp.inference.candidate import Candidate
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import root_mean_square
from bayesfgp.support.context import Context

# Of the finest runs' sd. If ρ times the level below gives less, the link serves only to lend its length scales, which
# may well be wrong for the finest.
_SLIGHT = 0.25
_CLEARLY = 0.9  # of the linked loss. A few runs judge it roughly, and cheap runs are there because they tend to help.


def _apart(training: TrainingSet) -> TrainingSet:
    return with_trend(replace(training, is_linked=False), [])


def _explained(linked: Candidate) -> float:
    """The sd that the finest fidelity takes over from the one below, as a share of its own."""
    training, space = linked.training, linked.training.space
    rho = linked.processes[0].parameters.natural(linked.thetas[0])["rho"][-1]
    y = np.ma.masked_invalid(training.y / np.maximum(training.spread, 1e-300))
    level = space.level_of(training.x)
    below, finest = (y[level == k].std(axis=0).filled(np.nan) for k in (space.finest - 1, space.finest))
    both = np.isfinite(below + finest)
    return float(abs(rho) * root_mean_square(below[both]) / max(root_mean_square(finest[both]), 1e-300))


def _is_of_use(plan: Plan, context: Context) -> bool:
    small = pilot_set(plan, plan.training, context)
    linked, apart = (first_candidate(plan, one, context) for one in (small, _apart(small)))
    own, other = (score(one, context, only_finest=True).loss for one in (linked, apart))
    return _explained(linked) > _SLIGHT and not other < _CLEARLY * own


def choose_link(plan: Plan, context: Context) -> Plan:
    """The plan with its fidelities linked by ρ, or each on its own."""
    fidelity, option = plan.runs.space.fidelity, plan.options.link
    if fidelity is None or not len(plan.training.varying):
        return plan
    if option != "auto" or not plan.is_open("fidelities"):
        is_linked, why = option is not False, ""
    elif plan.kept is not None:
        is_linked, why = plan.kept.models[0].processes[0].covariance.signal.is_linked, KEPT
    elif len(plan.runs.finest) < FEWEST_RUNS:
        is_linked, why = True, f"To do without the cheap runs needs {FEWEST_RUNS} of the finest."
    else:
        is_linked = _is_of_use(plan, context)
        why = "They are linked unless the finest hardly follows the level below, or is predicted better without it."
    if is_linked:
        return plan.decide("fidelities", "linked", why)
    note = (
        f"The finest level of {fidelity.name!r} is predicted from its own runs alone, since it is no multiple of the "
        "cheap one plus something simpler. link=True would use the cheap runs."
    )
    return plan.decide(
        "fidelities", "apart", why, [note] * (option == "auto"), training=_apart(plan.training)
    )
