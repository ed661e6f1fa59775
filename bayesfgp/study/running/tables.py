"""A run's file of results: keep its table as it is, and gather the tables as `fit` gathers one file a run."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfgp.data.files.dates import DAYS, SECONDS
from bayesfgp.data.files.table import Opened
from bayesfgp.data.meshes.reading import is_mesh_source
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.pairing import Expected, read_pairs
from bayesfgp.data.runs.per_run import gathering, reading
from bayesfgp.study.running.outcomes import Output
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

KINDS = ("column", "unnamed column", "step column", "date column", "clock column", "note")
_TIMES = {DAYS: "date column", SECONDS: "clock column"}
NO_OPTIONS = Expected((), ())
_SOURCE = "the runs' files"


def read_file(source: Path | pd.DataFrame) -> list[Output]:
    """The columns of a file of results, or of a table that stands for one."""
    if isinstance(source, pd.DataFrame):
        is_counted = source.index.name is None and source.index.dtype.kind == "i"
        table = reading.numbers_of(Opened(source.reset_index(drop=is_counted), "the table"), ())
    elif is_mesh_source(source):
        raise InputError(
            f"{source} is a mesh, and a study keeps only tables. Give `outputs` a function that reads the numbers you "
            "need; or make the runs yourself, and give their files to `fit`."
        )
    else:
        read = reading.read_files([source], ())
        if read.failed:
            raise InputError(read.failed[source])
        table = read.tables[source]
    usual = "unnamed column" if table.attrs.get("unnamed") else "column"
    kinds = {name: _TIMES[units] for name, units in table.attrs.get("dates", {}).items()}
    kinds |= dict.fromkeys(table.attrs.get("steps", ()), "step column")
    outputs = [Output(name, kinds.get(name, usual), [], table[name].tolist()) for name in table]
    notes = [note.replace(table.attrs["source"], _SOURCE) for note in table.attrs["notes"]]
    outputs += [Output("", "note", [], notes)] if notes else []
    # What cannot be gathered is better found at the first run than after the last.
    gather({0: outputs}, [], {})
    return outputs


def gather(
    finished: Mapping[int, list[Output]],
    notes: list[str],
    failures: dict[int, str],
    expected: Expected = NO_OPTIONS,
) -> tuple[pd.DataFrame, Layout]:
    """A row for each run. One whose table is unlike the others' goes to `failures`."""
    runs = {Path(f"run {run}"): run for run in sorted(finished)}
    read = reading.Read({path: _table(finished[run]) for path, run in runs.items()}, [], {})
    gathering.with_usual_columns(read, notes)
    steps = gathering.step_columns(read.tables, expected.index, _SOURCE, notes)
    gathering.without_broken_steps(read, steps)
    failures |= {runs[path]: f"The file of {problem}".rstrip(".") for path, problem in read.failed.items()}
    notes += gathering.notes_once({path: table.attrs["notes"] for path, table in read.tables.items()})
    tables = {runs[path]: table for path, table in read.tables.items()}
    content, short = gathering.stacked(tables, steps, _SOURCE, notes)
    if short:
        notes.append(f"Cut short, and missing from there on: run {listing(short)}.")
    # The reader pairs outputs with inputs. This one shares no name or value with any of them.
    inputs = pd.DataFrame({"(inputs)": -np.pi}, index=pd.Index(list(tables), name="run"))
    _, y, layout = read_pairs(inputs, Opened(content, _SOURCE), expected, notes)
    y = layout.shaped(y).reshape(len(y), -1)  # a table has the cells of a mask too
    layout = Layout(layout.name, layout.dims, layout.coords)
    labels = layout.labels
    if layout.dims == layout.index_dims and len(layout.dims) == 1 and layout.name != "y":
        labels = tuple(f"{layout.name}({label})" for label in labels)
    return pd.DataFrame(y, index=list(tables), columns=labels), layout


def _table(outputs: list[Output]) -> pd.DataFrame:
    table = pd.DataFrame({one.name: one.values for one in outputs if one.kind != "note"})
    table.attrs = {
        "unnamed": outputs[0].kind == "unnamed column",
        "dates": {one.name: units for one in outputs for units, kind in _TIMES.items() if one.kind == kind},
        "notes": [note for one in outputs if one.kind == "note" for note in one.values],
    }
    if steps := [one.name for one in outputs if one.kind == "step column"]:
        table.attrs["steps"] = steps
    return table
