"""The noise of a new measurement, at the place where it would be made."""

import numpy as np
from scipy.spatial import KDTree

from bayesfgp.questions.calibration.field.cells import Columns
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.support.arrays import Array


def _between(places: Array, values: Array, wanted: Array) -> Array:
    """The values of the nearest places, weighed by their nearness. Along one axis, a broken line through them."""
    varying = np.ptp(places, axis=0) > 0
    if not varying.any():
        return np.full(len(wanted), values.mean())
    places, wanted = (
        places[:, varying],
        np.clip(wanted[:, varying], places[:, varying].min(axis=0), places[:, varying].max(axis=0)),
    )
    if places.shape[1] == 1:
        order = np.argsort(places[:, 0])
        return np.interp(wanted[:, 0], places[order, 0], values[order])
    distances, nearest = KDTree(places).query(wanted, [*range(1, min(2 * places.shape[1], len(places)) + 1)])
    weights = 1 / (distances**2 + 1e-24)
    return np.sum(weights * values[nearest], axis=1) / weights.sum(axis=1)


def noise_at(problem: Problem, p: Array, x: Array, columns: Columns) -> Array:
    """The sd (draws, N, M), at encoded points. Known noise is that of the measurements there, or near."""
    field, out = problem.field, np.repeat(problem.noise_sd(p)[:, None, columns.output], len(x), axis=1)
    if field.sd is None:
        return out
    cells, controls = problem.cells, field.roles.control_part
    measured = np.hstack([controls(field.x)[cells.setting], cells.columns.index[cells.column]])[cells.cell]
    for k in np.intersect1d(field.output, columns.output):
        own, new = field.output == k, columns.output == k
        places, which = np.unique(measured[own], axis=0, return_inverse=True)
        logs = np.log(np.bincount(which.ravel(), field.sd[own] ** 2) / np.bincount(which.ravel())) / 2
        wanted = np.hstack(
            [np.repeat(controls(x), new.sum(), axis=0), np.tile(columns.index[new], (len(x), 1))]
        )
        out[:, :, new] = np.exp(_between(places, logs, wanted)).reshape(len(x), new.sum())
    return out


def systematic_variance(problem: Problem, latent: Array, columns: Columns) -> Array:
    """That of systematic errors like those of an output's measurements, at latent values (..., M)."""
    output, outputs = problem.field.output, len(problem.kind)
    counts = np.maximum(np.bincount(output, minlength=outputs), 1)
    offsets, factors = (
        np.bincount(output, np.sum(own**2, axis=1), outputs) / counts for own in problem.field.systematic
    )
    return offsets[columns.output] + factors[columns.output] * latent**2
