"""Everything that differs between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import dataclasses
import warnings
from typing import Any

import xarray as xr


def as_datatree(trace: Any) -> xr.DataTree:
    """A sampler's result as a DataTree. ArviZ 0.23 returns its own InferenceData."""
    return trace if isinstance(trace, xr.DataTree) else trace.to_datatree()


def differentiable_op() -> Any:
    """A base class for Ops that define `pullback(inputs, outputs, cotangents)`. PyTensor 2 calls it `L_op`."""
    from pytensor.graph.op import Op

    if hasattr(Op, "pullback"):
        return Op

    class WithPullback(Op):
        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)

    return WithPullback


def import_arviz() -> Any:
    """ArviZ, without the notice about version 1 that 0.23 gives on import."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def nutpie_model(logp: Any, record: Any, state: Any, start: Any) -> Any:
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
    return CompiledPyMCModel(
        **{f.name: fields.get(f.name, {}) for f in dataclasses.fields(CompiledPyMCModel)}
    )
