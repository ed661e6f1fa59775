"""History matching: how much of the region that truly matches the waves keep, and how well tiny regions are sampled.

python -m benchmarks.waves [--simulators NAME ...] [--regions NAME ...] [--tools NAME ...] [--seeds 3]
"""

import argparse
import warnings
from dataclasses import dataclass, field
from functools import partial
from math import gamma, pi

import numpy as np
import pandas as pd
from scipy.stats import kstest

import bayesfgp as bf
from benchmarks.common import STATED, cpu_timed

TIMES = np.linspace(0.5, 4, 6)


def spring(x):
    a, b, c = (x[name].to_numpy()[:, None] for name in "abc")
    y = (1 + a) * np.exp(-(0.1 + 0.6 * b) * TIMES) * np.cos((1 + 3 * c + a * b) * TIMES)
    return pd.DataFrame(y, columns=[f"y{k}" for k in range(len(TIMES))])


def mirror(x):
    a, b, c = x["a"], x["b"], x["c"]
    return pd.DataFrame(
        {
            "p": np.cos((5 + 4 * c) * (a - 0.5)) + b,
            "q": np.exp(b - c) + 0.3 * np.abs(b - c) ** 1.5 * np.sin(9 * b),
            "r": c * (1 + 4 * (a - 0.5) ** 2),
        }
    )


def ridge(x):
    a, b, c, d = (x[name] for name in "abcd")
    return pd.DataFrame(
        {"p": b - 2.5 * (a - 0.5) ** 2 + 0.2 * np.sin(8 * d * (1 + c)), "q": np.hypot(c + 0.1, a * d)}
    )


def reactor(x):
    a, b, c, d, e, heat = (x[name] for name in [*"abcde", "heat"])
    first, second = np.exp(2 * a - 1 + (0.5 + b) * (heat - 0.5)), np.exp(c - 1 + 2 * d * (heat - 0.5))
    left = np.exp(-first / (1 + e))
    return pd.DataFrame({"left": left, "made": (1 - left) / (1 + second), "warmth": (0.5 + e) * (1 - left)})


@dataclass
class Problem:
    simulator: object
    truth: dict
    noise: float
    controls: dict = field(default_factory=dict)

    def outputs(self, values):
        """Shape (values, settings × outputs)."""
        settings = pd.DataFrame(self.controls).to_dict("records") or [{}]
        return np.hstack([self.simulator(values.assign(**one)).to_numpy() for one in settings])

    def matches(self, values, measured):
        return np.abs(self.outputs(values) - measured).max(axis=1) <= 3 * self.noise


SIMULATORS = {
    "spring": Problem(spring, {"a": 0.6, "b": 0.3, "c": 0.55}, 0.015),
    "mirror": Problem(mirror, {"a": 0.2, "b": 0.5, "c": 0.4}, 0.01),
    "ridge": Problem(ridge, {"a": 0.3, "b": 0.5, "c": 0.4, "d": 0.6}, 0.004),
    "reactor": Problem(
        reactor, dict(zip("abcde", [0.6, 0.4, 0.5, 0.7, 0.3], strict=True)), 0.005, {"heat": [0.1, 0.9]}
    ),
}


def true_region(problem, measured, rng, wanted=500):
    """Points that match, by plain rejection."""
    found = []
    while sum(map(len, found)) < wanted and len(found) < 100:
        values = pd.DataFrame(rng.random((200_000, len(problem.truth))), columns=[*problem.truth])
        found.append(values[problem.matches(values, measured)])
    return pd.concat(found, ignore_index=True)[:2000], sum(map(len, found)) / len(found) / 200_000


def by_hand(first, problem, space, question, budget, options):
    """Waves of 20 runs, until 90% is settled or the budget is spent. The `first` has that threshold."""
    x, match = bf.design.create(space, min(8 * len(space), budget), seed=options["seed"]), None
    emulator = bf.fit(x, problem.simulator(x), space=space, **options)
    while True:
        match = emulator.history_match(**question, after=match, threshold=3 if match else first)
        if match.settled >= 0.9 or len(emulator.inputs) >= budget:
            return match
        new = match.suggest(min(20, budget - len(emulator.inputs)))
        emulator = emulator.update(new, problem.simulator(new))


def by_study(problem, space, question, budget, options):
    study = bf.Study(lambda x: problem.simulator(pd.DataFrame([x])).iloc[0], space, **options)
    return study.history_match(**question, budget=budget)


def by_one_design(problem, space, question, budget, options):
    x = bf.design.create(space, budget, seed=options["seed"])
    return bf.fit(x, problem.simulator(x), space=space, **options).history_match(**question)


TOOLS = {
    "waves": partial(by_hand, 4),
    "strict": partial(by_hand, 3),
    "study": by_study,
    "design": by_one_design,
}


def compared(name, seed, given):
    problem, rng = SIMULATORS[name], np.random.default_rng(seed)
    space = dict.fromkeys([*problem.truth, *problem.controls], (0, 1))
    exact = problem.outputs(pd.DataFrame([problem.truth]))
    measured = exact + problem.noise * rng.standard_normal(exact.shape)
    truly, share = true_region(problem, measured, rng)
    names = problem.simulator(pd.DataFrame([dict.fromkeys(space, 0.5)])).columns
    table = pd.DataFrame(measured.reshape(-1, len(names)), columns=names).assign(**problem.controls)
    question = {"field": table, "parameters": [*problem.truth], "noise": problem.noise}
    options = {"method": given.method, "seed": seed, "progress": False}
    for tool in given.tools:
        match = TOOLS[tool](problem, space, question, given.budget, options)
        # The cost of one more round, without its fit.
        again, seconds = cpu_timed(match.emulator.history_match, **question, after=match)
        yield {
            "simulator": name,
            "seed": seed,
            "tool": tool,
            "runs": len(match.emulator.inputs),
            "true share": share,
            "share": match.share,
            "kept": np.mean(match.at(truly) <= match.threshold),
            "matching": np.mean(problem.matches(match.plausible, measured)),
            "settled": match.settled,
            "seconds": seconds + cpu_timed(again.suggest, 20)[1],
        }


def ball(size, radius):
    return pi ** (size / 2) / gamma(size / 2 + 1) * radius**size


def angle(x):
    return np.arctan2(x["a"] - 0.5, x["b"] - 0.5) / (2 * pi) + 0.5


def square(x, names):
    return sum((x[name] - 0.5) ** 2 for name in names)


# Each has its parameters, polynomial outputs that match within ±1, the exact share, and numbers that are uniform on
# [0, 1] if the points are even.
REGIONS = {
    "box": (
        "abcde",
        lambda x: [(x[k] - 0.4) / 0.0125 for k in "abcde"],
        0.025**5,
        lambda x: (x["a"] - 0.4) / 0.025 + 0.5,
    ),
    "slab": ("abc", lambda x: [(x["a"] - x["b"]) / 5e-5, (x["c"] - 0.3) / 5e-5], 1e-8, lambda x: x["a"]),
    "pieces": (
        "abcd",
        lambda x: [(square(x, k) - 0.09) / 1.5e-3 for k in "abcd"],
        (2 * (np.sqrt(0.0915) - np.sqrt(0.0885))) ** 4,
        lambda x: (x > 0.5) @ 0.5 ** np.arange(1, 5) + np.linspace(0, 1 / 16, len(x)),
    ),
    "ring": (
        "abc",
        lambda x: [(square(x, "ab") - 0.09) / 3e-5, (x["c"] - 0.2 - x["a"] ** 2) / 3e-5],
        pi * 6e-5**2,
        angle,
    ),
    "shell": (
        "abcde",
        lambda x: [(square(x, "abcde") - 0.16) / 1e-5],
        ball(5, 0.16001**0.5) - ball(5, 0.15999**0.5),
        angle,
    ),
    "idle": ("abcdefgh", lambda x: [(x[k] - 0.4) / 1e-3 for k in "abc"], 8e-9, lambda x: x["h"]),
}


def sampled(name, seeds):
    """With a quadratic trend the emulator is exact, so any error is the sampler's."""
    names, outputs, exact, uniform = REGIONS[name]
    space = dict.fromkeys(names, (0, 1))
    x = bf.design.create(space, 10 * len(names), seed=0)
    y = pd.concat(outputs(x), axis=1, keys=[f"y{k}" for k in range(len(outputs(x)))])
    stated = {"kernel": "gaussian", "structure": "shared", "method": "map", **STATED}
    emulator = bf.fit(x, y, space=space, trend=[*names, *(f"{k}^2" for k in names)], seed=0, **stated)
    rows = []
    for seed in range(seeds):
        match, seconds = cpu_timed(
            emulator.history_match, {k: [0.0] for k in y}, [*names], noise=1 / 3, seed=seed
        )
        distance = kstest(uniform(match.plausible), "uniform").statistic
        rows.append([match.share / exact, match.share_error / exact, distance, seconds])
    ratio, error, distance, seconds = np.transpose(rows)
    return {
        "region": name,
        "exact share": exact,
        "mean ratio": ratio.mean(),
        "rms error": np.sqrt(np.mean((ratio - 1) ** 2)),
        "stated error": error.mean(),
        "within 2 errors": np.mean(np.abs(ratio - 1) <= 2 * error),
        "distance": distance.mean(),
        "worst distance": distance.max(),
        "seconds": seconds.mean(),
    }


def show(rows):
    for k, row in enumerate(rows):
        print(*row, sep=" | ") if k == 0 else None
        print(*(f"{v:.3g}" if isinstance(v, float) else v for v in row.values()), sep=" | ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulators", nargs="*", choices=SIMULATORS, default=[*SIMULATORS])
    parser.add_argument("--regions", nargs="*", choices=REGIONS, default=[*REGIONS])
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=[*TOOLS])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--budget", type=int, default=100)
    parser.add_argument("--method", default="auto")
    given = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    show(sampled(name, 3 * given.seeds) for name in given.regions)
    show(
        row for name in given.simulators for seed in range(given.seeds) for row in compared(name, seed, given)
    )


if __name__ == "__main__":
    main()
