"""Maximin Latin hypercubes against SMT's `ese`, and the quality of every method.

python -m benchmarks.designs [--seeds 5] [--sizes 40x4 100x10 500x20]
"""

import argparse

import numpy as np
import pandas as pd

from bayesfgp import design
from bayesfgp.study.design.cube import midpoints
from bayesfgp.study.design.methods import METHODS
from benchmarks.common import timed


def unit_cube(width):
    return {f"x{k + 1}": (0, 1) for k in range(width)}


def against_ese(runs, width, seed):
    """Both searches lower Φ₁₀. SMT's runs lie anywhere in their cells, so they are scored centred too."""
    from smt.sampling_methods import LHS

    space = unit_cube(width)
    ours, our_time = timed(design.create, space, runs, seed=seed)
    theirs, their_time = timed(LHS(xlimits=np.array([[0.0, 1.0]] * width), criterion="ese", seed=seed), runs)
    designs = {"phi": ours, "ese phi": theirs, "ese centred": midpoints(theirs)}
    row = {name: design.quality(x, space).loc["phi_q", "value"] for name, x in designs.items()}
    won = row["phi"] < min(row["ese phi"], row["ese centred"])
    return row | {"share won": float(won), "seconds": our_time, "ese seconds": their_time}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="*", default=["40x4", "100x10", "500x20"], help="runs x inputs")
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()

    _, first = timed(lambda: design.create(unit_cube(2), 5, seed=0))
    print(f"First call, with imports and the loading or compiling of the search: {first:.2f} s\n")
    if args.sizes:
        rows = {
            (size, seed): against_ese(*map(int, size.split("x")), seed)
            for size in args.sizes
            for seed in range(args.seeds)
        }
        table = pd.DataFrame(rows).T.groupby(level=0, sort=False).mean()
        table["time ratio"] = table["seconds"] / table["ese seconds"]
        print(table.round(3).to_string(), end="\n\n")

    space = unit_cube(4)
    print("49 runs of 4 inputs")
    rows = {
        (method, seed): design.quality(design.create(space, 49, method=method, seed=seed), space)["value"]
        for method in METHODS
        for seed in range(args.seeds)
    }
    print(pd.DataFrame(rows).T.groupby(level=0, sort=False).mean().round(4).to_string())


if __name__ == "__main__":
    main()
