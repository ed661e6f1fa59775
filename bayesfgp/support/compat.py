"""Everything that differs between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import dataclasses
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr

from bayesfgp.support.arrays import Array

_FEWEST_WEIGHTS = 25  # the tail is the largest fifth of the weights, and its fit needs five of them


def as_datatree(trace: Any) -> xr.DataTree:
    """A sampler's result as a DataTree. ArviZ 0.23 returns its own InferenceData."""
    return trace if isinstance(trace, xr.DataTree) else trace.to_datatree()


def differentiable_op() -> type:
    """A base class for Ops that define `pullback(inputs, outputs, cotangents)`. PyTensor 2 calls it `L_op`."""
    from pytensor.graph.op import Op

    if hasattr(Op, "pullback"):
        return Op

    class WithPullback(Op):
        def L_op(self, inputs: list, outputs: list, cotangents: list) -> list:
            return self.pullback(inputs, outputs, cotangents)

    return WithPullback


def pareto_smooth(logs: Array) -> tuple[Array, float]:
    """Pareto-smoothed log weights, and the shape k of their tail. k is infinite if they are too few to tell."""
    import arviz

    if len(logs) < _FEWEST_WEIGHTS:
        return logs, np.inf
    if np.ptp(logs) < 1e-6:
        return logs, 0.0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of a high k, which the caller deals with
        if hasattr(arviz, "psislw"):
            smoothed, k = arviz.psislw(logs.copy())
        else:
            from arviz_stats.base import array_stats

            # It expects log likelihoods, whose negatives are the weights.
            smoothed, k = array_stats.psislw(-logs)
    return np.asarray(smoothed), float(np.nan_to_num(k, nan=np.inf, posinf=np.inf))


def without_arviz_compiling() -> AbstractContextManager[object]:
    """ArviZ 0.23 would spend half a second of every process on compiling a variance."""
    import arviz

    switch = getattr(arviz, "Numba", None) if arviz.__version__.startswith("0.") else None
    return nullcontext() if switch is None else patch.object(switch, "numba_flag", False)


def nutpie_model(logp: object, record: object, state: Array, start: Array) -> Any:
    """nutpie's model for two C functions that are passed `state`. Its trace has one variable, "point"."""
    from nutpie.compile_pymc import CompiledPyMCModel

    size = len(start)
    fields = {
        "compiled_logp_func": logp,
        "compiled_expand_func": record,
        "initial_point_func": lambda _: start,
        "user_data": state,
        "n_expanded": size,
        "shape_info": (["point"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "_transform_adapt_args": None,
    }
    # The other fields describe data and coordinates, of which there are none. Which exist depends on the release.
    names = [field.name for field in dataclasses.fields(CompiledPyMCModel)]
    return CompiledPyMCModel(**{name: fields.get(name, {}) for name in names})
