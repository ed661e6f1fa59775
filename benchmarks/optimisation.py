"""Expected improvement on Branin's function: how many runs after the first ten come within 1% of its minimum.

python -m benchmarks.optimisation [--seeds 10] [--batch 1] [--refit] [--method laplace] [--transform auto]
"""

import argparse
import time
from functools import partial

import pandas as pd

import bayesfgp as bf
from benchmarks.functions import FUNCTIONS

BRANIN, FIRST, MORE = FUNCTIONS["branin"], 10, 30


def study(seed, batch, refit, **options):
    fit = partial(bf.fit, space=BRANIN.ranges, seed=seed, draws=48, **options)
    table = bf.design.create(BRANIN.ranges, FIRST, seed=seed)
    emulator, chosen_at = fit(table, BRANIN(table)), FIRST
    best, added, seconds = BRANIN(table).min(), 0, 0.0
    while best > 1.01 * BRANIN.minimum and added + batch <= MORE:
        start = time.process_time()
        table = emulator.suggest(batch)
        seconds += time.process_time() - start
        emulator = emulator.update(table, BRANIN(table))
        best, added = min(best, BRANIN(table).min()), added + batch
        if refit and FIRST + added >= 2 * chosen_at:
            emulator, chosen_at = fit(emulator.inputs, emulator.outputs.values), FIRST + added
    return {
        "more runs": added,
        "% above minimum": 100 * (best / BRANIN.minimum - 1),
        "log scale": not emulator._posterior.transform.is_identity,
        "CPU seconds a suggestion": seconds / max(added, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--batch", type=int, default=1, help="runs suggested at a time")
    parser.add_argument("--refit", action="store_true", help="choose the models again when the runs double")
    parser.add_argument("--method", default="laplace")
    parser.add_argument("--transform", default="auto")
    args = parser.parse_args()
    options = {"method": args.method, "transform": args.transform}
    table = pd.DataFrame([study(seed, args.batch, args.refit, **options) for seed in range(args.seeds)])
    print(table.rename_axis("seed").round(2).to_string())
    print(f"Within 1% in {sum(table['% above minimum'] <= 1)} of {args.seeds} seeds")


if __name__ == "__main__":
    main()
