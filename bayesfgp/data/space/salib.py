"""Inputs from SALib's description of a problem: its parameter file, or its dict."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfgp.data.files.cells import parse_number
from bayesfgp.data.files.delimited import split
from bayesfgp.data.space.inputs import Continuous, Input
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing

_SDS = 3  # a normal input's range reaches so far to each side, and then holds 99.7% of it


def is_problem(description: Mapping[Any, Any]) -> bool:
    """Whether a dict has SALib's keys, with a pair of bounds for each name."""
    if "names" not in description or not np.iterable(description.get("bounds")):
        return False
    return all(np.ndim(pair) == 1 for pair in description["bounds"])


def _fields(line: str, separator: str) -> list[str]:
    """Blanks only align the columns, but for one that stands for the group before a distribution."""
    fields = [cell.strip() for cell in split(line, separator) if cell.strip()]
    has_no_group = re.search(rf"{separator} *{separator} *(log|trunc)?(unif|norm|triang|weibull)\W*$", line)
    return [*fields[:3], "", fields[3]] if has_no_group and len(fields) == 4 else fields


def read_problem(text: str) -> dict[str, Any] | None:
    """The problem in a parameter file, whose lines are: name, two numbers, a group, a distribution.

    SALib's own reader guesses one character as the separator, and so fails on columns that are aligned.
    """
    lines = [line for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    separator = next((mark for mark in ",;\t" if lines and mark in lines[0]), " ")
    rows = [_fields(line.strip(), separator) for line in lines]
    bounds = [[parse_number(cell) for cell in cells[1:3]] for cells in rows]
    is_toml = any("=" in cell for cells in rows for cell in cells[:1])
    if not rows or is_toml or any(len(pair) < 2 or None in pair for pair in bounds):
        return None
    dists = [cells[4] if len(cells) > 4 and cells[4] != "NA" else "unif" for cells in rows]
    return {"names": [cells[0] for cells in rows], "bounds": bounds, "dists": dists}


def from_problem(problem: Mapping[str, Any]) -> list[Input]:
    """A range for each input. A space has no distributions, so any but the uniform are warned of."""
    names, bounds = list(problem["names"]), list(problem["bounds"])
    dists = ["unif"] * len(names) if problem.get("dists") is None else list(problem["dists"])
    if not len(names) == len(bounds) == len(dists):
        raise InputError(
            f"SALib's problem has {len(names)} names but {len(bounds)} bounds. Give a pair for each."
        )
    inputs: list[Input] = list(map(_input, map(str, names), map(list, bounds), dists))
    if others := [name for name, dist in zip(names, dists, strict=True) if dist not in ("unif", "logunif")]:
        warn(
            f"Of SALib's distributions for {listing(others)}, only the ranges were taken: {_SDS} sd to each side for "
            "a normal one. Give `distributions=` to `sobol` and `propagate`, which otherwise take them as uniform."
        )
    return inputs


def _input(name: str, numbers: list[float], dist: str) -> Continuous:
    if dist in ("norm", "lognorm") and len(numbers) == 2:
        mean, sd = numbers
        lower, upper = mean - _SDS * sd, mean + _SDS * sd
        if dist == "norm":
            return Continuous(name, lower, upper)
        return Continuous(name, math.exp(lower), math.exp(upper), log=True)
    if dist == "triang" and len(numbers) == 2:  # the upper end, and where the peak is
        return Continuous(name, 0, numbers[0])
    if dist not in ("unif", "logunif", "triang", "truncnorm") or len(numbers) < 2:
        raise InputError(
            f"Input {name!r}: no range follows from SALib's {dist!r} with {numbers}. Give it as 'unif'."
        )
    return Continuous(name, numbers[0], numbers[1], log=dist == "logunif")
