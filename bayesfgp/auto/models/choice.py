"""Choosing the kernels and structures to blend."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bayesfgp.auto.methods import point_method
from bayesfgp.auto.models import candidates
from bayesfgp.auto.models.blend import blend
from bayesfgp.auto.models.candidates import candidate_for
from bayesfgp.auto.models.contest import FEWEST_RUNS, Contest, contest, first_candidate, pilot_set
from bayesfgp.auto.models.scores import loss
from bayesfgp.auto.plan import KEPT, Plan
from bayesfgp.inference.blend import Blend
from bayesfgp.inference.candidate import Candidate
from bayesfgp.posterior.model import Model
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count

_MOST_MODELS = 3  # and one more where structures differ. Further ones would get too few draws to matter.
_KERNEL_SITES, _KERNEL_NEIGHBOURS = 8000, 50  # on which the kernel for many runs is chosen, in under a minute


def _on_observations(model: Candidate) -> list[str]:
    """What the structure cannot take exactly of the slopes and the known noise."""
    training, notes = model.training, []
    if training.slopes is not None and not all(process.is_one_output for process in model.processes):
        unused = len(training.slopes) - len(training.slopes.of_outputs(training.varying))
        if unused:
            notes.append(
                f"Set aside, being known for only some of the outputs: {count(unused, 'slope')}. "
                "structure='independent' uses them all."
            )
    if training.known_noise is not None and model.structure.is_on_basis:
        notes.append(
            "Each direction of the basis has its share of the known noise, taken as independent of the others'. For "
            "the remainder, only its pattern over the runs is kept. structure='independent' takes it exactly."
        )
    return notes


def _decided(plan: Plan, chosen: Blend, why: str, alone: str = "", notes: Sequence[str] = ()) -> Plan:
    """With the `chosen` models. `alone` says why they are not blended, where no option does."""
    kernels, structures = (
        "; ".join(dict.fromkeys(str(getattr(one, part)) for one in chosen))
        for part in ("kernel", "structure")
    )
    plan = plan.decide("kernel", kernels, why, blend=chosen)
    if any(one.training.has_chosen_slopes for one in chosen):
        trends = dict.fromkeys("linear" if one.training.has_chosen_slopes else "constant" for one in chosen)
        plan = plan.decide("trend", "; ".join(trends), why)
    if plan.runs.layout.size > 1:
        needed = candidates.needed_structure(plan.training)
        own = _on_observations(next(iter(chosen)))
        plan = plan.decide("structure", structures, why, own, implied_by=needed[1] if needed else None)
    has_rivals = len(candidates.kernels(plan)) > 1 or candidates.has_other_structures(plan)
    alone = alone if has_rivals else "There was only one candidate."
    why = alone or "Runs left out cannot single out one model, so each has a weight that falls with its loss."
    return plan.decide("blend", count(len(chosen), "model"), why, notes, moot=bool(alone))


def _kernel_for_many(plan: Plan, pilot: Candidate, context: Context) -> Candidate:
    """The pilot's structure with the best kernel. Only runs that lie close together show how smooth a simulator is."""
    neighbours = min(plan.training.neighbours or 0, _KERNEL_NEIGHBOURS)
    some = replace(pilot_set(plan, plan.training, context, _KERNEL_SITES), neighbours=neighbours)
    best = candidate_for(some, pilot.structure, pilot.kernel, context, pilot.estimates)
    # Additive terms would multiply the cost, and matter little where the runs are many.
    kernels = [one for one in candidates.kernels(plan)[:3] if one != pilot.kernel]
    rivals = [candidate_for(some, pilot.structure, kernel, context, best.estimates) for kernel in kernels]
    return min([best, *rivals], key=partial(loss, context=context)) if rivals else best


def _on_some_runs(plan: Plan, context: Context) -> Contest:
    """Among many runs, the contest is held on a few of them if it can be."""
    if (small := pilot_set(plan, plan.training, context)) is not plan.training:
        with suppress(InputError):
            return contest(plan, small, context)
    return contest(plan, plan.training, context)


def choose_models(plan: Plan, context: Context, *, only_one: bool = False) -> Plan:
    """The plan with the models to draw from, the heaviest first.

    Where `only_one` is wanted and there is nothing to choose, it is built without a search for its modes.
    """
    training, options = plan.training, plan.options
    is_point = point_method(training) is not None
    if is_point and options.blend is True:
        raise InputError("A point estimate is of one model. Leave out blend=True, or give method='laplace'.")
    if only_one and not (plan.is_open("kernel") or candidates.has_other_structures(plan)):
        is_scored = training.space.fidelity is not None and plan.is_open("fidelities")
        return _decided(plan, {first_candidate(plan, training, context, search=is_scored): 1.0}, "")
    losses, notes = _on_some_runs(plan, context)
    small, alone = next(iter(losses)).training, ""  # the first has the plan's trend
    why = f"Runs left out were predicted best by this, of {count(len(losses), 'candidate')}."
    if len(losses) == 1:
        why = alone = f"Comparing models needs {FEWEST_RUNS} runs, and a model that is quick to fit."
    elif is_point:
        alone = "A point estimate is of one model."
        if options.method == "map" and plan.is_open("kernel"):
            why += " At a mode, the Gaussian kernel must win clearly."
    elif small is not training and options.blend is not True:
        alone = "With so many runs, one model is enough."
    most = _MOST_MODELS + (len({one.structure for one in losses}) > 1)
    chosen = blend(losses, most if plan.is_open("blend") and not alone else 1)
    if only_one:
        chosen, alone = {next(iter(chosen)): 1.0}, "`specify` gives one model: the heaviest of the blend."
    if small is not training:
        some = f"{len(small.x)} of the runs" + (
            f" and {len(small.slopes)} of the slopes" if small.slopes else ""
        )
        if training.is_approximate and len(chosen) == 1:
            chosen = {(pilot := _kernel_for_many(plan, next(iter(chosen)), context)): 1.0}
            some += f", and its kernel on {len(pilot.training.x):,},"
        notes.append(f"The model, or its starting values, were chosen on {some} and then fitted to all.")
        chosen = {
            candidate_for(training, one.structure, one.kernel, context, one.estimates): weight
            for one, weight in chosen.items()
        }
    return _decided(plan, chosen, why, alone, notes)


def keep_models(plan: Plan, models: Sequence[Model], context: Context) -> Plan:
    """The plan with the models of an earlier fit, starting from where they were."""
    kept = {}
    for model in models:
        assert model.structure is not None
        pairs = zip(model.processes, model.samples, strict=True)
        warm = {process.name: np.median(own["theta"], axis=0) for process, own in pairs}
        kernel = model.processes[0].covariance.kernel
        has_slopes = len(model.processes[0].terms) > len(plan.training.terms)
        training = (candidates.with_slopes(plan, plan.training) if has_slopes else None) or plan.training
        kept[candidate_for(training, model.structure, kernel, context, warm)] = model.weight
    return _decided(plan, kept, KEPT, KEPT)
