"""The emulator's mean and variance as PyTensor expressions of its inputs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Continuous, Functional, Space, read_points
from bayesfgp.posterior.interpolation import on_index
from bayesfgp.posterior.moments import pack_moments
from bayesfgp.posterior.native.routines import MOMENTS_ROUTINE
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.calibration.priors.own import to_unit
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, match_name
from bayesfgp.support.native.op import RoutineOp, allow_jax, as_data
from bayesfgp.support.native.sealing import seal


def _encoded(space: Space, inputs: object) -> tuple[pt.TensorVariable, bool]:
    """The points as a tensor (N, width), and whether they came as one point rather than a list."""
    if isinstance(inputs, pd.DataFrame):
        inputs = dict(inputs.items())
    if not isinstance(inputs, Mapping):
        names = listing(space.names)
        raise InputError(f"Give the inputs as a dict from each of {names} to a number or a tensor.")
    given = {match_name(name, space.names, what="input"): value for name, value in inputs.items()}
    tensors = {name: value for name, value in given.items() if isinstance(value, pt.TensorVariable)}
    plain, columns = dict(given), {}
    for name, value in tensors.items():
        item = space[name]
        if not isinstance(item, Continuous) or item.when or value.ndim > 1:
            raise InputError(
                f"{name!r} cannot be this tensor. A tensor must be a scalar or a vector, and stand for a "
                "number that every run has. Give levels and curves as plain values."
            )
        plain[name], columns[space.slices[name].start] = item.lower, to_unit(item, value)
    x = read_points(space, plain).x
    if not space.is_finest(x).all():
        raise InputError("An expression is of the finest fidelity. Leave that input out, or use `predict`.")
    lone = all(np.ndim(v) == 0 for n, v in plain.items() if not isinstance(space[n], Functional))
    lone = lone and len(x) == 1 and all(value.ndim == 0 for value in tensors.values())
    pieces = pt.broadcast_arrays(*(pt.atleast_1d(columns.get(k, x[:, k])) for k in range(space.width)))
    return pt.stack(pieces, axis=1), lone


def moments(
    posterior: Posterior, layout: Layout, target: Layout, inputs: object, *, noise: bool
) -> tuple[pt.TensorVariable, pt.TensorVariable]:
    """The mean and variance on `target`, which is `layout` on some index."""
    x, lone = _encoded(posterior.space, inputs)
    packed = pack_moments(on_index(posterior, layout, target), noise=noise)
    data = as_data(seal(MOMENTS_ROUTINE, [(posterior.space.width, packed)], 2 * target.size))
    allow_jax()
    weights = pt.zeros((x.shape[0] * 2 * target.size,))
    both = RoutineOp(MOMENTS_ROUTINE, scalar=False)(x.ravel(), data, weights)[0]
    if target.size < np.prod(target.shape):  # a map has NaN on its mask
        columns = target.shaped(np.arange(target.size))
        both = (
            both.reshape((-1, target.size))[:, np.nan_to_num(columns).astype(int).ravel()]
            + 0 * columns.ravel()
        )
    both = both.reshape((x.shape[0], 2, *target.shape))
    return (both[0, 0], both[0, 1]) if lone else (both[:, 0], both[:, 1])
