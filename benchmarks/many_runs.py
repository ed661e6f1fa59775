"""Vecchia's approximation: growth with the runs, and real sets beside GPBoost.

python -m benchmarks.many_runs [--runs 10000 100000] [--cases FOLDER ...]
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfgp as bf
from benchmarks.accuracy import real_case, run, show
from benchmarks.common import isolated, scores, timed
from benchmarks.functions import FUNCTIONS


def every_step(runs):
    """The seconds that each step takes on the robot arm, which stays hard however many runs there are."""
    warnings.simplefilter("ignore")
    function, rng = FUNCTIONS["robot_arm"], np.random.default_rng(0)
    x, new = (function.from_unit(rng.random((count, 8))) for count in (runs, 2000))
    row = {}
    emulator, row["fit"] = timed(bf.fit, x, function(x), seed=1)
    prediction = emulator.predict(new)
    ends, row["predict"] = timed(prediction.interval)
    row["loo"], row["sobol"] = timed(emulator.loo)[1], timed(emulator.sobol)[1]
    with tempfile.TemporaryDirectory() as folder:
        row["save"] = timed(emulator.save, Path(folder, "model.nc"))[1]
        row["report"] = timed(emulator.report, Path(folder, "page.html"))[1]
    return row | scores(function(new), prediction.mean.values, *(end.values for end in ends))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="*", type=int, default=[10_000, 100_000])
    parser.add_argument(
        "--cases", nargs="*", type=Path, default=[], help="folders, as for benchmarks.accuracy"
    )
    args = parser.parse_args()
    for runs in args.runs:
        row, megabytes = isolated(every_step, runs)
        show(f"{runs:,} runs", pd.DataFrame([row | {"peak_mb": megabytes}]))
    for folder in args.cases:
        for name in ("bayesfgp", "gpboost"):
            show(folder.name, run({folder.name: real_case(folder)}, [name]))


if __name__ == "__main__":
    main()
