"""Divide a field into regions that answer to different inputs."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from bayesfgp.data.space.geometry import coordinates
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import Array, IntArray

# The whole span of a coordinate counts as much as this, where two values that answer to different inputs are √2 apart.
_NEARNESS = 0.5
_RIDGE = 0.02  # a run, on terms of unit variance. It lets there be more terms than runs.


def _profiles(training: TrainingSet, y: Array) -> Array:
    """For each column, the root of each input's share (m, inputs) in an additive cubic."""
    terms = []
    for item in training.space.plain:
        own = coordinates(training.space, training.x, item)
        own = (own - 0.5) ** np.arange(1, 4) if own.shape[1] == 1 else own
        left, sizes, _ = np.linalg.svd(own - own.mean(axis=0), full_matrices=False)
        terms.append(left[:, sizes > 1e-9 * sizes[0]][:, :3])
    every, ends = np.hstack(terms), np.cumsum([own.shape[1] for own in terms])
    fitted = np.linalg.solve(every.T @ every + _RIDGE * np.eye(ends[-1]), every.T @ (y - y.mean(axis=0)))
    squares = np.array([np.sum(own**2, axis=0) for own in np.split(fitted, ends[:-1])]).T
    return np.sqrt(squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300))


def regions_of(training: TrainingSet, most: int) -> list[IntArray]:
    """The varying columns of each of at `most` so many regions: k-means on where they lie, and on what moves them."""
    columns, places = training.varying, training.layout.places()
    places = places[columns % len(places)]
    spans = np.ptp(places, axis=0)
    features = np.hstack(
        [_profiles(training, training.y[:, columns]), _NEARNESS * places / np.where(spans, spans, 1)]
    )
    with warnings.catch_warnings(action="ignore"):  # of a cluster that ends up empty
        labels = kmeans2(features, min(most, len(np.unique(features, axis=0))), 30, minit="++", rng=0)[1]
    return [columns[labels == label] for label in np.unique(labels)]
