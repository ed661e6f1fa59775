"""Bring an xarray object of outputs into line with the inputs."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesfgp.data.files.cells import has_labels
from bayesfgp.data.files.dimensions import along, dimensions, run_dim
from bayesfgp.data.files.labels import as_labels, could_label, is_label_name, is_run_name
from bayesfgp.data.files.table import Opened
from bayesfgp.data.runs.keys import by_shared_key, copies_of_inputs, note_copies
from bayesfgp.support.names import find_names


def along_runs(
    opened: Opened, inputs: pd.DataFrame, wanted: Sequence[str], notes: list[str]
) -> tuple[pd.DataFrame, Opened]:
    """The inputs, and the outputs with their runs along "run", labelled like the inputs where they can be.

    Of a Dataset that has all the `wanted` variables, the other outputs are left out.
    """
    data = opened.content
    if not dimensions(data) or (len(inputs) == 1 and 1 not in data.sizes.values()):
        return inputs, opened  # a single run
    names = [*inputs.columns, *([] if inputs.index.name is None else [str(inputs.index.name)])]
    dim = run_dim(data, len(inputs), names, opened.name)
    given = _rows(data, dim)
    given.attrs["source"] = opened.name
    inputs, rows = by_shared_key(inputs, given, notes)
    copies = copies_of_inputs(rows, inputs)
    if hasattr(data, "data_vars"):
        note_copies(opened.name, [name for name in copies if name in data.data_vars], notes)
    outputs = set(rows.columns) - set(copies)
    data = data.drop_vars([name for name in along(data, dim) if str(name) not in outputs])
    data = data.drop_vars([name for name in along(data, dim) if name in data.coords])
    if hasattr(data, "data_vars") and wanted and None not in (found := find_names(wanted, data.data_vars)):
        data = data[found]
    data = data if dim == "run" else data.rename({dim: "run"})
    data = data.assign_coords(run=rows.index.to_numpy()) if has_labels(rows) else data
    return inputs, opened._replace(content=data)


def _rows(data: Any, dim: str) -> pd.DataFrame:
    """What lies along the runs' dimension alone, as a table. Its labels are that coordinate, or one named like it."""
    columns = {
        str(name): as_labels(values).to_numpy() if values.dtype.kind == "S" else values
        for name, values in along(data, dim).items()
    }
    table = pd.DataFrame(columns, index=pd.RangeIndex(data.sizes[dim]))
    named = [name for name in table if name == dim or is_run_name(name)]
    usable = [name for name in table if is_label_name(name) and could_label(table[name])]
    likely = [name for name in usable if table[name].is_unique]
    label = next(iter(named + likely), None)
    if label is None:
        return table
    labels = as_labels(table[label]) if could_label(table[label]) else pd.Index(table[label])
    return table.drop(columns=label).set_axis(labels.rename(label))
