"""Whether the simulator jumps between regimes."""

from dataclasses import replace

import numpy as np

from bayesfgp.auto.models.contest import first_loss, pilot_set
from bayesfgp.auto.plan import FORESEEN, Plan
from bayesfgp.auto.regimes.search import clear_jumps, with_boundaries
from bayesfgp.auto.regimes.words import describe_fronts
from bayesfgp.auto.scales.choice import record_scales
from bayesfgp.auto.training import on_scales
from bayesfgp.data.runs.levels import straight_columns
from bayesfgp.gp.scales import Log, Scales
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count

# Fewer cannot tell a jump from a slope; more take minutes to put on their sides.
_FEWEST_RUNS, _MOST_RUNS = 20, 3000
# What further jumps must bring the loss down to, since a boundary can be fitted to accidents.
_LOSS_RATIO = 0.5
_NEGLIGIBLE = 0.02  # of the loss without jumps: so small a one needs no more of them
_DECADES = 100  # the ratio of the largest value to the least, from which the logarithm is tried


def _lacking(training: TrainingSet) -> str | None:
    """Why these runs could not show a jump, if they could not."""
    if not _FEWEST_RUNS <= len(training.x) <= _MOST_RUNS:
        return f"A search for jumps needs from {_FEWEST_RUNS} to {_MOST_RUNS:,} runs."
    if training.levels:
        return "On a grid, a jump is like any other change between two levels."
    if not straight_columns(training.space) or not len(training.varying):
        return "A jump needs an output that varies, and an input that is a plain number."
    return None


def _logged(plan: Plan) -> list[Scales]:
    """With a plain logarithm for each output that spans decades on another curve. A jump can hide that scale."""
    scales, each = plan.training.scales, []
    for scale, y in zip(scales.each, np.split(plan.runs.y, len(scales.each), axis=1), strict=True):
        spans = (
            scale.lower <= 0 < _DECADES * np.nanmin(y) < np.nanmax(y)
            and scale.is_curved
            and not scale.censored
        )
        each.append(Log(lower=0.0, upper=scale.upper).suited_to(y) if spans else scale)
    return [replace(scales, each=tuple(each))] if tuple(each) != scales.each and plan.is_open("scale") else []


def _best(plan: Plan, context: Context) -> TrainingSet:
    """The training set, with boundaries if clear jumps explain the runs far better, and also predict them better."""
    training, found = plan.training, clear_jumps(plan.training, context)
    clear = [(training, jumps) for jumps in found or ()]
    # A jump makes the values look skewed, and a regime in which they are zero makes them look censored.
    is_bent = found is not None and any(scale.is_curved for scale in training.scales.each)
    may_straighten = plan.options.transform == "auto" and plan.options.censor is not True
    others = [training.scales.straightened()] if is_bent or training.censored is not None else []
    for scales in [*others, *_logged(plan)] if may_straighten else ():
        other = on_scales(training, plan.runs, scales, context)
        clear += [(other, jumps) for jumps in clear_jumps(other, context) or ()]
    if not clear:
        return training

    def loss(one: TrainingSet) -> float:
        """Runs keep their sides here. Those that would stray are missed by any model, and would drown the rest."""
        return first_loss(plan, pilot_set(plan, one.with_findings_of(one), context), context)

    best, least = training, (stationary := loss(training))
    for own, jumps in sorted(clear, key=lambda pair: len(pair[1].switches)):
        is_longer = len(jumps.switches) > len(best.boundaries)
        if is_longer and least < _NEGLIGIBLE * stationary:
            break
        switched = with_boundaries(own, jumps, context)
        if (own_loss := loss(switched)) < least * (_LOSS_RATIO if is_longer else 1):
            best, least = switched, own_loss
    return best


def choose_regimes(plan: Plan, context: Context) -> Plan:
    """The plan with any boundaries between regimes."""
    lacking = _lacking(plan.training)
    obstacle = "A search for jumps cannot take a `fidelity`." if plan.runs.space.has_cheap_levels else None
    if plan.options.regimes is True and (lacking or obstacle):
        raise InputError(f"{lacking or obstacle} Leave out regimes=True.")
    if lacking or obstacle or not plan.is_open("regimes"):
        return plan.decide("regimes", "no jumps", lacking or "", moot=bool(lacking), implied_by=obstacle)
    if plan.keeps("regimes", "no jumps"):
        return plan.decide("regimes", "no jumps", FORESEEN)
    best = _best(plan, context)
    if not best.boundaries:
        return plan.decide("regimes", "no jumps", "No clear jump halves the loss on runs left out.")
    if best.scales is not plan.training.scales:
        plan = record_scales(
            replace(plan, training=best), "With its jumps, this predicts runs left out best."
        )
    notes = describe_fronts(best.space, best.x, best.boundaries)
    why = "Each is clear, and at least halves the loss on runs left out."
    return plan.decide("regimes", count(len(notes), "jump"), why, notes, training=best)
