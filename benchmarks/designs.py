"""Maximin Latin hypercubes against SMT's `ese`, the quality of every method, and designs against known answers.

python -m benchmarks.designs [--seeds 5] [--sizes 40x4 100x10 500x20]

With no sizes after --sizes, SMT is not needed, and only the first case of each known answer is run.
"""

import argparse
import time
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.cluster.vq import vq
from scipy.spatial.distance import pdist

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


def create(*arguments, **options):
    start = time.process_time()
    return design.create(*arguments, **options).to_numpy(), time.process_time() - start


def against_lattice(case, seed):
    """The least distance, as a share of the best among all the lattices g·i mod (runs + 1)."""
    runs, width = case
    i = np.arange(1, runs + 1)
    steps = [g for g in range(2, runs // 2 + 1) if np.gcd(g, runs + 1) == 1]
    best = max(pdist(np.outer(i, [1, *g]) % (runs + 1)).min() for g in combinations(steps, width - 1)) / runs
    x, seconds = create(unit_cube(width), runs, seed=seed)
    return {"share": pdist(x).min() / best, "seconds": seconds}


def covering(case, seed):
    """The worst distance from every corner, and from points on the faces and inside, to the nearest run."""
    runs, width = case
    inside = np.random.default_rng(0).uniform(-0.3, 1.3, (50_000, width)).clip(0, 1)
    points = np.vstack([list(product([0, 1], repeat=width)), inside])
    start, _ = create(unit_cube(width), runs, seed=seed)
    x, seconds = create(unit_cube(width), runs, method="minimax", seed=seed)
    return {"maximin": vq(points, start)[1].max(), "minimax": vq(points, x)[1].max(), "seconds": seconds}


def total(width, term="{}"):
    return " + ".join(map(term.format, unit_cube(width)))


# The number of inputs, the constraint, and the exact law of input k (from 1).
REGIONS = {
    "budget, 5": (5, f"{total(5)} <= 1", lambda k: stats.beta(1, 5)),
    "budget, 20": (20, f"{total(20)} <= 1", lambda k: stats.beta(1, 20)),
    "budget, 50": (50, f"{total(50)} <= 1", lambda k: stats.beta(1, 50)),
    "mixture, 20": (20, f"{total(20)} == 1", lambda k: stats.beta(1, 19)),
    "ordered, 15": (15, " <= ".join(unit_cube(15)), lambda k: stats.beta(k, 16 - k)),
    "ball, 20": (20, f"{total(20, '({} - 0.5)^2')} <= 0.25", lambda k: stats.beta(10.5, 10.5)),
    "circle, 2": (2, f"{total(2, '({} - 0.5)^2')} == 0.25", lambda k: stats.arcsine()),
}


def evenness(case, seed):
    """Kolmogorov's distance of 1,000 random runs from the exact law, for the worst input."""
    width, constraint, law = REGIONS[case]
    x, seconds = create(unit_cube(width), 1000, method="random", constraints=constraint, seed=seed)
    worst = max(stats.kstest(column, law(k).cdf).statistic for k, column in enumerate(x.T, 1))
    return {"distance": worst, "independent": stats.kstwo(1000).ppf(0.5 ** (1 / width)), "seconds": seconds}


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

    for study, cases, seeds in [
        (against_lattice, [(12, 2), (30, 2), (100, 2), (300, 2), (60, 3), (200, 3)], args.seeds),
        (covering, [(30, 2), (32, 8), (80, 8), (60, 14)], min(args.seeds, 3)),
        (evenness, list(REGIONS), min(args.seeds, 2)),
    ]:
        chosen = cases if args.sizes else cases[:1]
        rows = {(str(case), seed): study(case, seed) for case in chosen for seed in range(seeds)}
        table = pd.DataFrame(rows).T.groupby(level=0, sort=False).mean()
        print(f"\n{study.__doc__}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
