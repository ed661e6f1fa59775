"""The variables of a user's priors: from PyMC's distributions, from SciPy's, or from functions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from bayesfgp.model.priors import is_from_scipy, is_function
from bayesfgp.support.errors import InputError

HIDDEN = "bayesfgp_"  # begins the name of a variable that no summary lists
Dims = tuple[str | None, ...] | None
# Normal scores at which SciPy's quantiles are tabulated: beyond any draw, and close enough for a cubic between them.
_SCORES = np.linspace(-12, 12, 2401)


def user_variable(
    name: str, prior: object, shape: tuple[int, ...], dims: Dims = None, *, copies_axis: int | None = None
) -> pt.TensorVariable:
    """A variable of the current model, of this shape.

    A distribution with a shape of its own describes one process. It is repeated along `copies_axis`.
    """
    model = pm.modelcontext(None)
    if isinstance(prior, pt.TensorVariable) and prior.owner is not None and prior.name is None:
        value = _from_pymc(name, prior, shape, copies_axis)
    elif is_from_scipy(prior):
        value = pm.Deterministic(name, _from_scipy(name, prior, shape))
    elif is_function(prior):
        value = pt.as_tensor(prior(name, shape))
    else:
        raise InputError(
            f"The prior on {name!r} is {prior!r:.60}. Give a PyMC distribution made with .dist(), such as "
            "pm.Gamma.dist(2, 1), one from scipy.stats, or a function of (name, shape). To hold a value, use `fixed`."
        )
    given = shape_of(value)
    if given not in ((), shape) and (len(given) > 1 or np.prod(given) != np.prod(shape)):
        raise InputError(
            f"The prior on {name!r} has shape {given}. It must be a scalar or have shape {shape}."
        )
    if dims and given == shape and value.name in model.named_vars:
        model.named_vars_to_dims.setdefault(value.name, dims)
    if given == shape:
        return value
    return value.reshape(shape) if given else pt.broadcast_to(value, shape)


def shape_of(value: pt.TensorVariable) -> tuple[int, ...]:
    return tuple(int(length) for length in value.shape.eval(mode="FAST_COMPILE"))


def data_of(model: pm.Model) -> xr.Dataset:
    """A model's `pm.Data`, and the labels of any dimensions whose lengths are data too."""
    data = {one.name: one.get_value() for one in model.data_vars}
    variables = {name: ([f"{name}_dim_{k}" for k in range(own.ndim)], own) for name, own in data.items()}
    lengths = {dim: own for dim, own in model.dim_lengths.items() if not isinstance(own, pt.TensorConstant)}
    coords = {dim: list(model.coords[dim] or range(own.eval())) for dim, own in lengths.items()}
    return xr.Dataset(variables, coords)


def _from_pymc(
    name: str, prior: pt.TensorVariable, shape: tuple[int, ...], copies_axis: int | None
) -> pt.TensorVariable:
    """The distribution is copied, and so has a generator of its own."""
    model, own = pm.modelcontext(None), shape_of(prior)
    if not own:
        return model.register_rv(change_dist_size(prior, shape), name)
    batch = own[: len(own) - prior.owner.op.ndim_supp]
    if copies_axis is None or own == shape or np.prod(own) * shape[copies_axis] != np.prod(shape):
        return model.register_rv(change_dist_size(prior, batch), name)
    copies = model.register_rv(change_dist_size(prior, (shape[copies_axis], *batch)), name)
    if copies_axis == 0:
        return copies if shape_of(copies) == shape else copies.reshape(shape)
    return copies.reshape(shape[::-1]).T


def _from_scipy(name: str, prior: Any, shape: tuple[int, ...]) -> pt.TensorVariable:
    """The distribution's quantile at Φ(z), for a standard normal z. A monotone spline gives it a derivative."""
    lower, upper = (prior.ppf, prior.isf) if hasattr(prior, "ppf") else (prior.icdf, prior.iccdf)
    if np.ndim(lower(0.5)):
        raise InputError(
            f"The prior on {name!r} is several of SciPy's distributions. Give one, or use PyMC's."
        )
    with np.errstate(all="ignore"):
        values = np.where(_SCORES < 0, lower(ndtr(_SCORES)), upper(ndtr(-_SCORES)))
    # Far in a tail, the quantiles overflow or are lost to rounding. The table ends there.
    broken = np.flatnonzero(~(np.diff(values) > 0) | ~np.isfinite(np.diff(values)))
    middle = len(_SCORES) // 2
    first = max(broken[broken < middle], default=-2) + 2
    last = min(broken[broken >= middle], default=len(values)) - 1
    if last - first < 100:
        raise InputError(
            f"The prior on {name!r} is not a continuous distribution with valid parameters. Give one."
        )
    scores = _SCORES[first : last + 1]
    cubics = pt.constant(PchipInterpolator(scores, values[first : last + 1]).c)
    z = pt.clip(pm.Normal(f"{HIDDEN}{name}_score", shape=shape), scores[0], scores[-1])
    piece = pt.clip(pt.floor((z - scores[0]) / (scores[1] - scores[0])).astype("int64"), 0, len(scores) - 2)
    step = z - pt.constant(scores)[piece]
    return ((cubics[0][piece] * step + cubics[1][piece]) * step + cubics[2][piece]) * step + cubics[3][piece]
