"""Problems of reliability whose inputs are normal. Each fails where any of its outputs passes a limit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayesfgp as bf


@dataclass(frozen=True)
class Problem:
    """`outputs` takes standard normals (N, d). `tail` is the chance that the largest of them exceeds a limit."""

    means: dict[str, float]
    sds: tuple[float, ...]
    outputs: Callable
    tail: Callable
    runs: int  # that make an emulator nearly exact
    reach: float  # of those runs, in sds
    few: int  # runs that make a poor one

    @property
    def distributions(self):
        return {
            name: stats.norm(mean, sd) for (name, mean), sd in zip(self.means.items(), self.sds, strict=True)
        }

    def space(self, reach):
        laws = self.distributions.items()
        return {name: (law.mean() - reach * law.std(), law.mean() + reach * law.std()) for name, law in laws}

    def simulate(self, table):
        values = self.outputs((table[list(self.means)].to_numpy() - list(self.means.values())) / self.sds)
        return pd.DataFrame(values, table.index, [f"g{k + 1}" for k in range(values.shape[1])])

    def fit(self, runs, seed, reach=None, **options):
        space = self.space(reach or self.reach)
        design = bf.design.create(space, runs, method="latin", seed=seed)
        return bf.fit(design, self.simulate(design), space=space, seed=seed, **options)

    def limit(self, probability):
        """The limit that is exceeded with this probability."""
        low, high = np.quantile(
            self.outputs(np.random.default_rng(0).normal(size=(999, len(self.sds)))).max(axis=1), [0.5, 0.99]
        )
        gap = lambda limit: np.log(max(self.tail(limit), 1e-300) / probability)  # noqa: E731
        return optimize.brentq(gap, low, low + 12 * (high - low), xtol=1e-9)

    def event(self, limit):
        return " or ".join(
            f"g{k + 1} > {limit!r}" for k in range(self.outputs(np.zeros((1, len(self.sds)))).shape[1])
        )


def _branches(z):
    """The four-branch series system, with its signs turned: the usual limit is 0, and the probability then 2.2e-3."""
    u, v = (z[:, 0] + z[:, 1]) / 2**0.5, (z[:, 0] - z[:, 1]) / 2**0.5
    return np.column_stack([u - 3 - 0.2 * v**2, -u - 3 - 0.2 * v**2, 2**0.5 * (v - 3.5), 2**0.5 * (-v - 3.5)])


def _branches_tail(limit):
    edge = max(3.5 + limit / 2**0.5, 0)
    v = np.linspace(-edge, edge, 4001)
    inside = stats.norm.pdf(v) * np.minimum(2 * stats.norm.sf(3 + limit + 0.2 * v**2), 1)
    return 2 * stats.norm.sf(edge) + np.trapezoid(inside, v)


_OSCILLATOR = {"mass": 1, "c1": 1, "c2": 0.1, "r": 0.5, "force": 1, "time": 1}
_OSCILLATOR_SDS = (0.05, 0.1, 0.01, 0.05, 0.2, 0.2)


def _swing(mass, c1, c2, time):
    """An undamped oscillator's largest displacement after a rectangular pulse of unit force."""
    return 2 / (c1 + c2) * np.sin(np.sqrt((c1 + c2) / mass) * time / 2)


def _oscillator(z):
    mass, c1, c2, r, force, time = (list(_OSCILLATOR.values()) + z * _OSCILLATOR_SDS).T
    return (force * _swing(mass, c1, c2, time) - 3 * r)[:, None]


def _oscillator_tail(limit):
    """Given the rest, the output is normal in the force and r. The rest are integrated on a grid."""
    z = np.linspace(-7, 7, 57)
    mass, stiffness, time = np.meshgrid(
        1 + 0.05 * z, 1.1 + np.hypot(0.1, 0.01) * z, 1 + 0.2 * z, indexing="ij"
    )
    swing, w = _swing(mass, stiffness, 0, time), stats.norm.pdf(z) * (z[1] - z[0])
    return np.einsum("ijk,i,j,k", stats.norm.sf(limit, swing - 1.5, np.hypot(0.2 * swing, 0.15)), w, w, w)


_SLOPES = np.linspace(1, 2, 18) / np.linalg.norm(np.linspace(1, 2, 18))


def _twenty(z):
    return (z[:, 2:] @ _SLOPES + 0.04 * (z[:, 0] ** 2 + z[:, 1] ** 2))[:, None]


def _twenty_tail(limit):
    """The sum of two squared normals is exponential, with a mean of 2."""
    squares = np.linspace(0, 200, 20001)
    return np.trapezoid(np.exp(-squares / 2) / 2 * stats.norm.sf(limit - 0.04 * squares), squares)


def _waves(z):
    """A boundary that winds, and so has several likeliest points."""
    return (z[:, 1] + np.sin(2.5 * z[:, 0] + 3.75) - (z[:, 0] + 1.5) ** 2 / 20)[:, None]


def _waves_tail(limit):
    z = np.column_stack([np.linspace(-9, 9, 3601), np.zeros(3601)])
    return np.trapezoid(stats.norm.pdf(z[:, 0]) * stats.norm.sf(limit - _waves(z)[:, 0]), z[:, 0])


def _product(z):
    return (z[:, 0] * z[:, 1] + 0.5 * z[:, 2])[:, None]


def _product_tail(limit):
    """Given the first input the output is normal. It is high where the first two are both high or both low."""
    z = np.linspace(-9, 9, 3601)
    return np.trapezoid(stats.norm.pdf(z) * stats.norm.sf(limit / np.hypot(z, 0.5)), z)


PROBLEMS = {
    "four_branch": Problem({"a": 0, "b": 0}, (1, 1), _branches, _branches_tail, 40, 8, 8),
    "oscillator": Problem(_OSCILLATOR, _OSCILLATOR_SDS, _oscillator, _oscillator_tail, 250, 4.5, 20),
    "twenty_inputs": Problem(
        {f"x{k + 1}": 0 for k in range(20)}, (1,) * 20, _twenty, _twenty_tail, 150, 4, 40
    ),
    "waves": Problem({"a": 0, "b": 0}, (1, 1), _waves, _waves_tail, 150, 7, 20),
    # As one output, the four branches meet in kinks, which a smooth emulator gets wrong.
    "four_branch_as_one": Problem(
        {"a": 0, "b": 0},
        (1, 1),
        lambda z: _branches(z).max(axis=1, keepdims=True),
        _branches_tail,
        400,
        7,
        32,
    ),
}
TWO_REGIONS = Problem({"a": 0, "b": 0, "c": 0}, (1, 1, 1), _product, _product_tail, 60, 6, 12)
