"""Sampling each candidate of a blend, by the best method that its size allows."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesfgp.auto.blend import Blend
from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.convergence import diagnose
from bayesfgp.inference.densities import Draws
from bayesfgp.inference.draws import draw
from bayesfgp.inference.joint import is_joint
from bayesfgp.inference.model import as_posterior, at_every_draw, make_model
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.inference.trace import Groups
from bayesfgp.inference.trace_variables import make_trace
from bayesfgp.inference.two_step import smooth_along_index
from bayesfgp.model.options import POINT_METHODS
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.context import Context
from bayesfgp.support.progress import progress_bar

_NUTS_SECONDS, _OWN_MODEL_SECONDS = 8, 225  # of one core
_LAPLACE_SECONDS = 8
_GRADIENTS_A_DRAW, _GRADIENTS_A_JOINT_DRAW = 11, 30
_PREDICTIVE_DRAWS = 96


class Sampled(NamedTuple):
    """`groups` and `every` are as in a `Trace`."""

    models: list[Model]
    groups: dict[str, Groups]
    every: dict[str, Posterior]
    diagnostics: Diagnostics
    log_likelihood: float
    notes: list[str]


def _nuts_seconds(candidate: Candidate, leads: bool) -> float:
    """What "auto" will spend on NUTS. A lighter model gives so few draws that whole chains would be wasted."""
    # A user's priors may be far from normal, where Laplace would mislead.
    if candidate.submodels[0].sampled or candidate.training.options.names_joint_model:
        return _OWN_MODEL_SECONDS
    if candidate.structure.is_hierarchy:
        return 0  # compiling it would take longer than all else
    return _NUTS_SECONDS if leads else 0


def _method(candidate: Candidate, leads: bool) -> tuple[str, int]:
    """The method, and its number of draws."""
    options = candidate.training.options
    if options.method in POINT_METHODS:
        return options.method, 1
    if options.method == "auto" and candidate.training.is_approximate:
        return "map", 1  # thousands of runs leave next to no doubt about θ
    is_whole = candidate.structure.is_hierarchy or candidate.structure.has_loadings
    for draws in [options.draws] if options.draws else [500, 250] if leads else [250]:
        gradients = _GRADIENTS_A_JOINT_DRAW if is_whole else _GRADIENTS_A_DRAW
        seconds = candidate.seconds(options.chains * (options.tune + draws) * gradients)
        is_quick = seconds <= _nuts_seconds(candidate, leads)
        wanted = options.method == "nuts" or (options.method == "auto" and is_quick)
        if wanted and (candidate.submodels[0].has_freedom or is_whole):
            return "nuts", draws
    affordable = _LAPLACE_SECONDS / candidate.seconds(_GRADIENTS_A_DRAW)
    fewest, most = 16 if affordable < 8 else 64, 400 if leads else 64
    return "laplace", options.draws or int(np.clip(affordable, fewest, most))


def _describe(blend: Blend, drawn: list[list[Draws]], methods: list[str]) -> list[str]:
    first, notes = next(iter(blend)), []
    asked = first.training.options.method
    if asked == "auto" and first.submodels[0].has_freedom and methods[0] == "laplace":
        notes.append("Laplace draws stand in where NUTS would be slow; method='nuts' insists on it.")
    if asked == "ml" and first.structure.uses_contrasts:
        notes.append("The Kronecker likelihood is that of contrasts, so method='ml' gives the REML estimate.")
    if any(
        one.structure.is_hierarchy and not is_joint(one, method)
        for one, method in zip(blend, methods, strict=True)
    ):
        notes.append(
            "The hierarchy was approximated one process at a time, with flat priors on beta and sigma2. "
            "method='nuts' samples it whole."
        )
    if any(np.any(own.statistics.get("repaired", False)) for draws in drawn for own in draws):
        notes.append(
            "Where Laplace's importance weights failed their check, a short run of NUTS repaired the draws."
        )
    return notes


def _log_likelihood(candidate: Candidate, draws: list[Draws], method: str) -> float:
    thetas = [own.samples["theta"][0, 0] for own in draws] if method in POINT_METHODS else candidate.thetas
    pairs = zip(candidate.submodels, thetas, strict=True)
    return sum(submodel.likelihood(theta)[0] / submodel.process.power for submodel, theta in pairs)


def _shares(blend: Blend, available: list[int]) -> list[int]:
    """How many draws each model gives to predictions: even numbers, in proportion to the weights.

    The total is so small that every model has its share `available`.
    """
    weights = np.array(list(blend.values()))
    # A prediction factorises every process at every draw, so large models keep fewer draws.
    total = np.clip(30 / max(candidate.seconds(1) for candidate in blend), 16, _PREDICTIVE_DRAWS)
    if len(blend) > 1:
        total = min(total, np.min(available / weights))
    return [2 * max(round(weight * total / 2), 1) for weight in weights]


def sample_blend(blend: Blend, context: Context) -> Sampled:
    """The models at their draws."""
    blend = {
        smooth_along_index(one) if one.structure.is_two_step else one: weight for one, weight in blend.items()
    }
    methods, drawn = [], []
    for k, candidate in enumerate(blend):
        method, count = _method(candidate, leads=k == 0)
        methods.append(method)
        drawn.append(draw(candidate, method, count, context.reseeded("member", k)))
    sampled = assemble(blend, drawn, methods, context)
    return sampled._replace(notes=[*sampled.notes, *_describe(blend, drawn, methods)])


def assemble(blend: Blend, drawn: list[list[Draws]], methods: list[str], context: Context) -> Sampled:
    """The models and the trace. Each model's weight is its share of the draws, which is what predictions use."""
    counts = _shares(blend, [int(np.prod(draws[0].shape)) for draws in drawn])
    models, checks, groups, every = [], [], dict[str, Groups](), {}
    with progress_bar("Checking the draws", None, context.progress):
        for k, candidate in enumerate(blend):
            own, suffix = context.reseeded("member", k), f"_{k + 1}" if k else ""
            models.append(
                replace(make_model(candidate, drawn[k], counts[k], own.rng("holes")), method=methods[k])
            )
            later = replace(own, executor=None)  # which may be shut down by then
            is_point = methods[k] in POINT_METHODS
            groups[suffix] = partial(make_trace, candidate, drawn[k], models[k], later, point=is_point)
            every[suffix] = as_posterior(candidate.training, [at_every_draw(models[k], drawn[k])])
            checks.append(diagnose(candidate, drawn[k], own.rng("probes")))
    total = sum(map(len, models))
    models = [replace(model, weight=len(model) / total) for model in models]
    notes = [note for candidate in blend for note in candidate.notes]
    log_likelihood = _log_likelihood(next(iter(blend)), drawn[0], methods[0])
    return Sampled(models, groups, every, Diagnostics.worst_of(checks), log_likelihood, notes)
