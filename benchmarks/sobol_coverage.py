"""How often 95% intervals of Sobol indices hold the true values, over many small random designs."""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.stats import qmc, sobol_indices, uniform

import bayesfgp as bf
from benchmarks.functions import FUNCTIONS

CASES = ("ishigami:60", "g_function:60", "friedman:30", "borehole:20", "otl_circuit:20", "piston:25")


def truth(function):
    """The first-order and total indices (2, d): exact, or from 2¹⁹ points of the formula itself."""
    if function.first is not None:
        return np.array([function.first, function.total])
    marginals = [uniform(lower, upper - lower) for lower, upper in function.ranges.values()]
    found = sobol_indices(func=lambda x: function(x.T), n=2**19, dists=marginals, rng=0)
    return np.array([found.first_order, found.total_order])


def estimate(function, runs, seed, options):
    """The mean, lower and upper end (3, 2, d) from one Latin hypercube, and whether it had a scale."""
    x = function.from_unit(qmc.LatinHypercube(len(function.ranges), rng=seed).random(runs))
    emulator = bf.fit(x, function(x), space=function.ranges, seed=seed, progress=False, **options)
    indices = emulator.sobol(points=256)
    table = indices.to_frame().to_numpy().reshape(-1, 2, 3).T
    return table, indices.method != "quadrature"


def study(case, designs, options):
    name, runs = case.split(":")
    true = truth(FUNCTIONS[name])
    tables, curved = zip(
        *(estimate(FUNCTIONS[name], int(runs), s, options) for s in range(designs)), strict=True
    )
    mean, lower, upper = np.swapaxes(tables, 0, 1)
    held, large = (lower <= true) & (true <= upper), true >= 0.01
    return {
        "function": name,
        "runs": int(runs),
        "own scale": 1 - np.mean(curved),
        "held": held.mean(),
        "held, index ≥ 0.01": held[:, large].mean(),
        "width, index ≥ 0.01": (upper - lower)[:, large].mean(),
        "largest error": np.abs(mean - true).max(axis=(1, 2)).mean(),
        "at worst": np.abs(mean - true).max(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, metavar="FUNCTION:RUNS")
    parser.add_argument("--designs", type=int, default=20)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--kernel", default="auto")
    parser.add_argument("--draws", type=int, help="Laplace draws, or draws a chain.")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    options = {"method": args.method, "kernel": args.kernel, "draws": args.draws}
    rows = [study(case, args.designs, options) for case in args.cases]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
