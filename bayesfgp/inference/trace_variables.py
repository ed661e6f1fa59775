"""The trace: every parameter's draws, named and labelled, in ArviZ's layout."""

import re
from functools import partial

import numpy as np
import xarray as xr

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.densities import Draws, draws_of
from bayesfgp.inference.free_variables import pymc_groups, with_variables
from bayesfgp.inference.pooled_coefficients import with_pooled_coefficients
from bayesfgp.model.hierarchy import levels_drawn
from bayesfgp.model.options import POINT_METHODS
from bayesfgp.model.submodel import Submodel, block_coords
from bayesfgp.posterior.model import Model
from bayesfgp.support.arrays import SAMPLE_DIMS, Array
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks, threads_for

# Where processes are sampled apart, their densities and efforts add up. Of any other statistic, the worst counts.
_COMBINED: dict[str, np.ufunc] = dict.fromkeys(("lp", "energy", "n_steps"), np.add)
_COMBINED |= dict.fromkeys(
    ("diverging", "tree_depth", "pareto_k", "repaired", "unreliable", "rough"), np.maximum
)


def _coefficients(
    submodel: Submodel, y: Array, model: Model, draws: Draws, rng: np.random.Generator | None
) -> dict[str, Array]:
    """β and σ² for every draw of θ, on the outputs' scale. They were integrated out, and are drawn here."""
    positions = np.arange(draws.count)
    fillings = positions * len(model) // len(positions) if model.fill.size else np.zeros_like(positions)
    draw = partial(submodel.process.coefficient_draws, submodel.x, rng=rng, profiled=submodel.profiled)
    drawn = [draw(model.outputs(y, k), draws.flat(positions[fillings == k])) for k in np.unique(fillings)]
    joined = {name: np.concatenate([one[name] for one in drawn]) for name in drawn[0]}
    return {name: values.reshape(*draws.shape, *values.shape[1:]) for name, values in joined.items()}


def _dim_of_processes(candidate: Candidate) -> str:
    structure, is_one_each = candidate.structure, len(candidate.processes) == candidate.training.layout.size
    return "output" if structure.is_hierarchy and is_one_each and not structure.is_on_basis else "component"


def _hyperparameters(candidate: Candidate, draws: list[Draws]) -> dict[str, xr.DataArray]:
    """Each block of θ and each other variable, with a dimension for the processes if there are several."""
    variables, parameters = {}, candidate.processes[0].parameters
    naturals = [parameters.natural(own.samples["theta"]) for own in draws]
    names = [process.name for process in candidate.processes]
    several = {_dim_of_processes(candidate): names} if len(draws) > 1 else {}

    def label(name: str, values: list[Array], coords: dict[str, list[str]], dims: list[str]) -> None:
        data = np.stack(values, axis=2) if several else values[0]
        variables[name] = xr.DataArray(data, several | coords, (*SAMPLE_DIMS, *several, *dims))

    for block in parameters:
        coords = block_coords(block)
        label(block.name, [own[block.name] for own in naturals], coords, [*coords])
    for name, values in draws[0].others.items():
        dims = [f"{name}_dim_{k}" for k in range(values.ndim - 2)]
        label(name, [own.others[name] for own in draws], {}, dims)
    return variables


def _on_outputs(candidate: Candidate, values: Array, taken: set[str], **leading: list[str]) -> xr.DataArray:
    array = candidate.training.layout.wrap(values, dict.fromkeys(SAMPLE_DIMS) | leading)
    # netCDF allows few signs in a name, and no dimension may share its name with another or with a variable.
    safe: dict[str, str] = {}
    for dim in candidate.training.layout.index_dims:
        name = re.sub(r"\W", "_", dim)
        name = name if name[:1].isalpha() else f"{name}_index"
        while name in {*taken, *safe.values(), *(other for other in array.dims if other != dim)}:
            name += "_index"
        safe[dim] = name
    return array.reset_coords(drop=True).rename(safe)


def make_trace(
    candidate: Candidate, draws: list[Draws], model: Model, context: Context
) -> dict[str, xr.Dataset]:
    """The groups "posterior" and "sample_stats". For a point estimate, β and σ² are estimates too."""
    training, shape, first = candidate.training, draws[0].shape, candidate.processes[0]
    is_whole = {"beta", "sigma2"} & draws[0].samples.keys()
    if candidate.structure.is_hierarchy and levels_drawn(first) and not is_whole:
        dim = _dim_of_processes(candidate)
        draws = with_pooled_coefficients(candidate, draws, context.rng("pooled"), dim)
    is_point = model.method in POINT_METHODS
    # A process that integrates out its holes draws them afresh; the others use the model's fillings.
    source = model if candidate.filled.any() else model.without_fill()
    tasks = [
        (submodel, training.y, source, own, None if is_point else context.rng("trace", k))
        for k, (submodel, own) in enumerate(zip(candidate.submodels, draws, strict=True))
    ]
    drawn = run_tasks(_coefficients, tasks, context.executor, threads=threads_for(len(training.x)))
    beta = np.zeros((*shape, len(training.terms), training.layout.size))
    sigma2 = np.zeros((*shape, training.layout.size))
    if training.terms.names[:1] == ["1"]:
        beta[:, :, 0] = training.offset
    for process, values in zip(candidate.processes, drawn, strict=True):
        beta[..., process.columns] += values["beta"]
        sigma2[..., process.columns] += values["sigma2"]

    variables = _hyperparameters(candidate, draws)
    taken = {*variables, "beta", "sigma2", "gamma", "psi", "term", "effect", "component", "warped_input"}
    if len(training.terms):
        variables["beta"] = _on_outputs(candidate, beta, taken, term=training.terms.names)
    if first.has_one_variance:
        variables["sigma2"] = draws_of(drawn[0]["sigma2"][..., 0], {})
    else:
        variables["sigma2"] = _on_outputs(candidate, sigma2, taken)
    if "effects" in drawn[0]:
        variables["gamma"] = draws_of(drawn[0]["effects"], {"effect": training.effect_terms.names})
    if "covariance" in drawn[0]:
        labels = [training.layout.labels[j] for j in first.columns]
        variables["psi"] = draws_of(drawn[0]["covariance"], {"psi_row": labels, "psi_column": labels})

    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    posterior = with_variables(xr.Dataset(variables, coords), draws[0].shared)

    sampled = [own.statistics for own in draws if own.statistics]
    statistics = {
        name: (SAMPLE_DIMS, _COMBINED.get(name, np.minimum).reduce([own[name] for own in sampled]))
        for name in draws[0].statistics
    }
    return pymc_groups(posterior, candidate, draws) | {"sample_stats": xr.Dataset(statistics, coords)}
