"""Giving a process the runs' known noise."""

from dataclasses import replace

import numpy as np

from bayesfgp.gp.kernels.surface import Surface
from bayesfgp.gp.processes.dense import DenseProcess
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import Array

_LEAST_SHARE = 1e-4  # of the mean variance, so that a run without noise has a logarithm
# Of the log variances, so that the ridge stays regular where the surface fits them exactly.
_LEAST_MISFIT = 1e-4


def log_variances(variances: Array) -> Array:
    """Of each column."""
    return np.log(variances + _LEAST_SHARE * variances.mean(axis=0) + 1e-100)


def _expected(surface: Surface, x: Array, variances: Array) -> Surface:
    """The log of a new run's variance: a ridge regression on the surface's functions, which is right on average."""
    basis, logs = surface(x), log_variances(variances)
    centred, gaps = basis - basis.mean(axis=0), logs - logs.mean()
    coefficients = np.zeros(len(surface))
    for _ in range(3):
        misfit = np.mean((gaps - centred @ coefficients) ** 2) + _LEAST_MISFIT
        coefficients = np.linalg.solve(centred.T @ centred + misfit * np.eye(len(surface)), centred.T @ gaps)
    return surface.combined(coefficients, np.log(np.mean(np.exp(logs - basis @ coefficients))))


def with_known_noise(process: DenseProcess, training: TrainingSet) -> DenseProcess:
    """A process of one target takes the noise exactly, and has σ² among its parameters.

    Several targets have a σ² each, and so can share only the noise's pattern over the runs, whose size is learnt.
    """
    if training.known_noise is None or training.noise_surface is None:
        return process
    (rows, targets), variances = process.targets(training.y), training.known_noise[:, process.columns]
    projection = process.projection
    variances = variances.mean(axis=1) if projection is None else projection.of_variances(variances)
    reference = np.nanvar(targets, axis=0).mean() or variances.mean() or 1.0
    known = variances / reference
    expected = _expected(training.noise_surface, training.x[rows], known[rows])
    noise = replace(process.covariance.noise, known=expected)
    process = replace(process, covariance=replace(process.covariance, noise=noise), known_noise=known)
    if targets.shape[1] > 1:
        return process
    return replace(process, conjugate=replace(process.conjugate, known=np.array([reference])))
