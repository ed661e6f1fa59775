"""Arguments that have a value for each output, input or level, put in order by their own labels."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import number_text
from bayesfgp.data.files.frames import is_xarray
from bayesfgp.support.arrays import IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, listing


def _texts(labels: Iterable[object]) -> list[str]:
    return [number_text(float(label)) if isinstance(label, Real) else str(label) for label in labels]


def are_labels_of(labels: pd.Index, names: Iterable[object], rather_than: pd.Index) -> bool:
    """Whether the labels are all of these `names`, in any order, and not those of the other index."""
    given, wanted = _texts(labels), _texts(names)
    is_other = labels.equals(pd.RangeIndex(len(labels))) and len(labels) == len(rather_than)
    return len(given) == len(wanted) and None not in find_names(wanted, given) and not is_other


def _positions(labels: pd.Index, wanted: Iterable[object], what: str) -> IntArray | None:
    """Where each of the `wanted` is among the `labels`. None if those only count, or name none of them."""
    given, names = _texts(labels), _texts(wanted)
    if labels.equals(pd.RangeIndex(len(labels))) or given == names or labels.has_duplicates:
        return None
    found = find_names(names, given)
    if all(one is None for one in found):
        return None
    if lacking := [name for name, one in zip(names, found, strict=True) if one is None]:
        raise InputError(
            f"{what} has nothing for {listing(lacking)}: its labels are {listing(given)}. Label it alike, or give a "
            "plain array to match by position."
        )
    return pd.Index(given).get_indexer(pd.Index(found))


def by_label(value: Any, axes: Mapping[str, Iterable[object]], what: str) -> Any:
    """A dict, pandas or xarray object as an array along these `axes`. Whatever has no labels goes by position."""
    if isinstance(value, Mapping):
        is_nested = any(isinstance(own, Mapping) for own in value.values())
        value = pd.DataFrame(value) if is_nested else pd.Series(value)
    if is_xarray(value):
        if {*value.dims} <= {*axes}:
            value = value.expand_dims([dim for dim in axes if dim not in value.dims]).transpose(*axes)
        labels = [value.get_index(dim) for dim in value.dims]
    elif isinstance(value, pd.Series | pd.DataFrame):
        labels = value.axes
    else:
        return value
    values = np.asarray(value)
    for axis, (own, wanted) in enumerate(zip(labels[::-1], [*axes.values()][::-1], strict=False), 1):
        if (order := _positions(own, wanted, what)) is not None:
            values = values.take(order, -axis)
    return values
