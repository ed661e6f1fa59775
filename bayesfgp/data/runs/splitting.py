"""Take the inputs and the outputs out of one table."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import add_note, is_numeric, source_of
from bayesfgp.data.files.frames import has_names, is_xarray
from bayesfgp.data.files.labels import has_named_labels, is_failure_flag, is_run_name
from bayesfgp.data.files.table import Opened, read_inputs
from bayesfgp.data.files.variables import choose, described, usual_outputs
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.longform import long_form
from bayesfgp.data.runs.outputs import curve_label, header_point
from bayesfgp.data.runs.per_run.finding import names_files
from bayesfgp.data.runs.steps import index_names, is_ordered
from bayesfgp.data.space.curves import curve_columns
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, find_names, listing, match_name


class NoOutputs(InputError):
    """One table was given, and nothing shows which of its columns are outputs."""


def columns_of(layout: Layout, frame: pd.DataFrame) -> list[str]:
    """The columns of a table that hold a known layout's outputs, if they can be told from the rest."""
    for labels in (layout.origin[0] if layout.origin else (), () if layout.is_curve else layout.labels):
        found = [name for name in find_names(list(dict.fromkeys(labels)), frame.columns) if name]
        if labels and len(found) == len(set(labels)):
            return found
    if not layout.is_curve:
        return []
    named = [c for c in frame.columns if (at := curve_label(c)) and find_name(at[0], layout.output_names)]
    return named or [name for name in frame.columns if header_point(name) is not None]


def are_names(outputs: object, first: Opened) -> bool:
    """Whether `outputs` names columns. Text that is neither a column nor a file is judged by its look."""
    is_named = isinstance(first.content, pd.DataFrame | Mapping)
    columns = [*map(str, first.content if is_named else ()), *(first.variables or ())]
    if not isinstance(outputs, str):
        names = index_names(outputs)
        return bool(names) and (None not in find_names(names, columns) or not names_files(outputs))
    if os.path.isfile(outputs):
        return False
    if find_name(outputs, columns) is not None:
        return True
    return not (os.path.isdir(outputs) or any(mark in outputs for mark in "./\\*"))


def split_source(
    opened: Opened, outputs: object, index: object, layout: Layout | None, known: Sequence[str]
) -> tuple[Opened, Opened]:
    """One source as two, the inputs and the outputs."""
    names = index_names(outputs)
    if not names and opened.variables and (both := _matrices(opened, layout)):
        return both
    if (apart := _from_variables(opened, names or (layout.output_names if layout else []))) is not None:
        return apart
    frame = read_inputs(opened)
    columns = _output_columns(frame, names, layout, known)
    spare = [c for c in frame.attrs.get("results", ()) if c not in columns and not find_name(c, known)]
    if spare:
        frame = frame.drop(columns=spare)
        note = f"In {opened.name}, {listing(spare)} went unread, being results that were not asked for."
        add_note(frame, note)
    flags = [name for name in frame if is_failure_flag(name) and not find_name(name, [*known, *columns])]
    columns = [*columns, *flags]
    inputs, results = frame.drop(columns=columns), frame[columns]
    if layout is None or layout.is_curve:
        most = max(1, len(index_names(index)), len(layout.index_dims) if layout else 0)
        if long := _from_long_form(frame, columns, index, most, known, layout is not None):
            inputs, results = long
    if not inputs.shape[1]:
        raise InputError(f"Every column of {opened.name} is an output, which leaves no inputs.")
    results.attrs |= {"notes": [], "unnamed": False}
    return Opened(inputs, opened.name), Opened(results, opened.name)


def _matrices(opened: Opened, layout: Layout | None) -> tuple[Opened, Opened] | None:
    """A file's matrix of inputs, and its outputs, where none are named. None if its variables are columns."""
    variables, notes = opened.variables or {}, list[str]()
    if not isinstance(opened.content, Mapping) and usual_outputs(variables):
        outputs = choose(opened.name, variables, "outputs", notes)
        return opened, Opened(outputs, opened.name, True, tuple(notes))
    if layout is None and len(variables) > 1 and any(np.ndim(own) > 1 for own in variables.values()):
        raise NoOutputs(
            f"{opened.name} holds {described(variables)}, and nothing shows which are the outputs. Give their names. "
            "A matrix of inputs must be called 'X' or 'inputs'."
        )
    return None


def _from_variables(opened: Opened, names: list[str]) -> tuple[Opened, Opened] | None:
    """A dict, a Dataset or a file of several variables as two, if its outputs fit no table of the inputs."""
    content, variables = opened.content, opened.variables or {}
    if variables and not isinstance(content, Mapping):  # the inputs are one matrix among the variables
        found = find_names(names, [name for name, value in variables.items() if value is not content])
        if names and None not in found:
            outputs = {name: variables[name] for name in found if name}
            return opened, opened._replace(content=outputs, notes=())
        return None
    if not (names and isinstance(content, Mapping)):
        return None
    keys = {str(key): key for key in content}
    wanted = [keys[match_name(name, keys)] for name in names]
    if all(np.ndim(content[key]) <= 1 for key in wanted):
        return None
    if is_xarray(content):
        ours, theirs = content.drop_vars(wanted), content[wanted]  # type: ignore[attr-defined]
        ours = ours[list(ours.data_vars)]
        if len(ours.dims) == 1 and (dim := next(iter(ours.dims))) in theirs.dims and dim != "run":
            theirs = theirs.drop_vars("run", errors="ignore").rename({dim: "run"})
    else:
        ours = {k: v for k, v in content.items() if k not in wanted}
        theirs = {k: content[k] for k in wanted}
    return Opened(ours, opened.name), Opened(theirs, opened.name)


def _from_long_form(
    frame: pd.DataFrame, columns: list[str], index: object, most: int, known: Sequence[str], is_curve: bool
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The inputs and the results, if a run has several rows, in which at `most` so many steps vary."""
    is_sure = is_run_name(frame.index.name) and not frame.index.is_unique
    has_steps = is_curve or index is not None or find_name("time", frame.columns) is not None
    if not is_sure and has_named_labels(frame) and is_run_name(frame.index.name):
        return None  # each row is a run of its own
    long = long_form(frame, [*known, *columns]) if has_steps or is_run_name(frame.index.name) else None
    if long is None:
        return None
    inputs = long.drop(columns=columns)
    varying = (inputs.groupby(level=0).nunique(dropna=False) > 1).any()
    steps = list(varying.index[varying])
    # A repeated "case" or "member" is a factor, unless its rows make curves of runs that have other inputs.
    are_curves = len(steps) <= most and len(steps) < inputs.shape[1]
    if not is_sure and not (
        are_curves and (has_steps or all(is_numeric(long[name]) and is_ordered(long[name]) for name in steps))
    ):
        return None
    if len(steps) > most:
        raise InputError(
            f"In {source_of(frame)}, a run has several rows, in which {listing(steps)} vary. Only the "
            "steps and the outputs may vary within a run: name all the outputs, or give each run its own label."
        )
    if steps or (len(columns) > 1 and (index_names(index) or find_name("time", columns))):
        inputs = inputs.drop(columns=steps)[~inputs.index.duplicated()]
        inputs.attrs.pop("lines", None)
    elif not is_sure:
        return None
    results = long[steps + columns]
    results.attrs |= {"steps": steps} if steps and not index_names(index) else {}
    return inputs, results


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
            is_curve = curve and not find_name(name, frame.columns)
            columns += curve if is_curve else [match_name(name, frame.columns, what="file or column")]
        return list(dict.fromkeys(columns))
    columns = frame.attrs.get("results") or [name for name in frame.columns if header_point(name) is not None]
    if not columns and known and has_names(frame):
        taken = {column for name in known for column in curve_columns(frame, name)}
        columns = [name for name in frame.columns if name not in taken]
    if not columns:
        raise NoOutputs(
            f"No outputs were given. Give a second table, or say which columns of {source_of(frame)} are "
            f"outputs: it has {listing(frame.columns, most=30)}."
        )
    return columns
