"""Slow, obvious versions of the algebra, written from the formulas and sharing no code with the package."""

import numpy as np
from scipy import special, stats

from bayesfgp.data import Categorical, Continuous, Space
from bayesfgp.kernels import Bohman, Cubic, Gaussian, PowerExponential


def cube(d):
    return Space([Continuous(f"x{k + 1}", 0, 1) for k in range(d)])


def family(kernel, h, values):
    if isinstance(kernel, Gaussian):
        return np.exp(-(h**2) / 2)
    if isinstance(kernel, PowerExponential):
        return np.exp(-(h ** values["power"]))
    if isinstance(kernel, Cubic):
        return np.select([h <= 0.5, h <= 1], [1 - 6 * h**2 + 6 * h**3, 2 * (1 - h) ** 3])
    if isinstance(kernel, Bohman):
        return ((1 - h) * np.cos(np.pi * h) + np.sin(np.pi * h) / np.pi) * (h < 1)
    nu = values.get("nu", kernel.nu)
    z = np.sqrt(2 * nu) * np.where(h > 0, h, 1)
    return np.where(h > 0, 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z), 1)


def warp(u, c, margin):
    edge = np.clip(u, -margin, 1 + margin)
    return (np.expm1(c * edge) + (u - edge) * c * np.exp(c * edge)) / np.expm1(c)


def level_matrix(item, length, take):
    size = item.n_codes
    if item.correlation == "full":
        rows = np.eye(size)
        rows[np.tril_indices(size, -1)] = take("level_angle", size * (size - 1) // 2)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return (length**2 + rows @ rows.T) / (1 + length**2)
    offsets = take("level_offset", size) if item.correlation == "mcmillan" else np.zeros(size)
    rates = 0.5 / (length * np.exp(offsets)) ** 2
    return np.where(np.eye(size), 1, np.exp(-np.add.outer(rates, rates)))


def correlation(signal, theta, a, b):
    values, used = signal.parameters.natural(theta), {}
    terms, weights = [], []
    for t, product in enumerate(signal.products):
        own = {
            name.removeprefix(product.prefix): v
            for name, v in values.items()
            if name.startswith(product.prefix)
        }

        def take(name, count, own=own, prefix=product.prefix):
            used[prefix + name] = used.get(prefix + name, 0) + count
            return own[name][used[prefix + name] - count : used[prefix + name]]

        terms.append(one_product(product, signal.space, own, take, a, b))
        weights.append(take("weight", 1)[0] if t else 1.0)
    return np.average(terms, axis=0, weights=weights)


def one_product(product, space, values, take, a, b):
    items = [item for item in space.plain if product.inputs is None or item.name in product.inputs]
    lengths = (
        np.full(len(items), values["length_scale"])
        if product.kernel.isotropic
        else take("length_scale", len(items))
    )
    out = np.ones((len(a), len(b)))
    for item, length in zip(items, lengths, strict=True):
        u, v = a[:, space.slices[item.name]], b[:, space.slices[item.name]]
        if isinstance(item, Categorical):
            out *= level_matrix(item, length, take)[u.astype(int), v.astype(int).T]
            continue
        if isinstance(item, Continuous):
            if product.kernel.warp and item.name not in product.unwarped:
                c = take("warp", 1)
                u, v = warp(u, c, product.margin), warp(v, c, product.margin)
            distance = np.abs(u - v.T)
        else:
            weights, margin = np.ones(item.size), 0.25 / item.size
            if item.weighted:
                weights = stats.beta(*take("weight_shape", 2)).pdf(np.clip(item.peaks(), margin, 1 - margin))
            delta = (u[:, None] - v[None]) * weights / weights.mean()
            distance = np.sqrt(np.einsum("ija,ab,ijb->ij", delta, item.gram(), delta))
        out *= family(product.kernel, distance / length, values)
    return out


def noise(model, theta, x):
    logs = theta[model.signal.parameters.size : model.parameters.size]
    slope = logs[1] * x[:, 0] if len(logs) > 1 else np.zeros(len(x))  # as in `simulators.SlopedNoise`
    return model.noise.floor + np.exp(logs[0] + slope)


def covariance(model, theta, x):
    return correlation(model.signal, theta, x, x) + np.diag(noise(model, theta, x))


def index_covariance(grid, theta):
    """K_1 ⊗ K_2 ⊗ …, with neither scale nor noise."""
    out = np.ones((1, 1))
    for axis, start, stop in zip(grid.axes, grid.bounds[1:-1], grid.bounds[2:], strict=True):
        own = theta[start:stop]
        exact = grid.is_markov(axis)
        k = correlation(axis.covariance.signal, own, axis.points, axis.points) if exact else None
        out = np.kron(out, k if exact else covariance(axis.covariance, own, axis.points))
    return out


def grid_covariance(grid, theta, k_runs, white):
    """The covariance of all cells, runs slowest. `white` says which pairs of runs share their white noise."""
    k_index = index_covariance(grid, theta)
    scale = np.exp(theta[len(theta) - len(grid.scale_basis) :] @ grid.scale_basis)
    noise = np.exp(theta[grid.bounds[-1]]) if grid.noisy else 0
    return np.kron(k_runs, k_index * np.outer(scale, scale)) + noise * np.kron(white, np.diag(scale**2))


def restricted(k, f, y):
    """log det K + log det FᵀK⁻¹F, and the residual sum of squares, under a flat prior on β."""
    inverse = np.linalg.inv(k)
    gram = f.T @ inverse @ f
    residual = y - f @ np.linalg.solve(gram, f.T @ inverse @ y)
    return np.linalg.slogdet(k)[1] + np.linalg.slogdet(gram)[1], residual.T @ inverse @ residual


def jeffreys(k, f, y):
    """The log marginal likelihood under a flat prior on β and 1/σ² on σ²."""
    (log_det, squares), dof = restricted(k, f, y), len(y) - f.shape[1]
    return special.gammaln(dof / 2) - log_det / 2 - dof / 2 * np.log(np.pi * squares)


def kriging(k, f, y, cross, f_new, k_new):
    """The universal kriging mean and covariance (at σ² = 1) from the bordered system."""
    p = f.shape[1]
    system, border = np.block([[k, f], [f.T, np.zeros((p, p))]]), np.hstack([cross, f_new])
    weights = np.linalg.solve(system, border.T).T
    return weights[:, : len(k)] @ y, k_new - weights @ border.T


def slope(function, point, step=1e-5):
    """The gradient by central differences."""
    point = np.asarray(point, dtype=float)
    steps = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.reshape([(function(point + h) - function(point - h)) / (2 * step) for h in steps], point.shape)
