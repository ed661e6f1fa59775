"""Further runs may bring shapes of an input curve or map that the first ones lacked."""

import numpy as np
import pandas as pd

from bayesfgp.data.space.curves import is_sampled, samples_of
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.data.space.space import Space
from bayesfgp.support.arrays import Array


def _values(item: Shaped, space: Space, x: Array) -> Array:
    return item.sampled(2 * x[:, space.slices[item.name]] - 1).reshape(len(x), len(item.points))


def with_new_shapes(space: Space, x: Array, frame: pd.DataFrame) -> Space:
    """The space whose shapes are those of the encoded runs x and of a table's, together."""
    items = list(space)
    for k, item in enumerate(items):
        if isinstance(item, Shaped) and is_sampled(frame, item):
            new = samples_of(frame, item.name, item)
            if item.is_new(item.coefficients(new.values)):
                both = np.vstack([_values(item, space, x), np.where(item.is_known, new.values, np.nan)])
                items[k] = Shaped.of(item.name, new._replace(values=both), item.units)
    return space if items == list(space) else Space(items)


def recoded(x: Array, old: Space, new: Space) -> Array:
    """Points of one space, in another that may differ in its shapes."""
    parts = [
        (theirs.coefficients(_values(ours, old, x)) + 1) / 2
        if isinstance(ours, Shaped) and isinstance(theirs, Shaped) and ours != theirs
        else x[:, old.slices[ours.name]]
        for ours, theirs in zip(old, new, strict=True)
    ]
    return np.hstack(parts)
