"""The posterior of a large field, from that of some of its values.

n runs span at most n shapes, however many nodes they have. So the field is a linear function of the few hundred values
that were fitted, and each of their components can be lifted to all the nodes by one matrix.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.loading import FactoredLoading
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, IntArray


@dataclass(frozen=True, eq=False, kw_only=True)
class LiftedPosterior(Posterior):
    """The `models` are those of the `fitted` posterior, which has only these `columns` of the outputs.

    The `typical` ones among those were chosen at random.

    On the modelled scale, the field is `offset` + (those values) @ `scores` (k, r) @ `shapes` (r, m). What that misses
    of the runs is in `view_variance`.
    """

    fitted: Posterior
    columns: IntArray
    typical: IntArray
    scores: Array
    shapes: Array

    @cached_property
    def core(self) -> Posterior:
        y = self.y[:, self.columns]
        return replace(self.fitted, x=self.x, y=y, models=self.models, subset=self.subset)

    @cached_property
    def _viewed_shapes(self) -> Array:
        return self.shapes if self.view is None else np.ascontiguousarray(self.shapes @ self.view)

    @cached_property
    def noise_moves_mean(self) -> bool:
        return not self.scales.is_identity and self.core.noise_moves_mean

    def lifted(self, values: Array) -> Array:
        """The field (..., m) that goes with modelled values (..., k) of the `core`."""
        return self.offset + (values - self.fitted.offset) @ self.scores @ self.shapes

    def _lifted(self, component: Component) -> Component:
        loading, beta = component.loading.matrix @ self.scores, component.beta @ self.scores
        used = np.flatnonzero(loading.any(axis=0) | beta.any(axis=0))  # a region has only its own shapes
        own = slice(used.min(initial=len(self.shapes)), used.max(initial=0) + 1)
        # Its latent processes are alike but for their weights, and so can be rotated into as few as there are shapes.
        rotation, small = np.linalg.qr(loading[:, own])
        return replace(
            component,
            beta=beta[:, own] @ self._viewed_shapes[own],
            weights=component.weights @ rotation,
            scatter=None if component.scatter is None else component.scatter @ rotation,
            loading=FactoredLoading(small, self._viewed_shapes[own]),
        )

    def _of_models(self, s: int) -> tuple[Component, ...]:
        return tuple(map(self._lifted, self.core.fitted_components(s)))
