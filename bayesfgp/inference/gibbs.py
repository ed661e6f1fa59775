"""Holes that are too many to integrate out: stochastic EM for θ, and Gibbs draws for the predictions."""

import numpy as np

from bayesfgp.arrays import Array, BoolArray
from bayesfgp.errors import InputError
from bayesfgp.posterior.dense_part import DensePart
from bayesfgp.posterior.grid_part import GridPart
from bayesfgp.posterior.parts import Part, Sample
from bayesfgp.solvers.grid import Staircase

_MOST_EXACT = 600  # holes; and the seconds that they may add to one gradient:
_MOST_SECONDS = 0.25
_MOST_OUTPUTS = 5000  # a sweep holds a matrix over all the outputs


def holes_of(part: Part, y: Array) -> BoolArray:
    """The cells (n, m) that must have a value before the part makes a component."""
    holes = np.zeros(y.shape, dtype=bool)
    if isinstance(part, GridPart):
        stairs = Staircase.of(y[:, part.columns], full=part.noisy)
        holes[np.ix_(stairs.order, part.columns)] = stairs.holes
    else:
        missing = np.isnan(y[:, part.columns])
        holes[:, part.columns] = missing & ~missing.all(axis=1, keepdims=True)
    return holes


def needs_gibbs(part: Part, x: Array, y: Array, *, sampled_covariance: bool) -> bool:
    """Whether the part's likelihood cannot integrate out its holes at a fair price."""
    count = int(holes_of(part, y).sum())
    if not count or not isinstance(part, GridPart):
        return bool(count) and (part.conjugate.matrix or sampled_covariance)
    return (
        count > _MOST_EXACT
        or part.likelihood(x, y).cost - part.likelihood(x, first_fill(part, y)).cost > _MOST_SECONDS
    )


def first_fill(part: Part, y: Array) -> Array:
    """y with each hole at its column's mean, plus the run's own departure from the means nearby."""
    filled, holes, means = y.copy(), holes_of(part, y), np.nanmean(y, axis=0)
    for i in np.flatnonzero(holes.any(axis=1)):
        seen = np.flatnonzero(~np.isnan(y[i]))
        nearby = (
            np.interp(np.flatnonzero(holes[i]), seen, (y[i] - means)[seen])
            if isinstance(part, GridPart)
            else 0
        )
        filled[i, holes[i]] = means[holes[i]] + nearby
    return filled


def redraw(
    part: Part, x: Array, y: Array, holes: BoolArray, sample: Sample, rng: np.random.Generator, sweeps: int
) -> Array:
    """Completed outputs y with their holes drawn again, by Gibbs sweeps over the runs at this draw of θ."""
    assert isinstance(part, DensePart | GridPart)
    if len(part.columns) > _MOST_OUTPUTS:
        raise InputError(
            f"This structure can fill {holes.sum():,} holes in at most {_MOST_OUTPUTS:,} outputs, not "
            f"{len(part.columns):,}. Use structure='shared', or a coarser index."
        )
    whitening, trend, sd = part.whitening(x, y, sample, rng)
    # Cells beyond a staircase stay NaN. They have no weight, so any number may stand in for them.
    chain = whitening.sweeps(np.nan_to_num(y[:, part.columns] - trend), holes[:, part.columns], sd, rng)
    for _ in range(sweeps):
        residual = next(chain)
    y = y.copy()
    y[:, part.columns] = np.where(holes[:, part.columns], residual + trend, y[:, part.columns])
    return y
