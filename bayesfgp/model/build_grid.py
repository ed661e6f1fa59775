"""The process of the Kronecker structure."""

import math

import numpy as np

from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Categorical, Continuous, Functional, Space
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import Gaussian, Kernel
from bayesfgp.gp.processes.grid import GridProcess
from bayesfgp.gp.solvers.grid import Axis
from bayesfgp.model.structures import Kronecker
from bayesfgp.model.terms import independent
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

_INDEX_FLOOR = 1e-8  # condition numbers multiply across the factors
_SCALE_SPLINES = 6  # enough for a rise and a fall along the index. Each is one more parameter to sample.
_MOST_DENSE_POINTS = 5000  # a matrix over so many takes 200 MB, and is factorised at every gradient


def unit_index(points: Array) -> Array:
    """An index scaled to [0, 1]."""
    return (points - points[0]) / (np.ptp(points) or 1)


def _axes(structure: Kronecker, layout: Layout) -> list[Axis]:
    if structure.kernel.additive or structure.kernel.detail:
        raise InputError("The kernel of an index has only one term. Leave out +additive and +detail.")
    axes = []
    for dim in layout.dims:
        if dim == "output":
            names = tuple(str(k) for k in range(len(layout.output_names)))
            levels = Categorical("output", names, correlation="full" if len(names) <= 6 else "exchangeable")
            covariance = Covariance.of(Gaussian(), Space([levels]), _INDEX_FLOOR)
            axes.append(Axis("output", covariance, np.arange(len(names))[:, None] * 1.0))
        else:
            name = "index" if dim == layout.index_dims[0] else "index2"
            covariance = Covariance.of(structure.kernel, Space([Continuous(name, 0, 1)]), _INDEX_FLOOR)
            axes.append(Axis(name, covariance, unit_index(layout.coords[dim])[:, None]))
    return axes


def _scale_basis(structure: Kronecker, axes: list[Axis]) -> Array:
    """Rows whose combination is the log scale: a level for each curve, and cubic splines along each index."""
    lengths, rows = [len(axis.points) for axis in axes], []
    for k, axis in enumerate(axes):
        if axis.name == "output":
            own = np.eye(lengths[k])
        elif structure.varying_scale and lengths[k] >= 2 * _SCALE_SPLINES:
            own = Functional("scale", _SCALE_SPLINES).basis(axis.points[:, 0]).T
        else:
            own = np.array([np.ones(lengths[k]), axis.points[:, 0]])[: 2 if structure.varying_scale else 1]
        # σ² holds the overall level, so the rows are centred and one is dropped.
        own = (own - own.mean(axis=1, keepdims=True))[1:]
        rows.append(np.tile(np.repeat(own, math.prod(lengths[k + 1 :]), axis=1), math.prod(lengths[:k])))
    return np.vstack(rows)


def grid_processes(structure: Kronecker, training: TrainingSet, kernel: Kernel) -> list[GridProcess]:
    """The one process, over every output of one curve that varies, or over the whole grid of a map."""
    layout, varying = training.layout, training.varying
    if not layout.is_grid:
        cure = (
            "For a mesh or a mask, use 'basis' or 'regional'."
            if layout.is_curve
            else "Give their grid with `index=`."
        )
        raise InputError(f"The Kronecker structure needs curves or whole maps. {cure}")
    if "beta" in training.options.priors:
        raise InputError(
            "The Kronecker structure has a flat prior on beta. Use structure='shared' to set one."
        )
    columns, constant = np.arange(layout.size), np.setdiff1d(np.arange(layout.size), varying)
    if len(layout.dims) == 1:  # one curve may simply skip its constant points; a map must keep its grid
        layout = layout.with_index(layout.coords[layout.dims[0]][varying])
        columns = varying
        constant = constant[:0]
    axes = _axes(structure, layout)
    # Curves in different units start from their own spreads, so that the units do not matter.
    units = training.spread[columns]
    units = np.where(units > 0, units, units.max()) / units.max()
    process = GridProcess(
        "outputs",
        training.covariance(kernel),
        training.terms,
        training.conjugate(1),
        columns,
        tuple(axes),
        _scale_basis(structure, axes),
        structure.white_noise,
        training.effect_terms,
        training.profiles[:, columns],
        constant,
        units,
    )
    if any(len(axis.points) > _MOST_DENSE_POINTS and not process.grid.is_markov(axis) for axis in axes):
        raise InputError(
            f"An index of more than {_MOST_DENSE_POINTS:,} points needs the exponential kernel and no white "
            "noise. Use Kronecker('exponential'), or structure='basis'."
        )
    f, seen = training.terms(training.x), np.unique(~np.isnan(training.y[:, columns]).T, axis=0)
    if not all(all(independent(f[rows])) for rows in seen):
        raise InputError(
            f"Too few runs reach some points of the index to estimate {f.shape[1]} trend terms there. "
            "Use fewer terms, or cut the index short."
        )
    return [process]
