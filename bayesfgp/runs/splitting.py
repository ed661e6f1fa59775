"""Take the inputs and the outputs out of one table."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.files.cells import source_of
from bayesfgp.files.frames import has_names, is_xarray
from bayesfgp.files.labels import is_run_name
from bayesfgp.files.table import (
    Opened,
    read_inputs,
)
from bayesfgp.runs.layout import Layout
from bayesfgp.runs.longform import index_names, long_form
from bayesfgp.runs.outputs import curve_label, header_point
from bayesfgp.space.curves import curve_columns
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, find_names, listing, match_name


def columns_of(layout: Layout, frame: pd.DataFrame) -> list[str]:
    """The columns of a table that hold a known layout's outputs, if they can be told from the rest."""
    for labels in (layout.origin[0] if layout.origin else (), () if layout.is_curve else layout.labels):
        found = [name for name in find_names(list(dict.fromkeys(labels)), frame.columns) if name]
        if labels and len(found) == len(set(labels)):
            return found
    if not layout.is_curve:
        return []
    named = [
        name for name in frame.columns if (at := curve_label(name)) and find_name(at[0], layout.output_names)
    ]
    return named or [name for name in frame.columns if header_point(name) is not None]


def are_names(outputs: Any, first: Opened) -> bool:
    """Whether `outputs` names columns. Text that is neither a column nor a file is judged by its look."""
    if not isinstance(outputs, str):
        return bool(index_names(outputs))
    if os.path.isfile(outputs):
        return False
    content = first.content
    names = map(str, content) if isinstance(content, pd.DataFrame | Mapping) else []
    return find_name(outputs, names) is not None or not any(mark in outputs for mark in "./\\")


def split_source(
    opened: Opened, outputs: Any, index: Any, layout: Layout | None, known: Sequence[str]
) -> tuple[Opened, Opened]:
    """One source as two, the inputs and the outputs."""
    content, names = opened.content, index_names(outputs)
    if isinstance(content, Mapping) and (names or layout):  # a dict or a Dataset, whose curves fit no table
        keys = {str(key): key for key in content}
        wanted = [keys[match_name(name, keys)] for name in names or (layout.output_names if layout else [])]
        if any(np.ndim(content[key]) > 1 for key in wanted):
            if is_xarray(content):
                ours, theirs = content.drop_vars(wanted), content[wanted]  # type: ignore[attr-defined]
                ours = ours[list(ours.data_vars)]
            else:
                ours = {k: v for k, v in content.items() if k not in wanted}
                theirs = {k: content[k] for k in wanted}
            return Opened(ours, opened.name), Opened(theirs, opened.name)
    frame = read_inputs(opened)
    # A repeated "case" or "sample" may well be an input, unless there is some sign of steps.
    stepped = is_run_name(frame.index.name) or index is not None or find_name("time", frame.columns)
    long = long_form(frame, known) if (layout.is_curve if layout else stepped) else None
    frame = frame if long is None else long
    columns = _output_columns(frame, names, layout, known)
    inputs, results = frame.drop(columns=columns), frame[columns]
    if long is not None:
        varying = (inputs.groupby(level=0).nunique(dropna=False) > 1).any()
        if steps := list(varying.index[varying]):
            if len(steps) > max(1, len(index_names(index)), len(layout.index_dims) if layout else 0):
                raise InputError(
                    f"In {opened.name}, a run has several rows, in which {listing(steps)} vary. Only the "
                    "steps and the outputs may vary within a run: name all the outputs, or give each run "
                    "its own label."
                )
            inputs, results = inputs.drop(columns=steps)[~inputs.index.duplicated()], frame[steps + columns]
            inputs.attrs.pop("lines", None)
        elif len(columns) > 1 and (index_names(index) or find_name("time", columns)):
            inputs = inputs[~inputs.index.duplicated()]
    if not inputs.shape[1]:
        raise InputError(f"Every column of {opened.name} is an output, which leaves no inputs.")
    results.attrs |= {"notes": [], "unnamed": False}
    return Opened(inputs, opened.name), Opened(results, opened.name)


def _output_columns(
    frame: pd.DataFrame, names: list[str], layout: Layout | None, known: Sequence[str]
) -> list[str]:
    if not names and layout is not None:
        if columns := columns_of(layout, frame):
            return columns
        names = layout.output_names
    if names:
        columns = []
        for name in names:
            curve = [c for c in frame.columns if (at := curve_label(c)) and find_name(name, at[:1])]
            exact = find_name(name, frame.columns)
            columns += (
                curve if curve and not exact else [match_name(name, frame.columns, what="file or column")]
            )
        return list(dict.fromkeys(columns))
    columns = [name for name in frame.columns if header_point(name) is not None]
    if not columns and known and has_names(frame):
        taken = {column for name in known for column in curve_columns(frame, name)}
        columns = [name for name in frame.columns if name not in taken]
    if not columns:
        raise InputError(
            f"No outputs were given. Give a second table, or say which columns of {source_of(frame)} are "
            f"outputs: it has {listing(frame.columns, most=30)}."
        )
    return columns
