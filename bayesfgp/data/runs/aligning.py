"""Fit further outputs, such as a test set, to a known layout."""

import numpy as np

from bayesfgp.data.files.cells import source_of
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.outputs import OutputTable, in_order
from bayesfgp.data.runs.resampling import resample, resampling_note
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, listing


def align(block: OutputTable, layout: Layout, notes: list[str]) -> Array:
    """The outputs as (n, layout.size): by name and index if they are labelled, and else by position."""
    source = source_of(block.rows)
    given, take = layout.origin or (layout.labels, tuple(range(layout.size)))
    if layout.origin and block.named and sorted(block.layout.labels) == sorted(given):
        position = {label: k for k, label in enumerate(block.layout.labels)}
        return block.y[:, [position[given[k]] for k in take]]
    if not block.named:
        return _by_position(block, layout, len(given), take)
    block = in_order(block, None, [])
    if len(block.layout.index_dims) != len(layout.index_dims):
        raise InputError(
            f"Expected the outputs {listing(layout.labels, most=5)}, but {source} has "
            f"{listing(block.layout.labels, most=5)}. Label them as in the runs that were fitted."
        )
    axes = list(block.layout.axes.values())
    y = block.y.reshape(len(block.y), len(block.layout.output_names), *map(len, axes))
    y = y[:, by_name(block.layout.output_names, layout.output_names, source)]
    if len(axes) == 2 and block.layout.index_dims == layout.index_dims[::-1]:
        y, axes = y.swapaxes(2, 3), axes[::-1]
    for axis, (dim, points) in enumerate(zip(layout.index_dims, axes, strict=True), 2):
        wanted = layout.coords[dim]
        nearest = np.rint(np.interp(wanted, points, np.arange(len(points)))).astype(int)
        spacing = np.abs(np.gradient(wanted)) if len(wanted) > 1 else np.abs(wanted)
        found = np.abs(points[nearest] - wanted) <= 1e-3 * spacing  # headers are often rounded
        if found.all() or found.sum() == len(points):
            y = y.take(nearest, axis)
            np.moveaxis(y, axis, 0)[~found] = np.nan
        elif len(axes) == 1 and ((points[0] <= wanted) & (wanted <= points[-1])).any():
            y, errors = resample([(points, run.T) for run in y], wanted)
            notes.append(resampling_note(layout.output_names, dim, wanted, y, errors))
        else:
            raise InputError(
                f"In {source}, {dim!r} has the points {listing(points, most=4)}, but the fitted runs have "
                f"{listing(wanted, most=4)}. Give the outputs at the same points, in the same units."
            )
    return y.reshape(len(y), layout.size)


def _by_position(block: OutputTable, layout: Layout, count: int, take: tuple[int, ...]) -> Array:
    y, shape = block.y, block.layout.shape
    if y.shape == (count, 1) or not y.size:  # one run as (m,), or none
        y = y.reshape(-1, count)
    if y.shape[1] != count or (len(shape) > 1 and not layout.origin and shape != layout.shape):
        turned = " It looks transposed: each row must be one run." if len(y) == count else ""
        raise InputError(
            f"Expected outputs of shape {layout.shape or (1,)} for each run, "
            f"but {source_of(block.rows)} has {shape or (1,)}.{turned}"
        )
    return y[:, take]


def by_name(names: list[str], wanted: list[str], source: str) -> list[int]:
    """Where among the `names` each wanted output is."""
    if len(names) == len(wanted) == 1 and "y" in (names[0], wanted[0]):  # the name of the nameless
        return [0]
    found = find_names(wanted, names)
    if lacking := [name for name, match in zip(wanted, found, strict=True) if match is None]:
        raise InputError(f"There is no output {listing(lacking)} in {source}, which has {listing(names)}.")
    position: dict[str | None, int] = {name: k for k, name in enumerate(names)}
    return [position[name] for name in found]
