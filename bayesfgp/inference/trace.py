"""A fit's trace. Its β, σ² and log likelihoods take a factorisation a draw, and so wait until it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesfgp.data.runs import Runs
from bayesfgp.inference.free_variables import with_standardised, with_unconstrained
from bayesfgp.model.stack import Stack
from bayesfgp.posterior.pointwise import pointwise_log_likelihood
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.parallel import one_blas_thread

Groups = Callable[[], dict[str, xr.Dataset]]


@dataclass(frozen=True, eq=False)
class Trace:
    """What makes each model's `groups` for ArviZ, and the model at `every` draw. The keys end the groups' names."""

    groups: dict[str, Groups]
    every: dict[str, Posterior]
    runs: Runs

    def parameters(self) -> xr.Dataset:
        """The heaviest model's group "posterior" alone, which takes a small part of the time."""
        with one_blas_thread():
            return self.groups[""]()["posterior"]

    def __call__(self) -> xr.DataTree:
        groups: dict[str, xr.Dataset] = {}
        runs = {"run": self.runs.labels}
        with one_blas_thread():
            for suffix, make in self.groups.items():
                groups |= {name + suffix: group for name, group in make().items()}
        if not groups:
            groups["posterior"] = xr.Dataset(coords={"chain": [0], "draw": [0]})
        for suffix, posterior in self.every.items():
            draws = groups[f"posterior{suffix}"]
            values = pointwise_log_likelihood(posterior, self.runs.y)
            values = values.reshape(draws.sizes["chain"], draws.sizes["draw"], -1)
            coords = {"chain": draws["chain"].values, "draw": draws["draw"].values, **runs}
            groups[f"log_likelihood{suffix}"] = xr.Dataset({"y": (("chain", "draw", "run"), values)}, coords)
        if self.every:
            y, labels = self.runs.y, {"column": np.array(self.runs.layout.labels)}
            observed = xr.DataArray(y[:, 0], runs) if y.shape[1] == 1 else xr.DataArray(y, runs | labels)
            groups["observed_data"] = observed.to_dataset(name="y")
        return xr.DataTree.from_dict(groups).copy(deep=True)


def completed(trace: xr.DataTree, stack: Stack) -> xr.DataTree:
    """A trace, new or from a file of any release, as PyMC and ArviZ need it. The `stack` is of the heaviest model.

    ArviZ's Pareto smoothing breaks on a lone draw, so a point estimate's log likelihood goes under another name.
    """
    groups = {}
    for name, group in trace.children.items():
        is_of_point = name.startswith("log_likelihood") and group.sizes["draw"] == 1
        groups[f"point_{name}" if is_of_point else name] = group.to_dataset()
    groups["posterior"] = with_unconstrained(groups["posterior"], stack)
    if stack.is_hierarchy and not stack.first.process.is_direction:
        groups["posterior"] = with_standardised(groups["posterior"], stack)
    return xr.DataTree.from_dict(groups)
