"""Draws of each process's hyperparameters, by any method."""

from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.chains import nuts_draws
from bayesfgp.inference.densities import Draws, LogPosterior, log_posterior_of
from bayesfgp.inference.importance import FEWEST_STEPS, laplace_draws, rough_draws
from bayesfgp.inference.joint import Together, is_joint, split
from bayesfgp.inference.pooling import upper_level
from bayesfgp.inference.samplers.nuts import Schedule
from bayesfgp.inference.second_stage import with_coefficients
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar


@dataclass(frozen=True)
class Sampling:
    """How to draw from a model: `draws` a chain for "nuts", so many in all for "laplace", and otherwise one.

    Laplace draws follow so many `searches` for further modes. If their weights fail, they are repaired by NUTS with so
    many `repair_steps`, unless those are none; if they are `for_predictions`, only where that could change those.

    NUTS has `tune` steps of warm-up, and `extra_seconds` for each further round. If its chains then disagree, and there
    is a `fallback`, that is used instead.
    """

    method: str
    draws: int = 1
    searches: int = 0
    repair_steps: int = 0
    for_predictions: bool = False
    tune: int = 0
    extra_seconds: float = 0
    fallback: "Sampling | None" = None


def rough(candidate: Candidate, count: int, context: Context) -> list[Draws]:
    """Each process's unchecked draws under the default priors, which compile nothing and serve to compare models."""
    pairs = enumerate(zip(candidate.submodels, candidate.modes, strict=True))
    tasks = [(submodel, mode, count, context.rng("laplace", k)) for k, (submodel, mode) in pairs]
    return run_tasks(rough_draws, tasks, context.executor)


def draw(candidate: Candidate, sampling: Sampling, context: Context) -> list[Draws]:
    """Each process's draws."""
    submodel, method = candidate.submodels[0], sampling.method
    if submodel.has_two_stages:  # which only a model of one process can
        (first,) = draw(replace(candidate, submodels=(submodel.marginal,)), sampling, context)
        return [with_coefficients(submodel, first, context)]
    if is_joint(candidate, method):
        together = Together.of(candidate, method)
        return split(_draw_each(candidate, [together], sampling, context)[0], together.stack)
    if method == "nuts" and not submodel.has_freedom:
        sampling = replace(sampling, method="laplace")
    posteriors = [log_posterior_of(submodel, method) for submodel in candidate.submodels]
    draws = _draw_each(candidate, posteriors, sampling, context)
    if candidate.structure.is_hierarchy:
        thetas = np.stack([own.samples["theta"] for own in draws], axis=2)
        rng = context.rng("upper level") if method == "laplace" else None
        draws[0] = replace(draws[0], shared=upper_level(submodel, thetas, rng))
    return draws


def _draw_each(
    candidate: Candidate, posteriors: list[LogPosterior], sampling: Sampling, context: Context
) -> list[Draws]:
    """There is a posterior for each process, or one for them all."""
    if sampling.method == "nuts":
        schedule = Schedule(candidate.training.options.chains, sampling.tune, sampling.draws)
        must_weigh = sampling.fallback is None
        return nuts_draws(candidate, posteriors, schedule, sampling.extra_seconds, must_weigh, context)
    pairs = list(enumerate(zip(posteriors, candidate.modes, strict=False)))
    if sampling.method != "laplace":
        peaks = [one.peak(mode, context.rng("peak", k)).point for k, (one, mode) in pairs]
        return [one.draws(peak[None, None], {}) for one, peak in zip(posteriors, peaks, strict=True)]
    steps = max(sampling.repair_steps, 0 if posteriors[0].is_near_normal else FEWEST_STEPS)
    sizes = (sampling.draws, sampling.searches, steps)
    with progress_bar("Drawing about the modes", len(posteriors), context.progress) as advance:
        tasks = [(one, mode, *sizes, context.rng("laplace", k)) for k, (one, mode) in pairs]
        return run_tasks(laplace_draws, tasks, context.executor, done=advance)
