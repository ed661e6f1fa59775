"""Tables of a fit's parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.auto.fit import Fit
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import band_tail, make_rng
from bayesfgp.support.errors import InputError

_COEFFICIENT_DRAWS = 1000  # 25 then lie beyond each end of a 95% interval, enough to place it


def coefficients(fit: Fit, level: float) -> xr.Dataset:
    """See `Emulator.coefficients`."""
    posterior = replace(fit.posterior, models=fit.posterior.models[:1])
    if not fit.models or not len(terms := posterior.draw(0)[0].terms):
        raise InputError("This emulator has no trend, and so no coefficients.")
    rng, tail, means, values = make_rng(fit.seed), band_tail(level), [], []
    offset = np.outer(np.array(terms.names) == "1", posterior.offset)
    for components in map(posterior.draw, range(posterior.n_draws)):
        means.append(sum(c.beta for c in components) + offset)
        repeats = range(math.ceil(_COEFFICIENT_DRAWS / posterior.n_draws))
        values += [means[-1] + sum(c.beta_deviation(rng) for c in components) for _ in repeats]
    results = [np.mean(means, axis=0), *np.quantile(values, [tail, 1 - tail], axis=0)]
    wrap = partial(fit.runs.layout.wrap, leading={"term": terms.names})
    return xr.Dataset(dict(zip(("mean", "lower", "upper"), map(wrap, results), strict=True)))


def scalars(variables: Mapping[str, xr.DataArray]) -> dict[str, Array]:
    """Draws (chain, draw) of each single number, by a name for people."""
    out = {}
    for name, values in variables.items():
        for at in np.ndindex(values.shape[2:]):
            labels = ", ".join(str(values[dim].values[k]) for dim, k in zip(values.dims[2:], at, strict=True))
            out[f"{name}[{labels}]" if at else name] = values.values[(..., *at)]
    return out


def quantile_table(draws: Mapping[str, Array], level: float) -> pd.DataFrame:
    """The median and a central interval of each of some `scalars`."""
    tail = band_tail(level)
    rows = [np.quantile(values, [0.5, tail, 1 - tail]) for values in draws.values()]
    return pd.DataFrame(rows, pd.Index(list(draws), name="parameter"), ["median", "lower", "upper"])


def summary(trace: xr.DataTree, level: float) -> pd.DataFrame:
    """See `Emulator.summary`."""
    variables, per_output = trace["posterior"].data_vars.items(), ("beta", "sigma2", "psi")
    shown = {str(name): own for name, own in variables if own[0, 0].size <= 200 or name not in per_output}
    return quantile_table(scalars(shown), level)
