"""Objects as JSON and flat arrays. Only the classes listed here can be written or made."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.data import Layout, Runs, Space
from bayesfgp.errors import InputError
from bayesfgp.inference.diagnostics import Diagnostics
from bayesfgp.inference.fitted import Choice, Fit
from bayesfgp.kernels import families
from bayesfgp.kernels.product import Product
from bayesfgp.models import priors, structures, trends
from bayesfgp.models.options import Options, Unstored
from bayesfgp.posterior.dense_part import DensePart, Projection
from bayesfgp.posterior.grid_part import GridPart
from bayesfgp.posterior.posterior import Member, Posterior
from bayesfgp.posterior.terms import Term, Terms
from bayesfgp.posterior.transform import Transform
from bayesfgp.solvers.conjugate import Conjugate
from bayesfgp.solvers.grid import Axis

# These names, and those of the classes' fields, are part of the format: to change one needs a migration.
CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Fit, Choice, Diagnostics, Options, Unstored, Runs, Space, Layout),
        *(
            Posterior,
            Member,
            Transform,
            DensePart,
            Projection,
            GridPart,
            Axis,
            Product,
            Conjugate,
            Terms,
            Term,
        ),
        *(families.Gaussian, families.PowerExponential, families.Matern, families.Cubic, families.Bohman),
        *(getattr(module, name) for module in (priors, structures, trends) for name in module.__all__),
    )
}
POOLS = {"reals": np.float64, "integers": np.int64, "flags": np.uint8}


class Encoder:
    """Collects `objects` and `pools` of numbers. An object that is met twice is written once."""

    def __init__(self, classes: Mapping[str, Any]) -> None:
        self.objects: list[Any] = []
        self.pools: dict[str, list[Array]] = {name: [np.zeros(1, dtype)] for name, dtype in POOLS.items()}
        self._classes, self._ends = classes, dict.fromkeys(POOLS, 1)
        self._seen: dict[int, tuple[Any, Any]] = {}

    def encode(self, value: Any, name: str = "") -> Any:
        """`name` is what the value is known by, should it be a function that must be supplied again."""
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if np.isfinite(value) else {"float": str(value)}
        if isinstance(value, list | tuple):
            return {
                type(value).__name__ if type(value) is list else "tuple": [
                    self.encode(item, name) for item in value
                ]
            }
        if isinstance(value, Mapping):
            return {"dict": [[self.encode(key), self.encode(item, str(key))] for key, item in value.items()]}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._large(value, name)  # holding the value keeps its id its own
        return self._seen[id(value)][1]

    def _large(self, value: Any, name: str) -> Any:
        if self._classes.get(type(value).__name__) is type(value):
            if isinstance(value, Space | Layout):
                fields = {"description": value.to_dict()}
            else:
                own = str(getattr(value, "name", name))
                fields = {
                    f.name: self.encode(getattr(value, f.name), own)
                    for f in dataclasses.fields(value)
                    if f.init
                }
            self.objects.append({"class": type(value).__name__, "fields": fields})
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
    classes: Mapping[str, Any],
    supplied: Mapping[str, Any],
) -> Any:
    """The value that `root` stands for. `supplied` has the functions and priors that no file can hold."""
    made: list[Any] = []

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
        "object": lambda node: made[node["object"]],
        "array": array,
    }

    def read(node: Any) -> Any:
        return readers[next(iter(node))](node) if isinstance(node, dict) else node

    for entry in objects:
        kind, fields = classes[entry["class"]], entry["fields"]
        value = (
            kind.from_dict(fields["description"])
            if kind in (Space, Layout)
            else kind(**{k: read(v) for k, v in fields.items()})
        )
        made.append(supplied.get(value.name, value) if kind is Unstored else value)
        if kind is Term and isinstance(value.function, Unstored):
            raise MissingFunction(
                f"The emulator's trend uses your function {value.name!r}, and a file holds no code. Supply it "
                f"again: bf.load(path, supply={{{value.name!r}: your_function}})."
            )
    return read(root)


class MissingFunction(InputError):
    """The file is sound, but needs a function that the user has not supplied."""
