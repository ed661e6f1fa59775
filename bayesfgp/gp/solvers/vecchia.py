"""Vecchia's approximation, for many runs: its likelihood and its solver."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.dense import shared_likelihood
from bayesfgp.gp.solvers.likelihood import VECCHIA_ROUTINE, Likelihood, correlation_cost
from bayesfgp.gp.solvers.native import blocks as native
from bayesfgp.gp.solvers.native import vecchia as steps
from bayesfgp.gp.solvers.native.layouts import VECCHIA
from bayesfgp.gp.solvers.neighbours import Blocks
from bayesfgp.gp.solvers.solver import Solver
from bayesfgp.support.arrays import Array, IntArray, for_compiled
from bayesfgp.support.native.packing import pack
from bayesfgp.support.parallel import run_tasks

# Each part works out every site's features again, so parts are large and few. They depend on sizes alone, and not on
# the cores, so that sums round alike everywhere.
_PART_SITES, _MOST_PARTS = 1000, 16


@dataclass(frozen=True, eq=False)
class Passes:
    """Passes over the packed blocks, with a task for each of the `parts`."""

    data: Array
    parts: list[tuple[int, int]]
    executor: Executor | None = None

    @classmethod
    def of(
        cls, covariance: Covariance, x: Array, site: IntArray, known: Array | None, blocks: Blocks
    ) -> "Passes":
        sites = int(site.max()) + 1
        blocks.check(sites)
        layout = {"members": blocks.members, "starts": blocks.starts, "before": blocks.before}
        data = pack(native.BLOCKS, covariance=covariance.packed(x, site, known), **layout)
        return cls(data, blocks.parts(int(np.clip(sites // _PART_SITES, 1, _MOST_PARTS))))

    def whiten(self, theta: Array, rows: Array) -> tuple[float, Array]:
        """½ log det K, which is NaN if K is not positive definite; and T times each row."""
        tasks = [(self.data, theta, rows, *part) for part in self.parts]
        logs, pieces = zip(*run_tasks(_whiten, tasks, self.executor), strict=True)
        return sum(logs), np.hstack(pieces)

    def adjoint(self, theta: Array, rows: Array, count: int, pulls: int) -> tuple[Array, Array]:
        tasks = [(self.data, theta, rows, count, pulls, *part) for part in self.parts]
        gradients, pulled = zip(*run_tasks(_adjoint, tasks, self.executor), strict=True)
        return np.sum(gradients, axis=0), np.sum(pulled, axis=0)


def _whiten(data: Array, theta: Array, rows: Array, *sizes: int) -> tuple[float, Array]:
    """One task. An executor may have made its arrays read-only."""
    return native.whiten(*for_compiled(data, theta, rows), *sizes)


def _adjoint(data: Array, theta: Array, rows: Array, *sizes: int) -> tuple[Array, Array]:
    return native.adjoint(*for_compiled(data, theta, rows), *sizes)


@dataclass(frozen=True, eq=False)
class VecchiaLikelihood(Likelihood):
    """Called from Python, it takes the steps of its routine with the blocks shared out."""

    passes: Passes

    def on(self, executor: Executor | None) -> "VecchiaLikelihood":
        return replace(self, passes=replace(self.passes, executor=executor))

    def value(self, theta: Array) -> float:
        return self._in_steps(theta, with_gradient=False)[0]

    def __call__(self, theta: Array, y: Array | None = None) -> tuple[float, Array]:
        return self._in_steps(theta, with_gradient=True) if y is None else super().__call__(theta, y)

    def _in_steps(self, theta: Array, *, with_gradient: bool) -> tuple[float, Array]:
        theta, y, data = for_compiled(np.reshape(theta, self.size), self.y, self.data)
        rows, gradient = steps.at_sites(theta, y, data), np.zeros(self.size)
        logs, white = self.passes.whiten(theta, rows)
        value, held, residual, _, _ = steps.between(theta, y, data, rows, white, gradient)
        has_replicates = rows.shape[1] < y.shape[1]  # whose term in ℓ comes after the second pass
        if np.isfinite(logs + value) and (with_gradient or has_replicates):
            by_blocks, pulled = self.passes.adjoint(theta, held, len(y), len(y) if has_replicates else 0)
            value += steps.after(theta, data, pulled, residual, gradient)
            gradient += by_blocks
        if not np.isfinite(logs + value + gradient.sum()):
            return -np.inf, np.zeros(self.size)
        return self.weight * (value - len(y) * logs + self.constant), self.weight * gradient


def vecchia_likelihood(
    blocks: Blocks,
    covariance: Covariance,
    x: Array,
    f: Array,
    y: Array,
    prior: Conjugate,
    *,
    profiled: bool = False,
    weight: float = 1.0,
    known: Array | None = None,
) -> Likelihood:
    """As `dense_likelihood`, for values with no holes."""
    assert not np.isnan(y).any(), "each output needs a process of its own"
    (n, m), p = y.shape, f.shape[1]
    (site, firsts), root = number_sites(x), prior.beta_root(p)
    passes = Passes.of(covariance, x, site, known, blocks)
    own = pack(VECCHIA, restricted=not profiled, trend=np.vstack([f[firsts], root]).T, blocks=passes.data)
    size = round(len(blocks.members) / (len(blocks.starts) - 1))
    each = 1.5 * correlation_cost(covariance, size) + 3e-10 * size * size * (m + p)
    cost = each * (len(blocks.starts) - 1) + 3e-9 * n * m
    settings = {"size": covariance.parameters.size, "cost": cost, "weight": weight}
    plain = shared_likelihood(VECCHIA_ROUTINE, own, f, y, prior, profiled=profiled, **settings)
    return VecchiaLikelihood(**vars(plain), passes=passes)


@dataclass(frozen=True, eq=False)
class VecchiaSolver(Solver):
    """It keeps no factor, and makes each block's again at every call."""

    _passes: Passes
    _theta: Array

    @classmethod
    def of(cls, passes: Passes, theta: Array, sites: int) -> "VecchiaSolver":
        return cls(np.ones((sites, 1)), np.zeros(1), passes, theta)

    def whiten(self, columns: Array, *, adjoint: bool = False) -> Array:
        assert not adjoint, "these columns would give no weights that predict"
        if not columns.size:
            return columns
        logs, white = self._passes.whiten(self._theta, columns.T)
        if np.isnan(logs):
            raise np.linalg.LinAlgError("The correlation matrix of the runs is not positive definite.")
        return white.T

    def colour(self, white: Array) -> Array:
        """T⁻¹ @ white."""
        return native.colour(*for_compiled(self._passes.data, self._theta, white.T)).T

    def extended(self, matrix: Array) -> Solver:
        raise TypeError("Planned runs are added to the dense emulator of some of the runs.")

    @property
    def nbytes(self) -> int:
        return self._passes.data.nbytes
