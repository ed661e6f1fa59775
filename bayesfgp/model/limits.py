"""Which hyperparameters are held, and between what bounds the others lie."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfgp.data.runs.labelled import by_label
from bayesfgp.gp.kernels.parameters import Parameter, Parameters
from bayesfgp.model.options import Options
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name


@dataclass(frozen=True, eq=False)
class Limits:
    """On the unconstrained scale: the `held` values of θ (NaN where free), and bounds (∞ for none)."""

    held: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, parameters: Parameters, options: Options) -> "Limits":
        held, lower, upper = (np.full(parameters.size, value) for value in (np.nan, -np.inf, np.inf))
        blocks = {block.name: block for block in parameters}
        freed = {*options.priors, *options.bounds}
        fixed = {b.name: b.held for b in parameters if b.held is not None and b.name not in freed}
        if options.nugget != "estimate":
            fixed["nugget"] = 0.0 if options.nugget == "floor" else options.nugget
        fixed |= {name: value for name, value in options.fixed.items() if name != "sigma2"}
        for name, value in fixed.items():
            block = blocks[match_name(name, blocks, what="parameter")]
            held[parameters.slices[block.name]] = _values(block, value, "fixed")
        for name, ends in options.bounds.items():
            block = blocks[match_name(name, blocks, what="parameter")]
            where = parameters.slices[block.name]
            for side, target in enumerate((lower, upper)):
                values = _values(block, _side(name, ends, side), "bounds")
                target[where] = np.where(np.isnan(values), target[where], values)
            if np.any(lower[where] >= upper[where]):
                raise InputError(f"The bounds of {name!r} must have the lower first, but are {ends!r}.")
        return cls(held, lower, upper)

    @cached_property
    def free(self) -> IntArray:
        return np.flatnonzero(np.isnan(self.held))

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite([self.lower[self.free], self.upper[self.free]]).any())

    def theta(self, free: Array) -> Array:
        """θ from its free entries, (..., free)."""
        theta = np.empty((*np.shape(free)[:-1], len(self.held)))
        theta[:] = self.held
        theta[..., self.free] = free
        return theta


def _side(name: str, ends: object, side: int) -> object:
    if isinstance(ends, Mapping):
        return {label: _side(name, own, side) for label, own in ends.items()}
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(
            f"The bounds of {name!r} must be (lower, upper), with None for no bound, not {ends!r}."
        )
    return ends[side]


def _values(block: Parameter, value: object, option: str) -> Array:
    """A number, one for each label, or a dict of some, on the unconstrained scale. NaN where none is given."""
    natural = np.full(block.size, np.nan)
    if isinstance(value, pd.Series):  # its labels either count, or name some entries as a dict's keys do
        value = value.to_numpy() if value.index.equals(pd.RangeIndex(len(value))) else value.to_dict()
    try:
        if isinstance(value, Mapping):
            for label, own in value.items():
                name = match_name(str(label), block.labels, what=f"{block.name} label")
                natural[block.labels.index(name)] = own
        else:
            natural[:] = np.asarray(by_label(value, {"label": block.labels}, f"`{option}`"), dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"In `{option}`, {block.name!r} takes a number, {block.size} numbers or a dict, not {value!r:.60}."
        ) from None
    theta = block.unconstrained(natural)
    may_end = option == "bounds" or block.name.endswith(("nugget", "noise"))
    wrong = np.isnan(theta) | (np.isinf(theta) & ~((natural == 2) | (may_end & (natural != -np.inf))))
    if np.any(wrong & ~np.isnan(natural)):
        allowed = {"log": "above zero", "power": "in (0, 2]"}.get(block.link, "finite")
        raise InputError(f"In `{option}`, {block.name!r} must be {allowed}, but is {value!r:.60}.")
    return theta
