"""Where measurements might be made: rows of controls, each perhaps with an output and a point of the index."""

from collections.abc import Mapping
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.data.files import read_table
from bayesfgp.data.runs import Layout
from bayesfgp.questions.calibration.field.columns import index_points, named_in_rows
from bayesfgp.questions.calibration.field.measurements import Field
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name
from bayesfgp.support.types import TableLike


class Places(NamedTuple):
    """The `table` as read, its encoded points `x`, and each row's `values` (N, m, 1 + axes): outputs and points."""

    table: pd.DataFrame
    x: Array
    values: Array


def read_places(source: TableLike, field: Field, layout: Layout, usual: Array, notes: list[str]) -> Places:
    """A row that names no output, or no point, stands for all those among the `usual` values (m, 1 + axes)."""
    roles, given, shown = field.roles, {}, {}
    if isinstance(source, pd.DataFrame | Mapping | str | PathLike):
        source = read_table(source)
        free = [name for name in source.columns if not find_name(name, roles.space.names)]
        if column := find_name("output", free):
            given[0], shown[column] = (
                named_in_rows(source, column, layout.output_names)[:, 0],
                source[column].to_numpy(),
            )
        for axis, dim in enumerate(layout.coordinates, start=1):
            if column := find_name(dim, free) or find_name((field.names or {}).get(dim, dim), free):
                given[axis] = shown[column] = index_points(source, column, layout.units.get(dim))
        source = source.drop(columns=[*shown])
    if roles.controls is None and not given:
        raise InputError(
            "Every input is a parameter, so measurements differ only in what they measure. Give a column "
            "'output', or one for the index."
        )
    points = (
        roles.encode(source, notes)
        if isinstance(source, pd.DataFrame) and given
        else roles.read(source, notes)
    )
    table = roles.decode(points.x).assign(**shown).set_axis(pd.Index(points.labels))
    rest = np.unique(np.where(np.isin(np.arange(usual.shape[1]), [*given]), 0, usual), axis=0)
    values = np.repeat(rest[None].astype(float), len(table), axis=0)
    for axis, own in given.items():
        values[:, :, axis] = own[:, None]
    return Places(table, points.x, values)
