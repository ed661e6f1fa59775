"""Partial variances from one-dimensional integrals.

Divide each factor by its mean, so that a path is Σ_n a_n Π_k (1 + c_nk(x_k)) with every c of mean zero.
The ANOVA term of a set u is then Σ_n a_n Π_{k∈u} c_nk, and its variance is the form aᵀ(∘_{k∈u} C_k)a,
where C_k = E[c_k c_kᵀ].

An ill-conditioned R gives huge a of cancelling signs, and such a form loses twice the digits that the path
does. So main effects are summed at the nodes before they are squared. Only interactions use the forms, whose
entries are products of two or more small C, built without a subtraction; and their rounding is estimated.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations

import numpy as np

from bayesfgp.gp.kernels.correlation import Factors
from bayesfgp.gp.processes.component import Component, Widening
from bayesfgp.questions.distribution.joint import Group
from bayesfgp.questions.distribution.marginals import legendre
from bayesfgp.questions.sensitivity.paths import Expansion, Paths, by_product, widening_along
from bayesfgp.support.arrays import Array
from bayesfgp.support.student import t_inflation

Rule = tuple[Array, Array]
Forms = Callable[[list[Array]], list[Array]]  # from each input's C, to the matrices whose forms are wanted

_BLOCK = 144  # terms; each input's matrix between two blocks is then 166 kB, and they stay in the processor's cache
_LEAST_MEAN = 1e-18  # stands in for a factor's mean of zero, and is below the rounding of any other


def _either(a: Array, b: Array) -> Array:
    """(1 + a)(1 + b) − 1."""
    out = a * b
    out += a
    out += b
    return out


def _fold(grams: Sequence[Array]) -> tuple[list[Array], Array]:
    """Sums of products over subsets: the non-empty ones of the first 1, 2, … grams; all of two or more."""
    running, higher = [grams[0]], np.zeros(np.shape(grams[0]))
    for gram in grams[1:]:
        both = running[-1] * gram
        higher += both
        both += running[-1]
        both += gram
        running.append(both)
    return running, higher


def interaction_forms(groups: Sequence[Group], grams: list[Array]) -> list[Array]:
    """All interactions; those of each group with the rest; and those within each group of several inputs."""
    folded = {group: _fold([grams[k] for k in group]) for group in groups if len(group) > 1}
    own = [folded[group][0][-1] if group in folded else grams[group[0]] for group in groups]
    (before, higher), within = _fold(own), [inside for _, inside in folded.values()]
    if len(own) == 1:
        return [sum(within, higher), higher, *within]
    between, after = [own[-1] * before[-2]], own[-1]
    for k in range(len(own) - 2, 0, -1):
        between.append(own[k] * _either(before[k - 1], after))
        after = _either(after, own[k])
    return [sum(within, higher), own[0] * after, *between[::-1], *within]


def pair_forms(groups: Sequence[Group], grams: list[Array]) -> list[Array]:
    """The interaction of each pair of groups."""
    own = [_fold([grams[k] for k in group])[0][-1] for group in groups]
    return [a * b for a, b in combinations(own, 2)]


def shapley_forms(groups: Sequence[Group], grams: list[Array]) -> list[Array]:
    """Each group's interactions within itself, plus 1/|u| of each interaction u that it has with other groups.

    Since 1/|u| = ∫ t^(|u|−1) dt over [0, 1], the latter is C_i ∫ (Π_{j≠i} (1 + t C_j) − 1) dt. That is a
    polynomial in t, which Gauss's rule integrates exactly.
    """
    folded = [_fold([grams[k] for k in group]) for group in groups]
    own, shared = [running[-1] for running, _ in folded], [np.zeros(np.shape(grams[0])) for _ in groups]
    for t, weight in zip(*legendre((len(own) + 1) // 2), strict=True) if len(own) > 1 else ():
        scaled = [t * gram for gram in own]
        before, after = list(accumulate(scaled[:-1], _either)), list(accumulate(scaled[:0:-1], _either))[::-1]
        for total, others in zip(
            shared, [after[0], *map(_either, before, after[1:]), before[-1]], strict=True
        ):
            total += weight * others
    return [gram * others + within for gram, others, (_, within) in zip(own, shared, folded, strict=True)]


@dataclass(frozen=True, eq=False)
class _Terms:
    """Some terms of an expansion: each input's √weight · c (G, T), and a (T, paths, q) with its loading."""

    centred: list[Array]
    a: Array
    loading: Array | None

    def outputs(self, latent: Array) -> Array:
        return latent if self.loading is None else np.tensordot(latent, self.loading, axes=1)

    @property
    def affected(self) -> Array:
        """One for each output that it affects. Blocks that share none have no covariance."""
        reached = self.a.any(axis=(0, 1)) if self.loading is None else self.loading.any(axis=0)
        return np.asarray(reached, dtype=float)

    def take(self, at: slice) -> "_Terms":
        return _Terms([c[:, at] for c in self.centred], self.a[at], self.loading)


def _normalised(expansion: Expansion, rules: Sequence[Rule]) -> _Terms:
    centred, scale = [], np.ones(len(expansion.coefficients))
    for k, (nodes, weights) in enumerate(rules):
        factor = expansion.widened_factor(k, nodes)
        start = factor[0].copy()
        factor -= start  # so that a constant factor leaves exactly zero
        shift = weights @ factor
        mean = np.where(np.abs(start + shift) < _LEAST_MEAN, _LEAST_MEAN, start + shift)
        centred.append((factor - shift) * (np.sqrt(weights)[:, None] / mean))
        scale *= mean
    return _Terms(centred, expansion.coefficients * scale[:, None, None], expansion.loading)


def _covariances(one: _Terms, other: _Terms, forms: Forms) -> Array:
    """The forms between two blocks, shape (forms, paths, m). `other` has a loading if either has."""
    matrices = forms([a.T @ b for a, b in zip(one.centred, other.centred, strict=True)])
    flat = other.a.reshape(len(other.a), -1)
    half = np.array([matrix @ flat for matrix in matrices]).reshape(len(matrices), -1, *other.a.shape[1:])
    if other.loading is None:
        return np.einsum("npm,fnpm->fpm", one.a, half)
    latent = half.transpose(0, 2, 3, 1) @ one.a.transpose(1, 0, 2)
    return np.einsum("fpqm,qm->fpm", one.outputs(latent), other.loading)


def integrate(paths: Paths, rules: Sequence[Rule], forms: Forms) -> tuple[Array, Array]:
    """The main effects' variances and then the forms, (d + forms, paths, m); and the rounding (paths, m)."""
    wholes = [_normalised(expansion, rules) for expansion in paths.expansions]
    shape = paths.constant.shape
    main, rounding = np.zeros((len(rules), *shape)), np.zeros(shape)
    for k in range(len(rules) if wholes else 0):
        latents = [np.tensordot(whole.centred[k], whole.a, axes=1) for whole in wholes]
        effect = Paths(paths.expansions, np.zeros(shape)).combine(latents, (len(latents[0]),))
        main[k] = np.einsum("gpm,gpm->pm", effect, effect)
    blocks = []
    # A function of one input has no interactions.
    pairs = zip(wholes, paths.expansions, strict=True)
    interacting = [whole for whole, e in pairs if len(e.inputs) > 1 or e.widening is not None]
    for whole in sorted(interacting, key=lambda whole: (whole.loading is not None, -whole.a.shape[2])):
        # Independent errors of one ulp in a form's entries add up to no more than its diagonal's share.
        diagonal = _fold([np.einsum("gn,gn->n", c, c) for c in whole.centred])[1]
        squares = np.tensordot(diagonal, whole.a**2, axes=1)
        rounding += np.finfo(float).eps * (squares if whole.loading is None else squares @ whole.loading**2)
        size = math.ceil(len(whole.a) / math.ceil(len(whole.a) / _BLOCK))
        blocks += [whole.take(slice(at, at + size)) for at in range(0, len(whole.a), size)]
    higher = np.zeros((len(forms([np.zeros(1)] * len(rules))), *shape))
    affected = np.reshape([block.affected for block in blocks], (len(blocks), shape[1]))
    for i, j in np.argwhere(np.triu(affected @ affected.T)) if len(higher) else ():
        higher += _covariances(blocks[i], blocks[j], forms) * (1 if i == j else 2)
    return np.concatenate([main, higher]), rounding


def _prior_share(product: Factors, widening: Widening | None, rules: Sequence[Rule], forms: Forms) -> Array:
    """The expected main effects' variances and forms of a process with this correlation, once it is widened."""
    factors = []
    for k, (x, weights) in enumerate(rules):
        widths = widening_along(widening, product.space, k, x)
        factors.append((product.factor(k, x, x) * (widths * widths.T), weights))
    variances = np.maximum([w @ np.diag(factor) for factor, w in factors], _LEAST_MEAN)
    means = np.clip([w @ factor @ w for factor, w in factors], _LEAST_MEAN, variances)
    grams = list((variances / means - 1)[:, None])
    return np.prod(means) * np.array(grams + forms(grams))


def expected_excess(component: Component, rules: Sequence[Rule], forms: Forms) -> tuple[Array, Array]:
    """What a component's uncertainty adds on average to `integrate` (Santner et al., theorem 7.1).

    Its correlation is r(x, x′) + Σ_i sign_i w_i(x) w_i(x′), as in `Kriging.low_rank`. So this is the prior's
    share, plus the signed partial variances of the functions w.
    """
    kriging, products = component.kriging, component.kriging.correlation.products
    columns, signs = kriging.low_rank(len(component.terms))
    on_runs, on_trend = np.split(columns[:, :, None], [len(kriging.x)])
    expansions = by_product(component, kriging.x, on_trend, [one.weight * on_runs for one in products])
    parts, rounding = integrate(Paths(tuple(expansions), np.zeros((columns.shape[1], 1))), rules, forms)
    prior = sum(one.weight * _prior_share(one, component.widening, rules, forms) for one in products)
    inflation = t_inflation(np.array(component.dof))
    excess = component.spread(prior + parts[:, :, 0] @ signs.T)[:, None]
    return inflation * excess, inflation * component.spread(rounding.T @ np.abs(signs.T))


def partial_variances(parts: Array, groups: Sequence[Group]) -> Array:
    """The variance, then each group's first-order and total parts, from `integrate` with `interaction_forms`.

    Only rounding can take a part below zero or a total above the variance, and that is undone.
    """
    parts, d = np.maximum(parts, 0), sum(map(len, groups))
    main, between, within = parts[:d], parts[d + 1 : d + 1 + len(groups)], iter(parts[d + 1 + len(groups) :])
    first = np.array([main[list(group)].sum(axis=0) + (next(within) if group[1:] else 0) for group in groups])
    variance = np.maximum(main.sum(axis=0) + parts[d], np.max(first + between, axis=0))
    return np.concatenate([variance[None], first, first + between])
