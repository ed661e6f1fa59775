"""What an exported Python file has beside the predictor: reading its numbers, and reading its user's inputs."""

import base64
import io
import json
import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayesfgp.output.export.predictor import Part, Predictor

# NumPy 1 has two of the functions under other names.
NUMPY = SimpleNamespace(**{**vars(np), "concat": np.concatenate, "permute_dims": np.transpose})
RESULTS = ("mean", "sd", "lower", "upper")


def unpacked(text: str) -> Part:
    """The model in the text of an npz file, whose "tree" is JSON in which {"array": k} stands for array k."""
    with np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False) as file:
        return json.loads(
            file["tree"].tobytes(),
            object_hook=lambda node: file[f"arr_{node['array']}"] if "array" in node else node,
        )


def evaluate(model: Part, inputs: Any) -> Any:
    """The four results (4, points, outputs) for rows of numbers, a few rows at a time."""
    predictor, size = Predictor(model, NUMPY), model["rows"]
    # Both sides of each `where` are worked out, and the one that is not used may overflow.
    with np.errstate(all="ignore"):
        pieces = [predictor(inputs[start : start + size]) for start in range(0, len(inputs), size)]
    return np.concatenate([np.zeros((4, 0, model["outputs"])), *pieces], axis=1)


def _column(about: Part, cells: Any) -> Any:
    """An input as numbers. Levels may come as they are, or as the numbers that stand for them."""
    numbers = dict(zip(map(str, about.get("levels", ())), about.get("numbers", ()), strict=True))
    try:
        return np.array(
            [numbers.get(cell, cell) if isinstance(cell, str) else cell for cell in cells], dtype=float
        )
    except (TypeError, ValueError) as error:
        wanted = f"one of {about['levels']}" if numbers else "a number"
        raise ValueError(f"{about['name']!r} must be {wanted}: {error}") from None


def _rows(columns: list[Part], inputs: Any) -> Any:
    names = [one["name"] for one in columns]
    if hasattr(inputs, "keys"):
        if lacking := [one["name"] for one in columns if one["name"] not in inputs and "when" not in one]:
            raise ValueError(f"There are no values of {lacking}. The inputs are {names}.")
        given = [np.array(inputs.get(name, np.nan), dtype=object, ndmin=1) for name in names]
        cells = np.column_stack(np.broadcast_arrays(*given))
    else:
        cells = inputs if isinstance(inputs, np.ndarray) else np.array(inputs, dtype=object)
        cells = cells.reshape((-1, 1) if len(names) == 1 else (1, -1)) if cells.ndim < 2 else cells
    if cells.shape[1:] != (len(names),):
        raise ValueError(
            f"Give one row a point, with the values of {names}. These have the shape {cells.shape}."
        )
    return np.column_stack([_column(one, cells[:, k]) for k, one in enumerate(columns)])


def predicted(about: Part, model: Part, inputs: Any) -> dict[str, Any]:
    rows = _rows(about["inputs"], inputs)
    results = evaluate(model, rows)
    if np.isnan(results).any():
        row = int(np.isnan(results).any(axis=(0, 2)).argmax())
        raise ValueError(
            f"Point {row}, {rows[row].tolist()}, has a missing value, an unknown level, or a value that an input's "
            "log scale cannot reach. ABOUT['inputs'] has the ranges and levels."
        )
    for one, values in zip(about["inputs"], rows.T, strict=True):
        if "lower" in one and "period" not in one and "when" not in one:
            slack = 1e-9 * (one["upper"] - one["lower"])
            if ((values < one["lower"] - slack) | (values > one["upper"] + slack)).any():
                text = f"{one['name']!r} goes beyond its range, {one['lower']:g} to {one['upper']:g}."
                warnings.warn(f"{text} The band is wider there, but may still miss.", stacklevel=3)
    return dict(zip(RESULTS, results.reshape(4, len(rows), *about["shape"]), strict=True))
