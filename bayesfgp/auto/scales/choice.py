"""Choosing each output's limits, its scale, and whether it is censored."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesfgp.auto.models.contest import first_loss
from bayesfgp.auto.plan import KEPT, Plan
from bayesfgp.auto.quick import QuickModel
from bayesfgp.auto.records import Remark
from bayesfgp.auto.scales.families import Family, families, worth_trying
from bayesfgp.auto.scales.limits import is_censored, is_overrun, plain_limits
from bayesfgp.auto.scales.trials import Trial, try_families
from bayesfgp.auto.training import on_scales
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.constants import on_their_limits, without_round_off
from bayesfgp.gp.scales import Log, Scale, Scales
from bayesfgp.gp.scales.words import described
from bayesfgp.gp.solvers.likelihood import correlation_cost
from bayesfgp.model.trends import Profiles
from bayesfgp.support.arrays import Array, IntArray, evenly, varies
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count, listing, match_name
from bayesfgp.support.parallel import run_tasks

# Fewer cannot tell scales apart; more would only take longer.
_FEWEST_RUNS, _MOST_RUNS, _MOST_CELLS = 8, 300, 32
# What one output's trials take; and what all may take, beyond which they share one θ so as not to outlast the fit.
_GRADIENTS, _SECONDS = 600, 12
# What a scale must gain, as a share of the error. Any curve costs the exact Sobol indices, and a parameter flatters.
# A power flatters most: it has no long upper tail, which costs nothing until a new run exceeds all the old ones.
_TOLLS = {"none": 0.0, "log": 0.04, "logit": 0.06, "shifted_log": 0.07, "power": 0.18}
_LEAST_ERROR = 0.01  # of a gain, so that no one output decides for all

Limits = tuple[float, float]
_NO_LIMITS = (-np.inf, np.inf)


def _each(setting: Any, names: list[str], default: Any) -> list[Any]:
    """A setting for each output, from one for all or from a dict."""
    if not isinstance(setting, Mapping):
        return [setting] * len(names)
    given = {match_name(name, names, what="output"): own for name, own in setting.items()}
    return [given.get(name, default) for name in names]


def _refuse(runs: Runs, k: int, values: Array, wrong: Array, needs: str, cure: str) -> None:
    if wrong.any():
        row, cell = np.argwhere(wrong)[0]
        label = runs.layout.labels[k * values.shape[1] + cell]
        raise InputError(
            f"{needs}, but {label!r} is {values[row, cell]:.15g} in the run labelled {runs.labels[row]}. {cure}"
        )


def _asked_for(runs: Runs, k: int, y: Array, name: str, limits: Limits) -> dict[str, Family]:
    """The one family that the user named, for all of output k's values y."""
    cure = "If that marks a failed run, give it in `missing`. Otherwise"
    if name == "log":
        others = "use transform='shifted_log', which allows zero, or 'none'."
        _refuse(runs, k, y, y <= 0, "transform='log' needs outputs above zero", f"{cure} {others}")
        limits = (0.0, limits[1]) if limits[0] <= 0 else limits
        return {"log": Family(lambda _: Log(lower=limits[0], upper=limits[1]))}
    found = families(y, *limits)
    if name not in found:
        inside = (y >= 0) & (y <= 1) if name == "logit" else y >= 0
        needs = f"transform={name!r} needs outputs {'from 0 to 1' if name == 'logit' else 'of one sign'}"
        _refuse(runs, k, y, ~inside & ~np.isnan(y), needs, f"{cure} give the output's limits in `support`.")
    return {name: found[name]}


def _shrunk(gains: Array, variances: Array) -> Array:
    """Noisy estimates drawn towards their mean, as far as their spread looks like noise (DerSimonian and Laird)."""
    if len(gains) < 2:
        return gains
    weights = 1 / variances
    excess = weights @ (gains - np.average(gains, weights=weights)) ** 2 - (len(gains) - 1)
    spread = max(excess, 0) / (weights.sum() - weights @ weights / weights.sum())
    mean = np.average(gains, weights=1 / (variances + spread))
    return mean + spread / (spread + variances) * (gains - mean)


def _decide(tried: list[dict[str, Trial]]) -> list[Scale]:
    """Each output's best scale. Outputs of one simulator are often alike, so each learns from the others' gains."""
    merits = [dict.fromkeys(trials, -np.inf) for trials in tried]
    for name, toll in _TOLLS.items():
        gaps = {
            k: trials["none"].losses - trials[name].losses
            for k, trials in enumerate(tried)
            if all(one in trials and np.isfinite(trials[one].loss) for one in ("none", name))
        }
        gains = np.array([own.mean() for own in gaps.values()])
        variances = np.array([own.var() / len(own) + _LEAST_ERROR**2 for own in gaps.values()])
        for k, gain in zip(gaps, _shrunk(gains, variances), strict=True):
            merits[k][name] = gain - toll
    return [
        trials[max(trials, key=lambda name: (merit[name], -trials[name].loss))].scale
        for trials, merit in zip(tried, merits, strict=True)
    ]


def _trial_values(y: Array, rows: Array) -> Array:
    """Some cells at some runs. Each has enough known values, and varies."""
    y = y[rows]
    usable = (np.sum(~np.isnan(y), axis=0) >= min(_FEWEST_RUNS, len(y))) & varies(y)
    return y[:, evenly(np.flatnonzero(usable), _MOST_CELLS)]


def _compare(
    runs: Runs, rows: IntArray, values: list[Array], options: list[dict[str, Family]]
) -> list[Scale]:
    samples = [_trial_values(y, rows) for y in values]
    model = QuickModel(runs.space, runs.x[rows])
    cost = correlation_cost(model.covariance, len(rows))
    if len(values) * _GRADIENTS * cost > _SECONDS and len(values) > 1:
        together = np.hstack(samples)
        model = replace(model, holds=True)
        model.fit(together[:, evenly(np.arange(together.shape[1]), _MOST_CELLS)])
    tasks = [(replace(model), y, found) for y, found in zip(samples, options, strict=True)]
    return _decide(run_tasks(try_families, tasks, threads=1 if len(rows) < 100 else None))


def _limits_of(runs: Runs, k: int, y: Array, given: Limits | None, infers: bool) -> Limits:
    """Those of output k's values y: the user's, or else what the runs make plain."""
    if given is not None:
        cure = "Widen the support; or, if that marks a failed run, give it in `missing`."
        _refuse(runs, k, y, (y < given[0]) | (y > given[1]), "`support` is ({:g}, {:g})".format(*given), cure)
        return given
    if not infers or not varies(y).any():
        return _NO_LIMITS
    lower, upper = plain_limits(y[:, varies(y)])
    # A constant cell may lie beyond the limits of the rest.
    return _NO_LIMITS if np.any((y < lower) | (y > upper)) else (lower, upper)


def _families_of(
    runs: Runs, k: int, y: Array, name: str, limits: Limits, compares: bool
) -> dict[str, Family]:
    """Those among which output k's scale is to be chosen."""
    moves = varies(y).any()
    if name not in ("auto", "none") and (moves or name == "log"):
        return _asked_for(runs, k, y, name, limits)
    if name == "auto" and compares and moves and len(runs) >= _FEWEST_RUNS:
        return worth_trying(y, *limits)
    return {"none": Family(partial(_limited, limits))}


def _best_of(
    runs: Runs, rows: IntArray, values: list[Array], found: dict[int, dict[str, Family]]
) -> dict[int, Scale]:
    """For some of the outputs, the best scale of those `found`, by trials at these `rows`."""
    scales, undecided = {}, {}
    for k, own in found.items():
        first = own.get("none") or next(iter(own.values()))
        scales[k] = first.make(first.rungs[len(first.rungs) // 2])
        if (len(own) > 1 or len(first.rungs) > 1) and _trial_values(values[k], np.arange(len(runs))).size:
            undecided[k] = own
    chosen = _compare(runs, rows, [values[k] for k in undecided], [*undecided.values()]) if undecided else []
    return scales | dict(zip(undecided, chosen, strict=True))


def _best_scales(plan: Plan, y: Array, context: Context) -> Scales:
    """The scales of the outputs y, which are those of the runs less their round-off."""
    runs, options, names = plan.runs, plan.options, plan.runs.layout.output_names
    values = np.split(y, len(names), axis=1)
    rows = np.sort(context.rng("scale runs").permutation(len(runs))[:_MOST_RUNS])
    transforms, supports = _each(options.transform, names, "auto"), _each(options.support, names, None)

    def allowed(k: int, infers: bool) -> dict[str, Family]:
        limits = _limits_of(runs, k, values[k], supports[k], infers)
        return _families_of(runs, k, values[k], transforms[k], limits, plan.is_open("scale"))

    best = _best_of(runs, rows, values, {k: allowed(k, plan.is_open("limits")) for k in range(len(names))})
    # A limit that was only guessed, as a power's origin is too, must not overrule a model that goes beyond it.
    overrun = {
        k: {name: family for name, family in allowed(k, False).items() if name not in ("power", "logit")}
        for k, scale in best.items()
        if supports[k] in (None, _NO_LIMITS)
        and transforms[k] not in ("power", "logit")
        and is_overrun(scale, QuickModel(runs.space, runs.x[rows]), _trial_values(values[k], rows))
    }
    scales = list((best | _best_of(runs, rows, values, overrun)).values())
    for k, own in enumerate(values):
        if varies(own).any() and is_censored(scales[k], own[:, varies(own)], options.censor is True):
            scales[k] = replace(scales[k], censored=True)
    return Scales.of(scales, runs.layout.size)


def _limited(limits: Limits, _: float) -> Scale:
    return Scale(lower=limits[0], upper=limits[1])


def record_scales(plan: Plan, why: str) -> Plan:
    """The decisions that its training set's scales stand for, and the trend if that was chosen on them."""
    training, names = plan.training, plan.runs.layout.output_names
    curves, limits, censored = described(training.scales, names)
    notes = [
        f"Taken to be {ends}: {outputs}. `support` sets other limits." for ends, outputs in limits.items()
    ]
    plan = plan.decide(
        "limits",
        _in_brief(limits),
        "A limit is inferred where the runs crowd towards it, unless a model of them goes beyond it.",
        notes,
    )
    notes, has_few = (
        [f"Modelled on {curve}: {own}." for curve, own in curves.items()],
        len(plan.runs) < _FEWEST_RUNS,
    )
    why = f"Comparing scales needs {_FEWEST_RUNS} runs." if has_few else why
    plan = plan.decide("scale", _in_brief(curves), why, notes, moot=has_few)
    notes = [
        f"Censored where it lies on a limit: {outputs}. Such a run says only that a smooth value went beyond. "
        "`on_limit` gives a prediction's chance of doing so."
        for outputs in censored.values()
    ]
    why = "An output is censored if many values lie on a limit; a curve, only if it then predicts no worse."
    plan = plan.decide("censoring", "".join(censored.values()) or "none", why, notes)
    if not isinstance(plan.options.trend, Profiles):
        return plan
    terms = listing(training.effect_terms.names, most=30)
    return plan.decide("trend", terms, notes=[f"Forward selection chose the trend's terms: {terms}."])


def _in_brief(outputs: Mapping[str, str]) -> str:
    return "; ".join(f"{text} for {own}" for text, own in outputs.items()) or "none"


def _with_exact_limits(plan: Plan) -> Plan:
    """The plan with the values that round-off took just beyond a limit put back on it."""
    y = on_their_limits(plan.runs.y, len(plan.runs.layout.output_names), plan.options.possible_limits)
    if np.array_equal(y, plan.runs.y, equal_nan=True):
        return plan
    moved = np.abs(y - plan.runs.y)
    values = count(int(np.sum(moved > 0)), "value")
    note = (
        f"Taken for round-off, and put on the limit beside them: {values}, by {np.nanmax(moved):.1g} at most."
    )
    return replace(plan, runs=replace(plan.runs, y=y), remarks=(*plan.remarks, Remark("model", note)))


def choose_scales(plan: Plan, context: Context, kept: Scales | None = None) -> Plan:
    """The plan with its outputs on the best scales, or on those `kept` from an earlier fit."""
    plan = _with_exact_limits(plan)
    runs, censor = plan.runs, plan.options.censor
    y = without_round_off(runs.y, len(runs.layout.output_names))
    scales = (kept or _best_scales(plan, y, context)).suited_to(y)
    is_barred = plan.training.neighbours is not None and any(scale.censored for scale in scales.each)
    if is_barred and censor is True:
        raise InputError(
            "Censoring needs all the runs at once. Leave out censor=True, or give neighbours='all'."
        )
    training = on_scales(
        plan.training, runs, scales.uncensored() if is_barred or not censor else scales, context
    )
    # Each cell's censored values are drawn apart from its neighbours'. That gains where a smooth value is cut off,
    # but only adds noise where the limit is one value among others, as zero is for small counts.
    if training.censored is not None and runs.layout.is_curve and censor is not True and kept is None:
        plain = on_scales(plan.training, runs, scales.uncensored(), context)
        training = min(training, plain, key=lambda one: first_loss(plan, one, context))
    why = KEPT if kept else "Another scale is taken where it predicts runs left out clearly better."
    plan = record_scales(replace(plan, training=training), why)
    if not is_barred:
        return plan
    why = "Values on a limit were taken as they stand, since censoring cannot go with `neighbours`."
    return plan.decide("censoring", "none", implied_by=why)
