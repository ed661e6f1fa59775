"""Objects as JSON and flat arrays. Only the classes listed in `names` can be written or made."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.gp.processes.terms import Term
from bayesfgp.model.options import Unstored
from bayesfgp.output.storage.names import stored_class, stored_fields, stored_name
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

POOLS = {"reals": np.float64, "integers": np.int64, "flags": np.uint8}


class Encoder:
    """Collects `objects` and `pools` of numbers. An object that is met twice is written once."""

    def __init__(self) -> None:
        self.objects: list[Any] = []
        self.pools: dict[str, list[Array]] = {name: [np.zeros(1, dtype)] for name, dtype in POOLS.items()}
        self._ends = dict.fromkeys(POOLS, 1)
        self._seen: dict[int, tuple[Any, Any]] = {}

    def encode(self, value: Any, name: str = "") -> Any:
        """`name` is what the value is known by, should it be a function that must be supplied again."""
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, pd.Series | pd.DataFrame) and not isinstance(value.index, pd.RangeIndex):
            value = value.to_dict()  # which keeps the labels that say what each number is for
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if np.isfinite(value) else {"float": str(value)}
        if isinstance(value, list | tuple):
            return {"list" if type(value) is list else "tuple": [self.encode(item, name) for item in value]}
        if isinstance(value, Mapping):
            return {"dict": [[self.encode(key), self.encode(item, str(key))] for key, item in value.items()]}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._large(value, name)  # holding the value keeps its id its own
        return self._seen[id(value)][1]

    def _large(self, value: Any, name: str) -> Any:
        if kind := stored_name(type(value)):
            attributes = stored_fields(kind)
            if attributes is None:
                fields = {"description": value.to_dict()}
            else:
                own = str(value.name) if "name" in attributes.values() else name
                fields = {
                    field: self.encode(getattr(value, attribute), own)
                    for field, attribute in attributes.items()
                }
            self.objects.append({"class": kind, "fields": fields})
            return {"object": len(self.objects) - 1}
        if not hasattr(value, "__array__") or hasattr(value, "owner"):  # a function, or a PyMC distribution
            return self.encode(Unstored.of(name, value))
        array = np.asarray(value)
        if array.dtype.kind not in "fiub":
            return {"text": [self.encode(item) for item in array.ravel().tolist()], "shape": array.shape}
        pool = {"f": "reals", "b": "flags"}.get(array.dtype.kind, "integers")
        self.pools[pool].append(array.ravel().astype(POOLS[pool]))
        self._ends[pool] += array.size
        return {"array": pool, "start": self._ends[pool] - array.size, "shape": array.shape}


def decode(
    root: Any,
    objects: list[Any],
    pools: Mapping[str, Array],
    supplied: Mapping[str, Any],
) -> Any:
    """The value that `root` stands for. `supplied` has the functions and priors that no file can hold."""

    def array(node: Any) -> Array:
        values = pools[node["array"]][node["start"] : node["start"] + int(np.prod(node["shape"]))]
        return values.reshape(node["shape"]).astype(bool if node["array"] == "flags" else values.dtype)

    readers: dict[str, Callable[[Any], Any]] = {
        "float": lambda node: float(node["float"]),
        "list": lambda node: [read(item) for item in node["list"]],
        "tuple": lambda node: tuple(read(item) for item in node["tuple"]),
        "dict": lambda node: {read(key): read(item) for key, item in node["dict"]},
        "text": lambda node: np.array([read(item) for item in node["text"]], dtype=object).reshape(
            node["shape"]
        ),
        "object": lambda node: make(node["object"]),
        "array": array,
    }

    def read(node: Any) -> Any:
        return readers[next(iter(node))](node) if isinstance(node, dict) else node

    @cache
    def make(number: int) -> Any:
        name, fields = objects[number]["class"], objects[number]["fields"]
        kind, attributes = stored_class(name), stored_fields(name)
        if attributes is None:
            return kind.from_dict(fields["description"])
        value = kind(**{attributes[field]: read(node) for field, node in fields.items()})
        if kind is Term and isinstance(value.function, Unstored):
            raise MissingFunction(
                f"The emulator's trend uses your function {value.name!r}, and a file holds no code. Supply it "
                f"again: bf.load(path, supply={{{value.name!r}: your_function}})."
            )
        return supplied.get(value.name, value) if kind is Unstored else value

    return read(root)


class MissingFunction(InputError):
    """The file is sound, but needs a function that the user has not supplied."""
