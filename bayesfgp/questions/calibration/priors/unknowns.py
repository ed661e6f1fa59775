"""The one vector q of all that is unknown, and each experiment's own vector p within it.

q holds the parameters, encoded as their inputs are. Then come the mean and the log sd of each pooled parameter's
population, on the same unit scale; and last the rest of each experiment's p.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfgp.data.files.units import listed_units
from bayesfgp.data.space import Categorical, Continuous
from bayesfgp.questions.calibration.field.likelihoods import is_log
from bayesfgp.questions.calibration.field.roles import Unknown, discrete_values, natural
from bayesfgp.questions.calibration.likelihood.part import Part
from bayesfgp.questions.calibration.native.families import POISSON
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, unused_name


class Parameter(NamedTuple):
    """`item` has the input's own name, and the range that the `parts` which use it have in common."""

    name: str
    item: Unknown
    parts: tuple[int, ...]


class Population(NamedTuple):
    """That of some `members`, whose ranges `item` spans. Its mean is at `place` in q, and its log sd follows."""

    item: Continuous
    members: list[int]
    place: int
    mean_name: str
    sd_name: str


class Block(NamedTuple):
    """A quantity `units` × exp(q[places]), with one entry for each of the `labels` along `dim`, if it has that.

    `symbols` are the units that label it, as `listed_units` writes them.
    """

    name: str
    stem: str
    part: int | None
    places: IntArray
    units: Array
    dim: str = ""
    labels: tuple[str, ...] = ()
    symbols: str = ""


def _unshared(name: str, why: str) -> InputError:
    return InputError(
        f"The experiments cannot share the parameter {name!r}: {why}. List it in `separate`, or give it another name "
        "in one of the emulators."
    )


def _common(items: list[Unknown]) -> Unknown:
    """The input over the values that all these allow."""
    first, numbers = items[0], [item for item in items if isinstance(item, Continuous)]
    if all(item == first for item in items):
        return first
    if isinstance(first, Categorical) and not numbers:
        levels = [one for one in first.levels if all(item.find(one) is not None for item in items)]  # type: ignore[union-attr]
        if not levels:
            raise _unshared(first.name, "they have none of its levels in common")
        return replace(first, levels=tuple(levels))
    if len(numbers) < len(items):
        raise _unshared(first.name, "it is a number in one and has levels in another")
    numbers = [item for item in numbers if not item.is_whole_circle] or numbers[:1]
    lower, upper = max(item.lower for item in numbers), min(item.upper for item in numbers)
    listed = [set(item.values or ()) for item in numbers if discrete_values(item) is not None]
    values = [value for value in set.intersection(*listed) if lower <= value <= upper] if listed else None
    if lower >= upper or values == []:
        raise _unshared(first.name, "its ranges in their emulators do not overlap")
    scale = min(numbers, key=lambda item: item.log)
    return replace(scale, lower=lower, upper=upper, values=tuple(values) if values else None)


def _hull(items: list[Unknown]) -> Continuous:
    """The input over all these ranges, on the log scale if they all are."""
    numbers = [item for item in items if isinstance(item, Continuous) and discrete_values(item) is None]
    if len(numbers) < len(items) or any(item.is_whole_circle for item in numbers):
        raise InputError(
            f"{items[0].name!r} cannot be pooled, which is for numbers that vary freely along a line. List it in "
            "`separate`."
        )
    lower, upper = min(item.lower for item in numbers), max(item.upper for item in numbers)
    scale = min(numbers, key=lambda item: (item.log, -item.offset))
    return replace(scale, lower=lower, upper=upper, values=None, period=None)


def convert(unit: Array, source: Unknown, target: Unknown) -> Array:
    """Encoded values of one input, as another of the same name encodes them. A level that it lacks is NaN."""
    if isinstance(target, Categorical):
        assert isinstance(source, Categorical)
        return np.array([*map(target.find, source.levels)], dtype=float)[unit.astype(int)]
    is_same = source == target and target.period is None
    return unit if is_same else target.to_unit(target.wrapped(natural(source, unit)))


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Inputs of one name are one parameter, unless they are `separate` or `pooled`."""

    parts: tuple[Part, ...]
    separate: tuple[str, ...] = ()
    pooled: tuple[str, ...] = ()

    @cached_property
    def _users(self) -> dict[str, dict[int, Unknown]]:
        """For each input that is a parameter, what it is in each part that has it."""
        users: dict[str, dict[int, Unknown]] = {}
        for k, part in enumerate(self.parts):
            for item in part.field.roles.unknowns:
                users.setdefault(item.name, {})[k] = item
        return users

    @cached_property
    def parameters(self) -> list[Parameter]:
        found = []
        for name, users in self._users.items():
            if name not in (*self.separate, *self.pooled):
                found.append(Parameter(name, _common([*users.values()]), tuple(users)))
                continue
            for k, item in users.items():
                if name in self.pooled and isinstance(item, Continuous):
                    item = replace(_hull([*users.values()]), lower=item.lower, upper=item.upper)
                found.append(Parameter(self.parts[k].label(name), item, (k,)))
        names = [one.name for one in found]
        if twice := {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"Two parameters would be called {listing(twice)}. Give the experiments other names."
            )
        return found

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.parameters)

    @cached_property
    def populations(self) -> list[Population]:
        found = []
        for k, name in enumerate(self.pooled):
            members = [j for j, one in enumerate(self.parameters) if one.item.name == name]
            names = [unused_name(f"{name}_{what}", self.names) for what in ("mean", "sd")]
            found.append(
                Population(_hull([*self._users[name].values()]), members, len(self.names) + 2 * k, *names)
            )
        return found

    @cached_property
    def places(self) -> list[IntArray]:
        """For each part, the places in q of its p."""
        found, start = [], len(self.names) + 2 * len(self.pooled)
        for k, part in enumerate(self.parts):
            own = {one.item.name: j for j, one in enumerate(self.parameters) if k in one.parts}
            rest = part.problem.slices.lengths.stop - len(own)
            found.append(np.r_[[own[name] for name in part.field.roles.parameters], start + np.arange(rest)])
            start += rest
        return found

    @property
    def size(self) -> int:
        return len(np.unique(np.concatenate(self.places))) + 2 * len(self.pooled)

    def own(self, k: int, q: Array) -> Array:
        """Part k's p (..., its size), from q (..., size)."""
        p = q[..., self.places[k]]
        for j, item in enumerate(self.parts[k].field.roles.unknowns):
            p[..., j] = convert(p[..., j], self.parameters[self.places[k][j]].item, item)
        return p

    def natural(self, q: Array) -> dict[str, Array]:
        """The parameters by name, as the user writes them."""
        return {one.name: natural(one.item, q[..., k]) for k, one in enumerate(self.parameters)}

    def _blocks_of(self, k: int) -> list[Block]:
        part = self.parts[k]
        problem, names = part.problem, np.array(part.problem.layout.output_names)
        slices, dim = problem.slices, "output" if "output" in problem.layout.dims else ""
        lengths, controls = np.arange(slices.lengths.start, slices.lengths.stop), problem.discrepancy.names
        noisy = problem.measured[(problem.kind[problem.measured] != POISSON) & (part.field.noise is None)]
        unsure = problem.measured[: len(problem.measured) * part.with_discrepancy]
        found = {
            "noise_sd": (problem.noise_place[problem.group[noisy]], problem.scale[noisy], dim, names[noisy]),
            "discrepancy_sd": (
                problem.discrepancy_place[problem.group[unsure]],
                problem.scale[unsure],
                dim,
                names[unsure],
            ),
            "discrepancy_length": (lengths[: len(controls)], np.ones(len(controls)), "control", controls),
            "discrepancy_index_length": (lengths[len(controls) :], np.ones(1), "", ()),
        }
        # The sd of a logarithm has no units.
        outputs = zip(names, part.named.fit.runs.layout.output_names, is_log(problem.kind), strict=True)
        symbols = {
            name: "" if logged else part.named.fit.runs.layout.units.get(own, "")
            for name, own, logged in outputs
        }
        blocks = []
        for usual, (places, units, along, labels) in found.items():
            stem, along = (
                unused_name(usual, self._users),
                along and part.label(unused_name(along, self._users)),
            )
            if len(places):
                blocks.append(
                    Block(
                        part.label(stem),
                        stem,
                        k,
                        self.places[k][places],
                        units,
                        along,
                        (*map(str, labels),),
                        listed_units({name: symbols[name] for name in labels})
                        if usual.endswith("_sd")
                        else "",
                    )
                )
        return blocks

    @cached_property
    def blocks(self) -> list[Block]:
        """The quantities whose logarithms are in q. A population on the log scale has the sd of the logarithm."""
        blocks = []
        for one in self.populations:
            item = one.item
            span = (
                np.log((item.upper + item.offset) / (item.lower + item.offset))
                if item.log
                else item.upper - item.lower
            )
            blocks.append(
                Block(
                    one.sd_name,
                    one.sd_name,
                    None,
                    np.array([one.place + 1]),
                    np.array([span]),
                    symbols="" if item.log else item.units,
                )
            )
        return blocks + [block for k in range(len(self.parts)) for block in self._blocks_of(k)]

    @cached_property
    def located(self) -> list[tuple[str, Unknown, int]]:
        """The name, input and place of each parameter, and then of each population's mean."""
        parameters = [(one.name, one.item, k) for k, one in enumerate(self.parameters)]
        return [*parameters, *((one.mean_name, one.item, one.place) for one in self.populations)]
