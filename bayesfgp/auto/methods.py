"""Choosing how to draw from each model of a blend: the best method that its size allows.

Times are seconds of one core, reckoned from the sizes alone, so that a seed gives one result on a busy machine too.
"""

import numpy as np

from bayesfgp.auto.plan import Plan
from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.draws import Sampling
from bayesfgp.inference.importance import FEWEST_STEPS, REPAIR_DEPTH, REPAIR_TUNE
from bayesfgp.inference.point import default_starts
from bayesfgp.model.options import POINT_METHODS
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.names import joined

# What a user will wait for: under the defaults, and for a model of their own, which Laplace may not suit.
_NUTS_SECONDS, _LAPLACE_SECONDS, _OWN_MODEL_SECONDS = 8, 8, 225
_GRADIENTS_A_DRAW, _GRADIENTS_A_JOINT_DRAW = 11, 30  # typical of NUTS on one process, and on several at once
# For a repair's shortest chains, without which draws mislead; and longer ones.
_REPAIR_SECONDS, _EXTRA_SECONDS = 40, 1
# For further modes, which mostly small problems have.
_SEARCHES, _SEARCH_SECONDS, _SEARCH_GRADIENTS = 4, 0.5, 80


def _nuts_seconds(candidate: Candidate, is_heaviest: bool) -> float:
    """What "auto" will spend on NUTS. A lighter model gives so few draws that whole chains would be wasted."""
    if candidate.submodels[0].sampled or candidate.training.options.names_joint_model:
        return _OWN_MODEL_SECONDS
    if candidate.structure.is_hierarchy:
        return 0  # compiling it would take longer than all else
    return _NUTS_SECONDS if is_heaviest else 0


def laplace(candidate: Candidate, draws: int) -> Sampling:
    """With as many searches for modes, and as long a repair, as are quick."""
    step_seconds = candidate.seconds(2**REPAIR_DEPTH)
    steps = max(min(draws, int(_EXTRA_SECONDS / step_seconds)), FEWEST_STEPS)
    can_repair = (REPAIR_TUNE + FEWEST_STEPS) * step_seconds < _REPAIR_SECONDS
    searches = min(int(_SEARCH_SECONDS / candidate.seconds(_SEARCH_GRADIENTS)), _SEARCHES)
    return Sampling("laplace", draws, searches, steps if can_repair else 0)


def point_method(training: TrainingSet) -> str | None:
    """The point estimate that the user asked for, or that so many runs call for; or None."""
    method = training.options.method
    if method == "auto" and training.is_approximate:
        return "map"
    return method if method in POINT_METHODS else None


def _sampling(candidate: Candidate, is_heaviest: bool) -> Sampling:
    options = candidate.training.options
    if method := point_method(candidate.training):
        return Sampling(method)
    is_whole = candidate.structure.is_hierarchy or candidate.structure.has_loadings
    for draws in [options.draws] if options.draws else [500, 250] if is_heaviest else [250]:
        gradients = _GRADIENTS_A_JOINT_DRAW if is_whole else _GRADIENTS_A_DRAW
        seconds = candidate.seconds(options.chains * (options.tune + draws) * gradients)
        is_quick = seconds <= _nuts_seconds(candidate, is_heaviest)
        wanted = options.method == "nuts" or (options.method == "auto" and is_quick)
        if wanted and (candidate.submodels[0].has_freedom or is_whole):
            return Sampling("nuts", draws)
    affordable = _LAPLACE_SECONDS / candidate.seconds(_GRADIENTS_A_DRAW)
    fewest, most = 16 if affordable < 8 else 64, 400 if is_heaviest else 64
    return laplace(candidate, options.draws or int(np.clip(affordable, fewest, most)))


def choose_methods(plan: Plan) -> Plan:
    """The plan with a method and a number of draws for each of its models."""
    sampling = tuple(_sampling(candidate, k == 0) for k, candidate in enumerate(plan.blend))
    first, submodel, notes = sampling[0], next(iter(plan.blend)).submodels[0], []
    why = "Each model has its own: NUTS for the heaviest where that is quick, and otherwise Laplace."
    if first.method == "map":
        why = "So many runs leave next to no doubt about the correlation."
    if plan.is_open("method") and first.method == "laplace" and submodel.has_freedom:
        notes.append("Laplace draws stand in where NUTS would be slow; method='nuts' insists on it.")
    starts = str(plan.options.starts or default_starts(submodel))
    plan = plan.decide("starts", starts, "Small problems have more modes, and a search of them is cheap.")
    plan = plan.decide("method", joined(one.method for one in sampling), why, notes, sampling=sampling)
    why = "As many as are quick. Under NUTS the number is for each chain."
    if first.method in POINT_METHODS:
        why = "A point estimate is one draw."
    return plan.decide("draws", joined(one.draws for one in sampling), why)
