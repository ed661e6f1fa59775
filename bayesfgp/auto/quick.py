"""A cheap model of a few outputs, for the decisions that surround a fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.data.runs.levels import shared_levels
from bayesfgp.data.runs.sites import number_sites
from bayesfgp.data.space import Space
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import Matern
from bayesfgp.gp.kernels.noise import Noise
from bayesfgp.gp.kernels.sums import Product
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.dense import DenseProcess
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.inference.point import find_mode
from bayesfgp.model.options import Options
from bayesfgp.model.submodel import Submodel
from bayesfgp.model.terms import at_whole_levels, constants
from bayesfgp.model.training import signal_of
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.support.arrays import Array, IntArray

_OPTIONS = Options(method="map")
# The points of a curve move together, and are seldom worth more independent outputs than this.
_COUNTED_COLUMNS = 4


@dataclass(eq=False)
class QuickModel:
    """Warped Matérn 5/2 at its mode, shared by the columns of z (n, m). Each search starts where the last ended.

    If it `holds` θ, there is only the first search.
    """

    space: Space
    x: Array
    theta: Array | None = None
    holds: bool = False

    @cached_property
    def covariance(self) -> Covariance:
        levels = shared_levels(self.space, self.x)
        product = Product(Matern(warp=True, additive=bool(levels)))
        return Covariance(signal_of(product, self.space, levels), Noise(space=self.space))

    def process(self, z: Array) -> DenseProcess:
        terms = Terms(self.space, tuple(constants(self.space, at_whole_levels(self.space, self.x, z))))
        return DenseProcess("quick", self.covariance, terms, Conjugate(), np.arange(z.shape[1]))

    def fit(self, z: Array) -> Array:
        """θ. The columns together count as much as a few, since they are seldom independent."""
        if self.theta is None or not self.holds:
            process = self.process(z)
            process = replace(process, weight=min(1, _COUNTED_COLUMNS / z.shape[1]))
            submodel = Submodel.of(process, self.x, z, _OPTIONS)
            self.theta = find_mode(submodel, _OPTIONS, np.random.default_rng(0), self.theta, rough=True).point
        return self.theta

    def components(self, z: Array) -> list[tuple[IntArray, Component]]:
        """After a fit: the columns that have the same runs, and their component."""
        theta, (kinds, firsts) = self.fit(z), number_sites(np.isnan(z).T * 1.0)
        groups = [np.flatnonzero(kinds == k) for k in range(len(firsts))]
        return [
            (own, self.process(z[:, own]).component(self.x, z[:, own], {"theta": theta})) for own in groups
        ]

    def left_out(self, z: Array) -> Mixture:
        """After a fit: each known value predicted from the other runs."""
        loc, scale = np.full((2, 1, *z.shape), np.nan)
        dof = np.ones((1, z.shape[1]))
        for columns, component in self.components(z):
            residual, scale2, _ = component.leave_one_out()
            cells = np.ix_(component.rows, columns)
            loc[0][cells], scale[0][cells] = z[cells] - residual, np.sqrt(scale2)
            dof[0, columns] = component.dof_without_a_run
        return Mixture(loc, scale, dof)

    def predict(self, z: Array, x: Array) -> tuple[Array, Array]:
        """After a fit: the mean and scale (N, m) of new runs."""
        mean, scale2 = np.empty((2, len(x), z.shape[1]))
        for columns, component in self.components(z):
            mean[:, columns], scale2[:, columns] = component.moments(x, noise=True)
        return mean, np.sqrt(scale2)
