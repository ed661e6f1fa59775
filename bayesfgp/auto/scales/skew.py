"""Noise that is skewed on a log scale, where a normal of the same variance would give the wrong mean."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

from bayesfgp.auto.plan import Plan
from bayesfgp.gp.scales import Log, Scale, Scales
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array
from bayesfgp.support.names import listing

_DRAWS = 4  # enough for the residuals' shape
_NOISY = 0.5  # the share of a left-out run's variance that must be noise. With less, a skew is the model's own error.
_FEWEST_RUNS, _BEYOND_CHANCE = 20, 2.5  # standard errors of the skewness, of which a normal sample has √(6/n)
_LEAST_SHIFT = 0.02  # of the logarithm: less is not worth a note


def _is_log(scale: Scale) -> TypeGuard[Log]:
    return isinstance(scale, Log) and not scale.censored


def _shift(scale: Log, residual: Array, variance: Array) -> float:
    """What makes exp(z + shift + variance/2) the mean of the runs (n, cells), by Duan's smearing. Zero if need be."""
    known = np.isfinite(residual) & (variance > 0)
    if (runs := known.any(axis=1).sum()) < _FEWEST_RUNS:
        return 0.0
    residual, variance = scale.sign * residual[known], variance[known]
    scores = residual / np.sqrt(variance)
    skewness = np.mean((scores - scores.mean()) ** 3) / scores.std() ** 3
    shift = float(np.log(np.mean(np.exp(residual - variance / 2))))
    is_plain = abs(skewness) > _BEYOND_CHANCE * np.sqrt(6 / runs) and abs(shift) > _LEAST_SHIFT
    return scale.sign * shift if is_plain else 0.0


def allow_for_skew(plan: Plan, posterior: Posterior) -> tuple[Plan, Posterior]:
    """The posterior with each such output moved as a whole. That mends its mean, and both ends of its bands too."""
    training, names = plan.training, plan.runs.layout.output_names
    if not (
        any(map(_is_log, training.scales.each)) and plan.options.is_bayesian and posterior.noise_moves_mean
    ):
        return plan, posterior
    some, rows = replace(posterior.thinned(_DRAWS), scales=Scales()), plan.runs.finest
    mean, sd = leave_one_out(some).take(points=rows).moments()
    noise = np.mean([some.noise_variance(s, training.x[rows]) for s in range(some.n_draws)], axis=0)
    offset, factors = posterior.offset.copy(), dict[str, float]()
    for name, scale, columns in zip(
        names, training.scales.each, np.split(np.arange(len(offset)), len(names)), strict=True
    ):
        own = np.intersect1d(columns, training.varying)
        if _is_log(scale) and noise[:, own].sum() > _NOISY * np.nansum(sd[:, own] ** 2):
            offset[own] = shift = _shift(scale, (training.y[rows] - mean)[:, own], sd[:, own] ** 2)
            factors |= {name: np.exp(scale.sign * shift)} if shift else {}
    if not factors:
        return plan, posterior
    note = (
        f"The noise of {listing(factors)} is skewed on its log scale. Predictions were multiplied by "
        f"{listing(round(float(one), 2) for one in factors.values())}, so that their means are those of the runs. "
        "The median of single runs is the worse for it."
    )
    decision = replace(plan.decisions["scale"], notes=(*plan.decisions["scale"].notes, note))
    return replace(plan, decisions={**plan.decisions, "scale": decision}), replace(posterior, offset=offset)
