"""The processes of one model, side by side: each variable has an axis for them if they are several."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesfgp.model.graph.variables import Dims, shape_of, user_variable
from bayesfgp.model.priors import is_function
from bayesfgp.model.structures import Structure
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.errors import InputError

_PROBE = 101  # a number of processes that no other axis is likely to have


@dataclass(frozen=True, eq=False)
class Stack:
    """`labels` name all the columns of the outputs. With no `structure`, nothing ties the submodels together."""

    submodels: Sequence[Submodel]
    structure: Structure | None = None
    labels: Sequence[str] | None = None

    @property
    def first(self) -> Submodel:
        """Its blocks of θ, limits and priors are those of all."""
        return self.submodels[0]

    @property
    def is_hierarchy(self) -> bool:
        return self.structure is not None and self.structure.is_hierarchy

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That of the processes' axis."""
        return (len(self.submodels),) if len(self.submodels) > 1 or self.is_hierarchy else ()

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """The name of the processes' axis, which is added to the current model."""
        if not self.shape:
            return ()
        is_by_output = all(submodel.process.is_one_output for submodel in self.submodels)
        return add_dim(
            "output" if is_by_output else "component", [one.process.name for one in self.submodels]
        )

    def own_variable(self, name: str, shape: tuple[int, ...], dims: Dims, *, axis: int = 0) -> Any:
        """The variable of the user's prior, whose `axis` runs over the processes if there are several."""
        prior = self.first.sampled[name]
        if not self.shape:
            return user_variable(name, prior, shape, dims)
        if not is_function(prior) or _variables_made(name, prior, shape) is not None:
            return user_variable(name, prior, shape, dims, copies_axis=axis)
        # A function that was written for one process is called for each.
        pieces = []
        for k in range(shape[axis]):
            with pm.Model(name=f"part{k}"):
                pieces.append(user_variable(name, prior, _of_one(name, shape, axis)))
        return pt.stack([piece.ravel() for piece in pieces], axis=axis).reshape(shape)

    def shares(self, name: str, shape: tuple[int, ...], axis: int = 0) -> bool:
        """Whether the user's prior makes a variable that serves all the processes."""
        prior = self.first.sampled.get(name)
        if not self.shape or not is_function(prior) or _variables_made(name, prior, shape) is None:
            return False
        probed = _variables_made(name, prior, (*shape[:axis], _PROBE, *shape[axis + 1 :]))
        return probed is None or any(_PROBE not in own for own in probed)


def _of_one(name: str, shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    """The shape that a model of one process would ask for."""
    rest = (*shape[:axis], *shape[axis + 1 :])
    return (*rest, 1) if name == "beta" or not rest else rest


def _variables_made(name: str, function: Any, shape: tuple[int, ...]) -> list[tuple[int, ...]] | None:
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
