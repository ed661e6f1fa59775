"""The dimensions of the current PyMC model, and the variables of a user's priors over a stack of processes."""

from collections.abc import Callable, Iterable, Mapping

import pymc as pm
import pytensor.tensor as pt

from bayesfgp.model.graph.variables import Dims, shape_of, user_variable
from bayesfgp.model.priors import is_function
from bayesfgp.model.stack import Stack
from bayesfgp.support.errors import InputError

_PROBE = 101  # a number of processes that no other axis is likely to have


def own_variable(
    stack: Stack, name: str, shape: tuple[int, ...], dims: Dims, *, axis: int = 0
) -> pt.TensorVariable:
    """The variable of the user's prior, whose `axis` runs over the processes if there are several."""
    prior = stack.first.sampled[name]
    if not stack.shape:
        return user_variable(name, prior, shape, dims)
    if not is_function(prior) or _variables_made(name, prior, shape) is not None:
        return user_variable(name, prior, shape, dims, copies_axis=axis)
    # A function that was written for one process is called for each.
    pieces = []
    for k in range(shape[axis]):
        with pm.Model(name=f"part{k}"):
            pieces.append(user_variable(name, prior, _of_one(name, shape, axis)))
    return pt.stack([piece.ravel() for piece in pieces], axis=axis).reshape(shape)


def shares(stack: Stack, name: str, shape: tuple[int, ...], axis: int = 0) -> bool:
    """Whether the user's prior makes a variable that serves all the processes."""
    prior = stack.first.sampled.get(name)
    if not stack.shape or not is_function(prior) or _variables_made(name, prior, shape) is None:
        return False
    probed = _variables_made(name, prior, (*shape[:axis], _PROBE, *shape[axis + 1 :]))
    return probed is None or any(_PROBE not in own for own in probed)


def _of_one(name: str, shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    """The shape that a model of one process would ask for."""
    rest = (*shape[:axis], *shape[axis + 1 :])
    return (*rest, 1) if name == "beta" or not rest else rest


def _variables_made(
    name: str, function: Callable[..., object], shape: tuple[int, ...]
) -> list[tuple[int, ...]] | None:
    """The shapes of the variables that a function makes. None if it cannot give a value of this shape."""
    coords = {dim: values for dim, values in pm.modelcontext(None).coords.items() if values is not None}
    with pm.Model(model=None, coords=coords) as trial:
        try:
            fits = shape_of(pt.as_tensor(function(name, shape))) == shape
            trial.initial_point()
        except InputError:
            raise
        except Exception:  # the error is raised again if the function fails for one process too
            return None
    return [shape_of(variable) for variable in trial.free_RVs] if fits else None


def add_dim(name: str, labels: Iterable[object]) -> tuple[str]:
    """A dimension of the current model.

    Its length is a constant. Were it data, PyMC would draw afresh any variable that takes its shape from it, whenever a
    trace has other labels under that name.
    """
    values = list(labels)
    pm.modelcontext(None).add_coord(name, values, length=pt.constant(len(values), dtype="int64"))
    return (name,)


def add_dims(coords: Mapping[str, Iterable[object]]) -> tuple[str, ...]:
    return tuple(add_dim(name, labels)[0] for name, labels in coords.items())
