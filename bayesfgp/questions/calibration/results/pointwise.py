"""For ArviZ: each measurement's density given the others, and a repeat of the measurements, at each draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesfgp.gp.processes.component import semidefinite_root
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.calibration.likelihood.rows import Rows
from bayesfgp.questions.calibration.results.predictive import Predictive
from bayesfgp.support.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class _OnCells(Predictive):
    """With the cells themselves in place of their rotation."""

    @cached_property
    def _rows(self) -> Rows:
        cells = self.problem.cells
        group, bounds = self.problem.group[cells.output], np.array([0, len(cells)])
        return Rows(sparse.eye_array(len(cells), format="csr"), cells.setting, group, bounds)

    @cached_property
    def _noise(self) -> Array:
        # It belongs to the measurements, of which a cell may have several.
        return np.zeros((len(self._rows), len(self._rows)))


def pointwise(
    problem: Problem, p: Array, owners: IntArray, factors: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The log densities and the repeats, each (draws, n), for draws p and the emulator's draws that go with them.

    The discrepancy and the emulator's error tie the measurements together. With their covariance K, the noise's N
    and the residuals r, a repeat is reality given the measurements plus new noise: N(y − NK⁻¹r, 2N − NK⁻¹N).
    """
    field, cells = problem.field, problem.cells
    predictive = _OnCells(problem, p, owners, factors, "discrepancy", cells.columns)
    densities, repeats = np.empty((2, len(p), len(field.y)))
    for k, normal in predictive.normals(field.x[:0], np.arange(len(p))):
        noise = np.atleast_1d(predictive.noise_sd(p[k])[field.output] if field.noise is None else field.noise)
        noise = np.diag(noise**2) if noise.ndim == 1 else noise
        precision = np.linalg.inv(normal.among_rows[np.ix_(cells.cell, cells.cell)] + noise)
        pull = precision @ (field.y - (cells.y - normal.residual)[cells.cell])
        densities[k] = (np.log(np.diag(precision) / (2 * np.pi)) - pull**2 / np.diag(precision)) / 2
        root = semidefinite_root(2 * noise - noise @ precision @ noise)
        repeats[k] = field.y - noise @ pull + root @ rng.standard_normal(root.shape[1])
    return densities, repeats
