"""Cheap simulators of curves, with measurements whose exact posterior can be had."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

STEPS = np.linspace(0.05, 1, 20)


def damped(x, t):
    return x[0] * np.exp(-x[1] * t) * np.cos(x[2] * t)


def epidemic(x, t):
    """The infected share in an SEIR model, by 200 midpoint steps."""
    contact, onset, recovery, start = (own[:, 0] for own in x)

    def slopes(state):
        well, exposed, ill = state
        return np.array(
            [-contact * well * ill, contact * well * ill - onset * exposed, onset * exposed - recovery * ill]
        )

    state, curve = np.array([1 - start, 0 * start, start]), []
    for _ in range(200):
        state = state + 0.3 * slopes(state + 0.15 * slopes(state))
        curve.append(state[2])
    return np.array(curve).T[:, np.rint(200 * t).astype(int) - 1]


def spills(x, t):
    """Two spills that spread along a channel, seen at two places (after Bliznyuk and others, 2008)."""
    mass, diffusion, place, delay = x
    where, when = np.where(t <= 0.5, 0.5, 2.0), 120 * np.where(t <= 0.5, t, t - 0.5)

    def plume(distance, age):
        age = np.maximum(age, 1e-9)
        return mass / np.sqrt(diffusion * age) * np.exp(-(distance**2) / (4 * diffusion * age))

    return plume(where, when) + (when > delay) * plume(where - place, when - delay)


def peak(x, t):
    """A line in a spectrum, on a decaying background."""
    return x[0] / (1 + ((t - x[1]) / x[2]) ** 2) + x[3] * np.exp(-x[4] * t)


def two_rates(x, t):
    """A dose that is taken up and then cleared at two rates, with a drifting baseline."""
    return (1 - np.exp(-x[0] * t)) * (x[1] * np.exp(-x[2] * t) + x[3] * np.exp(-x[4] * t)) + x[5] * t


@dataclass(frozen=True)
class Problem:
    curves: object
    space: dict
    noise: float
    budget: int

    @property
    def ends(self):
        return np.array(list(self.space.values()), dtype=float).T

    def outputs(self, points):
        return self.curves(np.asarray(points, dtype=float).T[:, :, None], STEPS)

    def simulator(self, inputs):
        return pd.Series(self.outputs([[inputs[name] for name in self.space]])[0], STEPS)

    def measure(self, seed):
        """At a truth in the middle 60% of each range."""
        rng = np.random.default_rng(seed)
        truth = self.ends[0] + np.ptp(self.ends, axis=0) * rng.uniform(0.2, 0.8, len(self.space))
        return self.outputs([truth])[0] + self.noise * rng.standard_normal(len(STEPS))

    def log_likelihood(self, points, measured):
        return stats.norm.logpdf(measured, self.outputs(points), self.noise).sum(axis=1)

    def exact(self, measured, size=10_000):
        """Draws of the posterior by tempering, with moves along the differences of pairs of points."""
        rng, (lower, upper), power = np.random.default_rng(0), self.ends, 0.0
        x = rng.uniform(lower, upper, (size, len(lower)))
        logs = self.log_likelihood(x, measured)
        while power < 1:
            step = 1 - power
            while (w := np.exp(step * (logs - logs.max()))).sum() ** 2 < size / 2 * w @ w:
                step *= 0.8
            kept, power = rng.choice(size, size, p=w / w.sum()), min(power + step, 1)
            x, logs = x[kept], logs[kept]
            for _ in range(60 if power == 1 else 10):
                new = x + rng.uniform(0.05, 0.8, (size, 1)) * (rng.permutation(x) - rng.permutation(x))
                tried = self.log_likelihood(np.clip(new, lower, upper), measured)
                moves = np.all((lower < new) & (new < upper), axis=1) & (
                    np.log(rng.random(size)) < power * (tried - logs)
                )
                x[moves], logs[moves] = new[moves], tried[moves]
        return x


PROBLEMS = {
    "damped": Problem(damped, {"size": (0.5, 2), "decay": (0.3, 3), "rate": (4, 16)}, 0.04, 60),
    "epidemic": Problem(
        epidemic,
        {"contact": (0.4, 1.2), "onset": (0.15, 0.6), "recovery": (0.08, 0.3), "start": (0.002, 0.03)},
        0.005,
        80,
    ),
    "spills": Problem(
        spills, {"mass": (7, 13), "diffusion": (0.02, 0.12), "place": (0.01, 3), "delay": (31, 34)}, 0.2, 80
    ),
    "peak": Problem(
        peak,
        {"height": (0.5, 2), "centre": (0.3, 0.7), "width": (0.08, 0.25), "base": (0.2, 1), "fall": (0.5, 4)},
        0.03,
        100,
    ),
    "two_rates": Problem(
        two_rates,
        {
            "uptake": (5, 20),
            "fast": (0.5, 2),
            "quick": (4, 10),
            "slow": (0.3, 1),
            "late": (0.2, 1.5),
            "drift": (-0.2, 0.2),
        },
        0.01,
        100,
    ),
}
