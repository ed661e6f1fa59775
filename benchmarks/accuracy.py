"""Score the defaults, and the peers that are installed, on real cases and on standard test functions.

python -m benchmarks.accuracy [--data FOLDER] [--published scores.csv] [--designs 3] [--splits 0]

A case is a folder with inputs.csv, outputs.csv, test_inputs.csv and test_outputs.csv. The published scores have
the columns case, peer, rmse, coverage and interval_score. Where they also say that a case is `scaled`, each output
is divided by its standard deviation over the runs.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

from benchmarks.common import isolated, scores, timed
from benchmarks.functions import FUNCTIONS
from benchmarks.peers import EMULATORS, FOR_MANY_RUNS, Unsuited

STANDARD = [
    "ishigami",
    "friedman",
    "hartmann6",
    "otl_circuit",
    "piston",
    "borehole",
    "robot_arm",
    "wing_weight",
]


def real_case(folder, scaled=False):
    x, y, new, truth = (
        pd.read_csv(folder / f"{name}.csv") for name in ("inputs", "outputs", "test_inputs", "test_outputs")
    )
    index = pd.to_numeric(y.columns, errors="coerce")
    y, index = y.to_numpy(float), None if index.isna().any() else index.to_numpy()
    return x, y, new, index, truth.to_numpy(float), y.std(axis=0) if scaled else 1.0


def split_anew(case, seed):
    """The same case, with as many runs as before drawn at random from its runs and test runs together."""
    x, y, new, index, truth, unit = case
    inputs, outputs = pd.concat([x, new], ignore_index=True), np.vstack([y, truth])
    runs, rest = np.split(np.random.default_rng(seed).permutation(len(inputs)), [len(x)])
    return inputs.iloc[runs], outputs[runs], inputs.iloc[rest], index, outputs[rest], unit


def function_case(name, runs_an_input, seed):
    function = FUNCTIONS[name]
    d = len(function.ranges)
    x = function.from_unit(qmc.LatinHypercube(d, rng=seed).random(runs_an_input * d))
    new = function.from_unit(np.random.default_rng(1000 + seed).random((1000, d)))
    return x, function(x)[:, None], new, None, function(new)[:, None], 1.0


def score_cases(name, cases):
    """One emulator's row for each case. A peer that is absent, unsuited or fails says so."""
    warnings.simplefilter("ignore")
    rows = []
    for *given, truth, unit in cases:
        try:
            prediction, seconds = timed((EMULATORS | FOR_MANY_RUNS)[name], *given)
            rows.append(
                scores(*(np.reshape(a, truth.shape) / unit for a in (truth, *prediction)))
                | {"seconds": seconds}
            )
        except (Unsuited, ImportError) as error:
            rows.append({"remark": "not installed" if isinstance(error, ImportError) else "unsuited"})
        except Exception as error:
            rows.append({"remark": f"failed: {type(error).__name__}"})
    return rows


def run(cases, names):
    """Each emulator works through the cases in a new process, so its first case pays for its imports."""
    rows = []
    for name in names:
        own, megabytes = isolated(score_cases, name, list(cases.values()))
        rows += [
            {"case": case, "peer": name, **row, "peak_mb": megabytes}
            for case, row in zip(cases, own, strict=True)
        ]
    return pd.DataFrame(rows).reindex(
        columns=["case", "peer", "rmse", "coverage", "interval_score", "seconds", "peak_mb", "remark"]
    )


def against_best(table):
    """Our scores over the best peer's, case by case. A ratio above one is a loss."""
    ours, peers = table[table["peer"] == "bayesfgp"].set_index("case"), table[table["peer"] != "bayesfgp"]
    ratios = ours[["rmse", "interval_score"]] / peers.groupby("case")[["rmse", "interval_score"]].min()
    return ratios.add_suffix(" ratio").dropna().join(ours["coverage"])


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format, na_rep='')}", flush=True)


def geometric_mean(values):
    return np.exp(np.mean(np.log(values)))


def over_ours(table):
    """Each package's summary of all the cases, as ratios to ours. Of its ways to fit a case, the best counts."""
    table = table.assign(peer=table["peer"].str.replace(r"_each|\+log", "", regex=True))
    table = table.sort_values("interval_score").drop_duplicates(["case", "peer"])
    ours = table[table["peer"] == "bayesfgp"].set_index("case")
    ratios = {
        name: table[name] / table["case"].map(ours[name].to_dict()) for name in ("rmse", "interval_score")
    }
    totals = dict.fromkeys(ratios, geometric_mean)
    totals |= {"coverage": "mean", "seconds": "median", "peak_mb": "max", "case": "count"}
    return table.assign(**ratios).dropna(subset="rmse").groupby("peer").agg(totals)


def real_data(args):
    folders = sorted(path.parent for path in args.data.glob("*/test_outputs.csv"))
    published = pd.read_csv(args.published) if args.published else pd.DataFrame({"case": []})
    scaled = set(published["case"][published["scaled"]]) if "scaled" in published else set()
    tables = []
    for folder in (folder for folder in folders if not args.cases or folder.name in args.cases):
        case = real_case(folder, folder.name in scaled)
        tables.append(run({folder.name: case}, args.emulators))
        show(folder.name, tables[-1].drop(columns="case").set_index("peer"))
        if args.splits:
            splits = {seed: split_anew(case, seed) for seed in range(100, 100 + args.splits)}
            show(f"{folder.name}, split anew, over ours", over_ours(run(splits, args.emulators)))
    ratios = against_best(pd.concat([*tables, published]))
    show("Against the best peer", ratios)
    print(
        f"Geometric mean of the interval score's ratio: {geometric_mean(ratios['interval_score ratio']):.3f}"
    )


def test_functions(args):
    keys = [
        (name, size, seed) for name in args.functions for size in args.sizes for seed in range(args.designs)
    ]
    table = run({key: function_case(*key) for key in keys}, args.emulators)
    ratios = against_best(table)
    means = {"rmse ratio": geometric_mean, "interval_score ratio": geometric_mean, "coverage": "mean"}
    show(
        "Against the best peer, by function and runs an input",
        ratios.groupby(lambda key: f"{key[0]} {key[1]}d").agg(means),
    )
    show("Each package over all cases, with RMSE and interval score over ours", over_ours(table))
    print(
        f"Cases lost to the best peer on interval score: {(ratios['interval_score ratio'] > 1).sum()} of {len(ratios)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of cases")
    parser.add_argument("--cases", nargs="*", help="only these of its cases")
    parser.add_argument("--published", type=Path, help="scores of further peers")
    parser.add_argument("--emulators", nargs="*", default=list(EMULATORS), choices=list(EMULATORS))
    parser.add_argument("--functions", nargs="*", default=STANDARD, choices=list(FUNCTIONS))
    parser.add_argument("--sizes", nargs="*", type=int, default=[5, 15], help="runs an input")
    parser.add_argument("--designs", type=int, default=3)
    parser.add_argument("--splits", type=int, default=0, help="further, random splits of each real case")
    args = parser.parse_args()
    if args.data:
        real_data(args)
    if args.functions:
        test_functions(args)


if __name__ == "__main__":
    main()
