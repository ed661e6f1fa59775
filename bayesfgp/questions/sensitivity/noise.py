"""The variance that the simulator's noise adds to an analysis's quantity."""

import numpy as np

from bayesfgp.questions.sensitivity.analysis import Analysis, Batch
from bayesfgp.support.arrays import Array

# 1024 pairs of runs give a variance to about 5%, and its share is shown in whole percents.
_POINTS, _PAIRS = 256, 4


def with_noise(
    analysis: Analysis, batch: Batch, x: Array, modelled: Array, rng: np.random.Generator
) -> Array:
    """Values (N, paths, m) of the function at x, each with a draw of the noise added."""
    noisy = modelled.copy()
    for component in analysis.posterior.draw(batch.draw):
        normals = rng.standard_normal((*modelled.shape[:2], component.loading.rank))
        white = np.sqrt(component.kriging.noise(x))[:, None] * normals
        for path in range(modelled.shape[1]):
            noisy[:, path] += component.loading.apply(component.thicken(white[:, path], rng))
    return noisy


def noise_variance(analysis: Analysis, batch: Batch) -> Array:
    """Its mean over the inputs, about the mean function at the batch's draw. Shape (1, paths, layout.size)."""
    rng, posterior = analysis.rng(batch), analysis.posterior
    x = analysis.measure.space.mask_absent(analysis.measure.sample(_POINTS, rng))
    mean = analysis.mean(batch)(x)
    if analysis.functional is None:
        modelled = posterior.noise_variance(batch.draw, x)[None]
        variance = analysis.scales.moments(mean.swapaxes(0, 1), modelled)[1][0]
    else:  # half the squared gap between two runs at one point
        both = analysis.quantity(with_noise(analysis, batch, x, np.repeat(mean, 2 * _PAIRS, axis=1), rng))
        variance = np.mean((both[:, :_PAIRS] - both[:, _PAIRS:]) ** 2, axis=1) / 2
    return np.tile(variance.mean(axis=0), (1, batch.paths, 1))
