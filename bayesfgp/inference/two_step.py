"""Zhang's two-step fit of a curve (section 4.6): estimate θ and σ² at each point, then smooth them."""

from dataclasses import replace

import numpy as np

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.samplers.modes import Mode
from bayesfgp.inference.smoothing import smooth_rows
from bayesfgp.support.errors import InputError


def smooth_along_index(candidate: Candidate) -> Candidate:
    """The candidate of independent outputs with each θ, and each log σ², replaced by its local linear fit."""
    training, layout = candidate.training, candidate.training.layout
    if not (layout.is_grid and len(layout.dims) == 1) or len(candidate.processes) < 10:
        raise InputError("Independent(smooth=True) needs one curve a run, with at least 10 points that vary.")
    t = layout.coords[layout.dims[0]][training.varying]
    limits = candidate.submodels[0].limits
    points = smooth_rows(t, np.array([mode.point for mode in candidate.modes]).T).T.reshape(len(t), -1)
    points = np.clip(points, limits.lower[limits.free], limits.upper[limits.free])
    # σ² and the length scales trade off, so σ² is estimated again at the smoothed θ.
    variances = [
        process.coefficients(training.x, training.y, {"theta": limits.theta(point)}, None)["sigma2"]
        for process, point in zip(candidate.processes, points, strict=True)
    ]
    if candidate.processes[0].conjugate.known is None:
        variances = [*np.exp(smooth_rows(t, np.log(variances).T)).T]
    submodels = []
    for submodel, variance in zip(candidate.submodels, variances, strict=True):
        conjugate = replace(submodel.process.conjugate, known=variance)
        submodels.append(replace(submodel, process=replace(submodel.process, conjugate=conjugate)))
    modes = tuple(Mode(point, np.nan) for point in points)
    return replace(candidate, submodels=tuple(submodels), modes=modes)
