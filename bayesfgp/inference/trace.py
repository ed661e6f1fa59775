"""The trace: every parameter's draws, named and labelled, in ArviZ's layout."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfgp.arrays import Array
from bayesfgp.inference.context import Context
from bayesfgp.inference.draws import Draws
from bayesfgp.inference.plan import Plan
from bayesfgp.parallel import run_tasks
from bayesfgp.posterior.dense_part import DensePart
from bayesfgp.posterior.grid_part import GridPart
from bayesfgp.posterior.parts import Part
from bayesfgp.posterior.posterior import Member

_SAMPLE = ("chain", "draw")


def _coefficients(
    part: Part, x: Array, y: Array, member: Member, draws: Draws, rng: Any, profiled: bool
) -> dict[str, Array]:
    """β and σ² for every draw of θ, on the outputs' scale. They were integrated out, and are drawn here."""
    total, drawn = int(np.prod(draws.shape)), defaultdict(list)
    samples, source = draws.flat(np.arange(total)), part
    if isinstance(part, DensePart) and part.projection is not None and not member.fill.size:
        y = part.targets(y)[1]  # projected once, rather than at every draw
        source = replace(part, projection=None, columns=np.arange(y.shape[1]))
    for s in range(total):
        own = member.outputs(y, s * len(member) // total)
        for name, value in source.coefficients(x, own, {k: v[s] for k, v in samples.items()}, rng).items():
            drawn[name].append(value)
    values = {name: np.reshape(rows, (*draws.shape, *rows[0].shape)) for name, rows in drawn.items()}
    if isinstance(part, DensePart) and isinstance(source, DensePart):
        if profiled and part.conjugate.known is None:  # maximum likelihood divides by n, not n − p
            counts = np.sum(~np.isnan(source.targets(member.outputs(y, 0))[1]), axis=0)
            values |= {
                k: values[k] * (1 - len(part.terms) / counts)
                for k in values.keys() & {"sigma2", "covariance"}
            }
        if part.projection is not None and not part.projection.remainder:
            back = part.projection.back(np.eye(1))
            values = {"beta": values["beta"] @ back, "sigma2": values["sigma2"] @ back**2}
    return values


def _hyperparameters(plan: Plan, draws: list[Draws]) -> dict[str, xr.DataArray]:
    """Each block of θ, with a dimension "component" if there are several parts."""
    variables = {}
    naturals = [
        part.parameters.natural(own.samples["theta"]) for part, own in zip(plan.parts, draws, strict=True)
    ]
    several: dict[str, Any] = {"component": [part.name for part in plan.parts]} if len(draws) > 1 else {}

    def label(name: str, values: list[Array], coords: dict[str, Any], dims: list[str]) -> None:
        data = np.stack(values, axis=2) if several else values[0]
        variables[name] = xr.DataArray(data, several | coords, (*_SAMPLE, *several, *dims))

    for block in plan.parts[0].parameters:
        coords = {block.dim: list(block.labels)} if block.dim and block.labels else {}
        label(block.name, [own[block.name] for own in naturals], coords, [*coords])
    for name, values in draws[0].others.items():
        label(
            name, [own.others[name] for own in draws], {}, [f"{name}_dim_{k}" for k in range(values.ndim - 2)]
        )
    return variables


def _on_outputs(plan: Plan, values: Array, taken: set[str], **leading: Any) -> xr.DataArray:
    array = plan.training.layout.wrap(values, dict.fromkeys(_SAMPLE) | leading)
    # netCDF allows few signs in a name, and no dimension may share its name with a variable.
    safe = {dim: re.sub(r"\W", "_", dim) for dim in plan.training.layout.index_dims}
    return array.rename(
        {dim: f"{new}_index" if new in taken or not new[:1].isalpha() else new for dim, new in safe.items()}
    )


def make_trace(
    plan: Plan, draws: list[Draws], member: Member, context: Context, *, point: bool
) -> dict[str, xr.Dataset]:
    """The groups "posterior" and "sample_stats". For a `point` estimate, β and σ² are estimates too."""
    training, shape, first = plan.training, draws[0].shape, plan.parts[0]
    # A part that integrates out its holes draws them afresh; the others use the member's fillings.
    source = member if plan.filled.any() else member.without_fill()
    tasks = [
        (
            part,
            training.x,
            training.y,
            source,
            own,
            None if point else context.rng("trace", k),
            problem.profiled,
        )
        for k, (part, own, problem) in enumerate(zip(plan.parts, draws, plan.problems, strict=True))
    ]
    drawn = run_tasks(_coefficients, tasks, context.executor, threads=1 if len(training.x) < 200 else None)
    beta, sigma2 = (
        np.zeros((*shape, len(training.terms), training.layout.size)),
        np.zeros((*shape, training.layout.size)),
    )
    beta[:, :, :1] = training.offset * (training.terms.names[:1] == ["1"])
    for part, values in zip(plan.parts, drawn, strict=True):
        beta[..., part.columns] += values["beta"]
        sigma2[..., part.columns] += values["sigma2"]

    variables = _hyperparameters(plan, draws)
    taken = {*variables, "beta", "sigma2", "gamma", "psi", "term", "effect", "component", "warped_input"}
    if len(training.terms):
        variables["beta"] = _on_outputs(plan, beta, taken, term=training.terms.names)
    grid = isinstance(first, GridPart)
    variables["sigma2"] = (
        xr.DataArray(drawn[0]["sigma2"][..., 0], dims=_SAMPLE) if grid else _on_outputs(plan, sigma2, taken)
    )
    if "effects" in drawn[0]:
        variables["gamma"] = xr.DataArray(
            drawn[0]["effects"], {"effect": training.effect_terms.names}, (*_SAMPLE, "effect")
        )
    if "covariance" in drawn[0]:
        labels = {
            dim: [training.layout.labels[j] for j in first.columns] for dim in ("psi_row", "psi_column")
        }
        variables["psi"] = xr.DataArray(drawn[0]["covariance"], labels, (*_SAMPLE, *labels))

    # The parts are sampled apart: their densities and efforts add up, and any one's divergence counts.
    combine = {"diverging": np.any, "lp": np.sum, "energy": np.sum, "n_steps": np.sum, "tree_depth": np.max}
    statistics = {
        name: (_SAMPLE, combine.get(name, np.min)([own.statistics[name] for own in draws], axis=0))  # type: ignore[operator]
        for name in draws[0].statistics
    }
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    return {"posterior": xr.Dataset(variables, coords), "sample_stats": xr.Dataset(statistics, coords)}


def sampled_scalars(plan: Plan, draws: list[Draws]) -> dict[str, Array]:
    """Draws (chain, draw) of everything that NUTS moved, by a name for people."""
    scalars: dict[str, Array] = {}
    for problem, own in zip(plan.problems, draws, strict=True):
        where = f" of {problem.part.name}" if len(draws) > 1 else ""
        names = [
            f"{b.name}[{label}]" if b.labels else b.name
            for b in problem.part.parameters
            for label in b.labels or [""]
        ]
        scalars |= {names[k] + where: own.samples["theta"][:, :, k] for k in problem.limits.free}
        for name, values in {**own.samples, **own.others}.items():
            flat = values.reshape(*own.shape, -1)
            scalars |= {
                f"{name}[{k}]{where}": flat[:, :, k]
                for k in range(flat.shape[2])
                if name != "theta" and np.ptp(flat[:, :, k])
            }
    return scalars
