"""What a calibration leaves behind, and its trace."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesfgp.auto.fit import Fit
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.questions.calibration.field.measurements import Field, unused_name
from bayesfgp.questions.calibration.likelihood.priors import block_names, blocks
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.calibration.results.pointwise import pointwise
from bayesfgp.support.arrays import SAMPLE_DIMS, Array, IntArray
from bayesfgp.support.checks import make_rng
from bayesfgp.support.parallel import one_blas_thread

# Draws × measurements³: seconds of algebra on one core, which a first look at the trace may cost.
_MOST_WORK = 5e10


@dataclass(frozen=True, eq=False)
class Result:
    """Draws `p` (chain, draw, size) of the posterior and `prior` (draws, size), laid out by `Problem.slices`.

    Attributes
    ----------
    kept, owners : the draws that predictions use, by position in the chains laid end to end, and the
        emulator's draw that goes with each
    factors : (draws, outputs) what multiplies the variances at each of the emulator's draws. Formats 1 and 2 have
        one number a draw.
    modes : the mode that each chain settled in
    """

    fit: Fit
    field: Field
    with_discrepancy: bool
    pooled: bool
    joint: bool
    sampler: str
    seed: int
    p: Array
    prior: Array
    others: dict[str, Array]
    statistics: dict[str, Array]
    kept: IntArray
    owners: IntArray
    factors: Array
    modes: IntArray
    diagnostics: Diagnostics
    notes: tuple[str, ...]

    @cached_property
    def problem(self) -> Problem:
        posterior, layout = self.fit.posterior.dense, self.fit.runs.layout
        if self.factors.ndim == 1:  # formats 1 and 2 were sampled without these, and so predict without them
            variance = posterior.view_variance if layout.is_curve else None
            posterior = replace(posterior, beyond=None, view_variance=variance)
        return Problem(posterior, layout, self.field, self.with_discrepancy, self.pooled)

    @cached_property
    def named(self) -> "Result":
        """The same for people to read: an output or an index that the runs left unnamed has the field's name."""
        if not self.field.names:
            return self
        runs = replace(self.fit.runs, layout=self.fit.runs.layout.renamed(self.field.names))
        return replace(self, fit=replace(self.fit, runs=runs), field=replace(self.field, names=None))


def named(problem: Problem, p: Array) -> dict[str, xr.DataArray]:
    """Draws (chain, draw, size) by name, in the user's units."""
    roles, layout, names = problem.field.roles, problem.layout, block_names(problem)
    parameters = roles.natural(p[..., problem.slices.theta])
    out = {name: xr.DataArray(values, dims=SAMPLE_DIMS) for name, values in parameters.items()}
    outputs = {unused_name("output", out): np.array(layout.output_names)[problem.measured]}
    for name, (where, units) in blocks(problem).items():
        values, coords = units * np.exp(p[..., where]), outputs if "output" in layout.dims else {}
        if name == names["discrepancy_length"]:
            coords = {unused_name("control", out): np.array(problem.discrepancy.names)}
        elif name == names["discrepancy_index_length"]:
            coords = {}
        out[name] = xr.DataArray(values if coords else values[..., 0], coords, (*SAMPLE_DIMS, *coords))
    return out


def posterior_variables(problem: Problem, p: Array, others: dict[str, Array]) -> dict[str, xr.DataArray]:
    """`named`, and after those the further variables of the user's priors."""
    out = named(problem, p)
    for name, values in others.items():
        dims = (*SAMPLE_DIMS, *(f"{name}_dim_{k}" for k in range(values.ndim - 2)))
        out[unused_name(name, out)] = xr.DataArray(values, dims=dims)
    return out


def _for_tree(name: str) -> str:
    """A DataTree reads "/" as a path, so it gives way to the division slash, which looks the same."""
    return name.replace("/", "∕")


def _for_file(name: str) -> str:
    """netCDF also wants a name to begin with a letter, a digit or "_"."""
    return "_" * (name[0].isascii() and not name[0].isalnum() and name[0] != "_") + _for_tree(name)


def _group(variables: dict[str, xr.DataArray], rename: Callable[[str], str]) -> xr.Dataset:
    renamed: dict[str, xr.DataArray] = {}
    for name, values in variables.items():
        renamed[unused_name(rename(name), [*SAMPLE_DIMS, *renamed])] = values
    group = xr.Dataset(renamed)
    return group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in SAMPLE_DIMS})


def _pointwise_groups(result: Result) -> dict[str, xr.Dataset]:
    """Each draw needs a matrix over all the measurements. If they are very many, evenly spaced draws are used."""
    (chains, length, size), n = result.p.shape, len(result.field.y)
    step = int(np.clip(np.ceil(chains * length * n**3 / _MOST_WORK), 1, length // 4))
    draws = np.arange(0, length, step)
    positions = (length * np.arange(chains)[:, None] + draws).ravel()
    # The emulator's draw is that of the nearest draw that predictions use.
    nearest = np.rint(np.interp(positions, result.kept, np.arange(len(result.kept)))).astype(int)
    p, rng = result.p.reshape(-1, size)[positions], make_rng(result.seed, 1)
    with one_blas_thread():
        values = pointwise(result.problem, p, result.owners[nearest], result.factors, rng)
    coords = {"chain": np.arange(chains), "draw": draws, "measurement": np.arange(n)}
    groups = (xr.Dataset({"measured": (tuple(coords), own.reshape(chains, -1, n))}, coords) for own in values)
    return dict(zip(("log_likelihood", "posterior_predictive"), groups, strict=True))


def make_trace(result: Result, *, for_file: bool = False) -> xr.DataTree:
    """ArviZ's groups. A file goes without the pointwise ones, which are made again when it is loaded."""
    problem, rename = result.problem, _for_file if for_file else _for_tree
    y = result.field.y.copy()
    groups = {
        "posterior": _group(posterior_variables(problem, result.p, result.others), rename),
        "prior": _group(named(problem, result.prior[None]), rename),
        "observed_data": xr.Dataset({"measured": ("measurement", y)}, {"measurement": np.arange(len(y))}),
    }
    if result.statistics:
        statistics = {name: xr.DataArray(v.copy(), dims=SAMPLE_DIMS) for name, v in result.statistics.items()}
        groups["sample_stats"] = _group(statistics, str)
    return xr.DataTree.from_dict(groups if for_file else groups | _pointwise_groups(result))
