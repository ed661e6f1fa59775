"""Which of the simulator's inputs are unknown parameters, and which are controls."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.frames import has_names
from bayesfgp.data.files.table import read_inputs
from bayesfgp.data.space import Categorical, Continuous, Functional, Input, Points, Space
from bayesfgp.data.space.curves import curve_columns
from bayesfgp.data.space.encoding import name_by_position
from bayesfgp.data.space.inputs import Fidelity, choices
from bayesfgp.data.space.space import encode_frame, shaped_as_points
from bayesfgp.questions.arguments import as_list
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, find_names, listing, match_name
from bayesfgp.support.types import TableLike

Unknown = Continuous | Categorical


def natural(item: Unknown, unit: Array) -> Array:
    """Encoded values of a parameter as the user writes them."""
    return (
        item.from_unit(unit)
        if isinstance(item, Continuous)
        else pd.Index(item.levels).to_numpy()[unit.astype(int)]
    )


def discrete_values(item: Unknown) -> Array | None:
    """The encoded values of a parameter that takes only a few.

    A column of just two numbers is given `values` unasked, and is as a rule a factorial's. So two are taken for the
    ends of a range, unless they are neighbouring whole numbers.
    """
    if isinstance(item, Continuous) and item.values and len(item.values) == 2:
        return choices(item) if item.values[0] == item.values[1] - 1 == round(item.values[0]) else None
    return choices(item)


def columns_of(frame: pd.DataFrame, space: Space) -> dict[str, list[str]]:
    """The columns of a table that give each input."""
    found = find_names(space.names, frame.columns)
    return {
        item.name: curve_columns(frame, item.name) if isinstance(item, Functional) else [name] if name else []
        for item, name in zip(space, found, strict=True)
    }


@dataclass(frozen=True, eq=False)
class Roles:
    """The `parameters` of a `space`. Its other inputs are controls, and `held` has values for some of them.

    Points are encoded in the whole space, with the parameters at the middle of their ranges, or their first level. A
    fidelity is neither: measurements are set against the finest.
    """

    space: Space
    parameters: tuple[str, ...]
    held: dict[str, Any]

    @classmethod
    def of(
        cls, space: Space, frame: pd.DataFrame, parameters: object, controls: object, notes: list[str]
    ) -> "Roles":
        """From the user's options. Without `parameters`, they are the inputs that are given nowhere."""
        if not isinstance(controls, Mapping | None):
            raise InputError(f"`controls` must be a dict such as {{'speed': 3.0}}, but is {controls!r:.60}.")
        held = {match_name(name, space.names, what="input"): v for name, v in (controls or {}).items()}
        given = {name for name, found in columns_of(frame, space).items() if found}
        if (fidelity := space.fidelity) is not None:
            if fidelity.code(held.pop(fidelity.name, fidelity.levels[-1])) != space.finest:
                raise InputError(
                    f"Measurements are set against the finest {fidelity.name!r}. Leave it out of `controls`."
                )
            if fidelity.name in given:
                notes.append(
                    f"The table's column for {fidelity.name!r} went unread: the finest level is used."
                )
        if both := [name for name in held if name in given]:
            raise InputError(f"{listing(both)} is both in the table and in `controls`. Give it only once.")
        if several := [name for name, v in held.items() if np.ndim(v) > isinstance(space[name], Functional)]:
            raise InputError(f"`controls` takes one value for {listing(several)}. Put several in the table.")
        if parameters is None:
            free = [item.name for item in space.plain if item.name not in {*given, *held} and not item.when]
            notes.append(f"The parameters are the inputs that were not given: {listing(free, most=50)}.")
            parameters = free
        matched = (match_name(name, space.names, what="input") for name in as_list(parameters))
        names = tuple(dict.fromkeys(matched))
        if not names:
            raise InputError(
                f"There is nothing to calibrate. Name `parameters` among {listing(space.names)}."
            )
        for item in map(space.__getitem__, names):
            few, is_parent = choices(item), any(other.when and other.when[0] == item.name for other in space)
            if (
                isinstance(item, Functional | Fidelity)
                or item.when
                or is_parent
                or (few is not None and len(few) < 2)
            ):
                raise InputError(
                    f"{item.name!r} cannot be a parameter, which must be a number or a level that every run has, that "
                    "varies among them, and on which no other input hangs. Give it as a control, and calibrate once "
                    "for each value."
                )
            if item.name in held:
                raise InputError(f"{item.name!r} is both in `parameters` and in `controls`. Choose one.")
        if unread := [name for name in names if name in given]:
            notes.append(f"The table's column for {listing(unread)} went unread, since that is a parameter.")
        return cls(space, names, held)

    @cached_property
    def unknowns(self) -> list[Unknown]:
        """The parameters' inputs."""
        return [item for item in map(self.space.__getitem__, self.parameters) if isinstance(item, Unknown)]

    @cached_property
    def controls(self) -> Space | None:
        """The space of the controls, if there are any."""
        inputs = [item for item in self.space.plain if item.name not in self.parameters]
        return Space(inputs) if inputs else None

    @property
    def numbers(self) -> list[Continuous]:
        """The controls that are numbers."""
        return [item for item in self.controls or () if isinstance(item, Continuous)]

    @property
    def varying(self) -> list[Input]:
        """The controls that unnamed columns stand for: those that are not held, unless all are."""
        controls = list(self.controls or ())
        return [item for item in controls if item.name not in self.held] or controls

    @cached_property
    def parameter_columns(self) -> IntArray:
        return np.array([self.space.slices[name].start for name in self.parameters])

    def control_part(self, x: Array) -> Array:
        """The controls' columns of encoded points."""
        return x[:, self.control_columns]

    @cached_property
    def control_columns(self) -> IntArray:
        return np.delete(np.arange(self.space.width), [*self.parameter_columns, *self.space.fidelity_columns])

    def spread_over(self, shares: Array) -> Array:
        """Encoded parameters (N, d), from numbers between 0 and 1. One that has only a few values takes those."""
        unit = shares.copy()
        for k, few in enumerate(map(discrete_values, self.unknowns)):
            if few is not None:
                unit[:, k] = few[(shares[:, k] * len(few)).astype(int)]
        return unit

    def at(self, x: Array, unit: Array) -> Array:
        """Encoded points with these values, on the unit scale, for the parameters."""
        x = x.copy()
        x[:, self.parameter_columns] = unit
        return x

    def encode(self, frame: pd.DataFrame, notes: list[str]) -> Points:
        """The controls of each row of a table. Those that it lacks come from `held`."""
        x = self.space.at_finest(np.full((len(frame), self.space.width), 0.5))
        x[:, self.parameter_columns] = [0.5 * isinstance(item, Continuous) for item in self.unknowns]
        if self.controls is None:
            return Points(x, np.array(frame.index))
        found, frame = columns_of(frame, self.controls), frame.copy()
        for name, value in self.held.items():
            if not found[name]:
                frame[name] = [value] * len(frame)
        points = encode_frame(self.controls, frame, notes)
        x[:, self.control_columns] = points.x
        return Points(x, points.labels)

    def read(self, source: TableLike, notes: list[str]) -> Points:
        """New controls, as `predict` takes them. Unnamed columns are the controls that are not held."""
        if self.controls is None:
            raise InputError("Every input is a parameter, so there are no controls to give. Leave them out.")
        frame = read_inputs(shaped_as_points(Space(self.varying), source))
        frame = frame if has_names(frame) else name_by_position(frame, self.varying)
        notes += frame.attrs["notes"]
        if unread := [name for name in self.parameters if find_name(name, frame.columns)]:
            notes.append(f"The values given for {listing(unread)} went unread: its posterior is used.")
        return self.encode(frame, notes)

    def decode(self, x: Array) -> pd.DataFrame:
        """The controls of encoded points, in the user's units."""
        if self.controls is None:
            return pd.DataFrame(index=pd.RangeIndex(len(x)))
        return self.controls.decode(self.control_part(x))

    def natural(self, unit: Array) -> dict[str, Array]:
        """Parameters (..., d) on the unit scale, by name and in the user's units."""
        return {item.name: natural(item, unit[..., k]) for k, item in enumerate(self.unknowns)}
