"""Expected improvement on Branin's function: how many runs after the first ten come within 1% of its minimum.

python -m benchmarks.optimisation [--seeds 10] [--batch 1] [--method laplace] [--transform auto]
"""

import argparse
import time

import pandas as pd

import bayesfgp as bf
from benchmarks.functions import FUNCTIONS

BRANIN, FIRST, MORE = FUNCTIONS["branin"], 10, 30


def study(seed, batch, **options):
    table = bf.design.create(BRANIN.ranges, FIRST, seed=seed)
    emulator = bf.fit(table, BRANIN(table), space=BRANIN.ranges, seed=seed, draws=48, **options)
    best, added, seconds = BRANIN(table).min(), 0, 0.0
    while best > 1.01 * BRANIN.minimum and added + batch <= MORE:
        start = time.process_time()
        table = emulator.suggest(batch)
        seconds += time.process_time() - start
        emulator = emulator.update(table, BRANIN(table))
        best, added = min(best, BRANIN(table).min()), added + batch
    return {
        "more runs": added,
        "% above minimum": 100 * (best / BRANIN.minimum - 1),
        "log scale": emulator._posterior.scales.only.is_curved,
        "CPU seconds a suggestion": seconds / max(added, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--batch", type=int, default=1, help="runs suggested at a time")
    parser.add_argument("--method", default="laplace")
    parser.add_argument("--transform", default="auto")
    args = parser.parse_args()
    options = {"method": args.method, "transform": args.transform}
    table = pd.DataFrame([study(seed, args.batch, **options) for seed in range(args.seeds)])
    print(table.rename_axis("seed").round(2).to_string())
    print(f"Within 1% in {sum(table['% above minimum'] <= 1)} of {args.seeds} seeds")


if __name__ == "__main__":
    main()
