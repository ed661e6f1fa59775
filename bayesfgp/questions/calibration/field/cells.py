"""Measurements with their replicates averaged, and the emulator's view of what they measure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.gp.scales import Scales
from bayesfgp.posterior.interpolation import at_places
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.sources import viewed
from bayesfgp.questions.calibration.field.likelihoods import linked
from bayesfgp.questions.calibration.field.measurements import Field
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.memory import check_memory


@dataclass(frozen=True, eq=False)
class Columns:
    """M values of a run, each of one `output` (M,) at one point of the `index` (M, axes), scaled to [0, 1].

    On the modelled scale they are the emulator's outputs times `view` (m, M), if there is one, plus errors of
    this `variance` (M,): the posterior's `extra_variance`, and that of interpolating.
    """

    output: IntArray
    index: Array
    view: Array | None
    variance: Array

    @classmethod
    def at(cls, posterior: Posterior, layout: Layout, output: IntArray, index: Array) -> "Columns":
        """These outputs at these points, given in the user's units."""
        if not layout.is_curve:
            return cls(output, index, np.eye(layout.size)[:, output], posterior.extra_variance[output])
        check_memory(
            layout.size * len(output), f"Reading {len(output):,} of the outputs", "Ask for fewer at a time."
        )
        places, which = np.unique(index, axis=0, return_inverse=True)
        matrix, variance = at_places(posterior.y, layout, places)
        view = matrix[:, own := output * len(places) + which.ravel()]
        return cls(
            output,
            _unit_index(layout, index),
            view.toarray(),
            variance[own] + posterior.extra_variance @ view**2,
        )

    @classmethod
    def of(cls, posterior: Posterior, layout: Layout, target: Layout) -> "Columns":
        """Every value of `target`, which is `layout` on some index."""
        grid = every_value(target)
        output, index = grid[:, 0].astype(np.int64), grid[:, 1:].astype(float)
        if target == layout:
            return cls(output, _unit_index(layout, index), None, posterior.extra_variance)
        return cls.at(posterior, layout, output, index)

    def __len__(self) -> int:
        return len(self.output)

    def scales(self, posterior: Posterior) -> Scales:
        """The scale on which each column is modelled."""
        return posterior.scales if self.view is None else posterior.scales.mapped(self.view)

    def read(self, values: Array) -> Array:
        """The columns (..., M) of the emulator's outputs (..., m)."""
        return viewed(values, self.view)


def every_value(layout: Layout) -> Array:
    """The output and the point of the index of each of a run's values, shape (m, 1 + axes)."""
    places, outputs = layout.places(), len(layout.output_names)
    return np.column_stack([np.repeat(np.arange(outputs), len(places)), np.tile(places, (outputs, 1))])


def _unit_index(layout: Layout, index: Array) -> Array:
    """A mesh keeps its proportions, unless its coordinates have different units."""
    places = layout.places()
    spans, names = np.ptp(places, axis=0), layout.mesh.names if isinstance(layout, MeshLayout) else ()
    if len({layout.units.get(name) for name in names}) == 1:
        spans[-len(names) :] = spans[-len(names) :].max()
    return (index - places.min(axis=0)) / np.where(spans > 0, spans, 1)


@dataclass(frozen=True, eq=False)
class Cells:
    """The N distinct pairs of a `setting` and a `column` that were measured.

    `cell` (n,) is each measurement's. Replicates that are censored differently, or that have different systematic
    errors, lie in different cells.
    """

    field: Field
    columns: Columns
    setting: IntArray
    column: IntArray
    cell: IntArray

    @classmethod
    def of(cls, field: Field, posterior: Posterior, layout: Layout) -> "Cells":
        measured = np.column_stack([field.output, field.index + 0.0])
        places, column = np.unique(measured, axis=0, return_inverse=True)
        columns = Columns.at(posterior, layout, places[:, 0].astype(np.int64), places[:, 1:])
        errors = [field.side, field.y * np.abs(field.side) + 0.0, *field.systematic]
        keys = np.column_stack([field.setting, column.ravel(), *errors])
        _, first, cell = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return cls(field, columns, field.setting[first], column.ravel()[first], cell.ravel())

    def __len__(self) -> int:
        return len(self.setting)

    @property
    def output(self) -> IntArray:
        return self.columns.output[self.column]

    def each(self, values: Array) -> Array:
        """For each cell, a value (n, ...) that all its measurements share."""
        return values[np.unique(self.cell, return_index=True)[1]]

    def blocks(self, kind: IntArray) -> list[IntArray]:
        """The cells of each setting and `kind`."""
        order = np.lexsort((kind, self.setting))
        return np.split(order, np.flatnonzero(np.diff(self.setting[order]) | np.diff(kind[order])) + 1)

    @cached_property
    def values(self) -> Array:
        """The measurements on the latent scale."""
        return linked(self.field.y, self.field.kind)

    @cached_property
    def _averaged(self) -> tuple[Array, sparse.csr_array]:
        y, noise = self.values, self.field.noise
        if noise is not None and noise.ndim == 2:  # generalised least squares
            root = linalg.cholesky(noise, lower=True)
            design = linalg.solve_triangular(root, np.eye(len(self))[self.cell], lower=True)
            back = np.linalg.inv(np.linalg.qr(design, mode="r"))
            covariance = back @ back.T
            mean = covariance @ (design.T @ linalg.solve_triangular(root, y, lower=True))
            return mean, sparse.csr_array(covariance)
        weights = np.ones(len(y)) if noise is None else noise**-2.0
        total = np.bincount(self.cell, weights)
        return np.bincount(self.cell, weights * y) / total, sparse.diags_array(1 / total, format="csr")

    @property
    def y(self) -> Array:
        """The mean of each cell's replicates, on the latent scale."""
        return self._averaged[0]

    @property
    def noise(self) -> sparse.csr_array:
        """The covariance of those means, a sparse matrix. Noise that is not known counts as one."""
        return self._averaged[1]

    def scatter(self, outputs: int) -> Array:
        """For each output, the normal replicates' sum of squares about their means and its degrees of freedom."""
        output, is_normal = self.field.output, ~self.field.is_site
        squares = np.bincount(output, is_normal * (self.values - self.y[self.cell]) ** 2, outputs)
        dof = np.bincount(output, is_normal, outputs) - np.bincount(
            self.output, self.each(is_normal), outputs
        )
        return np.column_stack([squares, dof])
