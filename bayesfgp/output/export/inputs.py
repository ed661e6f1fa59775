"""The inputs of an exported file: one number a column, and the rules that encode them."""

from numbers import Real
from typing import Any

import numpy as np

from bayesfgp.data.space import Categorical, Continuous, Functional, Input, Space
from bayesfgp.data.space.encoding import absent_code
from bayesfgp.output.export.predictor import Part
from bayesfgp.posterior.widening import BeyondRuns
from bayesfgp.support.arrays import Array


def level_numbers(item: Categorical) -> Array:
    """Levels that are all numbers stand for themselves. Others are counted from zero."""
    are_numbers = all(isinstance(level, Real) for level in item.levels)
    return np.array(item.levels if are_numbers else range(len(item.levels)), dtype=float)


def described(inputs: list[Input]) -> list[dict[str, Any]]:
    """Each column's name, units, and range or levels."""
    columns: list[dict[str, Any]] = []
    for item in inputs:
        about: dict[str, Any] = {"units": item.units}
        if isinstance(item, Categorical):
            about |= {"levels": list(item.levels), "numbers": level_numbers(item).tolist()}
        else:
            about |= {"lower": item.lower, "upper": item.upper}
        if isinstance(item, Continuous) and item.period:
            about["period"] = item.period
        if item.when:
            about["when"] = list(item.when)
        columns += [{"name": name} | about for name in item.columns]
    return columns


def as_numbers(space: Space, inputs: list[Input], x: Array) -> Array:
    """Encoded points as the file takes them."""
    table, columns = space.decode(x), []
    for item in inputs:
        if isinstance(item, Categorical):
            columns.append(
                np.r_[level_numbers(item), np.nan][x[:, space.slices[item.name].start].astype(int)]
            )
        else:
            columns += [table[name].to_numpy(float) for name in item.columns]
    return np.column_stack(columns)


def _rule(item: Input) -> Part:
    if isinstance(item, Categorical):
        return {"levels": level_numbers(item), "codes": np.arange(len(item.levels), dtype=float)}
    rule, ends = {}, np.array([item.lower, item.upper])
    if not isinstance(item, Functional) and item.log:
        rule, ends = {"offset": item.offset}, np.log(ends + item.offset)
    if not isinstance(item, Functional) and item.period:
        rule = {"period": item.period, "start": item.turn_start}
    return rule | {"origin": float(ends[0]), "span": float(ends[1] - ends[0])}


def encoding(space: Space, inputs: list[Input], held: Array) -> list[Part]:
    """A rule for each encoded column, with branches after their parents."""
    names, rules = [name for item in inputs for name in item.columns], []
    for item in space.parents_first:
        for column, name in enumerate(item.columns, space.slices[item.name].start):
            rule = {"source": 0, "held": float(held[column])}
            if item in inputs:
                rule = {"source": names.index(name)} | _rule(item)
            if item.when and isinstance(parent := space[item.when[0]], Categorical):
                rule["parent"], rule["branch"] = space.slices[parent.name].start, parent.code(item.when[1])
                rule["absent"] = absent_code(item)
            rules.append(rule | {"column": column})
    return rules


def widening(beyond: BeyondRuns | None, width: int) -> Part:
    """Its edges, with one that adds nothing, so that there is always one."""
    edges = np.vstack([np.zeros((1, 3 + width)), *([] if beyond is None else [beyond.edges])]).T
    return {
        "columns": [*range(width)],
        "places": edges[0],
        "most": edges[1],
        "excess": edges[2],
        "rates": edges[3:],
    }
