"""The free variables of a fit's PyMC model, in its trace. PyMC draws from the prior any that it does not find there."""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.densities import Draws
from bayesfgp.inference.joint import labelled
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


def sampled_variables(candidate: Candidate, draws: list[Draws]) -> dict[str, xr.DataArray]:
    """The free variables that PyMC's models gave, laid out as in the one model of all the processes."""
    parts = [own.free for own in draws if own.free]
    if not parts:
        return {}
    from bayesfgp.inference.samplers.density import compiling
    from bayesfgp.model.graph.build import build_graph
    from bayesfgp.model.graph.variables import shape_of

    with compiling():
        model = build_graph(candidate.stack).model
        shapes = {variable.name: shape_of(variable) for variable in model.free_RVs}
    values = {}
    for name, shape in shapes.items():
        if name in parts[0] and len(parts) * parts[0][name][0, 0].size == np.prod(shape):
            values[name] = _side_by_side([own[name] for own in parts], shape)
        elif len(parts) > 1 and (called := re.fullmatch(r"part(\d+)::(.*)", name)):
            values[name] = parts[int(called[1])][called[2]]
    return {name: marked(labelled(model, name, own)) for name, own in values.items()}


def _side_by_side(parts: list[Array], shape: tuple[int, ...]) -> Array:
    """Each process's draws of a variable, joined along the axis of its `shape` that runs over the processes."""
    own = parts[0].shape[2:]
    axis = next((k for k, length in enumerate(own) if length != shape[k]), len(own))
    if len(own) < len(shape):  # they lack that axis
        axis = next((k for k in range(len(shape)) if (*shape[:k], *shape[k + 1 :]) == own), 0)
    return np.stack(parts, axis=2 + axis).reshape(*parts[0].shape[:2], *shape)
