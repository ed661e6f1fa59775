"""A fit's trace. Its pointwise log likelihoods take a factorisation a draw, and so wait until it is asked for."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesfgp.posterior.pointwise import pointwise_log_likelihood
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.runs import Runs


@dataclass(frozen=True, eq=False)
class Trace:
    """ArviZ's `groups`, and each model at `every` draw, by the suffix of its groups."""

    groups: dict[str, xr.Dataset]
    every: dict[str, Posterior]
    runs: Runs

    def __call__(self) -> xr.DataTree:
        groups, runs = dict(self.groups), {"run": self.runs.labels}
        for suffix, posterior in self.every.items():
            draws = self.groups[f"posterior{suffix}"]
            values = pointwise_log_likelihood(posterior, self.runs.y).reshape(
                draws.sizes["chain"], draws.sizes["draw"], -1
            )
            coords = {"chain": draws["chain"].values, "draw": draws["draw"].values, **runs}
            groups[f"log_likelihood{suffix}"] = xr.Dataset({"y": (("chain", "draw", "run"), values)}, coords)
        if self.every:
            y, labels = self.runs.y, {"column": np.array(self.runs.layout.labels)}
            observed = xr.DataArray(y[:, 0], runs) if y.shape[1] == 1 else xr.DataArray(y, runs | labels)
            groups["observed_data"] = observed.to_dataset(name="y")
        return xr.DataTree.from_dict(groups).copy(deep=True)
