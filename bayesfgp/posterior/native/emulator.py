"""A few draws of an emulator at S points: their means, their conditional correlations, and the adjoint.

One linear map takes a component's (r(x), f(x)) to values w. The last of those give its mean, and each of its
terms t has the correlation C_t = prior + w diag(signs_t) wᵀ. The points differ only in inputs that stay put,
so their prior correlation is data, unless they may change regime. So is the nugget, which the callers add. Noise that
varies is one more term. Every other term is then multiplied by the widening at both its points.
"""

import numpy as np

from bayesfgp.gp.kernels.native.features import embed, embed_adjoint
from bayesfgp.gp.kernels.native.pairs import correlate, correlate_adjoint
from bayesfgp.posterior.native.maps import mapped, mapped_adjoint
from bayesfgp.posterior.native.noise import varying_noise
from bayesfgp.posterior.native.widening import widening
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.lapack import add, assign, times, times_transposed
from bayesfgp.support.native.packing import count, integer, integers, matrix, slots, table, vector

# An emulator, whose components follow its slots. `widest` is the most values that a component's map gives,
# and `edges` describes the widening.
EMULATOR = slots("draws terms widest point column constant edges")
# The features of a component's `runs` are padded to whole SIMD vectors. So is (r, f), to the `width` that its `map`
# takes.
COMPONENT = slots(
    "draw first_term first_mean kernel constants theta sites runs powers levels width map loading prior signs noise"
)


@inner
def _term(x: Array, powers: IntArray, levels: IntArray, by: int) -> float:
    """A trend term at a point, or its derivative in column `by` if that is not negative."""
    value = 1.0 if by < 0 else float(powers[by])
    for column in range(len(x)):
        if levels[column] >= 0 and x[column] != levels[column]:
            return 0.0
        for _ in range(powers[column] - (column == by)):
            value *= x[column]
    return value


@inner
def _place(component: Array) -> tuple[int, int, int]:
    """A component's draw, the number of its first term, and which of its values w is the first of the mean."""
    draw, first_term = integer(component, COMPONENT.draw), integer(component, COMPONENT.first_term)
    return draw, first_term, integer(component, COMPONENT.first_mean)


@inner
def _features(component: Array, x: Array) -> Array:
    """Those of the points, with the rows of zeros that values have if the runs have slopes."""
    z = np.zeros((len(matrix(component, COMPONENT.runs)), len(x)))
    constants, theta = vector(component, COMPONENT.constants), vector(component, COMPONENT.theta)
    assign(z, embed(table(component, COMPONENT.kernel), constants, theta, x))
    return z


@inner
def _correlations(component: Array, x: Array, w: Array, factors: Array, c: Array) -> None:
    """Fill the first rows of c with the component's terms among the points x, whose values are w."""
    size, prior, signs = len(x), matrix(component, COMPONENT.prior), matrix(component, COMPONENT.signs)
    if not len(prior):
        prior, z = np.empty((size, size)), _features(component, x)
        theta = vector(component, COMPONENT.theta)
        correlate(table(component, COMPONENT.kernel), theta, z, z, np.bool_(False), prior)
    for t in range(len(signs)):
        signed = np.empty(w.shape)
        for i in range(size):
            for j in range(w.shape[1]):
                signed[i, j] = signs[t, j] * w[i, j]
        change = times_transposed(signed, w)
        for i in range(size):
            for j in range(size):
                c[t, i * size + j] = factors[i] * factors[j] * (prior[i, j] + change[i, j])
    surface = vector(component, COMPONENT.noise)
    if len(surface):
        varying_noise(surface, x, c[len(signs)], np.bool_(False), x)


@inner
def _variances(prior: float, signs: Array, w: Array, factors: Array, c: Array, step: int) -> None:
    """The same for sets of one point each, which lie `step` rows of c apart. Calls would cost more than their sums."""
    for t in range(len(signs)):
        for i in range(len(w)):
            total = prior
            for j in range(w.shape[1]):
                total += signs[t, j] * w[i, j] * w[i, j]
            c[i * step + t, 0] = factors[i] * factors[i] * total


@inner
def moments(emulator: Array, x: Array, sets: int) -> tuple[Array, Array, Array]:
    """Each draw's mean at the cells, (draws, cells); C, (terms, S²); and each component's r and w.

    x may hold several `sets` of S points, for which each component is read only once. Their means, and their C, then
    lie one above the other, and r and w are not kept.
    """
    point, column = integers(emulator, EMULATOR.point), integers(emulator, EMULATOR.column)
    size, components, constant = (
        len(x) // sets,
        count(emulator) - len(EMULATOR),
        vector(emulator, EMULATOR.constant),
    )
    draws, terms = integer(emulator, EMULATOR.draws), integer(emulator, EMULATOR.terms)
    mean, c = np.empty((sets * draws, len(point))), np.empty((sets * terms, size * size))
    saved = np.zeros((2 * components, size if sets == 1 else 0, integer(emulator, EMULATOR.widest)))
    factors = widening(matrix(emulator, EMULATOR.edges), x)[0]
    for row in range(len(mean)):
        for a in range(len(point)):
            mean[row, a] = constant[column[a]]
    for k in range(components):
        component = vector(emulator, len(EMULATOR) + k)
        kernel = table(component, COMPONENT.kernel)
        theta = vector(component, COMPONENT.theta)
        runs = matrix(component, COMPONENT.runs)
        powers = table(component, COMPONENT.powers)
        levels = table(component, COMPONENT.levels)
        n = integer(component, COMPONENT.sites)
        r, both = np.empty((len(x), n)), np.zeros((len(x), integer(component, COMPONENT.width)))
        correlate(kernel, theta, _features(component, x), runs, np.bool_(False), r)
        assign(both, r)
        for i in range(len(x)):
            for j in range(len(powers)):
                both[i, n + j] = _term(x[i], powers[j], levels[j], np.int64(-1))
        w = mapped(vector(component, COMPONENT.map), both)
        assign(saved[2 * k], r)
        assign(saved[2 * k + 1], w)

        loading = matrix(component, COMPONENT.loading)
        draw, first_term, first = _place(component)
        for a in range(len(point)):
            for j in range(max(loading.shape[1], 1)):
                # With no loading, the map leads to the columns themselves.
                weight, at = (loading[column[a], j], first + j) if len(loading) else (1.0, first + column[a])
                for one in range(sets if weight else 0):
                    mean[one * draws + draw, a] += weight * w[one * size + point[a], at]
        prior = matrix(component, COMPONENT.prior)
        if prior.size == 1 and not len(vector(component, COMPONENT.noise)):
            _variances(prior[0, 0], matrix(component, COMPONENT.signs), w, factors, c[first_term:], terms)
            continue
        for one in range(sets):
            own = slice(one * size, (one + 1) * size)
            _correlations(component, x[own], w[own], factors[own], c[one * terms + first_term :])
    return mean, c, saved


@inner
def moments_adjoint(emulator: Array, x: Array, c: Array, saved: Array, by_mean: Array, by_c: Array) -> Array:
    """The gradient in x, given those in the results of `moments`."""
    point, column, size = integers(emulator, EMULATOR.point), integers(emulator, EMULATOR.column), len(x)
    by_x, symmetric = np.zeros(x.shape), np.empty((size, size))
    factors, log_slopes = widening(matrix(emulator, EMULATOR.edges), x)
    for k in range(count(emulator) - len(EMULATOR) - 1, -1, -1):  # the last are still in cache
        component = vector(emulator, len(EMULATOR) + k)
        loading, signs = matrix(component, COMPONENT.loading), matrix(component, COMPONENT.signs)
        draw, first_term, first = _place(component)
        by_w = np.zeros((size, signs.shape[1]))
        for a in range(len(point)):
            if not len(loading):
                by_w[point[a], first + column[a]] += by_mean[draw, a]
            for j in range(loading.shape[1]):
                by_w[point[a], first + j] += by_mean[draw, a] * loading[column[a], j]
        for t in range(len(signs)):
            for i in range(size):
                by_log_factor = 0.0
                for j in range(size):
                    by_pair = by_c[first_term + t, i * size + j] + by_c[first_term + t, j * size + i]
                    symmetric[i, j] = factors[i] * factors[j] * by_pair
                    by_log_factor += by_pair * c[first_term + t, i * size + j]
                add(by_x[i], by_log_factor, log_slopes[i])
            pulled = times(symmetric, saved[2 * k + 1])
            for i in range(size):
                for j in range(first):
                    by_w[i, j] += signs[t, j] * pulled[i, j]

        kernel = table(component, COMPONENT.kernel)
        theta = vector(component, COMPONENT.theta)
        runs = matrix(component, COMPONENT.runs)
        powers = table(component, COMPONENT.powers)
        levels = table(component, COMPONENT.levels)
        n = integer(component, COMPONENT.sites)
        by_both = mapped_adjoint(vector(component, COMPONENT.map), by_w, integer(component, COMPONENT.width))
        r = np.empty((size, n))
        by_r = np.empty((size, n))
        assign(r, saved[2 * k])
        assign(by_r, by_both)
        for i in range(size):
            for j in range(len(powers)):
                for at in range(x.shape[1]):
                    if powers[j, at]:
                        by_x[i, at] += by_both[i, n + j] * _term(x[i], powers[j], levels[j], at)
        constants = vector(component, COMPONENT.constants)
        z = _features(component, x)
        by_z, by_runs, by_theta = np.zeros(z.shape), np.zeros(runs.shape), np.zeros(len(theta))
        correlate_adjoint(kernel, theta, z, runs, np.bool_(False), r, by_r, by_z, by_runs, by_theta)
        embed_adjoint(kernel, constants, theta, x, z, by_z, by_theta, by_x)
        surface = vector(component, COMPONENT.noise)
        if len(surface):
            varying_noise(surface, x, by_c[first_term + len(signs)], np.bool_(True), by_x)
    return by_x
