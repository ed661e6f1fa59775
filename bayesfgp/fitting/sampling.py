"""Sampling each candidate of a blend, by the best method that its size allows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesfgp.estimation.candidate import Candidate
from bayesfgp.estimation.convergence import diagnose
from bayesfgp.estimation.densities import Draws
from bayesfgp.estimation.draws import draw
from bayesfgp.estimation.model import make_model
from bayesfgp.estimation.trace import make_trace
from bayesfgp.estimation.two_step import smooth_along_index
from bayesfgp.models.options import POINT_METHODS
from bayesfgp.posterior.model import Model
from bayesfgp.sampling.diagnostics import Diagnostics
from bayesfgp.selection.blend import Blend
from bayesfgp.support.context import Context
from bayesfgp.support.progress import progress_bar

_NUTS_SECONDS = 45  # of one core: what "auto" will spend on NUTS
_LAPLACE_SECONDS = 8
_GRADIENTS_A_DRAW = 11
_PREDICTIVE_DRAWS = 96


class Sampled(NamedTuple):
    models: list[Model]
    trace: xr.DataTree
    diagnostics: Diagnostics
    log_likelihood: float
    notes: list[str]


def _method(candidate: Candidate, budget: float, leads: bool) -> tuple[str, int, float]:
    """The method, its number of draws, and the seconds it takes from the `budget` for NUTS."""
    options = candidate.training.options
    if options.method in POINT_METHODS:
        return options.method, 1, 0
    for draws in [options.draws] if options.draws else [500, 250] if leads else [250]:
        seconds = candidate.seconds(options.chains * (options.tune + draws) * _GRADIENTS_A_DRAW)
        # A user's priors may be far from normal, where Laplace would mislead.
        wanted = options.method == "nuts" or (
            options.method == "auto" and seconds <= budget * (5 if candidate.submodels[0].sampled else 1)
        )
        if wanted and candidate.submodels[0].has_freedom:
            return "nuts", draws, seconds
    affordable = _LAPLACE_SECONDS / candidate.seconds(_GRADIENTS_A_DRAW)
    return (
        "laplace",
        options.draws or int(np.clip(affordable, 16 if affordable < 8 else 64, 400 if leads else 64)),
        0,
    )


def _describe(models: list[Model], blend: Blend) -> list[str]:
    first = next(iter(blend))
    asked, notes = first.training.options.method, [note for candidate in blend for note in candidate.notes]
    if (
        asked == "auto"
        and first.submodels[0].has_freedom
        and any(model.method == "laplace" for model in models)
    ):
        notes.append(
            "Laplace draws stand in where NUTS would take more than about a minute; method='nuts' insists on it."
        )
    if asked == "ml" and first.structure.uses_contrasts:
        notes.append("The Kronecker likelihood is that of contrasts, so method='ml' gives the REML estimate.")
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
    """The models at their draws. Each one's weight is then its share of the draws, which is what predictions use."""
    blend = {
        smooth_along_index(one) if one.structure.is_two_step else one: weight for one, weight in blend.items()
    }
    contexts = [
        replace(context, seed=int(context.rng("member", k).integers(2**32))) for k in range(len(blend))
    ]
    methods: list[str] = []
    drawn, budget = [], float(_NUTS_SECONDS)
    for candidate, own in zip(blend, contexts, strict=True):
        method, count, seconds = _method(candidate, budget, leads=not methods)
        # A lighter model is not given NUTS once a heavier one has gone without.
        budget = budget - seconds if method == "nuts" else 0
        methods.append(method)
        drawn.append(draw(candidate, method, count, own))
    counts = _shares(blend, [int(np.prod(draws[0].shape)) for draws in drawn])
    models, checks, groups = [], [], dict[str, xr.Dataset]()
    with progress_bar("Drawing the coefficients and variances", None, context.progress):
        for k, (candidate, own) in enumerate(zip(blend, contexts, strict=True)):
            models.append(
                replace(make_model(candidate, drawn[k], counts[k], own.rng("holes")), method=methods[k])
            )
            trace = make_trace(candidate, drawn[k], models[k], own, point=methods[k] in POINT_METHODS)
            groups |= {name if k == 0 else f"{name}_{k + 1}": group for name, group in trace.items()}
            checks.append(diagnose(candidate, drawn[k], own.rng("probes")))
    total = sum(map(len, models))
    models = [replace(model, weight=len(model) / total) for model in models]
    notes = _describe(models, blend)
    if any(np.any(own.statistics.get("repaired", False)) for draws in drawn for own in draws):
        notes.append(
            "Where Laplace's importance weights failed their check, a short run of NUTS repaired the draws."
        )
    log_likelihood = _log_likelihood(next(iter(blend)), drawn[0], methods[0])
    return Sampled(models, xr.DataTree.from_dict(groups), Diagnostics.worst_of(checks), log_likelihood, notes)
