"""Choosing each output's scale and limits."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesfgp.estimation.quick import QuickModel, evenly
from bayesfgp.models.options import Options
from bayesfgp.runs import Runs
from bayesfgp.scales import Log, Scale, Scales
from bayesfgp.selection.families import Family, families, worth_trying
from bayesfgp.selection.limits import is_censored, plain_limits
from bayesfgp.selection.trials import Trial, try_families
from bayesfgp.solvers.likelihood import correlation_cost
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name
from bayesfgp.support.parallel import run_tasks

_FEWEST_RUNS, _MOST_RUNS, _MOST_CELLS = 8, 300, 32
_GRADIENTS, _SECONDS = 600, 12  # for one output's trials; and for all of them, beyond which they share one θ
# What a scale must gain, as a share of the error. Any curve costs the exact Sobol indices, and a parameter flatters.
_TOLLS = {"none": 0.0, "log": 0.04, "logit": 0.06, "shifted_log": 0.07, "power": 0.07}
_SURE = 2.0  # standard errors by which an output must prefer its own family to the common one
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


def _asked_for(runs: Runs, k: int, y: Array, name: str, limits: tuple[float, float]) -> dict[str, Family]:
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


def _toll(trials: Mapping[str, Trial], name: str) -> float:
    """The loss with its toll; or that of the output's own scale, if it cannot have this family."""
    name = name if name in trials else "none"
    return trials[name].loss + _TOLLS[name]


def _decide(tried: list[dict[str, Trial]]) -> list[Scale]:
    """Outputs of one simulator are often alike. So each takes the best family for all, unless it plainly differs."""
    open_choices = [trials for trials in tried if len(trials) > 1]
    common = min(_TOLLS, key=lambda name: sum(min(_toll(trials, name), 1e6) for trials in open_choices))
    chosen = []
    for trials in tried:
        own = min(trials, key=partial(_toll, trials))
        usual = own if len(trials) == 1 else common if common in trials else "none"
        if own != usual and np.isfinite(trials[usual].loss):
            gaps = trials[usual].losses - trials[own].losses
            if _toll(trials, usual) - _toll(trials, own) < _SURE * gaps.std() / np.sqrt(len(gaps)):
                own = usual
        chosen.append(trials[own].scale)
    return chosen


def _trial_values(y: Array, rows: Array) -> Array:
    """Some cells at some runs. Each has enough known values, and varies."""
    y = y[rows]
    usable = (np.sum(~np.isnan(y), axis=0) >= min(_FEWEST_RUNS, len(y))) & (
        np.fmax.reduce(y) > np.fmin.reduce(y)
    )
    return y[:, evenly(np.flatnonzero(usable), _MOST_CELLS)]


def _compare(
    runs: Runs, values: list[Array], options: list[dict[str, Family]], context: Context
) -> list[Scale]:
    rows = np.sort(context.rng("scale runs").permutation(len(runs))[:_MOST_RUNS])
    samples = [_trial_values(y, rows) for y in values]
    model = QuickModel(runs.space, runs.x[rows])
    cost = correlation_cost(model.process(1).covariance, len(rows))
    if len(values) * _GRADIENTS * cost > _SECONDS and len(values) > 1:
        together = np.hstack(samples)
        model = replace(model, holds=True)
        model.fit(together[:, evenly(np.arange(together.shape[1]), _MOST_CELLS)])
    tasks = [(replace(model), y, found) for y, found in zip(samples, options, strict=True)]
    return _decide(run_tasks(try_families, tasks, threads=1 if len(rows) < 100 else None))


def choose_scales(runs: Runs, y: Array, options: Options, context: Context) -> Scales:
    """The scales of the outputs y, which are those of the runs less their round-off."""
    names = runs.layout.output_names
    values = np.split(y, len(names), axis=1)
    settings = zip(_each(options.transform, names, "auto"), _each(options.support, names, None), strict=True)
    scales: list[Scale] = []
    undecided: dict[int, dict[str, Family]] = {}
    for k, (name, limits) in enumerate(settings):
        own, cure = values[k], "Widen the support; or, if that marks a failed run, give it in `missing`."
        varying = own[:, np.fmax.reduce(own) > np.fmin.reduce(own)]
        if limits is not None:
            _refuse(
                runs,
                k,
                own,
                (own < limits[0]) | (own > limits[1]),
                "`support` is ({:g}, {:g})".format(*limits),
                cure,
            )
        may_infer = limits is None and options.chooses_scales and varying.size > 0
        limits = plain_limits(varying) if may_infer else limits or _NO_LIMITS
        if np.any(
            (own < limits[0]) | (own > limits[1])
        ):  # a constant cell lies beyond the limits of the rest
            limits = _NO_LIMITS
        found = {"none": Family(partial(_limited, limits))}
        if name not in ("auto", "none") and (varying.size or name == "log"):
            found = _asked_for(runs, k, own, name, limits)
        elif name == "auto" and options.chooses_scales and varying.size and len(runs) >= _FEWEST_RUNS:
            found = worth_trying(own, *limits)
        first = next(iter(found.values())) if "none" not in found else found["none"]
        scales.append(first.make(first.rungs[len(first.rungs) // 2]))
        if (len(found) > 1 or len(first.rungs) > 1) and _trial_values(own, np.arange(len(own))).size:
            undecided[k] = found
    if undecided:
        chosen = _compare(runs, [values[k] for k in undecided], [*undecided.values()], context)
        for k, scale in zip(undecided, chosen, strict=True):
            scales[k] = scale
    return suited(Scales.of(scales, runs.layout.size), y)


def _limited(limits: tuple[float, float], _: float) -> Scale:
    return Scale(lower=limits[0], upper=limits[1])


def suited(scales: Scales, y: Array) -> Scales:
    """The scales, with what they keep of the outputs y: their size, and whether they are censored."""
    each = []
    for scale, own in zip(scales.each, np.split(y, len(scales.each), axis=1), strict=True):
        varying = own[:, np.fmax.reduce(own) > np.fmin.reduce(own)]
        censored = scale.censored or (varying.size > 0 and is_censored(scale, varying))
        each.append(replace(scale.suited_to(own), censored=censored))
    return Scales(tuple(each), scales.owner)
