"""Gibbs draws of holes that a likelihood cannot integrate out."""

import numpy as np

from bayesfgp.gp.processes.process import Process, Sample
from bayesfgp.support.arrays import Array, BoolArray
from bayesfgp.support.errors import InputError

_MOST_OUTPUTS = 5000  # a sweep holds a matrix over all the outputs, which is then 200 MB


def redraw(
    process: Process,
    x: Array,
    y: Array,
    holes: BoolArray,
    sample: Sample,
    rng: np.random.Generator,
    sweeps: int,
) -> Array:
    """Completed outputs y with their holes drawn again, by Gibbs sweeps over the runs at this draw of θ."""
    if len(process.columns) > _MOST_OUTPUTS:
        raise InputError(
            f"This structure can fill {holes.sum():,} holes in at most {_MOST_OUTPUTS:,} outputs, not "
            f"{len(process.columns):,}. Use structure='shared', or a coarser index."
        )
    whitening, trend, sd = process.whitening(x, y, sample, rng)
    # Cells beyond a staircase stay NaN. They have no weight, so any number may stand in for them.
    chain = whitening.sweeps(np.nan_to_num(y[:, process.columns] - trend), holes[:, process.columns], sd, rng)
    for _ in range(sweeps):
        residual = next(chain)
    y = y.copy()
    y[:, process.columns] = np.where(holes[:, process.columns], residual + trend, y[:, process.columns])
    return y
