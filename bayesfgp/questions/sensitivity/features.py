"""Random functions that have a product correlation, and are themselves products of one factor an input."""

from dataclasses import dataclass

import numpy as np

from bayesfgp.gp.kernels.correlation import Factors
from bayesfgp.gp.kernels.slopes import directions
from bayesfgp.questions.sensitivity.measure import Measure
from bayesfgp.support.arrays import Array

# Features supply only the detail between the anchors, and each is one more term in every integral, so few are used.
COUNT = 32
# More than the least rule that integrates them, so that they have all the detail that it can see.
_LEAST_NODES = 32
_LEAST_EIGENVALUE = 1e-12  # of the largest; the rest are rounding


@dataclass(frozen=True, eq=False)
class RandomFeatures:
    """`COUNT` functions Π_k z_k(x_k), where z_k = r_k(x_k, nodes[k]) @ weights[k].

    Each z_k is the sum of the eigenfunctions of r_k, scaled by √λ and given random signs. Signs rather than
    normals give every feature the prior's own share of each interaction, so that few features suffice.
    Eigenfunctions come from the nodes (Nyström's method), which can lose variance but never add any.
    """

    correlation: Factors
    nodes: dict[int, Array]
    weights: dict[int, Array]

    @classmethod
    def draw(cls, correlation: Factors, measure: Measure, rng: np.random.Generator) -> "RandomFeatures":
        x = measure.anchors(max(_LEAST_NODES, *measure.sizes), rng)
        sizes = np.maximum(measure.sizes, _LEAST_NODES)
        nodes = {k: x[: sizes[k], measure.columns([k])] for k in correlation.inputs}
        weights = {}
        for k, own in nodes.items():
            values, vectors = np.linalg.eigh(correlation.factor(k, own, own))
            kept = values > _LEAST_EIGENVALUE * values[-1]
            signs = np.where(rng.random((len(own), COUNT)) < 0.5, -1.0, 1.0)
            weights[k] = vectors[:, kept] / np.sqrt(values[kept]) @ signs[kept]
        return cls(correlation, nodes, weights)

    def factor(self, k: int, values: Array) -> Array:
        """z_k, shape (len(values), COUNT), at values of input k's columns."""
        if k not in self.nodes:  # a constant, whose slope is zero
            is_value = directions(values, len(self.correlation.space.inputs[k].columns)) < 0
            return np.outer(is_value, np.ones(COUNT))
        return self.correlation.factor(k, values, self.nodes[k]) @ self.weights[k]

    def __call__(self, x: Array) -> Array:
        """The features (len(x), COUNT) at encoded points, or their slopes there."""
        space = self.correlation.space
        inputs = self.nodes if x.shape[1] == space.width else range(len(space))
        out = np.outer(self.correlation.is_open(x), np.ones(COUNT))
        for k in inputs:
            out *= self.factor(k, self.correlation.part(k, x))
        return out
