"""PyMC models compiled to plain functions of one unconstrained vector.

nutpie's own compiler spends several seconds on wrappers that it cannot cache, and fixes the number of parameters.
PyTensor caches what it compiles, so the graph is compiled here, behind the C signature that nutpie calls.
"""

import ctypes
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import carray, types
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import SharedVariable
from pytensor.graph import graph_inputs, rewrite_graph
from pytensor.graph.replace import clone_replace

from bayesfgp.arrays import Array
from bayesfgp.models.op import MarginalLikelihood
from bayesfgp.models.problem import Problem

_LOCK = threading.RLock()
_DOUBLES = types.CPointer(types.float64)
_REJECT = 4  # nutpie treats a positive status as a divergence


@contextmanager
def compiling() -> Iterator[None]:
    """Build graphs one thread at a time, and without PyTensor's warning about a BLAS that Numba never uses."""
    with _LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        yield


def compile_density(point: Any, data: Any, logp: Any) -> Any:
    """status = f(size, z, gradient, value, state), at the point origin + root @ z.

    `state` holds a counter, the lengths of the root (zero for the identity) and the data, and then the origin,
    the root and the data.
    """
    inner = compile_graph(
        [point, data], [logp, pt.grad(logp, point)], mode="NUMBA", on_unused_input="ignore"
    ).vm.jit_fn

    def call(size: Any, z: Any, gradient: Any, value: Any, address: Any) -> int:
        n, head = np.int64(size), carray(address, 3, np.float64)
        cells, length = int(head[1]), int(head[2])
        state, point = carray(address, 3 + n + cells + length, np.float64), np.empty(n)
        for i in range(n):
            point[i], gradient[i] = state[3 + i] + (0.0 if cells else z[i]), 0.0
            for j in range(n if cells else 0):
                point[i] += state[3 + n + i * n + j] * z[j]
        try:
            logp, by_point = inner(point, state[3 + n + cells :])
        except Exception:
            return _REJECT
        value[0] = total = logp.item()
        for i in range(n):
            total += by_point[i]
            if not cells:
                gradient[i] = by_point[i]
            for j in range(n if cells else 0):
                gradient[j] += by_point[i] * state[3 + n + i * n + j]
        return 0 if np.isfinite(total) else _REJECT

    return numba.cfunc(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr))(call)


@dataclass(eq=False)
class Density:
    """A compiled log density with its gradient, and the data that it reads."""

    function: Any
    data: Array
    size: int

    def state(self, origin: Array, root: Array) -> Array:
        """The function's last argument, for coordinates z in which the point is origin + root @ z."""
        return np.concatenate([[0, root.size, len(self.data)], origin, root.ravel(), self.data])

    @cached_property
    def _plain(self) -> Array:
        return self.state(np.zeros(self.size), np.zeros(0))

    def __call__(self, point: Array) -> tuple[float, Array]:
        arrays = np.array(point, dtype=float).reshape(self.size), np.zeros(self.size), np.zeros(1)
        pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays]
        if self.function.ctypes(self.size, *pointers, self._plain.ctypes.data):
            return -np.inf, np.zeros(self.size)
        return float(arrays[2][0]), arrays[1]


def _views(vector: Any, values: dict[Any, Any]) -> dict[Any, Any]:
    """For each variable, its piece of a vector in which these values lie end to end."""
    views, start = {}, 0
    for variable, value in values.items():
        piece = vector[start : start + np.size(value)].reshape(np.shape(value)).astype(variable.dtype)
        views[variable], start = variable.type.filter_variable(piece), start + np.size(value)
    return views


def _joined(values: Any) -> Array:
    return np.concatenate([np.zeros(0), *map(np.ravel, values)])


class ModelDensity(Density):
    """The log density of any `pm.Model` on its unconstrained scale. `start` is the model's initial point."""

    def __init__(self, model: Any) -> None:
        with compiling():
            self.model, self._point, data = model, pt.dvector("point"), pt.dvector("data")
            first = make_initial_point_fn(model=model, return_transformed=True)(0)
            initial = {value: first[value.name] for value in model.value_vars}
            logp = rewrite_graph(model.logp(), include=["canonicalize", "stabilize"])
            shared = {v: v.get_value() for v in graph_inputs([logp]) if isinstance(v, SharedVariable)}
            self._values, self.start = _views(self._point, initial), _joined(initial.values())
            function = compile_density(
                self._point, data, clone_replace(logp, self._values | _views(data, shared))
            )
            super().__init__(function, _joined(shared.values()), len(self.start))

    @cached_property
    def _expand(self) -> tuple[list[str], Any]:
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


@cache
def _default_model(core: str) -> Any:
    """The model with the default priors. All its sizes are data, so it is compiled once for each core."""
    with pm.Model() as model:
        mean, sd, places, held, data = (
            pm.Data(name, np.ones(2)) for name in ("mean", "sd", "places", "held", "data")
        )
        free = pm.Normal("free", mean, sd)
        theta = pt.set_subtensor(held[places.astype("int64")], free)
        pm.Potential("log_marginal_likelihood", MarginalLikelihood(core)(theta, data)[0])
    point, packed = model.rvs_to_values[free], pt.dvector("packed")
    k, end = point.shape[0], 1 + 3 * point.shape[0] + packed[0].astype("int64")
    pieces = {mean: packed[1 : 1 + k], sd: packed[1 + k : 1 + 2 * k], places: packed[1 + 2 * k : 1 + 3 * k]}
    pieces |= {held: packed[1 + 3 * k : end], data: packed[end:]}
    return compile_density(point, packed, clone_replace(model.logp(), pieces))


def default_density(problem: Problem) -> Density:
    """The compiled PyMC posterior of a problem that has the default priors."""
    limits, likelihood = problem.limits, problem.likelihood
    with compiling():
        function = _default_model(likelihood.core)
    return Density(
        function,
        _joined([len(limits.held), *problem.prior, limits.free, limits.held, likelihood.data]),
        len(limits.free),
    )
