"""Errors that a group of measurements shares, such as an offset or a normalisation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import blanks, parse_number
from bayesfgp.data.runs import Layout
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.calibration.field.likelihoods import is_log
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, match_name


def group_columns(systematic: object, frame: pd.DataFrame, layout: Layout) -> list[str]:
    """The columns of the table whose values name groups."""
    keys = [key for key in systematic if isinstance(key, str)] if isinstance(systematic, Mapping) else []
    found = (find_name(key, frame.columns) for key in keys if not find_name(key, layout.output_names))
    return [name for name in found if name]


def _size(given: object) -> tuple[float, bool]:
    """An sd, and whether it is a share of the value."""
    is_share = isinstance(given, str) and given.strip().endswith("%")
    size = parse_number(str(given).strip()[:-1] if is_share else given)
    if size is None or isinstance(given, bool) or not 0 < size < np.inf:
        raise InputError(
            f"A systematic error is a standard deviation above zero, such as 0.3, or a share of the value, such as "
            f"'5%', but got {given!r:.60}."
        )
    return size / 100 if is_share else size, is_share


def _groups(key: object, frame: pd.DataFrame, layout: Layout, row: IntArray, output: IntArray) -> BoolArray:
    """Which measurements (n, groups) are in each of the groups that a key stands for."""
    if key is None:
        return np.ones((len(row), 1), dtype=bool)
    if columns := group_columns({key: None}, frame, layout):
        labels = np.where(blanks(frame[columns[0]]), -1, pd.factorize(frame[columns[0]])[0])[row]
        return labels[:, None] == np.unique(labels[labels >= 0])
    names = layout.output_names
    chosen = [match_name(name, names, what="output, or column of the table,") for name in as_list(key)]
    return np.isin(output, [names.index(name) for name in chosen])[:, None]


def read_systematic(
    given: object, frame: pd.DataFrame, layout: Layout, row: IntArray, output: IntArray, kind: IntArray
) -> Array:
    """Shape (2, n, errors). On the latent scale, error j is standard normal times [0, :, j] + [1, :, j] × the value."""
    errors = [np.zeros((2, len(row), 0))]
    for key, own in (given if isinstance(given, Mapping) else {} if given is None else {None: given}).items():
        (size, is_share), members = _size(own), _groups(key, frame, layout, row, output)
        if not is_share and is_log(kind[members.any(axis=1)]).any():
            raise InputError(
                f"Under a log-normal or a count, a systematic error is a share of the value. Write it like '5%', not "
                f"{own!r}."
            )
        is_factor = is_share & ~is_log(kind)[:, None]  # a share is an offset of the logarithm
        errors.append(size * members * np.array([~is_factor, is_factor]))
    return np.concatenate(errors, axis=2)
