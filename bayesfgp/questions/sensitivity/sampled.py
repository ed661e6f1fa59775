"""Partial variances by quasi-Monte Carlo, for quantities that have no product form.

A group's nodes are crossed with Sobol points of the other inputs. The resulting table is a product
measure, with an exact two-way ANOVA of its own, so that 0 ≤ first ≤ total ≤ 1 holds but for rounding.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial, reduce
from itertools import combinations
from operator import imul

import numpy as np

from bayesfgp.questions.distribution.joint import Group
from bayesfgp.questions.sensitivity.analysis import Analysis
from bayesfgp.questions.sensitivity.measure import crossed
from bayesfgp.questions.sensitivity.paths import Expansion, Paths
from bayesfgp.support.arrays import Array

# A table's values and base points at a time. It is passed over several times, so it is kept near the cache's size.
_TABLE_VALUES, _MOST_ROWS = 1_000_000, 256
# Sobol points that stand for a group of inputs, or a curve. A pair's table has the square of its number, and so fewer.
_GROUP_NODES, _PAIR_NODES = 128, 32
FLAT = 1e-13  # a spread below this share of a quantity's size is what a few hundred roundings leave


def _factors(analysis: Analysis, expansion: Expansion, group: Sequence[int], x: Array) -> list[Array]:
    return [expansion.factor(k, x[:, analysis.measure.columns([k])]) for k in group]


def _product(factors: list[Array], shape: tuple[int, int]) -> Array:
    return reduce(imul, factors, np.ones(shape))


def _placed(analysis: Analysis, base: Array, group: Group, nodes: Array) -> Array:
    """Each base point with the group set to each node, shape (J·G, width)."""
    x = np.repeat(base, len(nodes), axis=0)
    x[:, analysis.measure.columns(group)] = np.tile(nodes, (len(base), 1))
    return analysis.measure.space.mask_absent(x)


def _crossed_latent(expansion: Expansion, group: Group, own: Array, each: list[Array]) -> Array:
    """The latent table (J, G, paths, q), from the group's `own` factor (G, T) and `each` input's (J, T)."""
    coefficients, size = expansion.coefficients, each[0].shape
    shape = (size[0], len(own), *coefficients.shape[1:])
    if not len(expansion.terms) and expansion.inputs.issubset(group):
        return np.broadcast_to(expansion.latent(own)[None], shape)
    if not len(expansion.terms) and expansion.inputs.isdisjoint(group):
        rest = _product([each[k] for k in expansion.inputs], size)
        return np.broadcast_to(expansion.latent(rest)[:, None], shape)
    rest = _product([factor for k, factor in enumerate(each) if k not in group], size)
    if coefficients[0].size < len(rest):  # whichever product is the smaller
        return np.tensordot(rest, own.T[:, :, None, None] * coefficients[:, None], axes=1)
    return expansion.latent(rest[:, None] * own)


def tables(
    analysis: Analysis, paths: Paths, base: Array, groups: Sequence[Group], nodes: Sequence[Array]
) -> Iterator[tuple[int, Array]]:
    """A few base points at a time, each group's position and the quantity (J, G, paths, m)."""
    space, inputs = analysis.measure.space, range(len(analysis.measure.space))
    owns = []
    for group, values in zip(groups, nodes, strict=True):
        x = _placed(analysis, base[:1], group, values)
        shapes = ((e, (len(x), len(e.coefficients))) for e in paths.expansions)
        owns.append([_product(_factors(analysis, e, group, x), shape) for e, shape in shapes])
    step = np.clip(_TABLE_VALUES // (max(map(len, nodes)) * paths.constant.size), 16, _MOST_ROWS)
    for start in range(0, len(base), step):
        rows = base[start : start + step]
        factors = [_factors(analysis, e, inputs, space.mask_absent(rows)) for e in paths.expansions]
        for position, (group, values) in enumerate(zip(groups, nodes, strict=True)):
            shape, latents = (len(rows), len(values)), []
            placed = cache(partial(_placed, analysis, rows, group, values))  # most expansions do without
            for e, own, each in zip(paths.expansions, owns[position], factors, strict=True):
                if analysis.measure.splits_a_branch(group):
                    latent = e.latent(e.basis(placed()).reshape(*shape, -1))
                else:
                    latent = _crossed_latent(e, group, own, each)
                    if custom := [k for k, term in enumerate(e.terms.terms) if term.function is not None]:
                        trend = e.terms(placed())[:, custom].reshape(*shape, -1)
                        latent += np.tensordot(trend, e.coefficients[custom], axes=1)
                if e.correlation.is_switched:
                    latent = latent * e.correlation.is_open(placed()).reshape(*shape, 1, 1)
                latents.append(latent if e.widening is None else e.widened(latent, placed()))
            if (noise := analysis.scatter(paths.draw, placed)) is not None and len(noise) > 1:
                noise = noise.reshape(*shape, 1, -1)
            table = paths.combine(latents, shape)
            if paths.centre is not None:
                table += paths.centre(placed()).reshape(*shape, 1, -1)
            yield position, analysis.quantity(table, noise)


def averages(
    analysis: Analysis, paths: Paths, base: Array, groups: Sequence[Group], nodes: Sequence[Array]
) -> list[Array]:
    """For each group, the quantity at its nodes (G, paths, m), averaged over the base points."""
    sums = [np.zeros((len(values), paths.count, analysis.layout.size)) for values in nodes]
    for position, table in tables(analysis, paths, base, groups, nodes):
        sums[position] += table.sum(axis=0)
    return [total / len(base) for total in sums]


def partial_variances(
    analysis: Analysis, paths: Paths, groups: Sequence[Group], points: int, rng: np.random.Generator
) -> Array:
    """The variance, then each group's first-order and total parts: shape (1 + 2 groups, paths, m)."""
    nodes, weights = zip(*(analysis.measure.rule(group, rng, _GROUP_NODES) for group in groups), strict=True)
    shape = (paths.count, analysis.layout.size)
    effects, total = [np.zeros((len(w), *shape)) for w in weights], np.zeros((len(groups), *shape))
    means: list[list[Array]] = [[] for _ in groups]
    for k, table in tables(analysis, paths, analysis.measure.sample(points, rng), groups, nodes):
        means[k].append(np.einsum("g,jgpm->jpm", weights[k], table))
        table -= means[k][-1][:, None]
        effects[k] += table.sum(axis=0) / points
        total[k] += np.tensordot(weights[k], np.einsum("jgpm,jgpm->gpm", table, table), axes=1) / points
    first = np.array([np.tensordot(w, effect**2, axes=1) for w, effect in zip(weights, effects, strict=True)])
    variances = total + np.array([np.concatenate(rows).var(axis=0) for rows in means])
    # Each table has its own estimate of the variance. Its shares of that are restated as parts of their mean.
    variances *= variances > (FLAT * means[0][0][0]) ** 2
    variance = variances.mean(axis=0)
    first, total = (shares(part, variances) * variance for part in (np.minimum(first, total), total))
    return np.concatenate([variance[None], first, total])


def pair_variances(
    analysis: Analysis, paths: Paths, groups: Sequence[Group], points: int, rng: np.random.Generator
) -> Array:
    """The variance of the interaction of each pair of groups, shape (pairs, paths, m)."""
    rules = list(combinations([analysis.measure.rule(group, rng, _PAIR_NODES) for group in groups], 2))
    pairs, nodes = [a + b for a, b in combinations(groups, 2)], [crossed(a[0], b[0]) for a, b in rules]
    base, out = analysis.measure.sample(max(points // 8, 8), rng), []
    for ((_, down), (_, across)), mean in zip(
        rules, averages(analysis, paths, base, pairs, nodes), strict=True
    ):
        table = mean.reshape(len(down), len(across), *mean.shape[1:])
        table -= np.einsum("a,abpm->bpm", down, table)
        table -= np.einsum("b,abpm->apm", across, table)[:, None]
        out.append(np.einsum("a,b,abpm->pm", down, across, table**2))
    return np.array(out)


def shares(parts: Array, variance: Array) -> Array:
    """`parts` over `variance`, and zero where there is no variance to share."""
    return np.divide(parts, variance, out=np.zeros(parts.shape), where=variance > 0)
