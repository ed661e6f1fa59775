"""The variables of θ."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfgp.gp.kernels.parameters import Parameter
from bayesfgp.model.default_prior import DefaultPrior
from bayesfgp.model.graph.levels import hyperparameters
from bayesfgp.model.graph.stacked import add_dim, add_dims, own_variable
from bayesfgp.model.hierarchy import Level
from bayesfgp.model.priors import JointlyRobust, Pooled
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import block_coords
from bayesfgp.support.arrays import IntArray
from bayesfgp.support.errors import InputError


def asked_shape(stack: Stack, block: Parameter) -> tuple[int, ...]:
    """The shape that a user's prior on a block must have."""
    count = len(stack.first.free_entries(block))
    return stack.shape if stack.shape and not block.labels else (*stack.shape, count)


def _variable(stack: Stack, block: Parameter, free: IntArray, robust: bool) -> pt.TensorVariable:
    """A block's free entries on the unconstrained scale. A block with no labels has no axis of its own."""
    first, name, prior = stack.first, block.unconstrained_name, stack.first.sampled.get(block.name)
    places = first.process.parameters.slices[block.name].start + (free if block.labels else free[0])
    bounds = first.limits.lower[places], first.limits.upper[places]
    own_dims, priors = add_dims(first.free_coords(block)), [one.process.prior for one in stack.submodels]
    shape, dims = (*stack.shape, *np.shape(places)), (*stack.coords, *own_dims) or None
    means, sds = (np.array(side)[:, places].reshape(shape) for side in zip(*priors, strict=True))
    default, is_bounded = DefaultPrior(means, sds), np.isfinite(bounds).any()
    if is_bounded and (prior is not None or robust):
        raise InputError(f"{block.name!r} has both bounds and a prior. Bound the prior, with pm.Truncated.")
    if robust:
        return pm.Flat(name, shape=shape, dims=dims, initval=default.mean)
    if isinstance(prior, Pooled):
        each = {"shape": stack.shape, "dims": tuple(stack.coords) or None}
        centre = pm.Normal(f"{name}_mean", block.mean, 1.2, **each)
        spread = pm.HalfNormal(f"{name}_sd", prior.spread, **each)
        across = (..., None) if block.labels else ...
        return pm.Normal(name, centre[across], spread[across], shape=shape, dims=dims)
    if prior is not None:
        asked = asked_shape(stack, block)
        value = own_variable(stack, block.name, asked, dims if asked == shape else None)
        return block.unconstrained(value, pt)
    ends = default.ends(*bounds) if is_bounded else None
    if stack.is_hierarchy:
        default = DefaultPrior(*hyperparameters(stack, Level.of(block), np.shape(places), own_dims))
    return default.variable(name, ends, shape=shape, dims=dims)


def theta_variable(stack: Stack) -> pt.TensorVariable:
    """θ, after an axis for the processes if they are several."""
    model, first, pieces = pm.modelcontext(None), stack.first, []
    prior, parameters = first.sampled.get("length_scale"), first.process.parameters
    # The jointly robust prior covers the nugget too, unless that has a prior of its own.
    covered = set()
    if isinstance(prior, JointlyRobust):
        covered = {"length_scale"} if "nugget" in first.sampled else {"length_scale", "nugget"}
    logs: dict[str, pt.TensorVariable] = {}
    for block in parameters:
        held, free = first.limits.held[parameters.slices[block.name]], stack.first.free_entries(block)
        piece = pt.constant(np.tile(np.where(np.isnan(held), 0, held), (*stack.shape, 1)))
        if len(free):
            entries = _variable(stack, block, free, block.name in covered).reshape((*stack.shape, len(free)))
            logs[block.name] = entries
            piece = entries if len(free) == len(held) else pt.set_subtensor(piece[..., free], entries)
            if model.name_for(block.name) not in model.named_vars:
                dims = (*stack.coords, *add_dims(block_coords(block)))
                natural = block.natural(piece if block.labels else piece[..., 0], pt)
                pm.Deterministic(block.name, natural, dims=dims or None)
        pieces.append(piece.astype("float64"))
    if isinstance(prior, JointlyRobust):
        logs = {name: logs[name] for name in covered & logs.keys()}
        runs, inputs = len(first.x), len(first.process.covariance.space)
        pm.Potential("jointly_robust", _jointly_robust(prior, logs, runs, inputs))
    dims = (*stack.coords, *add_dim("theta_entry", parameters.labels))
    return pm.Deterministic("theta", pt.concatenate(pieces, axis=-1), dims=dims)


def _jointly_robust(
    prior: JointlyRobust, logs: dict[str, pt.TensorVariable], runs: int, inputs: int
) -> pt.TensorVariable:
    spacing = runs ** (-1 / inputs)
    rate = spacing * (prior.a + inputs) if prior.b is None else prior.b
    # The density is over 1/ℓ and η, and the variables are log ℓ and log η.
    total = spacing * pt.exp(-logs["length_scale"]).sum(axis=-1)
    jacobian = -logs["length_scale"].sum()
    if "nugget" in logs:
        total += pt.exp(logs["nugget"]).sum(axis=-1)
        jacobian += logs["nugget"].sum()
    return pt.sum(prior.a * pt.log(total) - rate * total) + jacobian
