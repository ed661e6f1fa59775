"""Trying candidates by leaving runs out, before any costly sampling."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesfgp.auto.models import candidates
from bayesfgp.auto.models.alike import alike_kernel
from bayesfgp.auto.models.blend import eligible, ranked
from bayesfgp.auto.models.candidates import candidate_for
from bayesfgp.auto.models.scores import loss, score
from bayesfgp.auto.plan import Plan
from bayesfgp.auto.training import on_scales, with_trend
from bayesfgp.data.runs.sites import at_some_sites
from bayesfgp.gp.kernels.families import Gaussian
from bayesfgp.inference.candidate import Candidate
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

FEWEST_RUNS = 8  # with fewer, leaving one out cannot tell models apart
_PILOT_RUNS = 600  # sites and slopes, beyond which trials would take minutes. They then use half as many.
_SLOW, _VERY_SLOW = 0.2, 0.6  # seconds for a gradient, at which two kernels can be afforded, and only one
_CHEAP = 4 / 300  # seconds for a gradient, below which a structure gets the second best kernel too
_SLOPED = 3  # kernels that are tried with a linear trend: enough to fill a blend


class Contest(NamedTuple):
    """The loss of each candidate that was tried, or NaN for a lone one; and notes on those that could not be."""

    losses: dict[Candidate, float]
    notes: list[str]


def first_candidate(plan: Plan, training: TrainingSet, context: Context, *, search: bool = True) -> Candidate:
    """The user's model, with the likeliest of whatever is left to be chosen."""
    structure, kernel = candidates.first_structure(training), candidates.kernels(plan)[0]
    return candidate_for(training, structure, kernel, context, search=search)


def first_loss(plan: Plan, training: TrainingSet, context: Context) -> float:
    """The loss of that candidate, by which training sets can be compared."""
    return loss(first_candidate(plan, training, context), context)


def contest(plan: Plan, training: TrainingSet, context: Context) -> Contest:
    """Try the kernels on the first structure; then a linear trend, and the other structures, on the best of them."""
    first, kernels, notes = first_candidate(plan, training, context), candidates.kernels(plan), []
    others = candidates.other_structures(plan, first)
    if len(training.x) + len(training.slopes or ()) < FEWEST_RUNS or (len(kernels) == 1 and not others):
        return Contest({first: np.nan}, [])
    if first.seconds(1) > _SLOW:
        kernels = kernels[: 2 if first.seconds(1) < _VERY_SLOW else 1]
    rest = (candidate_for(training, first.structure, kernel, context) for kernel in kernels[1:])
    scores = {one: score(one, context) for one in (first, *rest)}

    plain = [one for one in scores if one.kernel == candidates.PLAIN and plan.is_open("kernel")]
    if plain and (alike := alike_kernel(plain[0])):
        rest = (
            candidate_for(training, first.structure, kernel, context)
            for kernel in (alike, Gaussian(alike=alike.alike, common=0.75 * alike.common))
        )
        scores |= {one: score(one, context) for one in rest}

    def ranking() -> list[Candidate]:
        return ranked({one: own.loss for one, own in scores.items()})

    if first.seconds(1) < _SLOW and (sloped := candidates.with_slopes(plan, training)):
        # Additive terms already carry each input's own slope.
        products = [one.kernel for one in ranking() if not one.kernel.additive][:_SLOPED]
        rest = (candidate_for(sloped, first.structure, kernel, context) for kernel in products)
        scores |= {one: score(one, context) for one in rest}
    best_two, plain = ranking()[:2], [one for one in ranking() if one.kernel == candidates.PLAIN][:1]
    for structure in others:
        for best in best_two:
            try:
                candidate = candidate_for(best.training, structure, best.kernel, context, best.estimates)
                scores[candidate] = score(candidate, context)
            except (InputError, np.linalg.LinAlgError):
                notes.append(f"Not a candidate, since these runs do not allow it: {structure}.")
                break
            if candidate.seconds(1) > _CHEAP:
                break
    # The kernel that is best for all the outputs together may be too free for some, once each has its own parameters.
    own = [one for one in scores if one.structure == candidates.POOLED]
    if plain and own == ranking()[:1] and own[0].kernel != candidates.PLAIN:
        second = candidate_for(plain[0].training, candidates.POOLED, candidates.PLAIN, context)
        scores[second] = score(second, context)
    return Contest(eligible(scores), notes)


def pilot_set(plan: Plan, training: TrainingSet, context: Context, sites: int | None = None) -> TrainingSet:
    """The training set on which trials are made: some of a large one's sites and slopes.

    It is the whole if those lack a rare level or output, or every run in which one moves.
    """
    runs, sites = plan.runs, sites or _PILOT_RUNS // 2
    if training.size <= 2 * sites or plan.options.method == "cv":
        return training
    rng, levels = context.rng("subset"), runs.space.level_of(runs.x)
    each = [np.flatnonzero(levels == level) for level in np.unique(levels)]
    rows = [own[at_some_sites(runs.x[own], sites // len(each), rng)] for own in each]
    some = runs.take(np.sort(np.concatenate(rows)))
    if np.isnan(some.y).all(axis=0).any():
        return training
    try:
        small = on_scales(with_trend(TrainingSet.of(some, plan.options), []), some, training.scales, context)
    except InputError:
        return training
    slopes = small.slopes and small.slopes.take(slice(sites))
    small = replace(small, slopes=slopes, neighbours=training.neighbours).with_findings_of(training)
    return small if len(small.varying) == len(training.varying) else training
