"""The input space: what the inputs are, and how points in it become numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesfgp.data.files.frames import as_array, has_names
from bayesfgp.data.files.table import read_inputs
from bayesfgp.data.space.description import declared_inputs, make_input, read_toml
from bayesfgp.data.space.encoding import absent_code, encode_table, name_by_position, with_label_column
from bayesfgp.data.space.infer import infer_inputs
from bayesfgp.data.space.inputs import Categorical, Continuous, Fidelity, Functional, Input, choices
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing, match_name
from bayesfgp.support.types import PathLike, TableLike


class Points(NamedTuple):
    """Encoded points `x`, shape (n, width), and their run `labels`, shape (n,)."""

    x: Array
    labels: Array


@dataclass(frozen=True, init=False)
class Space:
    """The inputs of a simulator.

    Parameters
    ----------
    inputs : sequence of Continuous, Categorical and Functional

    Notes
    -----
    Models see a point as `width` numbers. A continuous input is mapped from its range to [0, 1], and is 0.5
    where absent. A categorical one is the position of its level, or the number of levels where absent.
    A curve is its coefficients, mapped from their range to [0, 1].

    Examples
    --------
    >>> bf.Space([bf.Continuous("speed", 120, 240), bf.Categorical("edge", ["chamfer", "hone"])]).names
    ('speed', 'edge')
    """

    inputs: tuple[Input, ...]

    def __init__(self, inputs: "SpaceLike") -> None:
        items = declared_inputs(inputs)
        if not items:
            raise InputError("A space needs at least one input.")
        names = pd.Index([name for item in items for name in {item.name, *item.columns}])
        if names.has_duplicates:
            raise InputError(
                f"More than one input is named {listing(names[names.duplicated()])}. Rename one."
            )
        ranks = [item.name for item in items if isinstance(item, Fidelity)]
        if len(ranks) > 1 or len(ranks) == len(items):
            raise InputError(
                f"A space has at most one fidelity, beside other inputs, but has {listing(ranks)}."
            )
        factors = {i.name: i for i in items if isinstance(i, Categorical) and i.name not in ranks}
        object.__setattr__(self, "inputs", tuple(_with_exact_parent(item, factors) for item in items))
        _ = self.parents_first  # refuses a cycle now rather than at first use

    def __getitem__(self, name: str) -> Input:
        return self.inputs[self.names.index(match_name(name, self.names, what="input"))]

    def __iter__(self) -> Iterator[Input]:
        return iter(self.inputs)

    def __len__(self) -> int:
        return len(self.inputs)

    def __contains__(self, name: object) -> bool:
        return name in self.names or name in self.inputs

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The inputs' names, in order."""
        return tuple(item.name for item in self.inputs)

    @cached_property
    def slices(self) -> dict[str, slice]:
        """The encoded columns of each input."""
        ends = np.cumsum([0, *(len(item.columns) for item in self.inputs)]).tolist()
        return {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(self.names)}

    @property
    def width(self) -> int:
        """The number of encoded columns."""
        return self.slices[self.names[-1]].stop

    @cached_property
    def fidelity(self) -> Fidelity | None:
        """The input that ranks versions of the simulator, if there is one."""
        return next((item for item in self.inputs if isinstance(item, Fidelity)), None)

    @cached_property
    def plain(self) -> "Space":
        """The space without its fidelity."""
        return self if self.fidelity is None else Space([item for item in self if item != self.fidelity])

    @property
    def finest(self) -> int:
        """The position of the finest fidelity among the levels. With no fidelity, all runs are at level 0."""
        return 0 if self.fidelity is None else len(self.fidelity.levels) - 1

    @property
    def has_cheap_levels(self) -> bool:
        """Whether there is a fidelity, of which more than the finest level is in use."""
        return self.finest > 0

    @cached_property
    def fidelity_columns(self) -> list[int]:
        """The fidelity's encoded column, or none."""
        return [] if self.fidelity is None else [self.slices[self.fidelity.name].start]

    def level_of(self, x: Array) -> IntArray:
        """The position of each encoded point's fidelity."""
        return x[:, self.fidelity_columns].sum(axis=1).astype(int)

    def is_finest(self, x: Array) -> BoolArray:
        """Which encoded points are of the finest fidelity."""
        return self.level_of(x) == self.finest

    def at_finest(self, x: Array) -> Array:
        """A copy of encoded points, at the finest fidelity."""
        x = x.copy()
        x[:, self.fidelity_columns] = self.finest
        return x

    def plain_part(self, x: Array) -> Array:
        """Encoded points without their fidelity, as points of `plain`."""
        return np.delete(x, self.fidelity_columns, axis=1)

    def encode(self, source: TableLike) -> Array:
        """Points in the user's units (an array, table, dict or file) as a float64 array (n, width)."""
        return read_points(self, source).x

    def decode(self, x: Array) -> pd.DataFrame:
        """Encoded points (n, width) as a table in the user's units, blank where an input is absent."""
        x = self.mask_absent(x)
        columns: dict[str, Array] = {}
        for item in self.inputs:
            part = x[:, self.slices[item.name]]
            if isinstance(item, Functional):
                coefficients = item.lower + part.T * (item.upper - item.lower)
                columns |= dict(zip(item.columns, coefficients, strict=True))
            elif isinstance(item, Categorical):
                levels = pd.Series([*item.levels, np.nan][: item.n_codes]).to_numpy()
                columns[item.name] = levels[np.rint(part[:, 0]).astype(int)]
            else:
                columns[item.name] = np.where(self.is_absent(item, x), np.nan, item.from_unit(part[:, 0]))
        return pd.DataFrame(columns)

    def from_uniform(self, u: Array) -> Array:
        """Map points of the unit cube (n, width) to valid encoded points; levels get equal shares."""
        x = np.array(u, dtype=float, order="C", ndmin=2)
        for item in self.inputs:
            if (values := choices(item)) is not None:
                part = x[..., self.slices[item.name]]
                part[...] = values[np.clip((part * len(values)).astype(int), 0, len(values) - 1)]
        return self.mask_absent(x)

    def mask_absent(self, x: Array) -> Array:
        """A copy of encoded points (n, width) with each branching input marked absent where it is."""
        x = np.array(x, dtype=float, order="C", ndmin=2)
        for item in self.parents_first:
            if item.when:
                x[self.is_absent(item, x), self.slices[item.name].start] = absent_code(item)
        return x

    def outside(self, x: Array) -> dict[str, float]:
        """For each input that encoded points take beyond its range: how far, as a fraction of the range."""
        x = np.atleast_2d(x)
        least, most, beyond = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf), {}
        for item in self.inputs:
            part, low, high = self.slices[item.name], 0.0, 1.0
            if isinstance(item, Continuous) and item.values and len(item.values) == 1:
                low = high = float(item.to_unit(item.values[0]))  # nothing is known off a constant
            distance = max(low - min(least[part]), max(most[part]) - high)
            if distance > 1e-9 and not isinstance(item, Categorical | Shaped):
                beyond[item.name] = float(distance)
        return beyond

    def to_dict(self) -> dict[str, Any]:
        """A description made of JSON's types."""
        described = [{"kind": type(item).__name__.lower(), **asdict(item)} for item in self.inputs]
        listed = [{k: list(v) if isinstance(v, tuple) else v for k, v in d.items()} for d in described]
        return {"inputs": listed}

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> "Space":
        """The inverse of `to_dict`."""
        options = [dict(item) for item in description["inputs"]]
        return cls([make_input(item.pop("name"), item) for item in options])

    @classmethod
    def from_toml(cls, path: PathLike) -> "Space":
        """Read a description of the inputs.

        Parameters
        ----------
        path : path
            A TOML file with one key or table for each input, such as ``speed = [120, 240]``.

        Returns
        -------
        Space
        """
        return cls(read_toml(path))

    @classmethod
    def infer(cls, frame: TableLike) -> "Space":
        """The space that a table of runs suggests."""
        return cls(infer_inputs(read_inputs(frame), [], []))

    def is_absent(self, item: Input, x: Array) -> BoolArray:
        """Which encoded points lack a branching input."""
        if item.when is None:
            return np.zeros(x.shape[:-1], dtype=bool)
        parent = self[item.when[0]]
        assert isinstance(parent, Categorical)
        return x[..., self.slices[parent.name].start] != parent.levels.index(item.when[1])

    @cached_property
    def parents_first(self) -> list[Input]:
        ordered: dict[str, Input] = {}
        for _ in self.inputs:
            ordered |= {i.name: i for i in self.inputs if i.when is None or i.when[0] in ordered}
            if len(ordered) == len(self.inputs):
                return list(ordered.values())
        circle = listing(name for name in self.names if name not in ordered)
        raise InputError(f"The `when` of {circle} leads round in a circle. One must always exist.")

    @cached_property
    def _linear_map(self) -> tuple[Array, Array] | None:
        """The offset and scale of every column, if encoding needs nothing else."""
        ranges = []
        for item in self.inputs:
            is_curved = isinstance(item, Continuous) and (item.log or item.period)
            if isinstance(item, Categorical) or item.when or is_curved:
                return None
            ranges += [(item.lower, item.upper - item.lower)] * len(item.columns)
        lower, span = np.array(ranges).T
        return lower, span


def _with_exact_parent(item: Input, factors: dict[str, Categorical]) -> Input:
    if isinstance(item, Functional) or item.when is None:
        return item
    try:
        parent = factors[match_name(item.when[0], factors, what="categorical input")]
        return replace(item, when=(parent.name, parent.levels[parent.code(item.when[1])]))
    except InputError as error:
        raise InputError(f"In the `when` of input {item.name!r}: {error}") from None


# A space, its TOML file, its inputs in a list, or their descriptions by name.
SpaceLike: TypeAlias = Space | PathLike | Sequence[Input] | Mapping[str, Any]


def as_space(space: SpaceLike) -> Space:
    """A `Space` from itself, a TOML file, a list of inputs, or a dict of ranges, levels and inputs."""
    return space if isinstance(space, Space) else Space(space)


def encode_frame(space: Space, frame: pd.DataFrame, notes: list[str]) -> Points:
    """Encode a table from `read_table`, adding to `notes` whatever was approximated."""
    if has_names(frame):
        frame = with_label_column(frame, space.names)
    else:
        frame = name_by_position(frame, space.inputs)
    encoded = encode_table(frame, space.parents_first, notes)
    x = np.ascontiguousarray(np.column_stack([encoded[name] for name in space.names]))
    return Points(x, np.array(frame.index))


def shaped_as_points(space: Space, source: Any) -> Any:
    """Arrays, lists and lone numbers as 2-D arrays with one point a row. Other sources are left alone."""
    if isinstance(source, Mapping) and not source:
        source = []
    if isinstance(source, pd.Series) and space.width > 1 and source.index.dtype.kind in "iu":
        source = source.to_numpy()
    is_numbers = isinstance(source, np.ndarray | list | tuple | float | int | np.number)
    if not is_numbers or (array := as_array(source)) is None:
        return source
    if array.ndim < 2:
        width = space.plain.width
        return array.reshape((-1, width) if width == 1 or not array.size else (1, -1))
    return array


def read_points(space: Space, source: Any) -> Points:
    """Encode points given in the user's units, and keep their run labels.

    Named columns are matched by name, in any order, and others are ignored. Unnamed ones are taken in the
    order of the space. A 1-D array is one point, unless the space has a single column besides any fidelity.
    """
    source, linear = shaped_as_points(space, source), space._linear_map
    is_numbers = isinstance(source, np.ndarray) and source.dtype.kind in "fiub"
    if linear and is_numbers and source.shape[1:] == (space.width,):
        x = np.subtract(source, linear[0], order="C", dtype=float)
        x /= linear[1]
        if np.isfinite(x).all():
            return Points(x, np.arange(len(x)))
    frame = read_inputs(source)
    notes = list(frame.attrs["notes"])
    points = encode_frame(space, frame, notes)
    for note in notes:
        warn(note)
    return points
