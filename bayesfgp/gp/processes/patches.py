"""The mean of a component with many runs, in patches: quick enough for millions of points."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.solvers.neighbours import clusters_of, scaled
from bayesfgp.gp.solvers.solver import CholeskySolver
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.parallel import run_tasks

# A patch has up to so many sites of its own, and is predicted from more, so that its rim has runs on all sides.
_OWN, _USED = 160, 400


@dataclass(frozen=True, eq=False)
class Patches:
    """A point belongs to the nearest of the `centres`. That has some sites as its `members`, with kriging `weights`."""

    component: Component
    centres: KDTree
    members: IntArray
    weights: list[Array]

    @classmethod
    def of(cls, component: Component) -> "Patches":
        """For a `LocalComponent`, whose weights are the residuals at its sites."""
        kriging = component.kriging
        points = scaled(kriging.correlation, kriging.x)
        centres = [points[own].mean(axis=0) for own in clusters_of(points, np.arange(len(points)), _OWN)]
        members, noise = KDTree(points).query(centres, min(_USED, len(points)))[1], kriging.site_noise[:, 0]

        def weights(own: IntArray) -> Array:
            solver = CholeskySolver.of(kriging.covariance.matrix(kriging.theta, kriging.x[own], noise[own]))
            return solver.whiten(solver.whiten(component.weights[own]), adjoint=True)

        return cls(component, KDTree(centres), members, run_tasks(weights, [(own,) for own in members]))

    def __call__(self, x: Array) -> Array:
        """The mean (N, m) at encoded points."""
        component, correlation = self.component, self.component.kriging.correlation
        owners = self.centres.query(scaled(correlation, x))[1]
        order, latent = np.argsort(owners), np.empty((len(x), component.loading.rank))
        patches, starts = np.unique(owners[order], return_index=True)
        for k, at in zip(patches, np.split(order, starts[1:]), strict=False):
            latent[at] = correlation(x[at], component.kriging.x[self.members[k]]) @ self.weights[k]
        return component.terms(x) @ component.beta + component.loading.apply(latent)
