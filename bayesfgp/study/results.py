"""Turn whatever a simulator returns into plain numbers, and those into a table of outputs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import number_text
from bayesfgp.data.files.frames import is_xarray
from bayesfgp.data.files.masks import unmasked


class Output(NamedTuple):
    """One output of one run, in JSON's types. A vector's `steps` count its entries; a scalar has one step."""

    name: str
    kind: str
    steps: list[float]
    values: list[float]


def read_result(result: Any) -> list[Output]:
    """Return the outputs in a number, vector, curve (a Series on a numeric index) or mapping of those."""
    if is_xarray(result) and not isinstance(result, Mapping):
        result = result.to_pandas()
    if isinstance(result, pd.Series) and result.index.inferred_type == "string":
        result = result.to_dict()
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        result = result._asdict()
    named = result.items() if isinstance(result, Mapping) else [("", result)]
    outputs = [_output(str(name), value) for name, value in named]
    if not any(np.isfinite(output.values).any() for output in outputs):
        raise ValueError(f"the simulator returned no finite number, but {result!r:.60}")
    return outputs


def _output(name: str, value: Any) -> Output:
    value = value.to_pandas() if is_xarray(value) else value
    if np.iscomplexobj(value):
        raise ValueError("the simulator returned complex numbers: return their real and imaginary parts")
    values = np.asarray(unmasked(value), dtype=float)
    if isinstance(value, pd.Series):
        if value.index.dtype.kind not in "fiu" or value.index.has_duplicates or value.index.hasnans:
            raise ValueError("the index of a curve must hold distinct numbers")
        return Output(name, "curve", value.index.astype(float).tolist(), values.tolist())
    if values.ndim and values.size > max(values.shape):
        raise ValueError(
            f"the simulator returned an array of shape {values.shape}: flatten it, or name its rows"
        )
    kind = "vector" if values.ndim else "scalar"
    return Output(name, kind, list(range(values.size)), values.ravel().tolist())


def tabulate(finished: Mapping[int, list[Output]], runs: int) -> pd.DataFrame:
    """Return a row for each of `runs` positions, with NaN for whatever a run did not produce."""
    gathered: dict[tuple[str, str], dict[int, Output]] = {}
    for position in sorted(finished):
        for output in finished[position]:
            gathered.setdefault((output.name, output.kind), {})[position] = output
    frames = []
    for (name, kind), outputs in gathered.items():
        steps = np.unique(np.concatenate([output.steps for output in outputs.values()]))
        cells = np.full((runs, len(steps)), np.nan)
        for position, output in outputs.items():
            cells[position, np.searchsorted(steps, output.steps)] = output.values
        frames.append(pd.DataFrame(cells, columns=[_label(name, kind, step) for step in steps.tolist()]))
    return pd.concat(frames, axis=1)


def _label(name: str, kind: str, step: float) -> str | float:
    if kind == "scalar":
        return name or "y"
    if kind == "vector":
        return f"{name}[{step}]" if name else f"y{step + 1}"
    return f"{name}({number_text(step)})" if name else step
