"""The runs of a simulator, checked and encoded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfgp.data.files.cells import name_rows, source_of
from bayesfgp.data.files.frames import has_names
from bayesfgp.data.files.labels import as_labels, is_run_name
from bayesfgp.data.files.limits import check_field, check_inputs, check_runs, check_size
from bayesfgp.data.runs.constants import seen_once
from bayesfgp.data.runs.fidelity import check_levels, read_fidelity, with_fidelity
from bayesfgp.data.runs.gradients import read_gradients, slope_columns
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.markers import as_markers
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.data.runs.noise import is_learnt, read_sd, serves_new_runs, take_columns
from bayesfgp.data.runs.outputs import curve_label
from bayesfgp.data.runs.pairing import Expected, Pairs, read_pairs
from bayesfgp.data.runs.resampling import on_all_points
from bayesfgp.data.runs.units import labelled_with, other_units, units_of
from bayesfgp.data.space import SpaceLike
from bayesfgp.data.space.curves import curve_columns
from bayesfgp.data.space.description import declared_inputs
from bayesfgp.data.space.encoding import in_order_of, name_by_position, with_label_column
from bayesfgp.data.space.infer import infer_inputs
from bayesfgp.data.space.inputs import Continuous, Fidelity, Input
from bayesfgp.data.space.relearning import recoded, with_new_shapes
from bayesfgp.data.space.space import Points, Space, encode_frame, shaped_as_points
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import find_name, find_names, listing, match_name, tidy
from bayesfgp.support.types import FidelityLike, IndexLike, NoiseLike, TableLike


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs that are ready to fit.

    Attributes
    ----------
    space : Space
    x : array of shape (n, space.width)
        The encoded inputs.
    y : array of shape (n, layout.size)
        The outputs in the user's units, NaN where missing.
    layout : Layout
    labels : array of shape (n,)
        The user's run labels, or else each run's row, counting from 0.
    notes : tuple of str
        What was set aside, resampled or assumed.
    missing : tuple of float
        The values that mark a missing output, in these runs and in any that are read later.
    failed : array of shape (k, space.width), optional
        The encoded inputs of runs that were set aside for having no output.
    sd : array shaped like y, optional
        The known noise of each value, in the user's units.
    sd_source : optional
        The column names or single numbers that gave it, which serve further runs too.
    gradients : array of shape (n, space.width, layout.size), optional
        The slopes of the outputs in the inputs, in the user's units. NaN marks one that is not known.
    is_reordered : bool
        Whether the table had its inputs in another order than the space has.
    whole : Runs, optional
        Where these are the `finest_alone`, the runs of all the fidelities.
    """

    space: Space
    x: Array
    y: Array
    layout: Layout
    labels: Array
    notes: tuple[str, ...] = ()
    missing: tuple[float, ...] = ()
    failed: Array | None = None
    sd: Array | None = None
    sd_source: Any = None
    gradients: Array | None = None
    is_reordered: bool = False
    whole: "Runs | None" = None

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: Array | list[int] | slice | int) -> "Runs":
        """Some of the runs, chosen by positions, a mask or a slice."""
        rows = np.atleast_1d(np.arange(len(self))[rows])
        by_run = {name: getattr(self, name) for name in ("x", "y", "labels", "sd", "gradients")}
        return replace(self, **{name: own[rows] for name, own in by_run.items() if own is not None})

    def at_cells(self, cells: IntArray) -> "Runs":
        """With only some of each field's values."""
        assert isinstance(self.layout, MeshLayout)
        layout, columns = self.layout.at_cells(cells), self.layout.columns_at(cells)
        return replace(self, y=self.y[:, columns], layout=layout, sd=None, gradients=None, whole=None)

    @property
    def observations(self) -> int:
        """How many runs and slopes there are."""
        slopes = 0 if self.gradients is None else np.isfinite(self.gradients).any(axis=2).sum()
        return len(self) + int(slopes)

    @property
    def finest(self) -> IntArray:
        """The positions of the runs of the finest fidelity, which is all of them if there is only one."""
        return np.flatnonzero(self.space.is_finest(self.x))

    def finest_alone(self) -> "Runs":
        """The runs of the finest fidelity, in a space that has no other level."""
        old = self.space.fidelity
        assert old is not None
        new = Fidelity(old.name, old.levels[-1:], unused=old.levels[:-1], units=old.units)
        space, fine = Space([new if item is old else item for item in self.space]), self.take(self.finest)
        failed = (
            None if self.failed is None else space.at_finest(self.failed[self.space.is_finest(self.failed)])
        )
        return replace(fine, space=space, x=space.at_finest(fine.x), failed=failed, whole=self)

    def doubt_of_order(self, inputs: object) -> list[str]:
        """Of further inputs that come as an array, whose columns could be in either of two orders."""
        if not self.is_reordered or not isinstance(shaped_as_points(self.space, inputs), np.ndarray):
            return []
        return [
            f"These columns have no names, and were read in the order of `space`: {listing(self.space.names)}. The "
            "runs' table had another order. Give a DataFrame or a dict, which is read by its names."
        ]

    def read_pairs(self, inputs: TableLike, outputs: TableLike | None = None) -> tuple[Points, Array]:
        """A test set in this space and layout: its points, and their outputs (n, m), which may have NaN."""
        notes: list[str] = []
        _, points, y = self._read(inputs, outputs, notes)
        for note in notes:
            warn(note)
        return points, y

    def extended(self, inputs: Any, outputs: Any = None, noise: Any = None, gradients: Any = None) -> "Runs":
        """All the runs followed by more. Labels that are already in use are replaced by new numbers."""
        if self.whole is not None:
            return self.whole.extended(inputs, outputs, noise, gradients)
        notes = list(self.notes)
        frame, points, y = self._read(inputs, outputs, notes)
        if self.gradients is None and (space := with_new_shapes(self.space, self.x, frame)) is not self.space:
            x, failed = (
                None if own is None else recoded(own, self.space, space) for own in (self.x, self.failed)
            )
            self, points = replace(self, space=space, x=x, failed=failed), encode_frame(space, frame, [])  # type: ignore[arg-type]
        if (fidelity := self.space.fidelity) and frame.shape[1] and not _has(frame, self.space, fidelity):
            notes.append(f"The new runs have no {fidelity.name!r}, and were taken to be of the finest.")
        check_runs(len(self) + len(y))
        (check_field if self.layout.is_large else check_size)(len(self) + len(y), self.layout.size)
        labels = points.labels
        is_in_use = not set(map(str, labels)).isdisjoint(map(str, self.labels))
        if is_in_use or isinstance(frame.index, pd.RangeIndex):
            numbers = [int(label) for label in map(str, self.labels) if label.isdecimal()]
            labels = max([len(self) - 1, *numbers]) + 1 + np.arange(len(y))
            if frame.index.name is not None and len(y):
                notes.append(f"The new runs' labels were in use, so they are numbered from {labels[0]}.")
        kept = _have_output(frame, y, notes)
        labels = np.array(as_labels(np.array([*self.labels, *labels[kept]], dtype=object)))
        failed = points.x[~kept] if self.failed is None else np.vstack([self.failed, points.x[~kept]])
        sd = self._more_sd(Pairs(frame, y, self.layout), outputs, noise, kept, notes)
        slopes = self._more_gradients(frame, gradients, kept, notes)
        x, y = np.vstack([self.x, points.x[kept]]), np.vstack([self.y, y[kept]])
        once = tuple(dict.fromkeys(notes))
        return replace(self, x=x, y=y, labels=labels, failed=failed, sd=sd, gradients=slopes, notes=once)

    def _more_sd(
        self, pairs: Pairs, outputs: object, noise: object, kept: Array, notes: list[str]
    ) -> Array | None:
        """The known noise of these runs, and then of those of the new `pairs` that are `kept`."""
        if self.sd is None and noise is None:
            return None
        noise = self.sd_source if noise is None else noise
        if self.sd is None or is_learnt(noise):
            raise InputError(
                "The noise must be known for all the runs or for none. Give `noise` for the new runs only if it was "
                "given for the old; to change how it is treated, fit again."
            )
        columns = take_columns(pairs, noise, outputs, notes)[1]
        return np.vstack([self.sd, read_sd(noise, pairs, columns, notes)[kept]])

    def _more_gradients(
        self, frame: pd.DataFrame, gradients: object, kept: Array, notes: list[str]
    ) -> Array | None:
        if self.gradients is None and gradients is None:
            return None
        slopes = np.full((len(self) + kept.sum(), self.space.width, self.layout.size), np.nan)
        if self.gradients is not None:
            slopes[: len(self)] = self.gradients
        if gradients is not None:
            new = read_gradients(gradients, frame, self.space, self.layout, self.missing, notes)
            slopes[len(self) :] = new[kept]
        elif slope_columns(frame):
            notes.append("The new runs' columns of slopes went unread. Give their table as `gradients` too.")
        return slopes

    def _read(self, inputs: object, outputs: object, notes: list[str]) -> tuple[pd.DataFrame, Points, Array]:
        inputs = shaped_as_points(self.space, inputs)
        notes += self.doubt_of_order(inputs)
        outputs = [outputs] if isinstance(outputs, float | int | np.number) else outputs
        expected = Expected(self.space.names, self.missing, layout=self.layout)
        frame, y, _ = read_pairs(inputs, outputs, expected, notes)
        notes += other_units(units_of(self.space, self.layout), frame.attrs["units"])
        return frame, encode_frame(self.space, frame, notes), y


def load_runs(
    inputs: TableLike,
    outputs: TableLike | None = None,
    *,
    index: IndexLike | None = None,
    space: SpaceLike | None = None,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    missing: ArrayLike | None = None,
    noise: NoiseLike | None = None,
    fidelity: FidelityLike | None = None,
    gradients: TableLike | None = None,
    units: Mapping[str, str] | None = None,
) -> Runs:
    """Read, match and check the runs of a simulator.

    Parameters
    ----------
    inputs : path, DataFrame, dict, array or xarray object
        One row a run.
    outputs : the same, or a name or list of names
        Names choose columns of `inputs`. If omitted, the outputs are the columns of `inputs` whose names are
        numbers, or else those that `space` or `input_names` leaves over. A pattern, a folder or a list of paths
        gives one file a run.
    index : array, tuple or dict of arrays, or name, optional
        The points of a curve, or the two axes of a map. For a long table, the grid to resample onto or the
        column that holds the steps. For a field, a table of its nodes or a mesh file.
    space : Space, path, list or dict, optional
        Describes some or all of the inputs. The rest are inferred.
    input_names : sequence of str, optional
        Names for inputs that have none, or the columns to use of a table that has.
    output_names : sequence of str, optional
        The same for the outputs.
    missing : number or list, optional
        Values that mark a missing output, such as −999.
    noise, fidelity, gradients, units : optional
        As for `bf.fit`. Only noise that is known is read here.

    Returns
    -------
    Runs
        No warning is issued: the caller shows `Runs.notes`.

    Examples
    --------
    >>> from bayesfgp.data import load_runs
    >>> load_runs({"load": [1, 2, 3], "sag": [0.1, np.nan, 0.4]}, "sag").labels.tolist()
    [0, 2]
    """
    notes: list[str] = []
    markers = as_markers(missing)
    declared = [] if space is None else declared_inputs(space)
    declared = [item.whole if isinstance(item, Fidelity) else item for item in declared]
    names = _as_list(input_names)
    known = names or [item.name for item in declared]
    if known and fidelity is not None and not find_name(ranked := read_fidelity(fidelity)[0], known):
        known = [*known, ranked]
    pairs = read_pairs(inputs, outputs, Expected(known, markers, _as_list(output_names), index), notes)
    check_runs(len(pairs.y))
    stated = pairs.inputs.attrs["units"]
    sd = None
    if not is_learnt(noise):
        pairs, columns = take_columns(pairs, noise, outputs, notes)
        sd = read_sd(noise, pairs, columns, notes)
    table, y, layout = pairs
    if layout.is_curve and not layout.is_field and sd is None:
        ((dim, t),) = layout.axes.items()
        y = on_all_points(t, y.reshape(len(y), len(layout.output_names), len(t)), dim, notes).reshape(y.shape)
    frame = table if gradients is None else table.drop(columns=slope_columns(table))
    frame = _named(with_label_column(frame, known), known if names and has_names(frame) else names, declared)
    if fidelity is not None:
        declared = with_fidelity(frame, declared, fidelity, notes)
    if names and not has_names(table):  # later arrays will come as this one did
        declared = in_order_of(frame, declared)
    if outputs is None and not (layout.is_curve or output_names):
        notes.append(f"The outputs were taken to be {listing(layout.labels)}.")
    if frame.index.name is not None and not is_run_name(frame.index.name):
        notes.append(
            f"Column {frame.index.name!r} was taken as the runs' labels. Declare it to make it an input."
        )
    kept = _have_output(frame, y, notes)
    y = np.ascontiguousarray(y if kept.all() else y[kept])
    _check_outputs(y, layout, len(frame))
    try:
        found: list[str] = []
        described, (x, labels) = _encode(frame, declared, found)
        x, labels, failed = x[kept], labels[kept], x[~kept]
    except InputError:
        if kept.all():
            raise
        found = []  # a run that was set aside may lack its inputs too
        described, (x, labels) = _encode(frame[kept], declared, found)
        failed = x[:0]
    described, layout = labelled_with(described, layout, stated, units)
    check_levels(described, x, y, layout)
    _check_lone(x, y, layout)
    notes += found + _remarks(described, x)
    slopes = None
    if gradients is not None:
        slopes = read_gradients(gradients, table, described, layout, markers, notes)[kept]
    return Runs(
        described,
        x,
        y,
        layout,
        labels,
        tuple(dict.fromkeys(notes)),
        markers,
        failed,
        sd=None if sd is None else sd[kept],
        sd_source=noise if sd is not None and serves_new_runs(noise) else None,
        gradients=slopes,
        is_reordered=[*described.plain] != in_order_of(frame, described.plain),
    )


def _has(frame: pd.DataFrame, space: Space, item: Input) -> bool:
    """Whether a table of inputs has a column for this one."""
    return bool(find_name(item.name, frame.columns)) if has_names(frame) else frame.shape[1] == space.width


def _as_list(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(names)


def _encode(frame: pd.DataFrame, declared: list[Input], notes: list[str]) -> tuple[Space, Points]:
    check_inputs(sum(curve_label(name) is None for name in frame.columns))
    items = infer_inputs(frame, declared, notes)
    # Unnamed points are later read in the order of the space, so a whole space keeps the order it was given.
    space = Space(declared if len(items) == len(declared) else items)
    return space, encode_frame(space, frame, notes)


def _named(frame: pd.DataFrame, names: list[str], declared: list[Input]) -> pd.DataFrame:
    """The table of inputs with the names that `input_names` or `space` gives it."""
    if has_names(frame):
        if names:
            chosen = [curve_columns(frame, name) or [match_name(name, frame.columns)] for name in names]
            frame = frame[list(dict.fromkeys(column for columns in chosen for column in columns))]
        return frame
    if names:
        if len(set(map(tidy, names))) != len(names) or len(names) != frame.shape[1]:
            raise InputError(
                f"Give {frame.shape[1]} different input names, one a column, not {listing(names)}."
            )
        frame = frame.set_axis([tidy(name) for name in names], axis=1)
    elif None in find_names([item.name for item in declared], frame.columns):
        frame = name_by_position(frame, declared)
    frame.attrs["unnamed"] = False
    return frame


def _have_output(frame: pd.DataFrame, y: Array, notes: list[str]) -> Array:
    kept = (~np.isnan(y)).sum(axis=1) > 0
    if not kept.all():
        rows = np.flatnonzero(~kept)
        notes.append(f"Set aside, having no output at all: {name_rows(frame, rows)} of {source_of(frame)}.")
    return kept


def _check_outputs(y: Array, layout: Layout, given: int) -> None:
    if len(y) < 2:
        count = f"only {len(y)} of the {given} have any output" if given > len(y) else f"got {given}"
        raise InputError(f"At least 2 runs are needed, but {count}. Each row is one run.")
    if (never := np.flatnonzero(np.isnan(y).all(axis=0))).size:
        what = "The curves at" if len(layout.coordinates) == len(layout.dims) == 1 else "Output"
        cure = "Remove it from the outputs, or from `index`."
        if len(layout.coordinates) > 1:
            cure = "The fields of one emulator share one mask, at all times. Fit them apart, or blank them alike."
        raise InputError(
            f"{what} {listing(layout.labels[k] for k in never)}: missing in every run, so nothing can be "
            f"learnt there. {cure}"
        )


def _check_lone(x: Array, y: Array, layout: Layout) -> None:
    is_lone = seen_once(x, y).reshape(len(layout.output_names), -1).all(axis=1)
    if is_lone.any():
        raise InputError(
            f"Output {listing(np.array(layout.output_names)[is_lone])} is known in only one run, which cannot show "
            "how it varies. Add runs that have it, or remove it from the outputs."
        )


def _remarks(space: Space, x: Array) -> list[str]:
    """What the user should know about inputs that were accepted."""
    notes = []
    for item in space.inputs:
        if np.ptp(x[:, space.slices[item.name]], axis=0).max() < 1e-14:
            notes.append(f"Input {item.name!r} is the same in every run, so its effect cannot be learnt.")
    first = space.inputs[0]
    if isinstance(first, Continuous) and len(x) >= 10 and space.width > 1:
        counts = first.from_unit(x[:, 0]) - np.arange(len(x))
        if np.allclose(counts, 0) or np.allclose(counts, 1):
            notes.append(f"Input {first.name!r} counts the rows. If it is the run number, name it 'run'.")
    for name, distance in space.outside(x).items():
        notes.append(f"Runs lie beyond the declared range of {name!r}, by up to {distance:.1%} of it.")
    return notes
