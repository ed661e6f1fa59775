"""What questions gain from all of very many runs, on a function that 1,500 of them cannot resolve.

python -m benchmarks.every_run [--runs 100000] [--seeds 3]
"""

import argparse
import warnings
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import softmax

import bayesfgp as bf
from benchmarks.accuracy import show
from benchmarks.common import cpu_timed

SPACE = dict.fromkeys("abcd", (0, 1))
NOISE = 0.05
USERS = ("sensitivity.every_run", "calibration.focusing", "optimize.focusing")


def ripples(x):
    a, b, c, d = np.asarray(x).T
    return a / 2 - (c - 0.4) ** 2 + (1 + b) * np.sin(23 * a * d + 17 * c) * np.cos(19 * b * c - 21 * d) / 2


def sobol(emulator, seed):
    """The largest error of a first-order or total index, and the intervals' mean width and coverage."""
    exact = stats.sobol_indices(func=lambda x: ripples(x.T), n=2**18, dists=[stats.uniform()] * 4, rng=0)
    truth, indices = np.r_[exact.first_order, exact.total_order], emulator.sobol(seed=seed)
    draws = np.hstack([one.transpose("draw", "input").values for one in (indices.first, indices.total)])
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    held = np.mean((lower <= truth + 0.001) & (truth - 0.001 <= upper))
    return {"error": np.abs(median - truth).max(), "width": np.mean(upper - lower), "held": held}


def calibration(emulator, seed):
    """Of c and d, from 12 measurements: the medians' error in exact sds, and the intervals' widths over the exact."""
    rng = np.random.default_rng(seed)
    controls, truth = rng.random((12, 2)), rng.uniform(0.1, 0.9, 2)

    def at(theta):
        return ripples(np.dstack(np.broadcast_arrays(*controls.T, *theta.T[:, :, None])).reshape(-1, 4))

    y = at(truth[None]) + rng.normal(0, NOISE, 12)
    grid = (np.indices((1000, 1000)).reshape(2, -1).T + 0.5) / 1000
    weights = softmax(-np.sum((at(grid).reshape(-1, 12) - y) ** 2, axis=1) / (2 * NOISE**2))
    field = pd.DataFrame(controls, columns=["a", "b"]).assign(y=y)
    draws = emulator.calibrate(field, noise=NOISE, discrepancy=False, seed=seed).draws[["c", "d"]].to_numpy()
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {
        "error": np.max(np.abs(np.median(draws, axis=0) - mean) / sd),
        "width": np.mean((upper - lower) / (2 * 1.96 * sd)),
        "held": np.mean((lower < truth) & (truth < upper)),
    }


def optimum(emulator, seed):
    """How far the true value at the answer lies above the least, within a box of half of each range."""
    lower = np.random.default_rng(seed).uniform(0, 0.5, 4)
    box = np.column_stack([lower, lower + 0.5])
    starts = lower + np.random.default_rng(0).random((10**5, 4)) / 2
    least = min(
        optimize.minimize(ripples, x, bounds=box).fun for x in starts[np.argsort(ripples(starts))[:50]]
    )
    best = emulator.optimize("y", bounds=dict(zip(SPACE, map(tuple, box), strict=True)), seed=seed)
    return {"error": ripples(best.inputs[list(SPACE)].to_numpy().ravel()) - least}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--questions", nargs="*", default=["sobol", "calibration", "optimum"])
    parser.add_argument("--neighbours", type=int, help="to use them on fewer runs")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    x = pd.DataFrame(np.random.default_rng(0).random((args.runs, 4)), columns=list(SPACE))
    emulator = bf.fit(
        x, pd.Series(ripples(x), name="y"), space=SPACE, neighbours=args.neighbours or "auto", seed=1
    )
    for question in args.questions:
        rows = {}
        for runs in ("the subset", "every run"):
            with ExitStack() as stack:
                for module in USERS * (runs == "the subset"):
                    stack.enter_context(
                        mock.patch(f"bayesfgp.questions.{module}.lacks_runs", return_value=False)
                    )
                for seed in range(args.seeds):
                    row, seconds = cpu_timed(globals()[question], emulator, seed)
                    rows[runs, seed] = row | {"seconds": seconds}
        show(question, pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
