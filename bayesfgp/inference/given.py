"""Draws that did not come from `fit`: those of a user's own sampler, or of the prior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.densities import Draws
from bayesfgp.inference.joint import split, whole_draws
from bayesfgp.inference.samplers.modes import Mode
from bayesfgp.model.graph.build import Graph
from bayesfgp.model.graph.variables import shape_of
from bayesfgp.model.submodel import RENAMED
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.prior import Prior
from bayesfgp.posterior.subset import spread_runs
from bayesfgp.support.arrays import SAMPLE_DIMS, Array
from bayesfgp.support.compat import as_datatree
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_FEWEST_DRAWS = 4  # a chain: R-hat splits each in two, and needs a variance of each half


def _groups(trace: object) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics. A point, as from `find_MAP`, is one draw."""
    if isinstance(trace, xr.Dataset):
        return trace, xr.Dataset()
    if isinstance(trace, xr.DataTree) or hasattr(trace, "to_datatree"):
        tree = as_datatree(trace)
        if "posterior" not in tree.children:
            return tree.to_dataset(), xr.Dataset()
        statistics = tree["sample_stats"].to_dataset() if "sample_stats" in tree.children else xr.Dataset()
        return tree["posterior"].to_dataset(), statistics
    if isinstance(trace, Mapping):
        arrays = {name: np.asarray(value)[None, None] for name, value in trace.items()}
        dims = {name: [f"{name}_dim_{k}" for k in range(own.ndim - 2)] for name, own in arrays.items()}
        return xr.Dataset({name: ((*SAMPLE_DIMS, *dims[name]), arrays[name]) for name in trace}), xr.Dataset()
    raise InputError(f"Give the result of a PyMC sampler or of pm.find_MAP, not {trace!r:.60}.")


def _values(model: pm.Model, posterior: xr.Dataset, name: str) -> Array:
    """A variable's draws, which must have the shape and the labels that it has in the model."""
    given, shape = posterior[name].transpose(*SAMPLE_DIMS, ...), shape_of(model[name])
    dims = model.named_vars_to_dims.get(name, ())
    if dims and set(dims) <= set(given.dims):
        given = given.transpose(*SAMPLE_DIMS, *dims)
        labelled = [dim for dim in dims if dim in given.coords and given.sizes[dim] == len(model.coords[dim])]
        unlike = [dim for dim in labelled if [*map(str, given[dim].values)] != [*map(str, model.coords[dim])]]
        if unlike:
            raise InputError(
                f"The draws of {name!r} have other labels along {listing(unlike)}. Sample `spec.model` itself."
            )
    if given.shape[2:] != shape:
        raise InputError(
            f"The draws of {name!r} have shape {given.shape[2:]}, not {shape}. Sample `spec.model` itself."
        )
    if np.isnan(given.values).any():
        raise InputError(
            f"Some draws of {name!r} are NaN, as when sampling is cut short. Drop them, or sample again."
        )
    return np.asarray(given.values, dtype=float)


def read_variables(model: pm.Model, names: list[str], posterior: xr.Dataset) -> dict[str, Array]:
    """Their draws. Where the sampler did not record them, they are worked out from the free variables."""
    if all(name in posterior for name in names):
        return {name: _values(model, posterior, name) for name in names}
    outputs = [model[name] for name in names]
    free = [one for one in ancestors(outputs, blockers=model.free_RVs) if one in model.free_RVs]
    if lacking := [variable.name for variable in free if variable.name not in posterior]:
        raise InputError(
            f"The trace has no draws of {listing(lacking)}. Sample `spec.model`, and keep all its variables."
        )
    inputs = [variable.type() for variable in free]
    graphs = clone_replace(outputs, dict(zip(free, inputs, strict=True)))
    function = pytensor.function(inputs, graphs, mode="FAST_COMPILE", allow_input_downcast=True)
    values = [_values(model, posterior, variable.name) for variable in free]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    rows = [function(*(own[at] for own in values)) for at in np.ndindex(shape)]
    columns = (np.array(column, dtype=float) for column in zip(*rows, strict=True))
    return {name: own.reshape(*shape, *own.shape[1:]) for name, own in zip(names, columns, strict=True)}


def read_trace(trace: object) -> tuple[xr.Dataset, dict[str, Array]]:
    """The posterior of a sampler's result, and those of its statistics that have one number a draw."""
    posterior, reported = _groups(trace)
    if not set(SAMPLE_DIMS) <= set(posterior.dims):
        raise InputError(
            "The trace has no posterior with the dimensions 'chain' and 'draw'. Give what `pm.sample` returns."
        )
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    return posterior, {
        str(name): own.values
        for name, own in reported.items()
        if own.dims == SAMPLE_DIMS and own.shape == shape and own.dtype.kind in "fiub"
    }


def given_draws(graph: Graph, trace: object) -> tuple[list[Draws], str]:
    """Each process's draws from a sampler's result, and the method that they are put down to."""
    posterior, statistics = read_trace(trace)
    model, shape = graph.model, (posterior.sizes["chain"], posterior.sizes["draw"])
    # Draws of an emulator's model have a prefix on some names.
    renamed = {RENAMED + name: name for name in model.named_vars if RENAMED + name not in model}
    posterior = posterior.assign({name: posterior[own] for own, name in renamed.items() if own in posterior})
    values = read_variables(model, list(graph.reads.values()), posterior)
    for name in filter(posterior.__contains__, model.named_vars):
        if graph.is_shown(name):
            values[name] = posterior[name].transpose(*SAMPLE_DIMS, ...).values
        elif model[name] in model.free_RVs:
            values[name] = _values(model, posterior, name)
    method = "nuts" if "diverging" in statistics else "given"
    if shape == (1, 1):
        method, statistics = "map", {}
    elif shape[1] < _FEWEST_DRAWS:
        raise InputError(
            f"The trace has only {shape[1]} draws a chain. Give at least {_FEWEST_DRAWS}, or one point."
        )
    else:
        statistics.setdefault("diverging", np.zeros(shape, dtype=bool))
    return split(whole_draws(graph, values, statistics), graph.stack), method


def about(candidate: Candidate, draws: list[Draws]) -> Candidate:
    """The candidate, with the draws' medians in place of its modes."""
    pairs = zip(candidate.submodels, draws, strict=True)
    points = [np.median(own.samples["theta"], axis=(0, 1))[submodel.limits.free] for submodel, own in pairs]
    return replace(candidate, modes=tuple(Mode(point, np.nan) for point in points))


def prior_of(candidate: Candidate, graph: Graph, count: int, rng: np.random.Generator) -> Prior:
    """The model at `count` draws of its prior."""
    try:
        drawn = pm.draw([graph.model[name] for name in graph.reads.values()], count, rng, mode="FAST_COMPILE")
    except NotImplementedError:
        raise InputError(
            "A prior is improper, like pm.Flat or 'jointly_robust'. Give one that can be drawn from."
        ) from None
    samples = {key: np.asarray(own, dtype=float)[None] for key, own in zip(graph.reads, drawn, strict=True)}
    each = tuple(own.flat(np.arange(count)) for own in split(Draws(samples), graph.stack))
    training = candidate.training
    y = np.where(np.isnan(training.y), np.nanmean(training.y, axis=0), training.y)
    model = Model(candidate.processes, each, np.zeros(y.shape, dtype=bool), np.empty((count, 0)))
    seed = int(rng.integers(2**32))
    prior = Prior(training.space, training.x, y, training.offset, training.scales, (model,), seed=seed)
    return cast(Prior, replace(prior, subset=spread_runs(prior, rng)).dense) if prior.neighbours else prior
