"""Whole PyMC models. Each is built apart from any model that the user has open."""

from collections.abc import Collection
from typing import NamedTuple

import pymc as pm
import pytensor
import xarray as xr

from bayesfgp.model.graph.coefficients import Coefficients
from bayesfgp.model.graph.correlation import asked_shape, theta_variable
from bayesfgp.model.graph.levels import check_used
from bayesfgp.model.graph.likelihood import SampledVariables, stack_likelihood
from bayesfgp.model.graph.stacked import add_dims, shares
from bayesfgp.model.graph.variables import HIDDEN, shape_of
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import RENAMED, Submodel
from bayesfgp.support.errors import warn
from bayesfgp.support.names import listing


class Graph(NamedTuple):
    """A `pm.Model`. `reads` names its variable for each entry of a process's sample, such as "theta" or "beta"."""

    model: pm.Model
    reads: dict[str, str]
    stack: Stack

    def is_shown(self, name: str) -> bool:
        """Whether a variable adds anything to a trace that has the parameters in their natural units."""
        blocks = self.stack.first.process.parameters
        parameters = {*blocks.slices, *(block.unconstrained_name for block in blocks)}
        parameters |= {*self.reads, *self.reads.values(), "log_sigma2", "standard_beta"}
        return name not in parameters and not name.startswith(HIDDEN)


def _reads(sampled: SampledVariables) -> dict[str, str]:
    variables = {"beta": sampled.beta, "sigma2": sampled.sigma2, "mixing": sampled.mixing}
    reads = {key: variable.name for key, variable in variables.items() if variable is not None}
    return reads if sampled.root is None else {**reads, "covariance": "covariance_used"}


class _Renaming(pm.Model):
    """A model in which some variables have the prefix `RENAMED`. They can still be looked up without it."""

    def __init__(self, renamed: Collection[str]) -> None:
        super().__init__(model=None)
        self._renamed = renamed

    def name_for(self, name: str) -> str:
        return super().name_for(RENAMED + name if name in self._renamed else name)


def build_graph(stack: Stack, renamed: Collection[str] = ()) -> Graph:
    """The model of all the processes together."""
    with _Renaming(renamed) if renamed else pm.Model(model=None) as model:
        add_dims(stack.coords)
        value, sampled = stack_likelihood(stack, theta_variable(stack))
        pm.Potential("log_marginal_likelihood", value)
        check_used(stack)
    return Graph(model, {"theta": "theta", **_reads(sampled)}, stack)


def model_for_trace(stack: Stack, posterior: xr.Dataset) -> pm.Model:
    """The model in which each name that the `posterior` has too stands for the same values, with the same dims.

    PyMC reads a trace by name alone, for deterministics as well as free variables.
    """
    model = build_graph(stack).model
    named = [one for one in (*model.free_RVs, *model.deterministics) if one.name in posterior]
    # The model has a basis's β and σ² for each direction, and the trace for each output.
    differing = {"beta", "sigma2"} if stack.first.process.is_direction else set()
    differing |= {one.name for one in named if shape_of(one) != posterior[one.name].shape[2:]}
    if renamed := [one.name for one in named if one.name in differing or RENAMED + one.name in posterior]:
        model = build_graph(stack, renamed).model
    with model:
        for name in model.named_vars.keys() & posterior.data_vars.keys():
            dims = model.named_vars_to_dims[name] = posterior[name].dims[2:]
            add_dims({dim: posterior[dim].values.tolist() for dim in dims if dim not in model.coords})
    if lacking := [one.name for one in model.free_RVs if one.name not in posterior]:
        warn(
            f"This emulator's trace has no draws of {listing(lacking)}, so PyMC would take them from their priors "
            "if it were given that trace with this model. Fit again, or sample this model yourself."
        )
    return model


def coefficient_graph(submodel: Submodel) -> Graph:
    """The model of β and σ² alone. θ is its shared variable "theta"."""
    stack = Stack([submodel])
    with pm.Model(model=None) as model:
        value, sampled = stack_likelihood(stack, pytensor.shared(submodel.process.parameters.mean, "theta"))
        pm.Potential("log_marginal_likelihood", value)
    return Graph(model, _reads(sampled), stack)


def shares_variables(stack: Stack) -> bool:
    """Whether a prior function of the user's ties the processes together."""
    beta = Coefficients(stack).beta_shape
    shapes = {block.name: asked_shape(stack, block) for block in stack.first.process.parameters}
    shapes |= {"beta": beta, "sigma2": beta[1:]}
    with pm.Model(model=None, coords=build_graph(stack).model.coords):
        return any(shares(stack, name, shape, axis=int(name == "beta")) for name, shape in shapes.items())
