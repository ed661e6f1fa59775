"""The time of Sobol indices against SALib on the same posterior draws, and on a long curve."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample
from scipy.stats import qmc

import bayesfgp as bf
from bayesfgp.questions.sensitivity.analysis import Analysis
from benchmarks.common import STATED, cpu_timed
from benchmarks.functions import FUNCTIONS

CASES = {"ishigami": 100, "borehole": 80, "wing_weight": 100}
FIT = {"method": "laplace", "draws": 100, "seed": 1, "progress": False, **STATED}
TOLERANCE, COMPARED = 0.005, 4


def by_salib(paths, x, problem):
    """The indices (2, paths, d), without the bootstrap that SALib runs by default."""
    values = np.concatenate([paths(part) for part in np.array_split(x, -(-len(x) // 1000))])[:, :, 0]
    found = [analyze(problem, y, calc_second_order=False, num_resamples=2) for y in values.T]
    return np.array([[each[name] for each in found] for name in ("S1", "ST")])


def against_salib(name, runs):
    """SALib's sample doubles until a draw's largest error averages `TOLERANCE`, on the first few batches."""
    function, d = FUNCTIONS[name], len(FUNCTIONS[name].ranges)
    x = function.from_unit(qmc.LatinHypercube(d, rng=0).random(runs))
    emulator = bf.fit(x, function(x), space=function.ranges, kernel="matern52", **FIT)
    problem = {"num_vars": d, "names": list(function.ranges), "bounds": [[0, 1]] * d}
    emulator.sobol(draws=1)  # loads the compiled kernels
    analysis = Analysis.of(emulator._fit, None, None, "output", None, None)
    for estimate in ("plugin", "draws"):
        indices, ours = cpu_timed(emulator.sobol, estimate=estimate)
        batches = analysis.batches()[:COMPARED]
        paths = [analysis.paths(b) if estimate == "draws" else analysis.mean(b) for b in batches]
        count = sum(each.count for each in paths)
        exact = np.array([indices.first[:count], indices.total[:count]])
        for size in 2 ** np.arange(8, 17):
            designs = [sample(problem, int(size), calc_second_order=False, seed=k) for k in range(COMPARED)]
            found, seconds = zip(
                *(cpu_timed(by_salib, *pair, problem) for pair in zip(paths, designs, strict=True)),
                strict=True,
            )
            if np.abs(np.concatenate(found, axis=1) - exact).max(axis=(0, 2)).mean() <= TOLERANCE:
                break
        theirs = sum(seconds) * len(indices.first) / count
        yield name, estimate, len(indices.first), size, ours, theirs, theirs / ours


def on_curves(folder):
    """Seconds for each question about the runs in a folder."""
    for structure in ("basis", "kronecker"):
        files = folder / "inputs.csv", folder / "outputs.csv"
        emulator = bf.fit(*files, kernel="matern52+warp", structure=structure, **FIT)
        calls = emulator.sobol, emulator.effects, emulator.propagate
        yield (
            structure,
            *(cpu_timed(call)[1] for call in calls),
            cpu_timed(emulator.sobol, functional="min")[1],
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="The folder that holds sicopolis.")
    args = parser.parse_args()
    show = {"index": False, "float_format": "{:.3g}".format}
    rows = [row for case in CASES.items() for row in against_salib(*case)]
    columns = ["function", "estimate", "draws", "SALib's N", "seconds", "SALib's", "ratio"]
    print(pd.DataFrame(rows, columns=columns).to_string(**show))
    if args.data:
        columns = ["structure", "sobol", "effects", "propagate", "sobol of the minimum"]
        print(pd.DataFrame(on_curves(args.data / "sicopolis"), columns=columns).to_string(**show))


if __name__ == "__main__":
    main()
