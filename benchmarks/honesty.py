"""Whether 95% bands hold on the designs that engineers use, or else a warning names the cause.

python -m benchmarks.honesty [--functions ...] [--designs ...] [--seed 0] [--awkward ...] [--repeats 3]
"""

import argparse
import itertools
import re
import warnings

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesfgp as bf
from bayesfgp.data.runs.design_check import DesignCheck
from benchmarks import awkward_data
from benchmarks.functions import FUNCTIONS

KINDS = {
    "smooth": ["branin", "friedman", "otl_circuit", "cantilever"],
    "additive": ["additive", "ridges"],
    "kinked": ["kinked_product", "envelope"],
    "resonant": ["ishigami", "oscillator"],
}
# What a warning must say, to count as naming a fault of the design.
CAUSES = {
    "levels": "between the levels",
    "interactions": "cannot show",
    "bunched": "bunched",
    "outside": "extrapolation",
    "rows": "slanted rows",
    "lone": "Only one run",
    "upside down": "taken as the finest",
}
_MOST_GRID_RUNS = 81


def latin(d, rng):
    return qmc.LatinHypercube(d, rng=rng).random(10 * d + 10)


def random(d, rng):
    return rng.random((10 * d + 10, d))


def grid(levels):
    def design(d, rng):
        """The full factorial, or a random part of it."""
        full = np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=d)))
        return full[np.sort(rng.permutation(len(full))[:_MOST_GRID_RUNS])]

    return design


def morris(d, rng):
    """Ten paths on four levels, each of which moves every input once by two thirds of its range."""
    points = []
    for _ in range(10):
        points.append(rng.integers(4, size=d))
        for k in rng.permutation(d):
            points.append(np.where(np.arange(d) == k, (points[-1] + 2) % 4, points[-1]))
    return np.unique(points, axis=0) / 3


def star(d, rng):
    """Eight values of each input in turn, with the others at a base point."""
    base = rng.uniform(0.35, 0.65, d)
    arms = [np.where(np.arange(d) == k, value, base) for k in range(d) for value in np.linspace(0, 1, 8)]
    return np.array([base, *arms])


def clustered(d, rng):
    centres = qmc.LatinHypercube(d, rng=rng).random(4)
    return np.clip(centres[np.arange(10 * d + 10) % 4] + 0.06 * rng.standard_normal((10 * d + 10, d)), 0, 1)


DESIGNS = {
    "Latin": latin,
    "random": random,
    "3-level": grid(3),
    "4-level": grid(4),
    "Morris": morris,
    "star": star,
    "clustered": clustered,
}


def runs_of(name, design, seed):
    """The function, its design, and the points at which it is tested."""
    function, rng = FUNCTIONS[name], np.random.default_rng([seed, len(name)])
    d = len(function.ranges)
    return function, function.from_unit(DESIGNS[design](d, rng)), function.from_unit(rng.random((500, d)))


def judged(x, y, new, truth, **options):
    """The scores of a fit at the new points, and the causes that its warnings name."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bf.EmulatorWarning)
        emulator = bf.fit(x, y, progress=False, **options)
        test = emulator.validate(new, truth)
    said = " ".join(str(one.message) for one in caught)
    return {
        "coverage": test.coverage,
        "score": test.interval_score / np.nanstd(truth),
        "LOO error over true": emulator.loo().rmse / test.rmse,
        "causes": ", ".join(cause for cause, words in CAUSES.items() if re.search(words, said)),
    }


def case(name, design, seed, **options):
    function, x, new = runs_of(name, design, seed)
    row = judged(x, function(x), new, function(new), space=function.ranges, seed=seed, **options)
    return {"function": name, "design": design, **row}


def awkward(name, seed, **options):
    *runs, own = awkward_data.CASES[name](np.random.default_rng(seed))
    row = judged(*runs, seed=seed, **own, **options)
    return {"data": name, "warned": bool(row["causes"]), **row}


def false_alarms(rng, count):
    """The share of sound designs of each kind that draw a warning, when asked about points like their own."""
    kinds = {
        "Latin": lambda n, d: np.r_[qmc.LatinHypercube(d, rng=rng).random(n), rng.random((200, d))],
        "random": lambda n, d: rng.random((n + 200, d)),
    }
    shares = {}
    for kind, make in kinds.items():
        warned = []
        for d in rng.choice([2, 3, 5, 8, 15, 35], count):
            points, space = make(n := rng.integers(5, 11) * d + 10, d), {f"x{k}": (0, 1) for k in range(d)}
            check = DesignCheck(bf.Space(space), points[:n])
            warned.append(bool(check.interactions or check.doubts(points[n:])))
        shares[kind] = float(np.mean(warned))
    return shares


def on_awkward_data(args):
    cases = itertools.product(args.awkward, range(args.seed, args.seed + args.repeats))
    table = pd.DataFrame([awkward(*one, method=args.method) for one in cases])
    columns = {"coverage": ["mean", "min"], "LOO error over true": "median", "warned": "sum"}
    print(f"\nAwkward data\n{table.groupby('data', sort=False).agg(columns).round(2)}")
    print(
        f"Under 0.80 with no warning: {np.sum((table['coverage'] < 0.8) & ~table['warned'])} of {len(table)}"
    )
    print("Sound designs with a warning:", false_alarms(np.random.default_rng(args.seed), 100 * args.repeats))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--functions", nargs="*", default=[name for names in KINDS.values() for name in names]
    )
    parser.add_argument("--designs", nargs="*", default=list(DESIGNS), choices=list(DESIGNS))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--awkward", nargs="*", default=list(awkward_data.CASES), choices=list(awkward_data.CASES)
    )
    parser.add_argument("--repeats", type=int, default=3, help="sets of each kind of awkward data")
    args = parser.parse_args()
    if args.awkward:
        on_awkward_data(args)
    if not args.functions:
        return
    cases = itertools.product(args.functions, args.designs)
    table = pd.DataFrame([case(*one, args.seed, method=args.method) for one in cases])
    warned = table["causes"] != ""
    table["shown"] = table["coverage"].map("{:.2f}".format) + np.where(warned, "*", " ")
    print("Coverage; * marks a warning about the design")
    print(table.pivot(index="function", columns="design", values="shown").loc[args.functions, args.designs])
    print("\nBy design. Scores are medians, over the function's sd")
    medians = table.groupby("design", sort=False)[["score", "LOO error over true"]].median()
    print(medians.join(table.groupby("design")["coverage"].agg(["mean", "min"])).round(3))
    print("\nWarnings:", table[warned].groupby("design")["causes"].agg(lambda c: sorted(set(c))).to_dict())
    print(f"Under 0.80 with no warning: {np.sum((table['coverage'] < 0.8) & ~warned)} of {len(table)}")
    healthy = (table["design"] == "Latin") & table["function"].isin(KINDS["smooth"])
    print(f"Latin designs of smooth functions with a warning: {np.sum(healthy & warned)} of {healthy.sum()}")


if __name__ == "__main__":
    main()
