"""Tell from its path which run a file belongs to. The order of the files plays no part."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import has_labels, is_numeric, source_of
from bayesfgp.data.files.labels import (
    as_labels,
    could_label,
    has_named_labels,
    is_id_name,
    is_label_name,
    numbers_in,
)
from bayesfgp.data.runs.keys import counts_runs, labelled_by, only_labels
from bayesfgp.data.runs.per_run.finding import NUMBER, template
from bayesfgp.data.runs.per_run.values import phrases, rows_by_values, words
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_WORD_AND_NUMBER = re.compile(rf"([^\W\d_]*)[_= -]?({NUMBER.pattern})")
Assigned = tuple[pd.DataFrame, dict[Path, int]]  # the labelled inputs, and each file's row in them


def assign(paths: list[Path], inputs: pd.DataFrame, notes: list[str]) -> Assigned:
    """Match by the runs' names, by the inputs' values, or else by the number that changes from path to path."""
    labelled, rows = _by_name(paths, inputs) or _by_values(paths, inputs) or _by_number(paths, inputs, notes)
    owners: dict[int, Path] = {}
    for path, row in rows.items():
        if (other := owners.setdefault(row, path)) != path:
            raise InputError(
                f"Both {other} and {path} belong to run {labelled.index[row]}. Give a pattern that matches "
                "one file a run."
            )
    if spare := [str(path) for path in paths if path not in rows and path.exists()]:
        notes.append(f"{listing(spare, most=5)} matched no run of {source_of(inputs)}, and went unread.")
    return labelled, rows


def _by_values(paths: list[Path], inputs: pd.DataFrame) -> Assigned | None:
    rows, names = rows_by_values(paths, inputs)
    if not rows:
        return None
    if len(names) == 1 and inputs[names[0]].is_unique and only_labels(inputs, names[0]):
        return labelled_by(inputs, names[0]), rows
    return inputs if has_labels(inputs) else inputs.rename_axis("run"), rows


def _by_name(paths: list[Path], inputs: pd.DataFrame) -> Assigned | None:
    texts = [name for name in inputs if not is_numeric(inputs[name]) and could_label(inputs[name])]
    tables = [labelled_by(inputs, name) for name in texts if inputs[name].is_unique and inputs.shape[1] > 1]
    if has_labels(inputs) and inputs.index.dtype.kind != "i":
        tables.insert(0, inputs)
    each = [phrases(path) for path in paths] if tables else []
    everywhere = set.intersection(*each) if len(each) > 1 else set()
    for table in tables:
        known = {words(label): row for row, label in enumerate(table.index)}
        rows = {}
        for path, own in zip(paths, each, strict=True):
            found = sorted((own - everywhere).intersection(known), key=len, reverse=True)
            if len(found) == 1 or (found and len(found[0]) > len(found[1])):
                rows[path] = known[found[0]]
        if len(known) == len(table) and 2 * len(rows) > min(len(paths), len(table)):
            return table, rows
    return None


def _by_number(paths: list[Path], inputs: pd.DataFrame, notes: list[str]) -> Assigned:
    paths = _of_one_kind(paths)
    found = [_WORD_AND_NUMBER.findall(str(path)) for path in paths]
    series = [pd.Series([float(n) for _, n in place], name=place[0][0]) for place in zip(*found, strict=True)]
    varying = [numbers for numbers in series if numbers.is_unique]
    whole = [numbers for numbers in varying if could_label(numbers)]
    whole = [numbers for numbers in whole if numbers.name and is_label_name(numbers.name)] or whole
    options = list({tuple(numbers): as_labels(numbers) for numbers in whole}.values())
    labelled = _with_numbers(inputs)
    if labelled is None:
        fitting = [numbers for numbers in options if numbers.max() <= len(inputs)]
    else:
        known = labelled[1]
        fitting = [one for one in options if one.isin(known).mean() > 0.5 or known.isin(one).all()]
    if len(fitting) != 1:
        raise _unmatched(paths, inputs, "more than one number" if fitting else "no number or name")
    inputs, known = labelled or _counted(paths, fitting[0], inputs, notes)
    rows = known.get_indexer(fitting[0])
    if (rows < 0).any() and (rows >= 0).sum() < len(inputs):
        raise InputError(
            f"{paths[int(np.argmin(rows))]} is of no run in {source_of(inputs)}, while run "
            f"{listing(inputs.index[~known.isin(fitting[0])], most=5)} has no file. Number the runs alike."
        )
    return inputs, {path: int(row) for path, row in zip(paths, rows, strict=True) if row >= 0}


def _of_one_kind(paths: list[Path]) -> list[Path]:
    """The paths that differ in their numbers alone, without strays such as a log or the design."""
    (usual, most), *others = Counter(map(template, paths)).most_common()
    if others and others[0][1] > max(1, most / 2):
        raise InputError(
            f"There are files of several kinds, such as {usual!r} and {others[0][0]!r}. Give the pattern of one."
        )
    if most == 1 and others:
        return []
    return [path for path in paths if template(path) == usual]


def _with_numbers(inputs: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index] | None:
    """The inputs with their labels, and the number of each run. None if the runs have only their rows."""
    if not has_named_labels(inputs):
        counters = [name for name in inputs if counts_runs(inputs[name]) and only_labels(inputs, name)]
        if counters and not (is_id_name(counters[0]) or inputs[counters[0]].is_monotonic_increasing):
            raise InputError(
                f"In {source_of(inputs)}, {counters[0]!r} might number the runs, in another order than their rows. "
                "Add a column 'run' with the number of each run's file."
            )
        if counters:
            inputs = labelled_by(inputs, counters[0])
        elif inputs.index.equals(pd.RangeIndex(len(inputs))):
            return None
    numbers = numbers_in(inputs.index)
    return inputs, numbers if numbers is not None and numbers.is_unique else pd.Index([], dtype=int)


def _counted(
    paths: list[Path], numbers: pd.Index, inputs: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.Index]:
    """The inputs, labelled by the count of their rows from 0 or from 1."""
    if (0 in numbers) == (len(inputs) in numbers):
        raise InputError(
            f"The files, such as {paths[0]}, are numbered from {numbers.min()} to {numbers.max()}, which does not "
            f"show whether the {len(inputs)} rows of {source_of(inputs)} count from 0 or from 1. Add a column "
            "'run' with the numbers to the inputs."
        )
    first = 0 if 0 in numbers else 1
    notes.append(f"The numbers in the files' paths were taken to count the inputs' rows from {first}.")
    labels = pd.Index(np.arange(len(inputs)) + first, name="run")
    return inputs.set_axis(labels), labels


def _unmatched(paths: list[Path], inputs: pd.DataFrame, what: str) -> InputError:
    runs = f"which are {listing(inputs.index, most=3)}" if has_labels(inputs) else "which have no labels"
    example = f", such as {paths[0]}," if paths else ""
    return InputError(
        f"The files' paths{example} have {what} that fits the {len(inputs)} runs of {source_of(inputs)}, {runs}. "
        "Add a column 'run' to the inputs, with the name of each run's file or folder."
    )
