"""Main and joint effect functions: the output averaged over all inputs but one or two."""

from concurrent.futures import Executor
from functools import reduce

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesfgp.data.files.units import units_attribute
from bayesfgp.data.space import Categorical, Continuous, Fidelity, Functional, Space
from bayesfgp.posterior.posterior import slices
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.distribution.joint import Group, uniform_points
from bayesfgp.questions.sensitivity import sampled
from bayesfgp.questions.sensitivity.analysis import Analysis, Batch
from bayesfgp.questions.sensitivity.measure import crossed
from bayesfgp.questions.sensitivity.paths import Paths
from bayesfgp.questions.sensitivity.ranking import interval
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import check_count, check_probability
from bayesfgp.support.errors import InputError

# Draws × grid points × outputs held at once: 800 MB, about what a laptop can spare.
_MOST_VALUES = 100_000_000


def _read_inputs(space: Space, inputs: object) -> list[Group]:
    if inputs is None:
        return [(k,) for k, item in enumerate(space) if not isinstance(item, Functional | Fidelity)]
    groups = []
    for entry in as_list(inputs):
        items = [space[name] for name in (entry if isinstance(entry, tuple | list) else [entry])]
        if len(items) not in (1, 2) or len(set(items)) < len(items):
            raise InputError(f"An effect is of one input or of two different ones, not of {entry!r}.")
        if curves := [item.name for item in items if isinstance(item, Functional)]:
            raise InputError(
                f"{curves[0]!r} is a curve, which has no axis to draw an effect along. Use `sobol`."
            )
        groups.append(tuple(space.inputs.index(item) for item in items))
    return groups


def _by_quadrature(
    analysis: Analysis, paths: Paths, groups: list[Group], nodes: list[Array], rng: np.random.Generator
) -> list[Array]:
    rules = analysis.measure.rules(rng, 512)
    means = [[w @ e.widened_factor(k, x) for k, (x, w) in enumerate(rules)] for e in paths.expansions]
    out = []
    for group, values in zip(groups, nodes, strict=True):
        latents = []
        for expansion, factors in zip(paths.expansions, means, strict=True):
            own = {k: expansion.factor(k, values[:, [column]]) for column, k in enumerate(group)}
            basis = reduce(np.multiply, [own.get(k, mean[None]) for k, mean in enumerate(factors)])
            if group and expansion.widening is not None:  # the group's own share needs no product form
                basis = basis * expansion.widening.part(analysis.measure.columns(group))(values)[:, None]
            latents.append(expansion.latent(basis))
        out.append(paths.combine(latents, (len(values),)))
    return out


def _conditional(
    analysis: Analysis, paths: Paths, group: Group, nodes: Array, points: int, rng: np.random.Generator
) -> Array:
    """The mean (G, paths, m) at the group's nodes, with the other inputs drawn given those."""
    measure, total = analysis.measure, np.zeros((len(nodes), paths.count, analysis.layout.size))
    x, kept = np.zeros((1, len(nodes), measure.space.width)), np.isin(measure.owners, group)
    x[..., measure.columns(group)] = nodes
    count = points if len(group) == 1 else max(points // 8, 8)  # a pair has the square of the nodes
    z = ndtri(uniform_points(count, measure.space.width, rng))
    for at in slices(count, analysis.rows(paths) // len(nodes)):
        values = analysis.at(paths, measure.given(x, kept, z[at], rng).reshape(-1, len(kept)))
        total += values.reshape(-1, *total.shape).sum(axis=0)
    return total / count


def _effects(
    analysis: Analysis, groups: list[Group], nodes: list[Array], points: int, centred: bool, batch: Batch
) -> list[Array]:
    paths, rng, analysis = analysis.paths(batch), analysis.rng(batch), analysis.resampled(batch)
    groups, nodes = [*groups, ()], [*nodes, np.zeros((1, 0))]  # the effect of no input is the overall mean
    if analysis.obstacle is None:
        *effects, mean = _by_quadrature(analysis, paths, groups, nodes, rng)
    else:
        # An input that depends on no other can be crossed with any points of the rest, which is quicker.
        free = [
            k for k, group in enumerate(groups) if not set(group) & set(sum(analysis.measure.dependent, ()))
        ]
        base = analysis.measure.sample(points, rng)
        means = sampled.averages(analysis, paths, base, [groups[k] for k in free], [nodes[k] for k in free])
        found = dict(zip(free, means, strict=True))
        *effects, mean = (
            found[k] if k in found else _conditional(analysis, paths, groups[k], nodes[k], points, rng)
            for k in range(len(groups))
        )
    return [(effect - centred * mean).swapaxes(0, 1) for effect in effects]


def _axis(analysis: Analysis, k: int, grid: Array) -> tuple[str, Array]:
    """An input's dimension, and its grid in the user's units."""
    item = analysis.measure.space.inputs[k]
    taken = ("draw", "mean", "lower", "upper", *analysis.layout.dims)
    dim = f"{item.name}_input" if item.name in taken else item.name
    if isinstance(item, Categorical):
        return dim, np.array([item.levels[int(code)] for code in grid], dtype=object)
    assert isinstance(item, Continuous)
    return dim, item.from_unit(grid)


def effects(
    analysis: Analysis,
    inputs: object,
    size: int,
    level: float,
    centred: bool,
    points: object,
    executor: Executor | None,
) -> dict[str | tuple[str, ...], xr.Dataset]:
    """The effect functions of an analysis's quantity. `Emulator.effects` describes the options."""
    space, count = analysis.measure.space, analysis.points(points, 512)
    check_probability(level, "level")
    grids = [marginal.grid(check_count(size, "grid", least=2)) for marginal in analysis.measure.marginals]
    groups, per_node = _read_inputs(space, inputs), analysis.draws * analysis.layout.size
    nodes = [reduce(crossed, [grids[k][:, None] for k in group]) for group in groups]
    largest = per_node * max(map(len, nodes), default=1)
    if largest > _MOST_VALUES:
        raise InputError(
            f"An effect's draws would hold {largest:,} values. Use a smaller `grid`, fewer `draws` or a `functional`."
        )
    out: dict[str | tuple[str, ...], xr.Dataset] = {}
    for at in slices(len(groups), _MOST_VALUES // 4 // largest):
        options, is_product = (groups[at], nodes[at], count, bool(centred)), analysis.obstacle is None
        pieces = analysis.each(_effects, analysis.batches(), executor, *options, by_quadrature=is_product)
        for group, draws in zip(groups[at], zip(*pieces, strict=True), strict=True):
            axes, names = (
                dict(_axis(analysis, k, grids[k]) for k in group),
                tuple(space.names[k] for k in group),
            )
            values = np.concatenate(draws).reshape(analysis.draws, *map(len, axes.values()), -1)
            effect = interval(analysis.layout.in_units(values, {"draw": None} | axes), level)
            for dim, k in zip(axes, group, strict=True):
                effect[dim].attrs = units_attribute(space.inputs[k].units)
            out[names if names[1:] else names[0]] = effect.assign_attrs(
                output=analysis.layout.name, level=level
            )
    return out
