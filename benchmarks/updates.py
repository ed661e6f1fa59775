"""The processor time and the score of `update` with a twentieth more runs, beside a fresh fit of them all.

python -m benchmarks.updates DATA [--cases NAME ...]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfgp as bf
from benchmarks.accuracy import geometric_mean, real_case, show
from benchmarks.common import cpu_timed, scores

_MOST_RUNS = 400


def compare(folder):
    x, y, new, index, truth, _ = real_case(folder)
    added = np.random.default_rng(0).permutation(len(x)) < max(len(x) // 20, 2)
    fresh, fitting = cpu_timed(bf.fit, x, y, index=index, seed=1, cores=1)
    earlier = bf.fit(x[~added], y[~added], space=fresh.space, index=index, seed=1, cores=1)
    updated, updating = cpu_timed(earlier.update, x[added], y[added], cores=1)
    unit, found = np.nanstd(y, axis=0) + 1e-300 if index is None else 1.0, []
    for prediction in (fresh.predict(new), updated.predict(new)):
        ends = (truth, prediction.mean, *prediction.interval())
        found.append(
            scores(*(np.reshape(np.asarray(one), truth.shape) / unit for one in ends))["interval_score"]
        )
    return {"fit": fitting, "update": updating, "time": updating / fitting, "score": found[1] / found[0]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", nargs="*")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    folders = sorted(path.parent for path in args.data.glob("*/test_outputs.csv"))
    tables = {one.name: pd.read_csv(one / "inputs.csv") for one in folders}
    cases = args.cases or [name for name, x in tables.items() if len(x) <= _MOST_RUNS and "fidelity" not in x]
    ball = bf.load_example("ball_drop")
    bf.fit(ball.inputs, ball.outputs, seed=1)  # loads the compiled code
    table = pd.DataFrame({name: compare(args.data / name) for name in cases}).T
    show("Seconds, and the update's time and interval score over the fresh fit's", table)
    print(
        f"Geometric means: time {geometric_mean(table['time']):.2f}, score {geometric_mean(table['score']):.2f}"
    )


if __name__ == "__main__":
    main()
