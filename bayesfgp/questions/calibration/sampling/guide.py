"""How many of an emulator's draws it takes to guide a sampler.

With too few, the spread of their means has too low a rank, and so the likelihood is too low just where the draws
disagree most. A sampler that followed it would lose that part of the posterior, and no weighing could bring it back.
"""

from dataclasses import replace

import numpy as np

from bayesfgp.questions.calibration.likelihood.compiled import Likelihood
from bayesfgp.questions.calibration.likelihood.part import Part
from bayesfgp.questions.calibration.posing import Posed
from bayesfgp.questions.calibration.priors.unknowns import Unknowns
from bayesfgp.support.arrays import Array

PILOTS = 64  # points at which the likelihoods are compared, which give the sd of their gap to about a tenth
# The sd of the gap between their logs. At this, weighing takes a fifth off what the points are worth.
_CLOSE = 0.45
_FINER = 4  # times as many draws, which about halves that


def _refined(part: Part, full: Likelihood, p: Array, close: float) -> Part:
    exact = full(p)
    while part.likelihood is not full and not np.std(part.likelihood(p) - exact) <= close:
        count = _FINER * part.likelihood.draws
        part = part.with_likelihood(Likelihood.modular(part.problem, count) if count < full.draws else full)
    return part


def refined(posed: Posed, q: Array) -> Unknowns:
    """With parts whose quick likelihoods are close to the full ones, among some typical draws q."""
    unknowns, close = posed.priors.unknowns, _CLOSE / np.sqrt(len(posed.parts))
    if posed.stated.inference == "joint":  # its full likelihood is of another kind, and is its own guide
        return unknowns
    q, pairs = (
        q[:: max(len(q) // PILOTS, 1)],
        enumerate(zip(posed.parts, posed.full.likelihoods, strict=True)),
    )
    return replace(unknowns, parts=tuple(_refined(*pair, unknowns.own(k, q), close) for k, pair in pairs))
