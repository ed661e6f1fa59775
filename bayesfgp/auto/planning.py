"""From runs and options to a plan, one step after another."""

from dataclasses import replace
from functools import partial

from bayesfgp.auto.combinations import check_combination
from bayesfgp.auto.failures.markers import find_markers
from bayesfgp.auto.fidelities import choose_link
from bayesfgp.auto.fit import Fit
from bayesfgp.auto.many_runs import choose_neighbours
from bayesfgp.auto.methods import choose_methods
from bayesfgp.auto.models.choice import choose_models, keep_models
from bayesfgp.auto.noise import choose_noise
from bayesfgp.auto.plan import Plan
from bayesfgp.auto.regimes.choice import choose_regimes
from bayesfgp.auto.repeats import merge_repeats
from bayesfgp.auto.scales.choice import choose_scales
from bayesfgp.auto.slopes import record_slopes
from bayesfgp.auto.training import choose_trend
from bayesfgp.auto.updates import foresees, still_serves
from bayesfgp.data.runs import Runs
from bayesfgp.data.space import Categorical, Continuous
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.model.options import Options
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.context import Context
from bayesfgp.support.names import count
from bayesfgp.support.progress import progress_bar


def _record_inputs(plan: Plan) -> Plan:
    """They were read before any plan was made."""
    items = plan.runs.space.plain
    logged = sum(isinstance(item, Continuous) and item.log for item in items)
    levelled = sum(isinstance(item, Categorical) for item in items)
    chosen = f"{count(len(items), 'input')}: {logged} on a log scale, {levelled} with named levels"
    chosen += "".join(
        f"; {one.name} as a {one.kind} of {one.size} shapes" for one in items if isinstance(one, Shaped)
    )
    return plan.decide("inputs", chosen, "What `space` leaves out is inferred from the table.")


def _with_models(runs: Runs, options: Options, context: Context, like: Fit | None, only_one: bool) -> Plan:
    """The plan for just these runs. The choices of a fit to be `like` are kept, if they still serve."""
    plan = merge_repeats(_record_inputs(Plan(runs, TrainingSet.of(runs, options))))
    plan = choose_trend(choose_neighbours(replace(plan, marked=tuple(find_markers(plan.runs)))))
    if like is not None and still_serves(like, plan.runs):
        plan = replace(plan, kept=like, is_foreseen=foresees(like, plan.runs))
    scales = None if plan.kept is None else plan.kept.posterior.scales
    with progress_bar("Choosing scales", None, context.progress):
        plan = choose_regimes(choose_scales(plan, context, scales), context)
        plan = choose_noise(record_slopes(plan), context)
    if not len(plan.training.varying):
        return plan
    with progress_bar("Choosing a model", None, context.progress):
        if plan.kept is not None:
            return keep_models(plan, plan.kept.models, context)
        return choose_models(plan, context, only_one=only_one)


def plan_models(
    runs: Runs, options: Options, context: Context, like: Fit | None = None, *, only_one: bool = False
) -> Plan:
    """All but how to draw from the models, of which there are none if the outputs never vary."""
    check_combination(runs, options)
    if options.structure is not None and options.structure.is_two_step and options.method == "auto":
        options = replace(options, method="map")
    plan_for = partial(_with_models, options=options, context=context, like=like, only_one=only_one)
    if not runs.space.has_cheap_levels:
        return plan_for(runs)
    was_apart = like is not None and like.runs.whole is not None and still_serves(like, runs.finest_alone())
    return choose_link(runs, options, plan_for, context, was_apart=was_apart)


def make_plan(runs: Runs, options: Options, context: Context, like: Fit | None = None) -> Plan:
    """The whole plan."""
    plan = plan_models(runs, options, context, like)
    return choose_methods(plan) if plan.blend else plan
