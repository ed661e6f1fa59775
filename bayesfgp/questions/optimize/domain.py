"""The part of an input space that a search may visit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.data.files.cells import parse_number
from bayesfgp.data.space import Categorical, Continuous, Functional, Input, Space
from bayesfgp.data.space.constraints import Limits, read_limits
from bayesfgp.data.space.geometry import choices, columns
from bayesfgp.questions.arguments import as_list
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name


@dataclass(frozen=True, eq=False)
class Domain:
    """Encoded column k lies from `ends[k, 0]` to `ends[k, 1]`, or is one of `options[k]`; and the `limits` hold.

    A search moves in a unit cube with one axis for each `free` column. Its points keep a value for every
    branching input, absent or not, so they go through `Space.mask_absent` before a model sees them.
    """

    space: Space
    ends: Array
    options: dict[int, Array]
    limits: Limits

    @classmethod
    def of(cls, space: Space, bounds: object = None, constraints: Sequence[str] = ()) -> "Domain":
        """From the user's bounds, and constraints in the user's units. By default a fidelity is the finest."""
        if bounds is not None and not isinstance(bounds, Mapping):
            raise InputError(f"`bounds` is a dict from an input to a range or a value, not {bounds!r:.60}.")
        owners = {column: item for item in space for column in item.columns}
        ends = np.tile([0.0, 1.0], (space.width, 1))
        options = {space.slices[i.name].start: found for i in space if (found := choices(i)) is not None}
        options |= {column: np.array([float(space.finest)]) for column in space.fidelity_columns}
        for key, given in (bounds or {}).items():
            name = match_name(key, dict.fromkeys([*space.names, *owners]), what="input")
            item = owners.get(name) or space[name]
            at = np.array([list(owners).index(name)]) if name in owners else columns(space, item)
            if isinstance(item, Categorical):
                options[at[0]] = _levels(item, given)
            elif isinstance(item, Functional) and name == item.name and not _numbers(given):
                ends[at] = Space([item]).encode({name: [given]}).T
            else:
                ends[at] = _range(item, given)
                if at[0] in options:
                    options[at[0]] = _values(name, options[at[0]], *ends[at[0]])
        limits = read_limits(list(constraints), list(owners))
        for item in (owners[name] for name in limits.names):
            if isinstance(item, Categorical) or item.when:
                raise InputError(
                    f"A constraint involves {item.name!r}, but only numeric inputs that exist in "
                    "every run can have one. Use `bounds` for it."
                )
        return cls(space, ends, options, limits)

    @property
    def unlimited(self) -> "Domain":
        """The same with its bounds alone."""
        return replace(self, limits=read_limits(None, self.limits.columns))

    def at_levels(self, levels: Array) -> "Domain":
        """The same, with a choice of these positions among the fidelities."""
        return replace(self, options=self.options | dict.fromkeys(self.space.fidelity_columns, levels))

    def holding(self, held: IntArray, x: Array) -> "Domain":
        """The same with these columns held at their values in the point x."""
        ends = self.ends.copy()
        ends[held] = x[held, None]
        return replace(self, ends=ends, options={k: v for k, v in self.options.items() if k not in held})

    @cached_property
    def free(self) -> IntArray:
        """The columns that can move."""
        moves = self.ends[:, 1] > self.ends[:, 0]
        for column, values in self.options.items():
            moves[column] = len(values) > 1
        return np.flatnonzero(moves)

    @cached_property
    def smooth(self) -> IntArray:
        """The axes of the cube that are continuous."""
        return np.flatnonzero([column not in self.options for column in self.free])

    def points(self, u: Array) -> Array:
        """Points (N, width) from the cube (N, free). Options get equal shares of their axis."""
        whole = np.zeros((len(u), self.space.width))
        whole[:, self.free] = u
        x = (1 - whole) * self.ends[:, 0] + whole * self.ends[:, 1]
        for column, values in self.options.items():
            x[:, column] = values[np.clip((whole[:, column] * len(values)).astype(int), 0, len(values) - 1)]
        return x

    def nearest(self, x: Array) -> Array:
        """The places in the cube of the nearest points within the bounds."""
        span = self.ends[:, 1] - self.ends[:, 0]
        u = np.clip((x - self.ends[:, 0]) / np.where(span > 0, span, 1), 0, 1)
        for column, values in self.options.items():
            u[:, column] = (np.abs(x[:, [column]] - values).argmin(axis=1) + 0.5) / len(values)
        return u[:, self.free]

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread places in the cube. `count` is a power of two."""
        from scipy.stats import qmc

        return qmc.Sobol(len(self.free), rng=rng).random(count) if len(self.free) else np.zeros((1, 0))

    def moved_in(self, x: Array) -> Array:
        """The nearest points within the bounds, as a model sees them."""
        return self.space.mask_absent(self.points(self.nearest(x)))

    def excess(self, x: Array) -> Array:
        """By how much points break each of the `limits`, shape (N, limits)."""
        values = np.zeros(x.shape)
        for item in self.space:
            if {*item.columns} & {*self.limits.names}:
                values[:, self.space.slices[item.name]] = _in_units(item, x[:, self.space.slices[item.name]])
        return self.limits.excess(values)


def _in_units(item: Input, encoded: Array) -> Array:
    """As `Space.decode` gives it, without the cost of a table."""
    assert not isinstance(item, Categorical)
    if isinstance(item, Continuous):
        return item.from_unit(encoded)
    return item.lower + encoded * (item.upper - item.lower)


def _numbers(given: object) -> list[float]:
    """The one or two finite numbers that were given, or else none."""
    cells = as_list(given)
    numbers = [n for n in map(parse_number, cells) if n is not None and np.isfinite(n)]
    return numbers if len(numbers) == len(cells) <= 2 else []


def _range(item: Input, given: object) -> Array:
    assert not isinstance(item, Categorical)
    numbers, log = _numbers(given), isinstance(item, Continuous) and item.log
    if not numbers or numbers[0] > numbers[-1] or (isinstance(item, Continuous) and numbers[0] <= item.bound):
        raise InputError(
            f"The bounds of {item.name!r} must be (lower, upper) or one value{', above 0' * log}, "
            f"not {given!r:.60}."
        )
    ends = np.array([numbers[0], numbers[-1]])
    if isinstance(item, Continuous):
        return item.to_unit(ends)
    return (ends - item.lower) / (item.upper - item.lower)


def _levels(item: Categorical, given: object) -> Array:
    if not (levels := as_list(given)):
        raise InputError(f"The bounds of {item.name!r} leave it no level. List at least one.")
    return np.unique([float(item.code(level)) for level in levels])


def _values(name: str, values: Array, lower: float, upper: float) -> Array:
    if lower == upper:
        return np.array([lower])
    inside = values[(values >= lower - 1e-12) & (values <= upper + 1e-12)]
    if not len(inside):
        raise InputError(f"None of the values that {name!r} takes lies within its bounds. Widen them.")
    return inside
