"""A whole fit: make a plan, carry it out, and check the result."""

from dataclasses import replace
from functools import cache
from importlib import metadata
from platform import python_version

import numpy as np

from bayesfgp.auto.compiling import help_with_compiling
from bayesfgp.auto.failures.contradicted import find_contradicted
from bayesfgp.auto.failures.slopes import contradicted_slopes
from bayesfgp.auto.fit import Fit
from bayesfgp.auto.large_fields import lift, like_for, some_values, with_carrying
from bayesfgp.auto.many_runs import with_dense_form
from bayesfgp.auto.methods import record_methods
from bayesfgp.auto.plan import Plan
from bayesfgp.auto.planning import make_plan
from bayesfgp.auto.records import OPTIONS, Remark
from bayesfgp.auto.scales.skew import allow_for_skew
from bayesfgp.auto.widening import choose_widening
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.constants import seen_once
from bayesfgp.inference.blend import Sampled, sample_blend
from bayesfgp.inference.model import as_posterior
from bayesfgp.inference.trace import Trace
from bayesfgp.model.options import Options
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import varies
from bayesfgp.support.context import Context
from bayesfgp.support.names import count, listing
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.version import __version__


@cache
def _versions() -> dict[str, str]:
    names = ("numpy", "scipy", "numba", "pymc", "pytensor", "nutpie")
    return {
        "bayesfgp": __version__,
        "python": python_version(),
        **{name: metadata.version(name) for name in names},
    }


def on_constants(training: TrainingSet) -> list[Remark]:
    """Which outputs never vary, and which only one run has."""
    labels, is_lone, notes = np.array(training.layout.labels), seen_once(training.x, training.y), []
    constant = ~varies(training.y) & ~is_lone
    if constant.any():
        notes.append(f"Predicted as constant, being the same in every run: {listing(labels[constant])}.")
    if training.constant_variance is not None and training.constant_variance[constant].any():
        notes.append("Those that differ by round-off, or may only happen to be constant, keep a narrow band.")
    lone = (
        f"Only one run reaches {count(int(is_lone.sum()), 'point')} of the index: {listing(labels[is_lone], most=4)}. "
        "Its values are predicted there for all inputs, with bands as wide as the other runs differ from it nearby."
    )
    remarks = [Remark("model", text) for text in notes]
    return [*remarks, Remark("model", lone, warns=True)] if is_lone.any() else remarks


def infer(
    runs: Runs, options: Options, context: Context, like: Fit | None = None, *, checks: bool = True
) -> tuple[Fit, Trace]:
    """Fit an emulator. Given one to be `like`, its models are kept and its estimates are the starting values.

    Without `checks`, no runs or gradients are suspected, and the fit serves only to predict.
    """
    with one_blas_thread(), help_with_compiling():
        if (some := some_values(runs, options)) is None:
            plan = make_plan(runs, options, context, like)
        else:
            plan = make_plan(
                some[0], replace(options, censor=False), context, like and like_for(like, some[0])
            )
        sampled = sample_blend(plan.training, plan.blend, plan.sampling, context)
        plan = record_methods(plan, sampled.sampling) if plan.blend else plan
        fit, trace = conclude(plan, sampled, context, checks=checks)
        if some is not None:
            fit = replace(lift(fit, runs, some[1]), options=replace(fit.options, censor=options.censor))
        return with_carrying(fit), trace


def conclude(plan: Plan, sampled: Sampled, context: Context, *, checks: bool = True) -> tuple[Fit, Trace]:
    """All that comes after the draws: the widening, and the doubts about the runs and their design."""
    runs, training, suspects, on_slopes = plan.runs, plan.training, list(plan.marked), []
    posterior = as_posterior(training, sampled.models)
    if plan.blend:
        plan, posterior = choose_widening(plan, posterior, context)
    if plan.blend and checks:
        suspects += [] if plan.is_foreseen else find_contradicted(runs, posterior, suspects)
        on_slopes = contradicted_slopes(training, context)
        plan, posterior = with_dense_form(plan, posterior, context)
    if plan.blend:
        plan, posterior = allow_for_skew(plan, posterior)
    fit = Fit(
        runs=runs,
        posterior=posterior,
        options=plan.options,
        seed=context.seed,
        diagnostics=sampled.diagnostics,
        log_likelihood=sampled.log_likelihood,
        versions=_versions(),
        chosen_on=len(runs.whole or runs) if plan.kept is None else plan.kept.chosen_on,
        suspects=tuple(suspects),
        decisions=tuple(plan.decisions[step] for step in OPTIONS if step in plan.decisions),
    )
    remarks = [*plan.remarks, *on_constants(training), *(Remark("model", text) for text in sampled.notes)]
    if plan.blend:
        remarks += [Remark("failures", text, warns=True) for text in fit.failure_notes]
        remarks += [Remark("gradients", text, warns=True) for text in on_slopes]
        # The other flaws are warned of when a question meets them.
        remarks += [Remark("design", text, text == fit.design.interactions) for text in fit.design.flaws]
    return replace(fit, remarks=tuple(remarks)), Trace(sampled.groups, sampled.every, runs)
