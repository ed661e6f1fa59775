"""Tables of a fit's parameters."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.auto.fit import Fit
from bayesfgp.support.checks import band_tail, make_rng
from bayesfgp.support.errors import InputError

_COEFFICIENT_DRAWS = 1000


def coefficients(fit: Fit, level: float) -> xr.Dataset:
    """See `Emulator.coefficients`."""
    posterior = replace(fit.posterior, models=fit.posterior.models[:1])
    if not fit.models or not len(terms := posterior.draw(0)[0].terms):
        raise InputError("This emulator has no trend, and so no coefficients.")
    rng, tail, means, values = make_rng(fit.seed), band_tail(level), [], []
    for components in map(posterior.draw, range(posterior.n_draws)):
        means.append(
            sum(c.beta for c in components) + np.outer(np.array(terms.names) == "1", posterior.offset)
        )
        repeats = range(math.ceil(_COEFFICIENT_DRAWS / posterior.n_draws))
        values += [means[-1] + sum(c.beta_deviation(rng) for c in components) for _ in repeats]
    results = [np.mean(means, axis=0), *np.quantile(values, [tail, 1 - tail], axis=0)]
    wrap = partial(fit.runs.layout.wrap, leading={"term": terms.names})
    return xr.Dataset(dict(zip(("mean", "lower", "upper"), map(wrap, results), strict=True)))


def summary(trace: xr.DataTree, level: float) -> pd.DataFrame:
    """See `Emulator.summary`."""
    tail, rows = band_tail(level), {}
    for name, values in trace["posterior"].data_vars.items():
        if values[0, 0].size <= 200 or name not in ("beta", "sigma2", "psi"):
            quantiles = np.quantile(values.values, [0.5, tail, 1 - tail], axis=(0, 1))
            for at in np.ndindex(values.shape[2:]):
                labels = ", ".join(
                    str(values[dim].values[k]) for dim, k in zip(values.dims[2:], at, strict=True)
                )
                rows[f"{name}[{labels}]" if at else str(name)] = quantiles[(slice(None), *at)]
    return pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="parameter"), ["median", "lower", "upper"]
    )
