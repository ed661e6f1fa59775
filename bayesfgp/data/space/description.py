"""Build inputs from the short descriptions that users write, in Python or in TOML."""

import dataclasses
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesfgp.data.files.decoding import read_text
from bayesfgp.data.space.inputs import Categorical, Continuous, Fidelity, Functional, Input
from bayesfgp.data.space.salib import from_problem, is_problem, read_problem
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, tidy
from bayesfgp.support.types import PathLike

KINDS = {kind.__name__.lower(): kind for kind in (Continuous, Categorical, Functional, Fidelity)}


def declared_inputs(space: object) -> list[Input]:
    """The inputs in a `Space`, a TOML or SALib file, a list or a dict. They need not make up a whole space."""
    if isinstance(space, str | os.PathLike):
        problem = read_problem(read_text(Path(space).expanduser()))
        return read_toml(space) if problem is None else from_problem(problem)
    if isinstance(space, Mapping) and is_problem(space):
        return from_problem(space)
    if isinstance(space, Mapping):
        return [make_input(name, description) for name, description in space.items()]
    items = getattr(space, "inputs", [space] if isinstance(space, Input) else space)
    if not isinstance(items, list | tuple) or not all(isinstance(item, Input) for item in items):
        raise InputError(
            "A space is a Space, a TOML file, a list of Continuous, Categorical and Functional inputs, or a "
            f"dict such as {{'load': (0, 5), 'edge': ['hone', 'chamfer']}}. Got {space!r:.80}."
        )
    return list(items)


def read_toml(path: PathLike) -> list[Input]:
    """The inputs in a TOML file, whose keys are their names."""
    text = read_text(Path(path).expanduser())
    try:
        return [make_input(name, description) for name, description in tomllib.loads(text).items()]
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"In {path}: {error}") from None


def make_input(name: str, description: object) -> Input:
    """An input from (lower, upper), a list of text levels, a mapping of its options, or itself."""
    if isinstance(description, Input):
        if description.name != tidy(name):
            raise InputError(f"The input {description.name!r} is listed under {name!r}. Use one name.")
        return description
    if isinstance(description, Mapping):
        return _from_options(name, dict(description))
    if isinstance(description, list | tuple | np.ndarray):
        if any(isinstance(level, str | bool) for level in description):
            return Categorical(name, tuple(description))
        if len(description) == 2:
            return Continuous(name, *description)
    raise InputError(
        f"Input {name!r}: expected a range (lower, upper) or a list of text levels, but got {description!r}. "
        "Give numeric levels as `levels`, and the only values of a numeric input as `values`."
    )


def _from_options(name: str, options: dict[str, Any]) -> Input:
    implied = "categorical" if "levels" in options else "functional" if "size" in options else "continuous"
    kind = options.pop("kind", implied)
    if kind == "shaped" and "packed" in options:  # as `Space.to_dict` writes it
        return Shaped(name, **options)
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"Input {name!r}: `kind` is {kind!r}. Choose from {listing(KINDS)}.")
    fields = dataclasses.fields(KINDS[kind])[1:]
    known = [field.name for field in fields]
    if unknown := [option for option in options if option not in known]:
        raise InputError(
            f"Input {name!r} has no option {listing(unknown)}. A {kind} input has {listing(known)}."
        )
    values = np.asarray(options.get("values", ()))
    if values.size and values.dtype.kind in "fiu":
        options = {"lower": values.min(), "upper": values.max()} | options
    if lacking := [f.name for f in fields if f.default is dataclasses.MISSING and f.name not in options]:
        raise InputError(f"Input {name!r} needs {listing(lacking)}.")
    return KINDS[kind](name, **options)
