"""Gather the runs' files into one source of outputs."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.files.cells import name_rows, source_of
from bayesfgp.data.files.dates import converted
from bayesfgp.data.files.frames import default_output_names
from bayesfgp.data.files.limits import check_cells
from bayesfgp.data.files.table import Opened
from bayesfgp.data.runs.per_run.finding import find_files, name_of
from bayesfgp.data.runs.per_run.labelling import assign
from bayesfgp.data.runs.per_run.reading import Read, read_files
from bayesfgp.data.runs.steps import before_events, find_steps, is_ordered
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, listing

_MOST_NAMED = 8  # files whose trouble is spelt out: enough to see a pattern, without burying the other notes
Tables = dict[Any, pd.DataFrame]  # by the run's label


class RunFiles(NamedTuple):
    """The `inputs` with labels, and the row of each file there, in order. `name` is for messages."""

    inputs: pd.DataFrame
    rows: dict[Path, int]
    name: str

    @classmethod
    def of(cls, source: object, inputs: pd.DataFrame, notes: list[str]) -> "RunFiles":
        inputs, rows = assign(find_files(source), inputs, notes)
        return cls(inputs, dict(sorted(rows.items(), key=lambda item: item[1])), name_of(source))

    def notes_on(self, failed: dict[Path, str]) -> list[str]:
        """On the runs that have no file, and on those whose file `failed` for some reason."""
        inputs, notes = self.inputs, []
        if lacking := sorted(set(range(len(inputs))) - set(self.rows.values())):
            notes.append(f"There is no file for {name_rows(inputs, lacking)} of {source_of(inputs)}.")
        return notes + [
            f"Run {inputs.index[self.rows[path]]}: {why}" for path, why in [*failed.items()][:_MOST_NAMED]
        ]


def gather(files: RunFiles, index: object, wanted: Sequence[str], notes: list[str]) -> Opened:
    """The outputs of all the files, under the inputs' labels."""
    name, label = files.name, {path: files.inputs.index[row] for path, row in files.rows.items()}
    read = read_files(list(label), wanted)
    if not read.tables:
        raise InputError(f"None of {name} could be used. {next(iter(read.failed.values()))}")
    check_cells(name, sum(table.size for table in read.tables.values()))
    with_usual_columns(read, notes)
    in_usual_units(read, notes)
    steps = step_columns(read.tables, index, name, notes)
    without_broken_steps(read, steps)
    notes += files.notes_on(read.failed)
    notes += notes_once({path: table.attrs["notes"] for path, table in read.tables.items()})
    tables = {label[path]: table for path, table in read.tables.items()}
    content, short = stacked(tables, steps, name, notes)
    content.attrs["units"] = next(iter(tables.values())).attrs["units"]
    if cut := [path for path in read.tables if path in read.cut or label[path] in short]:
        notes.append(
            f"Cut short, and missing from there on: run {listing(label[path] for path in cut)} "
            f"({listing(map(str, cut), most=3)})."
        )
    return Opened(content, name)


def with_usual_columns(read: Read, notes: list[str]) -> None:
    """Give each table the columns that most have. One that cannot be given them has failed."""
    usual = list(Counter(tuple(table.columns) for table in read.tables.values()).most_common(1)[0][0])
    for path, table in list(read.tables.items()):
        if list(table.columns) == usual:
            continue
        spelt = zip(find_names(usual, table.columns), usual, strict=True)
        table = table.rename(columns={found: name for found, name in spelt if found})
        # Unnamed columns are known by their places, which a file of another width leaves in doubt.
        own, most = set(table.columns), set(usual)
        if not table.attrs.get("unnamed") and (own <= most or most <= own):
            read.tables[path] = table.reindex(columns=usual)
            if own != most:
                different = listing(sorted(own ^ most))
                notes.append(f"{path} differs from most files in {different}, which was not read from it.")
        else:
            read.fail(path, f"has the columns {listing(table.columns)}, where most have {listing(usual)}.")
    empty = [name for name in usual if all(table[name].isna().all() for table in read.tables.values())]
    if empty:
        notes.append(f"{listing(empty)} has no value in any file, and went unread.")
        read.tables.update({path: table.drop(columns=empty) for path, table in read.tables.items()})


def in_usual_units(read: Read, notes: list[str]) -> None:
    """Convert each file's times to the units that most files state. One that differs otherwise has failed."""
    for name in next(iter(read.tables.values())).columns[:200]:
        stated = {
            path: (table.attrs["units"][name], table.attrs.get("calendars", {}).get(name, "standard"))
            for path, table in read.tables.items()
            if table.attrs["units"].get(name)
        }
        if len(counts := Counter(stated.values())) < 2:
            continue
        (usual, calendar), _ = counts.most_common(1)[0]
        for path, (units, own) in stated.items():
            table = read.tables[path]
            if (units, own) == (usual, calendar):
                continue
            if (values := converted(table[name].to_numpy(), units, usual, {own, calendar})) is None:
                calendars = f", on the calendars {own!r} and {calendar!r}" * (own != calendar)
                read.fail(
                    path, f"has {name!r} in the units {units!r}, where most files have {usual!r}{calendars}."
                )
            else:
                table[name], table.attrs["units"] = values, table.attrs["units"] | {name: usual}
                notes.append(f"The files' units of {name!r} differ. All were converted to {usual!r}.")


def notes_once(by_file: dict[Path, list[str]]) -> list[str]:
    """The files' notes, without those that another file has too."""
    first: dict[str, str] = {}
    for path, own in by_file.items():
        for note in own:
            first.setdefault(note.replace(str(path), ""), note)
    return list(first.values())[:_MOST_NAMED]


def _joined(tables: Tables) -> pd.DataFrame:
    labelled = [table.set_axis([label] * len(table)) for label, table in tables.items()]
    return pd.concat(labelled).rename_axis("run")


def step_columns(tables: Tables, index: object, source: str, notes: list[str]) -> list[str]:
    """The columns that say where on a curve or a map each row lies."""
    first, frame = next(iter(tables.values())), _joined(dict(enumerate(tables.values())))
    if "steps" in first.attrs:
        return first.attrs["steps"]
    if frame.index.is_unique or frame.shape[1] == 1:
        return []
    frame.attrs = {"source": source, "dates": first.attrs.get("dates", {})}
    if not first.attrs.get("unnamed"):
        return find_steps(frame, index, notes)
    # Without names, a matrix is a map unless its first column rises, or falls alike in every run.
    column, is_map = frame.iloc[:, 0], isinstance(index, tuple | dict) and len(index) == 2
    is_step = is_ordered(column) and (first.iloc[0, 0] < first.iloc[-1, 0] or column.nunique() <= len(first))
    return [frame.columns[0]] if is_step and not is_map else []


def without_broken_steps(read: Read, steps: list[str]) -> None:
    """A file whose steps are blank or contradict each other has failed, unless most are so."""
    broken = {}
    for path, table in read.tables.items() if steps else ():
        if table[steps].isna().any(axis=None):
            broken[path] = f"lacks a value of {listing(steps)}."
            continue
        after_events = table[~before_events(table[steps[0]].set_axis([0] * len(table)))]
        if after_events.drop_duplicates().duplicated(steps).any():
            broken[path] = f"has the same {listing(steps)} twice with different values, as after a restart."
    if 2 * len(broken) < len(read.tables):
        for path, problem in broken.items():
            read.fail(path, problem)


def stacked(tables: Tables, steps: list[str], source: str, notes: list[str]) -> tuple[Any, list[Any]]:
    """A table or a Dataset along the runs, and the runs that end before most do."""
    dates = next(iter(tables.values())).attrs.get("dates", {})
    if clocks := [name for name in dates if name not in steps]:
        notes.append(f"In {source}, the dates or times in {listing(clocks)} went unread.")
        tables = {label: table.drop(columns=clocks) for label, table in tables.items()}
    first, frame = next(iter(tables.values())), _joined(tables)
    is_unnamed = first.attrs.get("unnamed", False)
    frame.attrs = {
        "source": source,
        "notes": [],
        "dates": {name: dates[name] for name in steps if name in dates},
    }
    if frame.index.is_unique and not is_unnamed:
        return frame, []
    if not steps:
        lengths = pd.Series({label: len(table) for label, table in tables.items()})
        return _by_position(tables, is_unnamed), _short(lengths, 0)
    if is_unnamed:
        frame.columns = ["index", *default_output_names(frame.shape[1] - 1)]
        steps = ["index"]
        notes.append(f"The first column of {source} was taken as the index of the curves.")
    frame.attrs["steps"] = steps
    along = frame[steps[0]].groupby(level=0)
    ends = along.max()
    if 2 * ends.value_counts().max() > len(ends):
        return frame, _short(ends, 0)
    # Solvers that choose their own steps may end within one of them.
    last_steps = along.agg(lambda points: np.diff(np.unique(points))[-1:].sum())
    return frame, _short(ends, 2 * last_steps.median())


def _short(ends: pd.Series, slack: float) -> list[Any]:
    """The runs that end early, if most runs end together."""
    usual = ends.median()
    together = (ends - usual).abs() <= slack + 1e-9 * abs(usual)
    return ends.index[~together & (ends < usual)].tolist() if together.mean() > 0.5 else []


def _by_position(tables: Tables, is_unnamed: bool) -> xr.Dataset:
    """Values that have no index of their own: a curve for each named column, or else a number, a vector or a map."""
    columns = list(next(iter(tables.values())).columns)
    values = np.full((len(tables), max(map(len, tables.values())), len(columns)), np.nan)
    for k, table in enumerate(tables.values()):
        values[k, : len(table)] = table
    if not is_unnamed:
        variables = {name: (("run", "index"), values[..., k]) for k, name in enumerate(columns)}
        return xr.Dataset(variables, {"run": list(tables)})
    values = values.reshape(len(values), *(size for size in values.shape[1:] if size > 1))
    dims = {1: (), 2: ("index" if len(columns) == 1 else "output",), 3: ("index_1", "index_2")}[values.ndim]
    return xr.Dataset({"y": (("run", *dims), values)}, {"run": list(tables)})
