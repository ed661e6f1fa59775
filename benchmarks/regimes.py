"""Score the default fit of simulators that jump, beside one that is kept from looking for regimes.

python -m benchmarks.regimes [--designs 3]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesfgp as bf
from benchmarks.accuracy import show
from benchmarks.common import STATED, scores, timed

FAR = 0.15


def smooth(x):
    return 0.4 * np.sin(3 * x[:, 0]) + 0.3 * x[:, 1] ** 2 + 0.2 * x[:, -1] * x[:, 0]


def plane(x):
    return (x[:, :3] @ [1, 0.7, -0.5] - 0.6) / np.linalg.norm([1, 0.7, -0.5])


def ball(x):
    return 0.3 - np.hypot(x[:, 0] - 0.55, x[:, 1] - 0.45)


def steps(x):
    return np.abs(x[:, :1] - [0.25, 0.5, 0.75]).min(axis=1)


# Inputs, runs, the simulator, and the signed distance to its jump of about one.
CASES = {
    "slanted plane": (3, 90, lambda x: smooth(x) + (plane(x) > 0), plane),
    "slanted plane, idle inputs": (7, 140, lambda x: smooth(x) + (plane(x) > 0), plane),
    "another function beyond it": (
        3,
        90,
        lambda x: np.where(plane(x) > 0, 1.5 + 0.3 * np.cos(5 * x[:, 1]), smooth(x)),
        plane,
    ),
    "disc": (2, 80, lambda x: smooth(x) + (ball(x) > 0), ball),
    "three steps": (3, 60, lambda x: np.floor(4 * x[:, 0]) + 0.46 * x[:, 1], steps),
    "steep but smooth": (3, 90, lambda x: smooth(x) + np.tanh(plane(x) / 0.05) / 2, plane),
}


def scored(case, seed, **options):
    d, n, simulate, distance = CASES[case]
    x, new = qmc.LatinHypercube(d, rng=seed).random(n), np.random.default_rng(seed).random((4000, d))
    emulator, seconds = timed(bf.fit, x, simulate(x), seed=1, **options)
    prediction, truth = emulator.predict(new), simulate(new)
    errors = (prediction.mean.values - truth)[np.abs(distance(new)) > FAR]
    row = scores(truth, prediction.mean.values, *(end.values for end in prediction.interval()))
    row |= {"rmse_far": np.sqrt(np.mean(errors**2)), "loo_rmse": emulator.loo().rmse, "seconds": seconds}
    return emulator, row | {"jumps": len(emulator._posterior.boundaries)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=3)
    parser.add_argument("--cases", nargs="*", default=list(CASES), choices=list(CASES))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in args.cases:
        rows = {}
        for seed in range(args.designs):
            for name, options in (("default", {}), ("stationary", {"kernel": "matern52+warp", **STATED})):
                emulator, rows[name, seed] = scored(case, seed, method="laplace", **options)
                if case == "three steps":  # the true total index of x2 is 0.014
                    rows[name, seed] |= emulator.sobol().summary().loc["x2"].filter(like="total").to_dict()
        show(case, pd.DataFrame(rows).T.sort_index())


if __name__ == "__main__":
    main()
