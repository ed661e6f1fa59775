"""The dense Gaussian of values and slopes at any fidelity, with every observation in its own row."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from bayesfgp.gp.kernels.sums import Sum
from tests import oracles

STEP = 2e-4


def levels_of(space, x):
    return (
        np.zeros(len(x), dtype=int)
        if space.fidelity is None
        else x[:, space.names.index(space.fidelity.name)].astype(int)
    )


def signal(model, theta, a, b):
    """Kennedy and O'Hagan's recursion: each level is ρ times the one before, plus its own products."""
    values, space = model.signal.parameters.natural(theta), model.space
    products, rho = model.signal.products, values.get("rho", [])
    mixing = np.eye(len(rho) + 1)
    for level, factor in enumerate(rho, start=1):
        mixing[level] += factor * mixing[level - 1]
    numbers = [k for k, name in enumerate(space.names) if name in space.plain.names]
    first = Sum(space.plain, tuple(replace(one, level=None) for one in products if not one.level))
    tied = Sum(space.plain, first.products[:1])
    terms = [(0, 1 + np.sum(values.get("additive_weight", 0)), first)]
    for level, free in enumerate(products[len(first.products) + 1 :: 2], start=1):
        terms.append((level, values[f"step{level}_weight"][0], tied))
        terms.append(
            (level, values[f"free_step{level}_weight"][0], Sum(space.plain, (replace(free, level=None),)))
        )
    total = 0
    for level, weight, own in terms:
        entries = np.concatenate([theta[model.parameters.slices[block.name]] for block in own.parameters])
        loading = np.outer(mixing[levels_of(space, a), level], mixing[levels_of(space, b), level])
        total = total + weight * loading * oracles.correlation(own, entries, a[:, numbers], b[:, numbers])
    return total / sum(weight for _, weight, _ in terms)


def differences(x, along):
    """Points, and the matrix that takes the function there to its values or, by differences, its slopes."""
    steps = STEP * (np.asarray(along)[:, None] == np.arange(x.shape[1]))
    is_slope = np.asarray(along) >= 0
    upper, lower = np.where(is_slope, 0.5 / STEP, 0.5), np.where(is_slope, -0.5 / STEP, 0.5)
    return np.vstack([x + steps, x - steps]), np.hstack([np.diag(upper), np.diag(lower)])


@dataclass
class Dense:
    """Observation j is z[j], at x[j] and `along` a column or −1. `known` is its variance of noise on that scale."""

    model: object
    theta: np.ndarray
    x: np.ndarray
    z: np.ndarray
    along: np.ndarray
    run: np.ndarray
    known: np.ndarray | None = None
    reference: float = 1.0

    @classmethod
    def of(cls, emulator, x, z, slopes=None, known=None, k=0):
        """For process k. `slopes` (n, width) are of z in the encoded inputs."""
        (model,) = emulator._posterior.models
        runs, columns = np.nonzero(~np.isnan(slopes)) if slopes is not None else (np.zeros(0, int),) * 2
        return cls(
            model.processes[k].covariance,
            model.samples[k]["theta"][0],
            np.vstack([x, x[runs]]),
            np.r_[z, slopes[runs, columns] if slopes is not None else []],
            np.r_[np.full(len(x), -1), columns],
            np.r_[np.arange(len(x)), runs],
            None if known is None else np.r_[known, np.zeros(len(runs))],
            np.var(z),
        )

    @property
    def values(self):
        return self.model.parameters.natural(self.theta)

    @property
    def sigma2(self):
        return None if self.known is None else self.reference * self.values["variance_ratio"]

    def between(self, a, along_a, b, along_b):
        (a, left), (b, right) = differences(a, along_a), differences(b, along_b)
        return left @ signal(self.model, self.theta, a, b) @ right.T

    def trend(self, x, along):
        levels = levels_of(self.model.space, x)
        return (levels[:, None] == np.arange(self.model.space.finest + 1)) * (np.asarray(along) < 0)[:, None]

    def learnt_noise(self, x, along):
        values = self.values
        noise = values["nugget"] * np.r_[values.get("nugget_ratio", []), 1][levels_of(self.model.space, x)]
        if (surface := self.model.noise.surface) is not None:
            r = oracles.correlation(surface.signal, surface.theta, x, surface.anchors)
            noise = noise * np.exp((r @ surface.weights + surface.offset) @ values["noise_shape"])
        return self.model.noise.floor + np.where(np.asarray(along) < 0, noise, values.get("slope_nugget", 0))

    @property
    def noise(self):
        return self.learnt_noise(self.x, self.along) + (0 if self.known is None else self.known / self.sigma2)

    @property
    def k(self):
        return self.between(self.x, self.along, self.x, self.along) + np.diag(self.noise)

    def log_likelihood(self):
        f = self.trend(self.x, self.along)
        if self.known is None:
            return oracles.jeffreys(self.k, f, self.z)
        log_det, squares = oracles.restricted(self.k * self.sigma2, f, self.z)
        return -(log_det + squares + (len(f) - f.shape[1]) * np.log(2 * np.pi)) / 2

    def variance(self):
        """The posterior mean of σ²."""
        f = self.trend(self.x, self.along)
        return self.sigma2 or oracles.restricted(self.k, f, self.z)[1] / (len(f) - f.shape[1] - 2)

    def predict(self, new, along=None):
        """The mean and the covariance at σ² = 1, without noise."""
        along = np.full(len(new), -1) if along is None else along
        cross, prior = self.between(new, along, self.x, self.along), self.between(new, along, new, along)
        return oracles.kriging(
            self.k, self.trend(self.x, self.along), self.z, cross, self.trend(new, along), prior
        )

    def without(self, runs):
        kept = ~np.isin(self.run, runs)
        known = None if self.known is None else self.known[kept]
        return replace(
            self, x=self.x[kept], z=self.z[kept], along=self.along[kept], run=self.run[kept], known=known
        )

    def quantile(self, probability):
        """Of a standardised error."""
        dof = len(self.z) - self.model.space.finest - 1
        return (
            stats.norm.ppf(probability)
            if self.sigma2
            else stats.t(dof).ppf(probability) * np.sqrt(1 - 2 / dof)
        )
