"""The units of the runs' inputs, outputs and index."""

from collections.abc import Mapping
from dataclasses import replace

from bayesfgp.data.files.units import Units, checked_units, split_units
from bayesfgp.data.runs.layout import Layout, index_dim
from bayesfgp.data.space import Space
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, match_name


def units_of(space: Space, layout: Layout) -> Units:
    """All that are known."""
    return {item.name: item.units for item in space if item.units} | layout.units


def labelled_with(space: Space, layout: Layout, found: Units, given: object) -> tuple[Space, Layout]:
    """Units that were `given` come first, then those of the space and in names, and last those `found` in files."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"`units` must be a dict such as {{'depth': 'mm'}}, but is {given!r:.60}.")
    names = [*space.names, *layout.output_names, *layout.coordinates]
    bare = {split_units(name)[0]: name for name in names} | {name: name for name in names}
    units = {}
    for name, text in found.items():
        if own := find_name(name, names) or find_name(index_dim(name), layout.coordinates):
            units[own] = text
    units |= units_of(space, layout)
    for name, text in (given or {}).items():
        own = bare[match_name(name, bare, what="input, output or index, for `units`,")]
        units[own] = checked_units(text, name)
    items = [replace(item, units=units.get(item.name, "")) for item in space]
    return Space(items), replace(layout, units=units)


def other_units(known: Units, found: Units) -> list[str]:
    """A note for each quantity that further runs have in other units than the first ones."""
    return [
        f"These runs give {name!r} in {found[name]!r}, but the emulator has it in {units!r}. Nothing was converted: "
        "if those differ, convert the values and try again."
        for name, units in known.items()
        if found.get(name) and found[name] != units
    ]
