"""PyMC models compiled to plain functions of one unconstrained vector.

nutpie's own compiler spends several seconds on wrappers that it cannot cache, and fixes the number of parameters.
PyTensor caches what it compiles, so the graph is compiled here, as a C function.
"""

import io
import threading
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any
from unittest.mock import patch

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import carray
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import SharedVariable
from pytensor.graph import Variable, graph_inputs, rewrite_graph
from pytensor.graph.replace import clone_replace

from bayesfgp.inference.samplers.compiled import Density
from bayesfgp.inference.samplers.modes import Objective
from bayesfgp.inference.samplers.native.whitened import DENSITY_SIGNATURE
from bayesfgp.support.arrays import Array

_LOCK = threading.RLock()


class _Source(io.BytesIO):
    name = "<string>"


@contextmanager
def compiling() -> Iterator[None]:
    """Build graphs one thread at a time, in double precision, and with no warning of a BLAS that Numba never uses.

    With fast math, a graph would round otherwise when it comes from PyTensor's cache than when it is first compiled.
    """
    flags = pytensor.config.change_flags(floatX="float64", numba__fastmath=False)
    # PyTensor would leave each graph's source in the temporary folder for good, and stop if that is full.
    unwritten = patch("pytensor.link.utils.NamedTemporaryFile", lambda **_: _Source(), create=True)
    with _LOCK, flags, unwritten, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        yield


def _compile(point: pt.TensorVariable, data: pt.TensorVariable, logp: pt.TensorVariable) -> Any:
    """A C function of `DENSITY_SIGNATURE`."""
    outputs = [logp, pt.grad(logp, point)]
    graph = compile_graph([point, data], outputs, mode="NUMBA", on_unused_input="ignore").vm.jit_fn

    def call(point: Any, size: int, data: Any, length: int, gradient_address: Any) -> float:
        try:
            value, by_point = graph(carray(point, size, np.float64), carray(data, length, np.float64))
        except Exception:
            return -np.inf
        gradient, total = carray(gradient_address, size, np.float64), value.item()
        for i in range(size):
            gradient[i] = by_point[i]
            total += by_point[i]
        return value.item() if np.isfinite(total) else -np.inf

    return numba.cfunc(DENSITY_SIGNATURE)(call)


def _views(vector: Variable, values: dict[Variable, Array]) -> dict[Variable, Variable]:
    """For each variable, its piece of a vector in which these values lie end to end."""
    views, start = {}, 0
    for variable, value in values.items():
        piece = vector[start : start + np.size(value)].reshape(np.shape(value)).astype(variable.dtype)
        views[variable], start = variable.type.filter_variable(piece), start + np.size(value)
    return views


def _joined(values: Iterable[Array]) -> Array:
    return np.concatenate([np.zeros(0), *map(np.ravel, values)])


class ModelDensity(Density):
    """The log density of any `pm.Model` on its unconstrained scale. `start` is the model's initial point."""

    def __init__(self, model: pm.Model) -> None:
        with compiling():
            self.model, self._point, data = model, pt.dvector("point"), pt.dvector("data")
            first = make_initial_point_fn(model=model, return_transformed=True)(0)
            initial = {value: first[value.name] for value in model.value_vars}
            logp = rewrite_graph(model.logp(), include=["canonicalize", "stabilize"])
            shared = {v: v.get_value() for v in graph_inputs([logp]) if isinstance(v, SharedVariable)}
            self._shared = shared
            self._values, self.start = _views(self._point, initial), _joined(initial.values())
            function = _compile(self._point, data, clone_replace(logp, self._values | _views(data, shared)))
            super().__init__(function, _joined(shared.values()), len(self.start))

    def given(self, name: str, value: Array) -> Density:
        """The density with another value, of the same shape, for the shared variable of this name."""
        values = [value if variable.name == name else own for variable, own in self._shared.items()]
        return Density(self.function, _joined(values), self.size)

    def pulled(
        self, targets: Mapping[str, Array], widths: Mapping[str, Array], logged: Collection[str]
    ) -> Objective:
        """The log prior, plus normals of these `widths` that hold some variables near their `targets`.

        Those that are `logged` are held on the log scale. Entries whose target is not finite are left free.
        """
        with compiling():
            graphs = self.model.replace_rvs_by_values([self.model[name] for name in targets])
            total = self.model.logp(vars=self.model.free_RVs)
            for graph, (name, target) in zip(graphs, targets.items(), strict=True):
                places = np.flatnonzero(np.isfinite(target))
                values, wanted = graph.ravel()[places], np.ravel(target)[places]
                gaps = pt.log(values / wanted) if name in logged else values - wanted
                total -= pt.sum((gaps / np.broadcast_to(widths[name], target.shape).ravel()[places]) ** 2) / 2
            total = clone_replace(total, self._values)
            function = compile_graph([self._point], [total, pt.grad(total, self._point)], mode="FAST_COMPILE")

        def objective(point: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                value, gradient = function(point)
            return (float(value), gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, 0 * point)

        return objective

    @cached_property
    def _expand(self) -> tuple[list[str], Callable[[Array], list[Array]]]:
        variables = [*self.model.free_RVs, *self.model.deterministics]
        graphs = clone_replace(self.model.replace_rvs_by_values(variables), self._values)
        function = pytensor.function([self._point], graphs, mode="FAST_COMPILE", on_unused_input="ignore")
        return [variable.name for variable in variables], function

    def expand(self, points: Array) -> dict[str, Array]:
        """The model's variables and deterministics at points (..., size), on their own scales."""
        with compiling():
            names, function = self._expand
            rows = [function(point) for point in points.reshape(-1, points.shape[-1])]
        columns = [np.array(column) for column in zip(*rows, strict=True)]
        return {n: c.reshape(*points.shape[:-1], *c.shape[1:]) for n, c in zip(names, columns, strict=True)}
