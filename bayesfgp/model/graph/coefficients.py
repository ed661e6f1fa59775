"""The variables of β, σ² and the outputs' dependence, where those are sampled rather than integrated out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfgp.gp.processes.latent import LatentProcess
from bayesfgp.model.graph.levels import hyperparameters
from bayesfgp.model.graph.stacked import add_dim, own_variable
from bayesfgp.model.hierarchy import BETA, SIGMA2, levels_drawn, standards
from bayesfgp.model.stack import Stack
from bayesfgp.model.structures import Separable
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.op import as_data

# On scores of equal spread: a latent process may take as much of another direction as of its own.
_MIXING_SD = 1.0
# Outputs whose loadings are recorded with every draw; those of a long curve would swamp the trace.
_MOST_LOADINGS = 100


@dataclass(frozen=True, eq=False)
class Coefficients:
    """They belong to the stack's `owners`."""

    stack: Stack

    @cached_property
    def targets(self) -> list[Array]:
        """The observed values that each variance scales."""
        columns = [submodel.process.targets(submodel.y)[1] for submodel in self.stack.owners]
        if self.stack.first.process.has_one_variance:
            return columns
        return [column[~np.isnan(column)] for own in columns for column in own.T]

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """Those of σ²."""
        stack, process = self.stack, self.stack.first.process
        if len(stack.owners) < len(stack.submodels):
            return add_dim("direction", [submodel.process.name for submodel in stack.owners])
        if stack.shape:
            return tuple(stack.coords)
        if process.has_one_variance or process.is_direction:
            return add_dim("component", [process.name])
        return add_dim("output", [stack.labels[j] if stack.labels else j for j in process.columns])

    @property
    def beta_shape(self) -> tuple[int, int]:
        return len(self.stack.first.process.terms), len(self.targets)

    @property
    def _standards(self) -> tuple[Array, Array]:
        return standards(self.stack.structure, self.stack.first.process.terms.names, self.targets)

    def beta(self) -> pt.TensorVariable | None:
        """β (terms, outputs), or None."""
        stack, process, shape = self.stack, self.stack.first.process, self.beta_shape
        is_drawn = stack.is_hierarchy and BETA in levels_drawn(process)
        if "beta" not in stack.first.sampled and not is_drawn:
            return None
        dims = (*add_dim("term", process.terms.names), *self.dims)
        if "beta" in stack.first.sampled:
            return pm.Deterministic("beta_used", own_variable(stack, "beta", shape, dims, axis=1), dims=dims)
        (offset, scale), (mean, sd) = self._standards, hyperparameters(stack, BETA, shape[:1], dims[:1])
        standard = pm.Normal("standard_beta", mean[:, None], sd, shape=shape, dims=dims)
        return pm.Deterministic("beta", as_data(offset) + as_data(scale) * standard, dims=dims)

    def sigma2(self) -> pt.TensorVariable | None:
        """σ² (outputs,), or None."""
        stack, shape, dims = self.stack, self.beta_shape[1:], self.dims
        if "sigma2" in stack.first.sampled:
            return pm.Deterministic("sigma2_used", own_variable(stack, "sigma2", shape, dims), dims=dims)
        if not (stack.is_hierarchy and SIGMA2 in levels_drawn(stack.first.process)):
            return None
        logs = pm.Normal("log_sigma2", *hyperparameters(stack, SIGMA2, (), ()), shape=shape, dims=dims)
        return pm.Deterministic("sigma2", as_data(self._standards[1] ** 2) * pt.exp(logs), dims=dims)

    def covariance_root(self) -> pt.TensorVariable | None:
        """The Cholesky factor of Ψ, or None. A smooth process may well have a σ far above its outputs' spread."""
        structure = self.stack.first.sampled.get("covariance")
        if not isinstance(structure, Separable):
            return None
        spread = np.array([own.std() for own in self.targets])
        root = as_data(spread)[:, None] * _unit_root(structure, len(spread), self.dims)
        other = add_dim("other_output", pm.modelcontext(None).coords[self.dims[0]])
        pm.Deterministic("covariance_used", root @ root.T, dims=(*self.dims, *other))
        return root

    def mixing(self) -> pt.TensorVariable | None:
        """W, which turns the scores of the principal directions into the latent processes; or None.

        A latent process has a free variance, so its row of W has no scale, and the diagonal is held at one.
        """
        stack, count = self.stack, len(self.stack.owners)
        if stack.structure is None or not stack.structure.has_loadings or count < 2:
            return None
        rows, columns = np.nonzero(1 - np.eye(count))
        pairs = add_dim("mixing_pair", map("{},{}".format, rows + 1, columns + 1))
        weights = pm.Normal("mixing_weight", 0, _MIXING_SD, shape=len(rows), dims=pairs)
        spread = np.array([own.std() for own in self.targets])  # the prior is on scores of equal spread
        matrix = pt.set_subtensor(pt.eye(count, dtype="float64")[rows, columns], weights)
        dims = (*self.dims, *add_dim("score", np.arange(count) + 1))
        mixing = pm.Deterministic("mixing", matrix * as_data(np.outer(spread, 1 / spread)), dims=dims)
        process = stack.first.process
        assert isinstance(process, LatentProcess) and process.projection is not None
        if len(process.columns) <= _MOST_LOADINGS:
            outputs = add_dim("output", [stack.labels[j] if stack.labels else j for j in process.columns])
            loadings = pt.linalg.solve(mixing.T, as_data(process.directions * process.projection.scale))
            pm.Deterministic("loading", loadings, dims=(*self.dims, *outputs))
        return mixing


def _unit_root(structure: Separable, m: int, dims: tuple[str, ...]) -> pt.TensorVariable:
    if structure.prior == "lkj" and m > 1:
        sds, entries = pm.LogNormal.dist(0.5, 1.5, shape=m), add_dim("psi_entry", range(m * (m + 1) // 2))
        packed = pm.LKJCholeskyCov("psi_root", n=m, eta=2.0, sd_dist=sds, compute_corr=False)
        pm.modelcontext(None).named_vars_to_dims["psi_root"] = entries
        return pm.math.expand_packed_triangular(m, packed)
    rank = min(structure.rank, m)
    # Factors are unique only up to a rotation, which a triangle with a positive diagonal fixes.
    diagonal = pm.HalfNormal("factor_diagonal", 1, shape=rank, dims=add_dim("factor", np.arange(rank) + 1))
    factors = pt.set_subtensor(pt.zeros((m, rank))[np.arange(rank), np.arange(rank)], diagonal)
    rows, columns = np.tril_indices(m, -1, rank)
    if len(rows):
        entries = add_dim("factor_entry", np.arange(len(rows)))
        loadings = pm.Normal("factor_loading", 0, 1, shape=len(rows), dims=entries)
        factors = pt.set_subtensor(factors[rows, columns], loadings)
    psi = factors @ factors.T + pt.diag(pm.LogNormal("factor_remainder", -1, 1, shape=m, dims=dims) ** 2)
    return pm.LogNormal("factor_scale", 0.5, 1.5) * pt.linalg.cholesky(psi, on_error="nan")
