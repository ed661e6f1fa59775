"""Hyperparameters: their names, default priors, and places in the unconstrained vector θ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from bayesfgp.gp.kernels.native.codes import RHO_UNIT
from bayesfgp.support.arrays import Array


@dataclass(frozen=True)
class Parameter:
    """A named block of θ, whose default prior is independent normals on the unconstrained scale.

    `link` is "identity", "log", "power" for logit(value/2), or "asinh" for asinh((value − 1)/0.05).
    A block with no `labels` is a scalar. `mean` and `sd` are numbers, or tuples with one for each label.
    `held` is a natural value at which the kernel itself holds it.
    """

    name: str
    link: str
    mean: Any
    sd: Any
    dim: str | None = None
    labels: tuple[str, ...] = ()
    held: float | None = None

    @property
    def size(self) -> int:
        return len(self.labels) or 1

    @property
    def unconstrained_name(self) -> str:
        return {"log": "log_", "power": "logit_", "asinh": "asinh_", "identity": ""}[self.link] + self.name

    def natural(self, theta: Any, xp: ModuleType = np) -> Any:
        """The value that users see. `xp` is NumPy or PyTensor."""
        if self.link == "power":
            return 2 / (1 + xp.exp(-theta))
        if self.link == "asinh":
            return 1 + RHO_UNIT * xp.sinh(theta)
        return xp.exp(theta) if self.link == "log" else theta

    def unconstrained(self, value: Any, xp: ModuleType = np) -> Any:
        """The inverse of `natural`. The ends of the range go to ±∞."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.link == "power":
                return xp.log(value) - xp.log(2 - value)
            if self.link == "asinh":
                return xp.arcsinh((value - 1) / RHO_UNIT)
            return xp.log(value) if self.link == "log" else value

    def renamed(self, prefix: str) -> "Parameter":
        """The same block, for another axis than the runs, or another product than the first."""
        return replace(self, name=prefix + self.name, dim=self.dim and prefix + self.dim)


@dataclass(frozen=True)
class Parameters:
    """The blocks of θ, in order."""

    blocks: tuple[Parameter, ...]

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.blocks)

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(block.size for block in self)]).tolist()
        return {block.name: slice(ends[k], ends[k + 1]) for k, block in enumerate(self)}

    @cached_property
    def size(self) -> int:
        return sum(block.size for block in self)

    @property
    def labels(self) -> list[str]:
        """A name for each entry, such as "length_scale[load]"."""
        names = ([f"{block.name}[{label}]" for label in block.labels] or [block.name] for block in self)
        return [name for own in names for name in own]

    @property
    def mean(self) -> Array:
        return np.concatenate([np.zeros(0), *(np.broadcast_to(block.mean, block.size) for block in self)])

    @property
    def sd(self) -> Array:
        return np.concatenate([np.zeros(0), *(np.broadcast_to(block.sd, block.size) for block in self)])

    def natural(self, theta: Array) -> dict[str, Array]:
        """θ, shape (..., size), as named values."""
        values = {block.name: block.natural(theta[..., self.slices[block.name]]) for block in self}
        return {b.name: values[b.name] if b.labels else values[b.name][..., 0] for b in self}
