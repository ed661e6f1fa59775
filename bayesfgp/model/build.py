"""From a structure and a kernel to the processes that are fitted."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesfgp.data.runs.labelled import by_label
from bayesfgp.gp.kernels.families import Kernel
from bayesfgp.gp.processes.dense import DenseProcess
from bayesfgp.gp.processes.latent import LatentProcess
from bayesfgp.gp.processes.process import Process
from bayesfgp.gp.processes.projection import Projection
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.model.build_grid import grid_processes
from bayesfgp.model.known_noise import with_known_noise
from bayesfgp.model.priors import Normal, ScaledInvChi2
from bayesfgp.model.regions import regions_of
from bayesfgp.model.structures import (
    Basis,
    Coregional,
    Hierarchical,
    Independent,
    Kronecker,
    Regional,
    Separable,
    Shared,
    Structure,
)
from bayesfgp.model.terms import independent
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import Array, IntArray, evenly
from bayesfgp.support.checks import as_numbers
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_MOST_INDEPENDENT = 2000  # each is a fit of its own, and a factorisation at every draw of every prediction
# The remainder's outputs are worth only a handful of independent ones, so this many tell as much of θ as all.
_REMAINDER_OUTPUTS = 128


def _dense(
    training: TrainingSet, name: str, kernel: Kernel, columns: IntArray, **fields: Any
) -> DenseProcess:
    prior = Conjugate() if "projection" in fields else training.conjugate(training.layout.size).take(columns)
    process = DenseProcess(name, training.covariance(kernel), training.terms, prior, columns, **fields)
    if training.slopes is not None:
        slopes, projection = training.slopes.of_outputs(columns), process.projection
        process = replace(process, slopes=slopes if projection is None else projection.of_slopes(slopes))
    return _guarded(with_known_noise(process, training), training)


def _guarded(process: DenseProcess, training: TrainingSet) -> DenseProcess:
    """The process, once its trend is known to leave something to estimate in every target."""
    rows, targets = process.targets(training.y)
    f, seen = training.terms(training.x[rows]), ~np.isnan(targets)
    if (process.conjugate.beta_mean is None and not seen.all()) or len(rows) < len(training.x):
        is_enough = [own.sum() > f.shape[1] and all(independent(f[own])) for own in seen.T]
        if short := [j for j, enough in enumerate(is_enough) if not enough]:
            raise InputError(
                f"Output {listing(training.layout.labels[process.columns[j]] for j in short)} has too few runs to "
                f"estimate a trend with {f.shape[1]} terms. Use fewer terms, or remove that output."
            )
    # Where the trend fits exactly, the sum of squares is zero and its logarithm undefined. Rounding's size stands in.
    size = np.nanmax(np.abs(targets), axis=0)
    left = np.nanmax(np.abs(targets - f @ process.conjugate.centre(f, targets)), axis=0)
    if process.conjugate.known is None and process.conjugate.squares is None and np.any(left < 1e-14 * size):
        return replace(process, conjugate=replace(process.conjugate, squares=(1e-15 * size) ** 2))
    return process


def _shared(structure: Shared, training: TrainingSet, kernel: Kernel) -> list[DenseProcess]:
    return [_dense(training, "outputs", kernel, training.varying, coupled=structure.joint)]


def _independent(_: Structure, training: TrainingSet, kernel: Kernel) -> list[DenseProcess]:
    if len(training.varying) > _MOST_INDEPENDENT:
        raise InputError(
            f"{len(training.varying):,} independent emulators are too many; the limit is {_MOST_INDEPENDENT:,}. "
            "Use structure='basis' or 'shared'."
        )
    return [_dense(training, training.layout.labels[j], kernel, np.array([j])) for j in training.varying]


def _separable(structure: Separable, training: TrainingSet, kernel: Kernel) -> list[DenseProcess]:
    process, y = _dense(training, "outputs", kernel, training.varying), training.y[:, training.varying]
    if structure.is_sampled:
        return [process]
    m, spare = y.shape[1], len(y) - len(training.terms)
    standard = np.nan_to_num((y - np.nanmean(y, axis=0)) / np.nanstd(y, axis=0))
    cure = "Use structure='basis', 'shared' or 'low_rank'."
    if m >= spare:
        raise InputError(f"A full covariance among {m} outputs needs more than {len(y)} runs. {cure}")
    if structure.prior == "jeffreys" and np.linalg.matrix_rank(standard, tol=1e-8) < m:
        raise InputError(f"A full covariance among outputs that repeat each other is singular. {cure}")
    prior = replace(process.conjugate, matrix=True)
    if structure.prior == "inverse_wishart":
        dof = float(as_numbers(structure.dof or m + 1, (), "The inverse Wishart's dof"))
        if dof <= m - 1:
            raise InputError(f"An inverse Wishart for {m} outputs needs dof above {m - 1}, not {dof:g}.")
        scale = np.nanvar(training.y, axis=0) if structure.scale is None else structure.scale
        scale = by_label(scale, {"output": training.layout.labels}, what := "The inverse Wishart's scale")
        scale = as_numbers(scale, (training.layout.size,), what)[training.varying]
        prior = replace(prior, dof=dof, squares=as_numbers(scale, (m,), "That scale", positive=True))
    return [replace(process, conjugate=prior)]


def _basis(structure: Basis | Coregional, training: TrainingSet, kernel: Kernel) -> list[DenseProcess]:
    columns = training.varying
    y, scale = training.y[:, columns], training.spread[columns]
    centre = y.mean(axis=0) if len(training.terms) else 0.0
    _, values, directions = np.linalg.svd((y - centre) / scale, full_matrices=False)
    directions *= np.sign(directions[np.arange(len(values)), np.argmax(np.abs(directions), axis=1)])[:, None]
    count = min(structure.directions, int(np.sum(values > 1e-9 * values[0])))
    build = partial(_dense, training, kernel=kernel, columns=columns)
    projections = [Projection(directions[k : k + 1], scale, False) for k in range(count)]
    processes = [build(f"direction {k + 1}", projection=one) for k, one in enumerate(projections)]
    if count < len(columns):
        # Even a remainder that does not vary holds the share of the mean that the directions miss.
        rest = Projection(directions[:count], scale, True)
        spread = np.std(rest.apply(y), axis=0) / scale
        fitted = np.flatnonzero(spread >= 1e-4 * spread.max())
        fitted = fitted[:: math.ceil(len(fitted) / _REMAINDER_OUTPUTS)]
        processes.append(build("remainder", projection=rest, coupled=True, fitted=fitted))
    return processes


def _regional(structure: Regional, training: TrainingSet, kernel: Kernel) -> list[DenseProcess]:
    if not training.layout.is_curve or np.isnan(training.y).any():
        raise InputError(
            "Regions need a field or a map, with all its values in every run. Use structure='shared'."
        )
    return [
        _dense(
            training,
            f"region {k}",
            kernel,
            own,
            coupled=True,
            fitted=evenly(np.arange(len(own)), _REMAINDER_OUTPUTS),
        )
        for k, own in enumerate(regions_of(training, structure.regions), 1)
    ]


def _hierarchical(structure: Hierarchical, training: TrainingSet, kernel: Kernel) -> list[DenseProcess]:
    if structure.directions is None:
        return _independent(structure, training, kernel)
    return _basis(Basis(structure.directions), training, kernel)


def _coregional(structure: Coregional, training: TrainingSet, kernel: Kernel) -> list[DenseProcess]:
    processes = _basis(structure, training, kernel)
    leading = [process for process in processes if process.is_direction]
    directions = np.vstack([process.projection.directions for process in leading if process.projection])
    slopes = training.slopes and training.slopes.of_outputs(training.varying)
    latents = [LatentProcess.of(process, directions, k, slopes) for k, process in enumerate(leading)]
    return [*latents, *processes[len(leading) :]]


def _check(structure: Structure, training: TrainingSet) -> None:
    for name in {"beta", "sigma2"} & {*training.options.priors, *training.options.fixed}:
        prior = training.options.priors.get(name)
        is_sampled = structure.is_hierarchy and not isinstance(prior, Normal | ScaledInvChi2 | None)
        is_covariance = isinstance(structure, Separable) and name == "sigma2"
        if is_covariance or (structure.is_on_basis and not is_sampled):
            raise InputError(
                f"The {structure} has its own prior for {name}. Use structure='shared' to set it."
            )
    if (structure.is_hierarchy or structure.has_loadings) and not training.options.is_bayesian:
        raise InputError(
            f"method={training.options.method!r} would ignore the priors of the {structure}. Use method='map'."
        )
    if len(training.effect_terms) and not isinstance(structure, Kronecker):
        raise InputError("A trend with one coefficient for a whole curve needs structure='kronecker'.")


_BUILDERS: dict[type, Callable[[Any, TrainingSet, Kernel], Sequence[Process]]] = {
    Shared: _shared,
    Independent: _independent,
    Separable: _separable,
    Basis: _basis,
    Regional: _regional,
    Hierarchical: _hierarchical,
    Coregional: _coregional,
    Kronecker: grid_processes,
}


def build_processes(structure: Structure, training: TrainingSet, kernel: Kernel) -> list[Process]:
    """The processes whose sum is this structure."""
    _check(structure, training)
    return list(_BUILDERS[type(structure)](structure, training, kernel))


def anchored(processes: list[Process], theta: Array) -> list[Process]:
    """The processes of a structure that borrows strength, with their priors drawn towards θ."""
    return [replace(one, anchor=theta) if isinstance(one, DenseProcess) else one for one in processes]


def inheriting(process: Process, prior: Array) -> Process:
    """A process of a hierarchy, with this mean and sd (2, size) as the prior of its θ."""
    assert isinstance(process, DenseProcess)
    return replace(process, anchor=None, inherited=prior)
