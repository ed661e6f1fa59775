"""Choosing how to draw from each model of a blend: the best method that its size allows.

Times are seconds of one core, reckoned from the sizes alone, so that a seed gives one result on a busy machine too.
"""

import math
from dataclasses import replace

import numpy as np

from bayesfgp.auto.plan import Plan
from bayesfgp.inference.blend import PREDICTIVE_DRAWS
from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.draws import Sampling
from bayesfgp.inference.importance import FEWEST_STEPS, REPAIR_DEPTH, REPAIR_TUNE
from bayesfgp.inference.point import default_starts
from bayesfgp.model.options import POINT_METHODS
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.names import joined

# What a user will wait for: under the defaults; for a method that they named; and for a model of their own, which
# Laplace may not suit. The second is also what a further round of NUTS may take.
_DEFAULT_SECONDS, _NAMED_SECONDS, _OWN_MODEL_SECONDS = 1.0, 12.0, 225.0
_SLOW_DRAW = 1.0  # seconds, beyond which a model gets only a few
_GRADIENTS_A_DRAW, _GRADIENTS_A_JOINT_DRAW = 11, 30  # typical of NUTS on one process, and on several at once
# Chains start in their modes' own coordinates, and so need little warm-up. Predictions use under a hundred draws.
_SHORT_TUNE, _SHORT_DRAWS = 60, 125
# What a normal about the mode costs; and the runs with which its draws would add about a twentieth to the bands.
_GRADIENTS_A_PARAMETER, _SITES_A_PARAMETER = 3, 12
# For a repair's shortest chains, without which draws mislead; and longer ones.
_REPAIR_SECONDS, _EXTRA_SECONDS = 40, 1
# For further modes, which mostly small problems have.
_SEARCHES, _SEARCH_SECONDS, _SEARCH_GRADIENTS = 4, 0.25, 80


def _is_own(candidate: Candidate) -> bool:
    return bool(candidate.submodels[0].sampled or candidate.training.options.names_joint_model)


def _is_for_predictions(candidate: Candidate) -> bool:
    """Whether nothing that the user gave shows an interest in the parameters' own posterior."""
    return candidate.training.options.leaves_the_draws_open and not _is_own(candidate)


def _laplace(candidate: Candidate, draws: int) -> Sampling:
    """With as many searches for modes, and as long a repair, as are quick."""
    step_seconds, is_brief = candidate.seconds(2**REPAIR_DEPTH), _is_for_predictions(candidate)
    steps = max(0 if is_brief else min(draws, int(_EXTRA_SECONDS / step_seconds)), FEWEST_STEPS)
    can_repair = (REPAIR_TUNE + FEWEST_STEPS) * step_seconds < _REPAIR_SECONDS
    searches = min(int(_SEARCH_SECONDS / candidate.seconds(_SEARCH_GRADIENTS)), _SEARCHES)
    return Sampling("laplace", draws, searches, steps if can_repair else 0, for_predictions=is_brief)


def point_method(training: TrainingSet) -> str | None:
    """The point estimate that the user asked for, or that so many runs call for; or None."""
    method = training.options.method
    if method == "auto" and training.is_approximate:
        return "map"
    return method if method in POINT_METHODS else None


def _nuts(candidate: Candidate, is_heaviest: bool) -> Sampling | None:
    """The chains that were asked for or are quick. A lighter model gives so few draws that they would be wasted."""
    options, structure = candidate.training.options, candidate.structure
    is_whole = structure.is_hierarchy or structure.has_loadings
    if options.method == "laplace" or not (candidate.submodels[0].has_freedom or is_whole):
        return None
    tune, lengths, allowed = options.tune, [500, 250] if is_heaviest else [250], _NAMED_SECONDS
    gradients = _GRADIENTS_A_JOINT_DRAW if is_whole else _GRADIENTS_A_DRAW
    if _is_for_predictions(candidate):
        tune, lengths, allowed = _SHORT_TUNE, [_SHORT_DRAWS], _DEFAULT_SECONDS
        # So short a warm-up leaves long paths.
        gradients = max(gradients, len(candidate.submodels[0].limits.free))
    # A hierarchy would take longer to compile than all else.
    most = (
        _OWN_MODEL_SECONDS if _is_own(candidate) else allowed * (is_heaviest and not structure.is_hierarchy)
    )
    for draws in [options.draws] if options.draws else lengths:
        if options.method == "nuts" or candidate.seconds(options.chains * (tune + draws) * gradients) <= most:
            return Sampling("nuts", draws, tune=tune, extra_seconds=0 if options.draws else allowed)
    return None


def _laplace_draws(candidate: Candidate, weight: float, is_heaviest: bool) -> int:
    seconds = candidate.seconds(_GRADIENTS_A_DRAW)
    fewest = 64 if seconds < _SLOW_DRAW else 16
    if not _is_for_predictions(candidate):
        return int(np.clip(_NAMED_SECONDS / seconds, fewest, 400 if is_heaviest else 64))
    if is_heaviest:
        return int(np.clip(_DEFAULT_SECONDS / seconds, fewest, 2 * PREDICTIVE_DRAWS))
    return min(fewest, math.ceil(weight * PREDICTIVE_DRAWS))


def _needs_no_draws(candidate: Candidate) -> bool:
    """Whether the runs leave little doubt about its parameters, and even Laplace's normal would be slow to find."""
    free = len(candidate.submodels[0].limits.free)
    is_slow = candidate.seconds(_GRADIENTS_A_PARAMETER * free) > _NAMED_SECONDS
    return _is_for_predictions(candidate) and is_slow and candidate.training.size >= _SITES_A_PARAMETER * free


def _sampling(candidate: Candidate, weight: float, is_heaviest: bool, is_kept: bool) -> Sampling:
    if method := point_method(candidate.training):
        return Sampling(method)
    if _needs_no_draws(candidate):
        return Sampling("map")
    draws = candidate.training.options.draws or _laplace_draws(candidate, weight, is_heaviest)
    other, nuts = _laplace(candidate, draws), _nuts(candidate, is_heaviest)
    # An update's models have been explored, and a lighter model's further modes would get next to no draws.
    if other.for_predictions and (is_kept or not is_heaviest):
        return replace(other, searches=0)
    return replace(nuts, fallback=other) if nuts and other.for_predictions else nuts or other


def choose_methods(plan: Plan) -> Plan:
    """The plan with a method and a number of draws for each of its models."""
    sampling = tuple(
        _sampling(*pair, k == 0, plan.kept is not None) for k, pair in enumerate(plan.blend.items())
    )
    submodels = next(iter(plan.blend)).submodels
    starts = str(plan.options.starts or default_starts(submodels[0], plan.options, len(submodels)))
    plan = plan.decide("starts", starts, "Small problems have more modes, and a search of them is cheap.")
    return record_methods(plan, sampling)


def record_methods(plan: Plan, sampling: tuple[Sampling, ...]) -> Plan:
    """The plan with this `sampling`, which is what is to be tried or else what served."""
    first, notes = sampling[0], []
    why = "Each model has its own: short chains of NUTS for the heaviest if they are quick and agree, or else Laplace."
    if first.method == "map":
        why = "So many runs leave next to no doubt about the correlation."
    if point_method(plan.training) is None and any(one.method == "map" for one in sampling):
        notes.append(
            "The mode stands in where draws would be slow and would add little; method='laplace' makes them."
        )
    if (
        plan.is_open("method")
        and first.method == "laplace"
        and next(iter(plan.blend)).submodels[0].has_freedom
    ):
        notes.append("Laplace draws stand in where NUTS would be slow; method='nuts' insists on it.")
    plan = plan.decide("method", joined(one.method for one in sampling), why, notes, sampling=sampling)
    why = "As many as are quick. Under NUTS the number is for each chain."
    if first.method in POINT_METHODS:
        why = "A point estimate is one draw."
    return plan.decide("draws", joined(one.draws for one in sampling), why)
