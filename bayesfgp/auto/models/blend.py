"""Weighting candidates by their losses."""

from collections.abc import Mapping

import numpy as np

from bayesfgp.auto.models.scores import Score
from bayesfgp.inference.blend import Blend
from bayesfgp.inference.candidate import Candidate
from bayesfgp.support.arrays import Array

_POWER = 3  # for one output and 50 runs: a model with a quarter more loss then has half the weight
_LEAST_WEIGHT = 0.1  # beside the best's. A lighter model would get too few draws to pay for its sampling.
_NEGLIGIBLE = 0.01  # the weight that a model would have on its worst output alone, below which it has none


def ranked(losses: Mapping[Candidate, float]) -> list[Candidate]:
    """The candidates from the best."""
    return sorted(losses, key=losses.__getitem__)


def _power(candidate: Candidate) -> float:
    return float(_POWER * np.sqrt(len(candidate.training.x) / 50))


def eligible(scores: Mapping[Candidate, Score]) -> dict[Candidate, float]:
    """Their losses; but infinity for one of another structure than the best's, if it is far worse on some output.

    It has one weight for all the outputs, and would spoil that one.
    """
    best = min(scores, key=lambda one: scores[one].loss)
    least, most = scores[best].each, _NEGLIGIBLE ** (-1 / _power(best))

    def fails(one: Candidate, each: Array) -> bool:
        return one.structure != best.structure and 1 < len(each) == len(least) and any(each > most * least)

    return {one: np.inf if fails(one, each) else loss for one, (loss, each) in scores.items()}


def blend(losses: Mapping[Candidate, float], most: int) -> Blend:
    """Weights that fall as a power of the loss.

    Leave-one-out losses are too noisy to pick a single winner by, and a blend's bands are safer than any one
    model's. More runs and several outputs give a steadier loss, and so a steeper power. Structures err
    differently from each other, more than kernels do. So each structure has the weight of its best candidate,
    to share among its kernels, and that candidate has the first claim to a place.
    """
    order = ranked(losses)
    best = order[0]
    if not 0 < losses[best] < np.inf:
        return {best: 1.0}
    power = _power(best) * (2 if len(best.training.varying) > 1 else 1)
    own = {one: float((losses[best] / losses[one]) ** power) for one in order}
    leaders = {one.structure: one for one in reversed(order)}
    worthy = [one for one in order if own[one] > _LEAST_WEIGHT]
    kept = sorted(worthy, key=lambda one: one not in leaders.values())[:most]
    weights = {}
    for one in kept:
        share = own[one] / sum(own[other] for other in kept if other.structure == one.structure)
        weights[one] = own[leaders[one.structure]] * share
    return {one: weights[one] / sum(weights.values()) for one in sorted(kept, key=lambda one: -weights[one])}
