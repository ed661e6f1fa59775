"""Turn whatever a simulator returns into plain numbers, and those into a table of outputs."""

from collections import Counter
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import number_text
from bayesfgp.data.files.frames import is_xarray
from bayesfgp.data.files.masks import unmasked
from bayesfgp.data.runs.pairing import Expected
from bayesfgp.data.runs.resampling import common_grid, resample, resampling_note
from bayesfgp.data.runs.steps import SHARED
from bayesfgp.study.running.outcomes import Output, RunFailed, Unreadable
from bayesfgp.study.running.tables import KINDS, NO_OPTIONS, gather
from bayesfgp.support.arrays import Array
from bayesfgp.support.names import count, joined

_MOST_TEXT = 1000  # characters kept of what is no number: a status or a path, but not a solver's whole log
Gathered = dict[tuple[str, str], dict[int, Output]]  # by name and kind, and then by run


def read_result(result: Any) -> list[Output]:
    """Return the outputs in a number, vector, curve (a Series on a numeric index) or mapping of those.

    Whatever comes beside them and is no number, such as a status, is kept as text.
    """
    if is_xarray(result) and not isinstance(result, Mapping):
        result = result.to_pandas()
    if isinstance(result, pd.Series) and result.index.inferred_type == "string":
        result = result.to_dict()
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        result = result._asdict()
    named = list(result.items()) if isinstance(result, Mapping) else [("", result)]
    if isinstance(result, tuple | list) and _numbers(result) is None:  # as in `return drag, "converged"`
        numbers = [item for item in result if _numbers(item) is not None]
        named = [("", numbers[0] if len(numbers) == 1 and np.ndim(numbers[0]) else numbers)]
        named += [("text", ", ".join(str(item) for item in result if _numbers(item) is None))]
    outputs = [_output(str(name), value) for name, value in named]
    if not any(np.isfinite(output.values).any() for output in outputs if output.steps):
        # A status, or numbers that are NaN, tell of a failure. Any other object was probably meant to be read.
        is_status = isinstance(result, Mapping) or outputs[0].kind != "object"
        raise (RunFailed if is_status else Unreadable)(
            f"The simulator returned no finite number, but {result!r:.60}"
        )
    return outputs


def _numbers(value: Any) -> Array | None:
    try:
        if np.iscomplexobj(value):
            raise RunFailed("The simulator returned complex numbers: return their real and imaginary parts")
        return np.asarray(unmasked(value), dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan) if value is pd.NA else None


def _output(name: str, value: Any) -> Output:
    value = value.to_pandas() if is_xarray(value) else value
    values = _numbers(value)
    if values is None:
        if not name and isinstance(value, list):
            raise Unreadable("The simulator returned vectors of different lengths: name them in a dict")
        return Output(
            name, "text" if isinstance(value, str | PathLike) else "object", [], [str(value)[:_MOST_TEXT]]
        )
    if isinstance(value, pd.Series):
        if value.index.dtype.kind not in "fiu" or value.index.has_duplicates or value.index.hasnans:
            raise Unreadable("The index of a curve must hold distinct numbers")
        return Output(name, "curve", value.index.astype(float).tolist(), values.tolist())
    if values.ndim and values.size > max(values.shape):
        raise Unreadable(
            f"The simulator returned an array of shape {values.shape}: flatten it, or name its rows"
        )
    kind = "vector" if values.ndim else "scalar"
    return Output(name, kind, list(range(values.size)), values.ravel().tolist())


def tabulate(
    finished: Mapping[int, list[Output]],
    runs: int,
    *,
    one_grid: bool = True,
    expected: Expected = NO_OPTIONS,
) -> tuple[pd.DataFrame, dict[int, str]]:
    """A row for each of `runs` positions, with NaN for whatever a run did not produce; and the runs that are unusable.

    With `one_grid`, curves that took their own steps are resampled, as those in files always are. The table's `attrs`
    have the "notes" for `fit`, and may have the "text" of each run by name, and the named "axes" of the files' curves.
    """
    notes: list[str] = []
    failures: dict[int, str] = {}
    attrs: dict[str, object] = {}
    gathered: Gathered = {}
    files = {run: outputs for run, outputs in finished.items() if outputs[0].kind in KINDS}
    for run in sorted(finished.keys() - files.keys()):
        for output in finished[run]:
            gathered.setdefault((output.name, output.kind), {})[run] = output
    if texts := _take_texts(gathered, notes):
        attrs["text"] = texts
    if one_grid:
        _onto_one_grid(gathered, notes)
    frames = [pd.DataFrame(index=range(runs))]
    for (name, kind), outputs in gathered.items():
        steps = np.unique(np.concatenate([output.steps for output in outputs.values()]))
        cells = np.full((runs, len(steps)), np.nan)
        for position, output in outputs.items():
            cells[position, np.searchsorted(steps, output.steps)] = output.values
        frames.append(pd.DataFrame(cells, columns=[_label(name, kind, step) for step in steps.tolist()]))
    table = pd.concat(frames[1:] or frames, axis=1)
    if files:
        read, layout = gather(files, notes, failures, expected)
        table = table.combine_first(read) if gathered else read.reindex(range(runs))
        attrs["axes"] = list(layout.index_dims)
    table.attrs = attrs | ({"notes": list(dict.fromkeys(notes))} if notes else {})
    return table, failures


def _take_texts(gathered: Gathered, notes: list[str]) -> dict[str, dict[int, str]]:
    """Remove what is no number. A status that differs between runs is noted, since some of their numbers may be bad."""
    texts: dict[str, dict[int, str]] = {}
    for name, kind in [key for key in gathered if key[1] in ("text", "object")]:
        own = {run: output.values[0] for run, output in gathered.pop((name, kind)).items()}
        texts.setdefault(name, {}).update(own)
        counts = Counter(own.values())
        if kind == "object":
            notes.append(
                f"The simulator's {name!r} is no number, vector or curve, and is left out of the outputs."
            )
        elif 1 < len(counts) < len(own):  # text that is new in every run is a name or a path
            seen = joined(f"{text!r:.40} in {count(runs, 'run')}" for text, runs in counts.most_common())
            notes.append(
                f"The simulator gave {name!r} as {seen}. The numbers of all those runs are kept. To fail a run, "
                "raise an exception."
            )
    return texts


def _onto_one_grid(gathered: Gathered, notes: list[str]) -> None:
    named = {name: outputs for (name, kind), outputs in gathered.items() if kind == "curve"}
    curves = {
        name: [
            (np.sort(one.steps), np.array(one.values)[np.argsort(one.steps), None])
            for one in outputs.values()
        ]
        for name, outputs in named.items()
    }
    long = [curve for own in curves.values() for curve in own if len(curve[0]) > 1]
    if not long or all(_share_steps([t for t, _ in own]) for own in curves.values()):
        return
    grid = common_grid(long)
    for name, outputs in named.items():
        y, errors = resample(curves[name], grid)
        notes.append(resampling_note([name or "y"], "index", grid, y, errors))
        for run, values in zip(outputs, y[:, 0], strict=True):
            outputs[run] = Output(name, "curve", grid.tolist(), values.tolist())


def _share_steps(steps: list[Array]) -> bool:
    lengths = [len(own) for own in steps]
    return len(np.unique(np.concatenate(steps))) <= max(*lengths, SHARED * np.mean(lengths))


def _label(name: str, kind: str, step: float) -> str | float:
    if kind == "scalar":
        return name or "y"
    if kind == "vector":
        return f"{name}[{step}]" if name else f"y{step + 1}"
    return f"{name}({number_text(step)})" if name else step
