"""Read measurements, and what is known of their noise."""

from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfgp.auto.fit import Fit
from bayesfgp.data.files import read_table, to_matrix, to_numbers
from bayesfgp.data.files.cells import cell_error, source_of
from bayesfgp.data.files.frames import has_names
from bayesfgp.data.files.labels import without_remarks
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.sites import number_sites
from bayesfgp.data.space import Space
from bayesfgp.data.space.encoding import with_label_column
from bayesfgp.questions.calibration.field.columns import Measured, find_measured
from bayesfgp.questions.calibration.field.roles import Roles, columns_of
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.checks import as_numbers
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import find_name, listing, match_name
from bayesfgp.support.types import TableLike


@dataclass(frozen=True, eq=False)
class Field:
    """n measurements `y`, in the order of the table, at S distinct settings `x` (S, width).

    Attributes
    ----------
    row, setting, output : (n,) the position of each one's row in the table, its setting and its output
    index : (n, axes) where on the curve or map it lies
    noise : the known noise, as standard deviations (n,) or a covariance (n, n); or None
    names : what the table calls the output and its index, by the stand-ins "y" and "index" of runs that named neither
    """

    roles: Roles
    x: Array
    row: IntArray
    setting: IntArray
    output: IntArray
    index: Array
    y: Array
    noise: Array | None
    names: dict[str, str] | None = None

    @property
    def sd(self) -> Array | None:
        """Each measurement's known noise."""
        return self.noise if self.noise is None or self.noise.ndim == 1 else np.sqrt(np.diag(self.noise))

    def table(self, layout: Layout, **values: Array) -> pd.DataFrame:
        """One row a measurement: controls, output, index, "measured" and `values`.

        A name in use gains a "_".
        """
        frame = self.roles.decode(self.x[self.setting])
        columns = {"output": np.array(layout.output_names)[self.output]} if "output" in layout.dims else {}
        columns |= dict(zip(layout.index_dims, self.index.T, strict=True))
        for name, column in [*columns.items(), ("measured", self.y), *values.items()]:
            frame[unused_name(name, frame.columns)] = column
        return frame.rename_axis("measurement")


def unused_name(name: str, taken: Container[str]) -> str:
    """The name, with as many "_" after it as set it apart."""
    return unused_name(name + "_", taken) if name in taken else name


def by_output(value: object, layout: Layout, what: str, wanted: IntArray) -> Array:
    """A number, or a dict of numbers by output, for each of the `wanted` outputs."""
    names = layout.output_names
    if not isinstance(value, Mapping):
        return np.full(wanted.shape, as_numbers(value, (), what))
    given = {names.index(match_name(name, names, what="output")): v for name, v in value.items()}
    if lacking := [names[k] for k in np.unique(wanted) if k not in given]:
        raise InputError(f"{what} has no value for {listing(lacking)}. Give one for each measured output.")
    return np.array([as_numbers(given.get(k, 0), (), what) for k in range(len(names))])[wanted]


def _known_sd(noise: object, frame: pd.DataFrame, layout: Layout, found: Measured, seen: BoolArray) -> Array:
    if isinstance(noise, bool | np.bool_):
        raise InputError(f"`noise` is a standard deviation, not {noise}. Leave it out to have it estimated.")
    if isinstance(noise, str):
        values = to_numbers(frame, noise, missing=np.asarray(~seen.any(axis=1)))
        if (bad := seen.any(axis=1) & (values <= 0)).any():
            raise cell_error(frame, int(bad.argmax()), noise, "a standard deviation must be above zero.")
        return np.broadcast_to(values[:, None], seen.shape)[seen]
    if isinstance(noise, Mapping) or not np.iterable(noise):
        sd = by_output(noise, layout, "`noise`", found.output[seen])
    elif (values := np.asarray(noise, dtype=object)).shape in (seen.shape, (seen.size,)):
        sd = values.reshape(seen.shape)[seen]
    elif values.shape == (len(seen),):
        sd = np.broadcast_to(values[:, None], seen.shape)[seen]
    else:
        raise InputError(
            f"`noise` has shape {values.shape}. Give one standard deviation, one a row ({len(seen)}), one a "
            f"cell {seen.shape}, or a dict by output. A matrix of covariances goes in `noise_covariance`."
        )
    return as_numbers(sd, sd.shape, "`noise`", positive=True)


def _known_covariance(covariance: object, seen: BoolArray) -> Array:
    count, matrix = int(seen.sum()), np.asarray(covariance, dtype=object)
    if matrix.shape == (seen.size, seen.size):
        matrix = matrix[np.ix_(seen.ravel(), seen.ravel())]
    if matrix.shape != (count, count):
        raise InputError(
            f"`noise_covariance` has shape {matrix.shape}, but there are {count} measurements. Give a square "
            "matrix over them, taken row by row. Standard deviations go in `noise`."
        )
    matrix = as_numbers(matrix, matrix.shape, "`noise_covariance`")
    sd = np.sqrt(np.maximum(np.diag(matrix), np.finfo(float).tiny))
    correlation = matrix / sd[:, None] / sd
    if not np.allclose(correlation, correlation.T) or not np.linalg.eigvalsh(correlation)[0] > 1e-12:
        raise InputError("`noise_covariance` must be symmetric and positive definite. Check its entries.")
    return (matrix + matrix.T) / 2


def _open(source: TableLike, space: Space, layout: Layout, notes: list[str]) -> pd.DataFrame:
    frame = read_table(source)
    notes += frame.attrs["notes"]
    if not len(frame):
        raise InputError(f"There are no measurements in {source_of(frame)}.")
    if not has_names(frame):
        raise InputError(
            f"The columns of {source_of(frame)} have no names. Name them after the controls (among "
            f"{listing(space.names)}) and what was measured ({listing(layout.output_names)})."
        )
    names = [*space.names, *layout.output_names, *layout.dims]
    return without_remarks(with_label_column(frame, names), names, notes)


def read_field(
    source: TableLike,
    space: Space,
    layout: Layout,
    notes: list[str],
    *,
    parameters: object = None,
    controls: object = None,
    noise: object = None,
    noise_covariance: object = None,
) -> Field:
    """Measurements from a table or a file. Whatever is assumed or left out is added to `notes`."""
    if noise is not None and noise_covariance is not None:
        raise InputError("Give either `noise` or `noise_covariance`, not both.")
    frame = _open(source, space, layout, notes)
    roles = Roles.of(space, frame, parameters, controls, notes)
    inputs = columns_of(frame, space)
    given = {*roles.parameters, *roles.held, *(name for name, columns in inputs.items() if columns)}
    if lacking := [item.name for item in space.plain if not item.when and item.name not in given]:
        raise InputError(
            f"There is no column for {listing(lacking)} in {source_of(frame)}, whose columns are "
            f"{listing(frame.columns)}. Add one, give a value in `controls`, or list it in `parameters`."
        )
    taken = {column for columns in inputs.values() for column in columns}
    if isinstance(noise, str):
        taken.add(noise := match_name(noise, frame.columns, what="column of standard deviations"))
    free = [name for name in frame.columns if name not in taken]
    found = find_measured(frame, layout, free, notes)
    if unread := [name for name in free if name not in found.used]:
        may_be_noise = any(find_name(name, ["sd", "noise", "sigma", "error"]) for name in unread)
        hint = " If one holds the noise, name it in `noise`." * may_be_noise
        notes.append(f"In {source_of(frame)}, column {listing(unread)} went unread.{hint}")
    values = to_matrix(frame, found.columns, missing=True)
    seen = ~np.isnan(values)
    if not seen.any():
        raise InputError(
            f"Every measurement in {source_of(frame)} is blank. Fill in {listing(found.columns)}."
        )
    if not seen.all():
        notes.append(f"{np.sum(~seen)} of the {seen.size} measurements are blank, and were left out.")
    known = None if noise is None else _known_sd(noise, frame, layout, found, seen)
    known = known if noise_covariance is None else _known_covariance(noise_covariance, seen)
    row = np.nonzero(seen)[0]
    # A row with no measurement may lack its controls too. A copy of another keeps the rows' numbers in
    # messages.
    stand_ins = np.where(seen.any(axis=1), np.arange(len(frame)), row[0])
    x = roles.encode(frame.iloc[stand_ins].set_axis(frame.index), notes).x[row]
    setting, firsts = number_sites(x + 0.0)  # adding zero makes −0 and 0 one setting
    output, index = found.output[seen], found.index[seen]
    return Field(roles, x[firsts], row, setting, output, index, values[seen], known, found.names)


def measurements(fit: Fit, field: TableLike, notes: list[str], **options: object) -> Field:
    """`read_field` for an emulator, with a warning of each note and of extrapolation."""
    measured = read_field(field, fit.runs.space, fit.runs.layout, notes, **options)
    for note in notes:
        warn(note)
    fit.warn_of(measured.x, ignoring=measured.roles.parameters)
    return measured
