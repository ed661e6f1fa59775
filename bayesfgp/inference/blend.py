"""Carrying out a plan: the draws of each model in a blend, and what predictions and the trace keep of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.convergence import chains_agree, diagnose, share_between_draws
from bayesfgp.inference.densities import Draws
from bayesfgp.inference.draws import Sampling, draw
from bayesfgp.inference.joint import is_joint
from bayesfgp.inference.model import as_posterior, at_every_draw, make_model
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.inference.trace import Groups
from bayesfgp.inference.trace_variables import make_trace
from bayesfgp.inference.two_step import smooth_along_index
from bayesfgp.model.options import POINT_METHODS
from bayesfgp.model.training import TrainingSet
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.context import Context
from bayesfgp.support.progress import progress_bar

# With more draws than the first, bands hardly move. With fewer than the second, their ends wander.
PREDICTIVE_DRAWS, _FEWEST_DRAWS = 96, 16
# What a user will wait for a prediction. It factorises every process at every draw, so large models keep fewer draws.
_PREDICTIVE_SECONDS = 30
# Of the predictive variance. If the draws' differences make up less, twice them would widen bands by under an eighth.
_HARMLESS = 0.25

Blend = dict[Candidate, float]  # the weights, the heaviest first


class Sampled(NamedTuple):
    """`groups` and `every` are as in a `Trace`. `sampling` is how the models were drawn from, if that was done here."""

    models: list[Model]
    groups: dict[str, Groups]
    every: dict[str, Posterior]
    diagnostics: Diagnostics
    log_likelihood: float
    notes: list[str]
    sampling: tuple[Sampling, ...] = ()


def _describe(blend: Blend, drawn: list[list[Draws]], methods: list[str]) -> list[str]:
    first, notes = next(iter(blend)), []
    if methods[0] == "ml" and first.structure.uses_contrasts:
        notes.append("The Kronecker likelihood is that of contrasts, so method='ml' gives the REML estimate.")
    pairs = zip(blend, methods, strict=True)
    if any(one.structure.is_hierarchy and not is_joint(one, method) for one, method in pairs):
        notes.append(
            "The hierarchy was approximated one process at a time, each with the prior that the others give its "
            "correlation. That step and the predictions integrate out beta and sigma2 under flat priors; the trace has "
            "them under the hierarchy, given the correlation. method='nuts' samples it whole."
        )
    if any(own.has("repaired") for draws in drawn for own in draws):
        notes.append(
            "Where Laplace's importance weights failed their check, a short run of NUTS repaired the draws."
        )
    if any(own.has("rough") for draws in drawn for own in draws):
        notes.append(
            "Laplace's importance weights failed their check, but the draws predict so alike that they were not "
            "repaired. The parameters' own intervals are rough; method='laplace' or 'nuts' makes them sound."
        )
    return notes


def _checked_draws(
    candidate: Candidate, sampling: Sampling, context: Context
) -> tuple[list[Draws], Sampling]:
    """Its draws, and how they were made in the end."""
    if sampling.for_predictions:
        draws = draw(candidate, replace(sampling, repair_steps=0), context)
        if not any(own.has("unreliable") for own in draws):
            return draws, sampling
        if share_between_draws(candidate, draws, context.rng("probes")) < _HARMLESS:
            return [own.excused() for own in draws], sampling
        if not sampling.repair_steps:
            return draws, sampling
    draws = draw(candidate, sampling, context)
    if sampling.fallback and not chains_agree(candidate, draws):
        return _checked_draws(candidate, sampling.fallback, context)
    return draws, sampling


def _log_likelihood(candidate: Candidate, draws: list[Draws], method: str) -> float:
    thetas = [own.samples["theta"][0, 0] for own in draws] if method in POINT_METHODS else candidate.thetas
    pairs = zip(candidate.submodels, thetas, strict=True)
    return sum(submodel.likelihood(theta)[0] / submodel.process.power for submodel, theta in pairs)


def _shares(blend: Blend, available: list[int]) -> list[int]:
    """How many draws each model gives to predictions: even numbers, in proportion to the weights.

    The total is so small that every model has its share `available`.
    """
    weights = np.array(list(blend.values()))
    seconds = max(candidate.seconds(1) for candidate in blend)
    total = np.clip(_PREDICTIVE_SECONDS / seconds, _FEWEST_DRAWS, PREDICTIVE_DRAWS)
    if len(blend) > 1:
        total = min(total, np.min(available / weights))
    return [2 * max(round(weight * total / 2), 1) for weight in weights]


def sample_blend(
    training: TrainingSet, blend: Blend, sampling: Sequence[Sampling], context: Context
) -> Sampled:
    """The models at their draws. Outputs that never vary have a model with no processes."""
    if not blend:
        model = Model((), (), np.zeros(training.y.shape, dtype=bool), np.empty((1, 0)))
        return Sampled([model], {}, {}, Diagnostics(), np.nan, [])
    blend = {smooth_along_index(one) if one.structure.is_two_step else one: blend[one] for one in blend}
    done = [_checked_draws(one, sampling[k], context.reseeded("member", k)) for k, one in enumerate(blend)]
    drawn, methods = [draws for draws, _ in done], [used.method for _, used in done]
    sampled = assemble(blend, drawn, methods, context)
    notes = [*sampled.notes, *_describe(blend, drawn, methods)]
    return sampled._replace(notes=notes, sampling=tuple(used for _, used in done))


def assemble(blend: Blend, drawn: list[list[Draws]], methods: list[str], context: Context) -> Sampled:
    """The models and the trace. Each model's weight is its share of the draws, which is what predictions use."""
    are_repeated = [len(blend) > 1 and method in POINT_METHODS for method in methods]
    available = [
        _FEWEST_DRAWS if is_so else own[0].count for own, is_so in zip(drawn, are_repeated, strict=True)
    ]
    counts = _shares(blend, available)
    models, checks, groups, every = [], [], dict[str, Groups](), {}
    with progress_bar("Checking the draws", None, context.progress):
        for k, candidate in enumerate(blend):
            own, suffix = context.reseeded("member", k), f"_{k + 1}" if k else ""
            model = make_model(candidate, drawn[k], counts[k], own.rng("holes"))
            if are_repeated[k]:  # a model counts by its number of draws
                model = model.take(np.arange(counts[k]) % len(model))
            models.append(replace(model, method=methods[k]))
            later = replace(own, executor=None)  # which may be shut down by then
            groups[suffix] = partial(make_trace, candidate, drawn[k], models[k], later)
            every[suffix] = as_posterior(candidate.training, [at_every_draw(models[k], drawn[k])])
            checks.append(diagnose(candidate, drawn[k], own.rng("probes")))
    total = sum(map(len, models))
    models = [replace(model, weight=len(model) / total) for model in models]
    notes = [note for candidate in blend for note in candidate.notes]
    log_likelihood = _log_likelihood(next(iter(blend)), drawn[0], methods[0])
    return Sampled(models, groups, every, Diagnostics.worst_of(checks), log_likelihood, notes)
