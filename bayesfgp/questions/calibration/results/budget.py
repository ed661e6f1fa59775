"""The variance of a new measurement, by its sources."""

from dataclasses import replace

import numpy as np

from bayesfgp.questions.calibration.results.predictive import Predictive
from bayesfgp.support.arrays import Array

SOURCES = ("parameters", "emulator", "discrepancy", "noise")


def _in_chunk(measurement: Predictive, x: Array) -> Array:
    reality = replace(measurement, target="reality")
    mixture = reality.mixture(x)
    means, within = mixture.each_draw()
    between, left = means.var(axis=0), within.mean(axis=0)
    # Draws differ in the parameters and in the emulator's hyperparameters. They share the variance among the draws as
    # the squared changes that each makes alone.
    half = len(means) // 2
    swapped = replace(reality, owners=np.roll(reality.owners, half)).mixture(x).each_draw()[0]
    by_emulator, by_parameters = (
        np.sum((swapped - own) ** 2, axis=0) for own in (means, np.roll(means, half, axis=0))
    )
    hyperparameters = between * by_emulator / np.maximum(by_emulator + by_parameters, np.finfo(float).tiny)
    # Given the measurements, the emulator's error and the discrepancy partly cancel. They share the rest as they stand.
    share = np.zeros(left.shape)
    if measurement.problem.with_discrepancy:
        own, other = (
            np.mean(replace(reality, target=one).mixture(x).scale ** 2, axis=0)
            for one in ("discrepancy", "simulator")
        )
        share = own / np.maximum(own + other, np.finfo(float).tiny)
    noise = measurement.mixture(x).moments()[1] ** 2 - between - left
    return np.array([between - hyperparameters, hyperparameters + (1 - share) * left, share * left, noise])


def budget(measurement: Predictive, x: Array) -> Array:
    """The variance from each of the `SOURCES`, shape (4, N, M). They add up, by the law of total variance."""
    return np.concatenate([_in_chunk(measurement, x[chunk]) for chunk in measurement.chunks(len(x))], axis=1)
