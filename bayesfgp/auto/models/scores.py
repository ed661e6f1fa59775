"""Scoring a candidate by leaving runs out."""

from typing import NamedTuple

import numpy as np

from bayesfgp.gp.kernels.families import Gaussian
from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.draws import rough
from bayesfgp.inference.model import as_posterior, at_modes, make_model
from bayesfgp.model.training import spread_of
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.support.arrays import Array, BoolArray, IntArray, evenly, varies
from bayesfgp.support.context import Context

# Enough for a steady loss; or half as many for several processes or many outputs, whose errors average out.
_PILOT_DRAWS = 24
_SCORED_OUTPUTS = 100  # neighbouring points of a curve err alike, so more would tell nothing new
_TRUSTED_RUNS = 10  # of the finest fidelity, at which they count as much as all the others
_AT_MODE = 2.0  # with which the 95% bands of point estimates cover about that on real simulators
LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
# Each level's pinball loss is divided by its value for a standard normal, so the tails count as much as the centre.
_NORMAL_LOSSES = np.array([0.0584, 0.3178, 0.3989, 0.3178, 0.0584])


def pinball(gaps: Array) -> Array:
    """The loss (N, m) of values less their quantiles at `LEVELS`."""
    return np.tensordot(1 / _NORMAL_LOSSES, gaps * (LEVELS[:, None, None] - (gaps < 0)), axes=1)


def _flexibility(candidate: Candidate) -> float:
    """Hyperparameters for each value that informs them. Leaving one out flatters a model in about that measure."""
    process = candidate.processes[0]
    outputs = 1 if len(candidate.processes) > 1 else process.power * len(process.columns)
    observations = len(candidate.training.x) + len(candidate.training.slopes or ())
    free = len(candidate.submodels[0].limits.free) - len(candidate.kernel.alike[1:])
    return free / (observations * outputs)


def lacking_doubt(candidate: Candidate) -> float:
    """How many times too narrow its bands are, if it is to be chosen and then held at its mode. Otherwise one.

    They lack the doubt in θ and in the choice. With p hyperparameters from n sites, that shrinks as √(p/n).
    """
    training = candidate.training
    if training.options.method != "map" or training.options.kernel is not None:
        return 1.0
    sites = len(training.x) - sum(len(block) - 1 for block in training.twins)
    return 1 + _AT_MODE * float(np.sqrt(_flexibility(candidate) * len(training.x) / sites))


def _toll(candidate: Candidate) -> float:
    """The Gaussian kernel is by far the worst when it is wrong, and at a mode no blend makes up for that."""
    return lacking_doubt(candidate) if isinstance(candidate.kernel, Gaussian) else 1.0


class Score(NamedTuple):
    """A candidate's `loss`, and that of `each` named output that could be scored."""

    loss: float
    each: Array


def _pooled(losses: Array, owners: IntArray) -> Score:
    """Losses (runs, columns) as one, where each column belongs to one of the named outputs.

    Those are pooled by their mean loss and by their geometric mean together. With the first alone, one that cannot
    be predicted would hide all differences in the rest.
    """
    counts = np.bincount(owners, np.sum(~np.isnan(losses), axis=0))
    each = np.bincount(owners, np.nansum(losses, axis=0))[counts > 0] / counts[counts > 0]
    if not len(each):
        return Score(np.inf, each)
    return Score(float(np.sqrt(each.mean() * np.exp(np.log(np.maximum(each, 1e-300)).mean()))), each)


def _losses(candidate: Candidate, rows: BoolArray, context: Context) -> tuple[Array, IntArray]:
    """The pinball losses (n, columns) of the leave-one-out quantiles, and the named output of each column.

    They are in the user's units, over each output's spread among these `rows`.
    """
    rng = context.rng("pilot")
    is_point = candidate.training.options.method == "map" or candidate.training.is_approximate
    if not is_point and candidate.seconds(8 * _PILOT_DRAWS) < 20:
        are_many = len(candidate.processes) > 1 or len(candidate.training.varying) > _SCORED_OUTPUTS
        count = _PILOT_DRAWS // (1 + are_many)
        model = make_model(candidate, rough(candidate, count, context), count, rng)
    else:
        model = at_modes(candidate, rng)
    training = candidate.training
    outputs = evenly(np.flatnonzero(varies(training.y[rows])), _SCORED_OUTPUTS)
    y, names = training.scales.inverse(training.y), len(training.layout.output_names)
    quantiles = (
        leave_one_out(as_posterior(training, [model]), training.twins).take(outputs=outputs).quantiles(LEVELS)
    )
    losses = pinball((y[:, outputs] - quantiles) / spread_of(y[rows], names)[outputs])
    return losses, outputs * names // y.shape[1]


def score(candidate: Candidate, context: Context) -> Score:
    """A candidate's loss on runs left out, raised for its flexibility.

    It is the finest runs that matter, but the fewer they are, the more the cheaper ones count too.
    """
    finest = candidate.training.space.is_finest(candidate.training.x)
    losses, owners = _losses(candidate, np.ones_like(finest), context)
    pooled, each = _pooled(losses[finest], owners)
    if not finest.all():
        say = finest.sum() / (finest.sum() + _TRUSTED_RUNS)
        pooled = pooled**say * _pooled(losses[~finest], owners).loss ** (1 - say)
    return Score(float(pooled * np.exp(_flexibility(candidate) / 2) * _toll(candidate)), each)


def loss(candidate: Candidate, context: Context) -> float:
    return score(candidate, context).loss


def finest_loss(candidate: Candidate, context: Context) -> float:
    """The loss of the finest runs, in units that do not depend on whether there are others."""
    finest = candidate.training.space.is_finest(candidate.training.x)
    losses, owners = _losses(candidate, finest, context)
    return _pooled(losses[finest], owners).loss
