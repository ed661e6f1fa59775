"""Reading the known noise of the runs, as standard deviations in the user's units."""

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import name_rows, source_of, to_numbers
from bayesfgp.data.files.frames import is_xarray
from bayesfgp.data.files.table import as_table, open_source
from bayesfgp.data.runs.beside import as_numbers_array, columns_beside, in_output_order
from bayesfgp.data.runs.labelled import are_labels_of, by_label
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.outputs import OutputTable, with_only
from bayesfgp.data.runs.pairing import Expected, Pairs, read_pairs
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing, match_name

LEARNT = ("auto", "constant", "varying")


def is_learnt(noise: object) -> bool:
    return noise is None or (isinstance(noise, str) and noise in LEARNT)


def _is_name(value: object) -> bool:
    return isinstance(value, str) and not os.path.isfile(value)


def _values(noise: object) -> list[Any]:
    return list(noise.values()) if isinstance(noise, Mapping) else [noise]


def serves_new_runs(noise: object) -> bool:
    """Whether it consists of column names and single numbers, which say nothing of particular runs."""
    return all(_is_name(value) or isinstance(value, Real) for value in _values(noise))


def take_columns(
    pairs: Pairs, noise: object, outputs: object, notes: list[str]
) -> tuple[Pairs, dict[str, Array]]:
    """The runs without the columns that `noise` names, and those columns. `outputs` is where the outputs came from."""
    (frame, y, layout), found = pairs, {}
    for name in dict.fromkeys(filter(_is_name, _values(noise))):
        if column := find_name(name, frame.columns):
            found[name] = to_numbers(frame, column, missing=True)
            frame = frame.drop(columns=column)
        elif (column := find_name(name, layout.output_names)) and layout.size > 1 and not layout.is_curve:
            found[name] = y[:, layout.output_names.index(column)]
            others = [one for one in layout.labels if one != column]
            y, layout, *_ = with_only(OutputTable(y, layout, frame), others)
        else:
            found[name] = _among_unread(frame, outputs, name, notes)
    return Pairs(frame, y, layout), found


def _among_unread(frame: pd.DataFrame, outputs: object, name: str, notes: list[str]) -> Array:
    """A column of the outputs' table that was not read as an output."""
    is_file = isinstance(outputs, str | os.PathLike) and os.path.isfile(outputs)
    if is_file or isinstance(outputs, pd.DataFrame):
        table = as_table(open_source(outputs, "outputs"))
        if column := find_name(name, table.columns):
            return columns_beside(frame, table, [column], notes)[:, 0]
    raise InputError(
        f"`noise` is {name!r}, which is no file, and no column beside {listing(frame.columns)}. Give "
        f"{listing(LEARNT)}, the noise's standard deviations, or the name of their column."
    )


def _is_by_output(source: Any, frame: pd.DataFrame, layout: Layout) -> bool:
    """Whether a Series or an xarray object is labelled by the outputs, rather than by the runs."""
    if is_xarray(source):
        return bool(layout.dims) and not hasattr(source, "data_vars") and {*source.dims} <= {*layout.dims}
    return len(layout.dims) == 1 and are_labels_of(source.index, layout.coords[layout.dims[0]], frame.index)


def _from_table(source: object, frame: pd.DataFrame, layout: Layout, notes: list[str]) -> Array:
    if (isinstance(source, pd.Series) or is_xarray(source)) and _is_by_output(source, frame, layout):
        values = as_numbers_array(by_label(source, layout.coords, "`noise`"), "noise")
        return layout.flattened(np.broadcast_to(values, layout.shape))[None]
    if not is_xarray(source):
        table = as_table(open_source(source.to_frame() if isinstance(source, pd.Series) else source, "noise"))
        if table.shape[1] == 1:
            return columns_beside(frame, table, list(table.columns), notes)
    return read_pairs(frame, source, Expected(list(frame.columns), (), layout=layout), notes).y


def _of(
    given: Any, frame: pd.DataFrame, layout: Layout, columns: dict[str, Array], notes: list[str]
) -> Array:
    """What broadcasts to (n, layout.size)."""
    if _is_name(given):
        return columns[given][:, None]
    if isinstance(given, str | os.PathLike | pd.DataFrame | pd.Series) or is_xarray(given):
        return _from_table(given, frame, layout, notes)
    if isinstance(given, bool | np.bool_):
        raise InputError(f"`noise` is {listing(LEARNT)} or a standard deviation, not {given}.")
    sd, n = as_numbers_array(given, "noise"), len(frame)
    if sd.shape in ((), (n,), (n, 1)) and not (sd.ndim == 1 and n == layout.size > 1):
        return sd.reshape(-1, 1)
    if sd.shape in ((n, *layout.shape), (n, layout.size), (1, *layout.shape)):
        return in_output_order(sd, layout)
    if sd.shape == layout.shape != (n,):
        return in_output_order(sd[None], layout)
    raise InputError(
        f"`noise` has shape {sd.shape}, for {n} runs whose output has shape {layout.shape}. Give one number, "
        f"{(n, 1)} for one a run, {(1, *layout.shape)} for one an output, or {(n, *layout.shape)} for one a value."
    )


def read_sd(noise: object, pairs: Pairs, columns: dict[str, Array], notes: list[str]) -> Array:
    """The sd (n, m) of each value, and zero where there is no value. `columns` come from `take_columns`."""
    frame, y, layout = pairs
    sd = np.empty(y.shape)
    if isinstance(noise, Mapping):
        names = layout.output_names
        given = {match_name(name, names, what="output"): own for name, own in noise.items()}
        if lacking := [name for name in names if name not in given]:
            raise InputError(
                f"`noise` says nothing of {listing(lacking)}. Give 0 for an output that has none."
            )
        for name, part in zip(names, np.split(sd, len(names), axis=1), strict=True):
            own = layout if len(names) == 1 else layout.only([name])
            part[:] = _of(given[name], frame, own, columns, notes)
    else:
        sd[:] = _of(noise, frame, layout, columns, notes)
    sd[np.isnan(y)] = 0
    if (wrong := np.flatnonzero(~np.all(sd >= 0, axis=1))).size:
        raise InputError(
            f"The noise's sd is missing or negative for {name_rows(frame, wrong)} of {source_of(frame)}. Give one "
            "for every value, or use noise='varying' to learn it."
        )
    return sd
