"""The upper level of a hierarchy: the mean μ and the spread τ from which each process draws its own value."""

import pymc as pm
import pytensor.tensor as pt

from bayesfgp.model.graph.variables import user_variable
from bayesfgp.model.hierarchy import SPREAD_SD, Level
from bayesfgp.model.stack import Stack
from bayesfgp.support.errors import InputError


def hyperparameters(
    stack: Stack, level: Level, shape: tuple[int, ...], dims: tuple[str, ...]
) -> tuple[pt.TensorVariable, pt.TensorVariable]:
    """μ, of this shape, and τ. Either may have a prior of the user's."""
    (mean_name, sd_name), own = level.names, stack.first.sampled
    if mean_name in own:
        mean = user_variable(mean_name, own[mean_name], shape, dims)
    else:
        mean = pm.Normal(mean_name, level.mean, level.sd, shape=shape, dims=dims or None)
    if sd_name in own:
        return mean, user_variable(sd_name, own[sd_name], ())
    return mean, pm.LogNormal(sd_name, level.log_spread, SPREAD_SD)


def check_used(stack: Stack) -> None:
    """Refuse a prior on a hyperparameter that the current model lacks."""
    known = {"beta", "sigma2", "covariance", *stack.first.process.parameters.slices}
    made = pm.modelcontext(None)
    for name, prior in stack.first.sampled.items():
        if name not in known and name not in made and not callable(prior):
            raise InputError(
                f"The prior on {name!r} would go unused, since the level below it is fixed or has a prior of its "
                "own. Give one of the two."
            )
