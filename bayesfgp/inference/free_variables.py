"""The free variables of a fit's PyMC model, in its trace. PyMC draws from the prior any that it does not find there."""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.densities import Draws, draws_of
from bayesfgp.inference.joint import labelled
from bayesfgp.model.hierarchy import standards
from bayesfgp.model.priors import JointlyRobust, Pooled
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import RENAMED
from bayesfgp.support.arrays import SAMPLE_DIMS, Array


def marked(values: xr.DataArray) -> xr.DataArray:
    """With the attribute that tells a summary that this is another form of a parameter which it lists already."""
    return values.assign_attrs(restates="a parameter, in the form that the PyMC model samples")


def with_variables(posterior: xr.Dataset, further: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """The posterior with those of a model's variables that it lacks.

    A variable or a dimension whose name it uses for other values gets the prefix `RENAMED`.
    """
    for name, values in further.items():
        own = posterior.get(name)
        if own is None or own.shape != values.shape or not np.allclose(own, values, atol=0):
            known = [dim for dim in values.dims[2:] if dim in posterior.variables]
            clashing = [dim for dim in known if not np.array_equal(posterior[dim], values[dim])]
            values = values.rename({dim: f"{RENAMED}{dim}" for dim in clashing})
            posterior = posterior.assign({name if own is None else RENAMED + name: values})
    return posterior


def with_unconstrained(posterior: xr.Dataset, stack: Stack) -> xr.Dataset:
    """With the free variables of θ under our own priors, which follow from its natural values and need no PyMC."""
    further, submodel = {}, stack.first
    for block in submodel.process.parameters:
        name, prior = block.unconstrained_name, submodel.sampled.get(block.name)
        free, natural = submodel.free_entries(block), posterior[block.name]
        is_recorded = name != block.name and name in posterior
        if is_recorded or not len(free) or not isinstance(prior, Pooled | JointlyRobust | None):
            continue
        values = natural.copy(data=block.unconstrained(natural.values))
        for dim in submodel.free_coords(block):
            values = values.isel({block.dim: free}).rename({block.dim: dim})
        if stack.shape == (1,):  # a hierarchy of one process has an axis that its trace lacks
            values = values.expand_dims(dict(stack.coords), axis=len(SAMPLE_DIMS))
        further[name] = marked(values)
    return with_variables(posterior, further)


def with_standardised(posterior: xr.Dataset, stack: Stack) -> xr.Dataset:
    """With β and σ² in the units of a hierarchy across outputs, for a file that has only their upper levels."""
    terms, columns = stack.first.process.terms.names, [one.process.columns[0] for one in stack.submodels]
    offset, scale = standards(stack.structure, terms, [one.process.targets(one.y)[1] for one in stack.owners])
    shape, further = (posterior.sizes["chain"], posterior.sizes["draw"]), {}
    if "beta_mean" in posterior and "standard_beta" not in posterior:
        beta = posterior["beta"].values.reshape(*shape, len(terms), -1)[..., columns]
        further["standard_beta"] = marked(draws_of((beta - offset) / scale, {"term": terms} | stack.coords))
    if "log_sigma2_mean" in posterior and "log_sigma2" not in posterior:
        sigma2 = posterior["sigma2"].values.reshape(*shape, -1)[..., columns]
        further["log_sigma2"] = marked(draws_of(np.log(sigma2 / scale**2), stack.coords))
    return with_variables(posterior, further)


def pymc_groups(posterior: xr.Dataset, candidate: Candidate, draws: list[Draws]) -> dict[str, xr.Dataset]:
    """The "posterior" with the free variables that PyMC's models gave, laid out as in the model of all the processes.

    Any data that a user's priors read go in "constant_data". PyMC would otherwise take them to have changed, and draw
    afresh whatever depends on them.
    """
    if not (parts := [own.free for own in draws if own.free]):
        return {"posterior": posterior}
    from bayesfgp.inference.samplers.density import compiling
    from bayesfgp.model.graph.build import build_graph
    from bayesfgp.model.graph.variables import data_of, shape_of

    with compiling():
        model, values = build_graph(candidate.stack).model, {}
        shapes = {variable.name: shape_of(variable) for variable in model.free_RVs}
    for name, shape in shapes.items():
        if name in parts[0] and len(parts) * parts[0][name][0, 0].size == np.prod(shape):
            values[name] = _side_by_side([own[name] for own in parts], shape)
        elif len(parts) > 1 and (called := re.fullmatch(r"part(\d+)::(.*)", name)):
            values[name] = parts[int(called[1])][called[2]]
    further = {name: marked(labelled(model, name, own)) for name, own in values.items()}
    groups = {"posterior": with_variables(posterior, further), "constant_data": data_of(model)}
    return {name: group for name, group in groups.items() if group.variables}


def _side_by_side(parts: list[Array], shape: tuple[int, ...]) -> Array:
    """Each process's draws of a variable, joined along the axis of its `shape` that runs over the processes."""
    own = parts[0].shape[2:]
    axis = next((k for k, length in enumerate(own) if length != shape[k]), len(own))
    if len(own) < len(shape):  # they lack that axis
        axis = next((k for k in range(len(shape)) if (*shape[:k], *shape[k + 1 :]) == own), 0)
    return np.stack(parts, axis=2 + axis).reshape(*parts[0].shape[:2], *shape)
