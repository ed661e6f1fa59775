"""Whole PyMC models. Each is built apart from any model that the user has open."""

from typing import Any, NamedTuple

import pymc as pm
import pytensor

from bayesfgp.model.graph.coefficients import Coefficients
from bayesfgp.model.graph.correlation import asked_shape, theta_variable
from bayesfgp.model.graph.levels import check_used
from bayesfgp.model.graph.likelihood import SampledVariables, stack_likelihood
from bayesfgp.model.graph.stack import Stack
from bayesfgp.model.graph.variables import HIDDEN
from bayesfgp.model.submodel import Submodel


class Graph(NamedTuple):
    """A `pm.Model`. `reads` names its variable for each entry of a process's sample, such as "theta" or "beta"."""

    model: Any
    reads: dict[str, str]
    stack: Stack

    def is_shown(self, name: str) -> bool:
        """Whether a variable adds anything to a trace that has the parameters in their natural units."""
        blocks = self.stack.first.process.parameters
        parameters = {
            *self.reads,
            *self.reads.values(),
            *blocks.slices,
            *(block.unconstrained_name for block in blocks),
        }
        return name not in {*parameters, "log_sigma2", "standard_beta"} and not name.startswith(HIDDEN)


def _reads(sampled: SampledVariables) -> dict[str, str]:
    reads = {
        key: getattr(sampled, key).name
        for key in ("beta", "sigma2", "mixing")
        if getattr(sampled, key) is not None
    }
    return reads if sampled.root is None else {**reads, "covariance": "covariance_used"}


def build_graph(stack: Stack) -> Graph:
    """The model of all the processes together."""
    # A new stack adds its dimension to the new model.
    stack = Stack(stack.submodels, stack.structure, stack.labels)
    with pm.Model(model=None) as model:
        value, sampled = stack_likelihood(stack, theta_variable(stack))
        pm.Potential("log_marginal_likelihood", value)
        check_used(stack)
    return Graph(model, {"theta": "theta", **_reads(sampled)}, stack)


def coefficient_graph(submodel: Submodel) -> Graph:
    """The model of β and σ² alone. θ is its shared variable "theta"."""
    stack = Stack([submodel])
    with pm.Model(model=None) as model:
        value, sampled = stack_likelihood(stack, pytensor.shared(submodel.process.parameters.mean, "theta"))
        pm.Potential("log_marginal_likelihood", value)
    return Graph(model, _reads(sampled), stack)


def shares_variables(stack: Stack) -> bool:
    """Whether a prior function of the user's ties the processes together."""
    coefficients = Coefficients(stack)
    with pm.Model(model=None, coords=build_graph(stack).model.coords):
        return (
            any(
                stack.shares(block.name, asked_shape(stack, block))
                for block in stack.first.process.parameters
            )
            or stack.shares("beta", coefficients.beta_shape, axis=1)
            or stack.shares("sigma2", coefficients.beta_shape[1:])
        )
