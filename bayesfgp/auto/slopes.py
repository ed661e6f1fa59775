"""The user's gradients as slopes of the modelled outputs, and which of them a model can afford."""

import numpy as np

from bayesfgp.auto.plan import Plan
from bayesfgp.data.runs import Runs
from bayesfgp.data.space import Continuous
from bayesfgp.data.space.geometry import present
from bayesfgp.gp.kernels.slopes import slopes_at
from bayesfgp.gp.processes.observations import Slopes
from bayesfgp.gp.scales import Scales
from bayesfgp.support.arrays import Array, root_mean_square
from bayesfgp.support.names import count

MOST_SLOPES = 1000  # each is a row of the matrix, and with more a fit takes many minutes
# Of the slopes that are kept, which all the inputs share alike, so that none goes without.
_EVEN_SHARE = 0.25


def modelled_gradients(runs: Runs, scales: Scales) -> Array:
    """∂z/∂u (n, width, m). It is NaN where the input is absent, or where the scale has no slope at the value."""
    assert runs.gradients is not None
    spans = np.full(runs.x.shape, np.nan)
    for item in runs.space:
        if isinstance(item, Continuous):
            column = runs.space.slices[item.name].start
            spans[:, column] = np.where(
                present(runs.space, runs.x, item), item.span_at(runs.x[:, column]), np.nan
            )
    stretch = scales.slope(scales.forward(runs.y))
    is_censored = np.repeat([scale.censored for scale in scales.each], runs.y.shape[1] // len(scales.each))
    on_limit = np.any(runs.y == scales.limits(runs.y.shape[1])[:, None], axis=0)
    stretch = np.where((stretch > 0) & ~(on_limit & is_censored), stretch, np.nan)
    return runs.gradients * spans[:, :, None] / stretch[:, None]


def _priorities(gradients: Array, rng: np.random.Generator) -> Array:
    """For each run and input, a number that is least for the slopes to keep first.

    An input has slopes in proportion to how much they differ among the runs, and takes them at random runs.
    """
    known = ~np.isnan(gradients).all(axis=2)
    means = np.nansum(gradients, axis=0) / np.maximum(np.sum(~np.isnan(gradients), axis=0), 1)
    spreads = root_mean_square(gradients - means, axis=0)
    shares = np.mean(spreads / np.maximum(spreads.sum(axis=0), 1e-300), axis=1)
    shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / gradients.shape[1]
    turns = np.argsort(np.argsort(np.where(known, rng.random(known.shape), np.inf), axis=0), axis=0)
    return np.where(known, (turns + 0.5) / shares, np.inf)


def observed_slopes(runs: Runs, scales: Scales, rng: np.random.Generator) -> Slopes | None:
    """The slopes that enter the model, the most useful first. None if there are none."""
    if runs.gradients is None:
        return None
    gradients = modelled_gradients(runs, scales)
    priorities = _priorities(gradients, rng)
    kept = np.argsort(priorities, axis=None, kind="stable")[: min(np.isfinite(priorities).sum(), MOST_SLOPES)]
    rows, columns = np.unravel_index(kept, priorities.shape)
    return Slopes(slopes_at(runs.x[rows], columns), rows, gradients[rows, columns]) if len(kept) else None


def record_slopes(plan: Plan) -> Plan:
    """How many of the user's slopes the training set has, if there are any; and why not the rest."""
    if plan.runs.gradients is None:
        return plan
    unknown, notes = np.isnan(modelled_gradients(plan.runs, plan.training.scales)), []
    if lost := int(np.sum(unknown & ~np.isnan(plan.runs.gradients))):
        notes.append(
            f"Set aside: {count(lost, 'slope')} of an input that is absent, or of an output that is on its limit or, "
            "on a curved scale, missing."
        )
    given, used = int(np.sum(~unknown.all(axis=2))), len(plan.training.slopes or ())
    if not given:
        notes.append("None of the gradients has a value that can be used, so the fit has no slopes.")
    if given > used:
        notes.append(
            f"The exact matrix of all {given:,} slopes would be too large, so the model has every run's value and "
            f"{used:,} slopes. They are at random runs, and most are along the inputs whose slopes vary most."
        )
    return plan.decide("slopes", f"{used:,} of {given:,}", f"At most {MOST_SLOPES:,} are used.", notes)
