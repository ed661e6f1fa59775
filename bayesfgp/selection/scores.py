"""Scoring a candidate by leaving runs out."""

import numpy as np

from bayesfgp.estimation.candidate import Candidate
from bayesfgp.estimation.draws import draw
from bayesfgp.estimation.model import as_posterior, at_modes, make_model
from bayesfgp.models.training import Training
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.support.context import Context

_PILOT_DRAWS = 24
_SCORED_OUTPUTS = 200
_LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
# Each level's pinball loss is divided by its value for a standard normal, so the tails count as much as the centre.
_NORMAL_LOSSES = np.array([0.0584, 0.3178, 0.3989, 0.3178, 0.0584])


def _flexibility(candidate: Candidate) -> float:
    """Hyperparameters for each value that informs them. Leaving one out flatters a model in about that measure."""
    process = candidate.processes[0]
    outputs = 1 if len(candidate.processes) > 1 else process.power * len(process.columns)
    return len(candidate.submodels[0].limits.free) / (len(candidate.training.x) * outputs)


def loss(candidate: Candidate, judge: Training, context: Context) -> float:
    """The mean pinball loss of a candidate's leave-one-out quantiles, in units of the spread of the `judge`'s outputs.

    It is raised for the candidate's flexibility.
    """
    rng = context.rng("pilot")
    if candidate.training.options.method != "map" and candidate.seconds(8 * _PILOT_DRAWS) < 20:
        model = make_model(
            candidate,
            draw(candidate, "rough", _PILOT_DRAWS, context),
            _PILOT_DRAWS,
            rng,
        )
    else:
        model = at_modes(candidate, rng)
    outputs = judge.varying[np.unique(np.linspace(0, len(judge.varying) - 1, _SCORED_OUTPUTS).astype(int))]
    quantiles = (
        leave_one_out(as_posterior(candidate.training, [model])).take(outputs=outputs).quantiles(_LEVELS)
    )
    gaps = (judge.y[:, outputs] - judge.scales.take(outputs).forward(quantiles)) / judge.spread[outputs]
    losses = np.tensordot(1 / _NORMAL_LOSSES, gaps * (_LEVELS[:, None, None] - (gaps < 0)), axes=1)
    losses *= np.exp(_flexibility(candidate) / 2)
    return float(np.nanmean(losses)) if np.isfinite(losses).any() else np.inf
