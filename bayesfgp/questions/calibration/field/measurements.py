"""Read measurements, and what is known of their noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfgp.auto.fit import Fit
from bayesfgp.data.files import read_table, to_numbers
from bayesfgp.data.files.cells import cell_error, source_of
from bayesfgp.data.files.frames import has_names, is_xarray
from bayesfgp.data.files.labels import without_remarks
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.beside import rows_beside
from bayesfgp.data.runs.labelled import are_labels_of, by_label
from bayesfgp.data.runs.markers import as_markers
from bayesfgp.data.runs.sites import number_sites
from bayesfgp.data.space import Space
from bayesfgp.data.space.encoding import with_label_column
from bayesfgp.questions.calibration.field.columns import Measured, find_measured
from bayesfgp.questions.calibration.field.likelihoods import LIKELIHOODS, is_count, read_likelihoods
from bayesfgp.questions.calibration.field.roles import Roles, columns_of
from bayesfgp.questions.calibration.field.systematic import group_columns, read_systematic
from bayesfgp.questions.calibration.field.values import marker_notes, read_values, refuse_markers
from bayesfgp.questions.calibration.native.families import POISSON, STUDENT_T
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.checks import as_numbers
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, find_names, listing, match_name, unused_name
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
    likelihoods : each output's. Those that it lacks are normal.
    side : (n,) −1 where the value is only known to be below y, 1 where it is above, and otherwise 0
    systematic : (2, n, errors) the errors that groups share, as `read_systematic` gives them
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
    likelihoods: tuple[str, ...] = ()
    side: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    systematic: Array = field(default_factory=lambda: np.zeros((2, 0, 0)))

    def __post_init__(self) -> None:
        if not len(self.side):
            object.__setattr__(self, "side", np.zeros(len(self.y), dtype=np.int64))
            object.__setattr__(self, "systematic", np.zeros((2, len(self.y), 0)))

    def kind_of(self, outputs: IntArray) -> IntArray:
        """The likelihood of each of some outputs."""
        return _kinds(self.likelihoods, outputs)

    @cached_property
    def kind(self) -> IntArray:
        """Each measurement's likelihood."""
        return self.kind_of(self.output)

    @cached_property
    def is_site(self) -> BoolArray:
        """Which measurements are normal on no scale, and so enter by expectation propagation."""
        return (self.side != 0) | (self.kind == STUDENT_T) | is_count(self.kind)

    @property
    def sd(self) -> Array | None:
        """Each measurement's known noise."""
        return self.noise if self.noise is None or self.noise.ndim == 1 else np.sqrt(np.diag(self.noise))

    def places(self, layout: Layout) -> pd.DataFrame:
        """One row a measurement: its controls, output and index. A name in use gains a "_"."""
        frame = self.roles.decode(self.x[self.setting])
        columns = {"output": np.array(layout.output_names)[self.output]} if "output" in layout.dims else {}
        for name, column in (columns | dict(zip(layout.coordinates, self.index.T, strict=True))).items():
            frame[unused_name(name, frame.columns)] = column
        return frame


def _kinds(likelihoods: tuple[str, ...], outputs: IntArray) -> IntArray:
    return np.array([*map(LIKELIHOODS.index, likelihoods)])[outputs] if likelihoods else 0 * outputs


def by_output(value: object, layout: Layout, what: str, wanted: IntArray) -> Array:
    """A number, or a dict of numbers by output, for each of the `wanted` outputs."""
    names = layout.output_names
    if not isinstance(value, Mapping | pd.Series):
        return np.full(wanted.shape, as_numbers(value, (), what))
    given = {names.index(match_name(name, names, what="output")): v for name, v in value.items()}
    if lacking := [names[k] for k in np.unique(wanted) if k not in given]:
        raise InputError(f"{what} has no value for {listing(lacking)}. Give one for each measured output.")
    return np.array([as_numbers(given.get(k, 0), (), what) for k in range(len(names))])[wanted]


def _like_cells(given: Any, frame: pd.DataFrame, layout: Layout, found: Measured, notes: list[str]) -> object:
    """Labelled `noise` as a dict by output, or else as an array in the order of the table's rows and columns."""
    given = given.to_pandas() if is_xarray(given) else given
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    if isinstance(given, pd.Series) and None not in find_names([*map(str, given.index)], layout.output_names):
        return given.to_dict()
    if isinstance(given, pd.Series) and are_labels_of(given.index, found.columns, frame.index):
        given = given.to_frame().T
    values = by_label(given, {"column": found.columns}, "`noise`") if given.ndim > 1 else given.to_numpy()
    if values.shape == (1, len(found.columns)):
        return np.repeat(values, len(frame), axis=0)
    is_by_cell = len(values) == found.output.size > len(frame)
    return values if is_by_cell else rows_beside(frame, values, given, "noise", notes)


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
    names = [*space.names, *layout.output_names, *layout.dims, *layout.coordinates]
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
    likelihood: object = "normal",
    systematic: object = None,
    markers: tuple[float, ...] = (),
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
    taken |= {*group_columns(systematic, frame, layout)} - {*layout.coordinates, "output"}
    if isinstance(noise, str) and noise.strip().endswith("%") and not find_name(noise, frame.columns):
        raise InputError(
            f"`noise` is in the output's units, and cannot be {noise!r}. For noise that is a share of the value, give "
            "likelihood='lognormal' with that share as a number, such as noise=0.1."
        )
    if isinstance(noise, str):
        taken.add(noise := match_name(noise, frame.columns, what="column of standard deviations"))
    free = [name for name in frame.columns if name not in taken]
    found = find_measured(frame, layout, free, notes)
    if unread := [name for name in free if name not in found.used]:
        may_be_noise = any(find_name(name, ["sd", "noise", "sigma", "error"]) for name in unread)
        hint = " If one holds the noise, name it in `noise`." * may_be_noise
        notes.append(f"In {source_of(frame)}, column {listing(unread)} went unread.{hint}")
    likelihoods = read_likelihoods(likelihood, layout)
    kind = _kinds(likelihoods, found.output)
    values, side = read_values(frame, found.columns, kind, markers, notes)
    seen, known = ~np.isnan(values), None
    ranges = {inputs[item.name][0]: (item.lower, item.upper) for item in roles.numbers if inputs[item.name]}
    ranges |= {noise: (0.0, 0.0)} if isinstance(noise, str) else {}
    refuse_markers(frame, ranges, markers, np.asarray(seen.any(axis=1)))
    if noise is not None:
        if not (noisy := seen & (kind != POISSON)).any():
            raise InputError(
                "A Poisson count has no noise but its own. Leave `noise` out, or use likelihood='negative_binomial'."
            )
        known = np.ones(seen.sum())
        known[noisy[seen]] = _known_sd(
            _like_cells(noise, frame, layout, found, notes), frame, layout, found, noisy
        )
    if isinstance(noise_covariance, pd.DataFrame) and len(frame) == 1:
        noise_covariance = by_label(
            noise_covariance, dict.fromkeys("ij", found.columns), "`noise_covariance`"
        )
    elif isinstance(noise_covariance, pd.DataFrame) and len(noise_covariance) == len(frame):
        matrix = by_label(noise_covariance, {"row": noise_covariance.index}, "`noise_covariance`")
        for _ in range(2):
            matrix = rows_beside(frame, matrix, noise_covariance, "noise_covariance", notes).T
        noise_covariance = matrix
    known = known if noise_covariance is None else _known_covariance(noise_covariance, seen)
    row = np.nonzero(seen)[0]
    # A row with no measurement may lack its controls too. A copy of another keeps the rows' numbers in
    # messages.
    stand_ins = np.where(seen.any(axis=1), np.arange(len(frame)), row[0])
    x = roles.encode(frame.iloc[stand_ins].set_axis(frame.index), notes).x[row]
    setting, firsts = number_sites(x + 0.0)  # adding zero makes −0 and 0 one setting
    output, index = found.output[seen], found.index[seen]
    shared = read_systematic(systematic, frame, layout, row, output, kind[seen])
    errors = known, found.names, likelihoods, side[seen], shared
    measured = Field(roles, x[firsts], row, setting, output, index, values[seen], *errors)
    if noise_covariance is not None and measured.is_site.any():
        raise InputError(
            "`noise_covariance` is for normal or log-normal measurements, none of them censored. Give each one's own "
            "error in `noise`, and what they share in `systematic`."
        )
    return measured


def measurements(
    fit: Fit, table: TableLike, notes: list[str], *, missing: ArrayLike | None = None, **options: Any
) -> Field:
    """`read_field` for an emulator, whose own markers count too. It notes extrapolation."""
    runs = fit.runs
    markers = (*runs.missing, *as_markers(missing))
    measured = read_field(table, runs.space, runs.layout, notes, markers=markers, **options)
    by_output = runs.y.reshape(len(runs), len(runs.layout.output_names), -1)
    notes += marker_notes(measured.y, measured.output, by_output)
    notes += fit.doubts_of(measured.x, ignoring=measured.roles.parameters)
    return measured
