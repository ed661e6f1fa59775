"""A calibration's draws as ArviZ reads them."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesfgp.questions.calibration.checks.pointwise import Pointwise
from bayesfgp.questions.calibration.results.result import Result, named
from bayesfgp.support.arrays import SAMPLE_DIMS
from bayesfgp.support.checks import make_rng
from bayesfgp.support.names import unused_name
from bayesfgp.support.parallel import one_blas_thread

# Draws × measurements³: seconds of algebra on one core, which a first look at the trace may cost.
_MOST_WORK = 5e10


def _for_tree(name: str) -> str:
    """A DataTree reads "/" as a path, so it gives way to the division slash, which looks the same."""
    return name.replace("/", "∕")


def _for_file(name: str) -> str:
    """netCDF also wants a name to begin with a letter, a digit or "_"."""
    return "_" * (name[0].isascii() and not name[0].isalnum() and name[0] != "_") + _for_tree(name)


def _group(variables: dict[str, xr.DataArray], rename: Callable[[str], str]) -> xr.Dataset:
    renamed: dict[str, xr.DataArray] = {}
    for name, values in variables.items():
        dims = {dim: rename(str(dim)) for dim in values.dims}
        renamed[unused_name(rename(name), [*SAMPLE_DIMS, *renamed])] = values.rename(
            {a: b for a, b in dims.items() if a != b}
        ).copy()
    group = xr.Dataset(renamed)
    return group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in SAMPLE_DIMS})


def _pointwise_groups(result: Result) -> dict[str, xr.Dataset]:
    """Each draw needs a matrix over all the measurements. If they are very many, evenly spaced draws are used."""
    (chains, length, size), work = result.p.shape, sum(len(part.field.y) ** 3 for part in result.parts)
    draws = np.arange(
        0, length, int(np.clip(np.ceil(chains * length * work / _MOST_WORK), 1, max(length // 4, 1)))
    )
    q, rng, found = result.p[:, draws].reshape(-1, size), make_rng(result.seed, 1), []
    with one_blas_thread():
        for k, part in enumerate(result.parts):
            pointwise, p = Pointwise(part.problem, part.likelihood), result.unknowns.own(k, q)
            found.append([pointwise(p)[2], pointwise.repeats(p, rng)])
    values = np.concatenate([np.array(own) for own in found], axis=2).reshape(2, chains, len(draws), -1)
    coords = {"chain": np.arange(chains), "draw": draws, "measurement": np.arange(values.shape[-1])}
    groups = (xr.Dataset({"measured": (tuple(coords), own)}, coords) for own in values)
    return dict(zip(("log_likelihood", "posterior_predictive"), groups, strict=True))


def make_trace(result: Result, *, for_file: bool = False) -> xr.DataTree:
    """ArviZ's groups. A file goes without the pointwise ones, which are made again when it is loaded."""
    rename, y = _for_file if for_file else _for_tree, np.concatenate([part.field.y for part in result.parts])
    groups = {
        "posterior": _group(result.variables, rename),
        "prior": _group(named(result.unknowns, result.prior[None]), rename),
        "observed_data": xr.Dataset({"measured": ("measurement", y)}, {"measurement": np.arange(len(y))}),
    }
    if result.statistics:
        statistics = {name: xr.DataArray(v, dims=SAMPLE_DIMS) for name, v in result.statistics.items()}
        groups["sample_stats"] = _group(statistics, str)
    return xr.DataTree.from_dict(groups if for_file else groups | _pointwise_groups(result))
