"""Choose among the variables of a file that holds several: npz, MATLAB or R."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, joined, listing

_USUAL = {"inputs": ("inputs", "x", "design"), "outputs": ("outputs", "y", "results")}


def choose(source: str, variables: Mapping[str, Any], role: str, notes: list[str]) -> Any:
    """The only variable, the one that plays `role`, or else all of them as the columns of a table."""
    if len(variables) == 1:
        ((key, only),) = variables.items()
        is_table = isinstance(only, pd.DataFrame) or (role != "outputs" and np.ndim(only) == 2)
        return only if is_table or key in ("", "arr_0") else dict(variables)
    if found := find_name(role, variables):
        return variables[found]
    design = _usual("inputs", variables)
    if design is None or np.ndim(variables[design]) != 2 or not role:
        if tables := [name for name, value in variables.items() if isinstance(value, pd.DataFrame)]:
            raise InputError(
                f"{source} holds the table {listing(tables)} among other variables. Name the two that you need "
                "'inputs' and 'outputs', or save each as a file of its own."
            )
        return dict(variables)
    if role == "inputs":
        return variables[design]
    name = _usual("outputs", variables)
    rest = {key: value for key, value in variables.items() if key not in (design, name)}
    if name is None:
        return choose(source, rest, role, notes)
    outputs = variables[name]
    axes = [key for key, value in rest.items() if _indexes(value, outputs)]
    index = {axes[0]: rest.pop(axes[0])} if len(axes) == 1 else {}
    if rest:
        notes.append(f"In {source}, {listing(rest)} went unread.")
    return {name: outputs, **index} if index else outputs


def usual_outputs(variables: Mapping[str, Any]) -> str | None:
    return _usual("outputs", variables)


def has_both_matrices(data: Any) -> bool:
    """Whether a Dataset is such a file too: it has a matrix of inputs with the usual name, and outputs for its rows."""
    names = [_usual(role, getattr(data, "data_vars", {})) for role in _USUAL]
    if None in names:
        return False
    inputs, outputs = (data[name] for name in names)
    return bool(inputs.ndim == 2 and inputs.dims[0] == outputs.dims[0] and inputs.dims != outputs.dims)


def described(variables: Mapping[str, Any]) -> str:
    """Their names and shapes, for a message."""
    return joined(
        (f"{name!r} ({' × '.join(map(str, np.shape(own))) or 1})" for name, own in variables.items()), 20
    )


def _usual(role: str, variables: Mapping[str, Any]) -> str | None:
    return next(filter(None, (find_name(name, variables) for name in _USUAL[role])), None)


def _indexes(points: Any, curves: object) -> bool:
    """Whether a vector can only be the index of some curves."""
    if not isinstance(curves, np.ndarray) or curves.ndim != 2 or np.asarray(points).dtype.kind not in "fiu":
        return False
    return np.shape(points) == curves.shape[1:] != curves.shape[:1] and bool((np.diff(points) > 0).all())
