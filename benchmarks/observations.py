"""Score noisy runs, cheap runs and gradients, each beside the fit that goes without.

python -m benchmarks.observations [--data FOLDER] [--cases NAME ...]

A case is a folder as for `benchmarks.accuracy`. One with an input "fidelity" or a gradients.csv is fitted with those.
"""

import argparse
import itertools
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfgp as bf
from benchmarks import awkward_data
from benchmarks.accuracy import geometric_mean, real_case, show
from benchmarks.common import scores

NOISY = ["fish_recapture", "assemble_to_order"]
CHEAP = ["matter_power_3hf", "wind_farm"]
SLOPED = {"naca0012": 40, "b777_engine": 30}  # the runs whose gradients are used


def scored(x, y, new, truth, unit=1.0, **options):
    start = time.process_time()
    emulator = bf.fit(x, y, seed=1, **options)
    prediction = emulator.predict(new)
    ends = (prediction.mean, *prediction.interval())
    row = scores(*(np.reshape(np.asarray(values), truth.shape) / unit for values in (truth, *ends)))
    return row | {"cpu_seconds": time.process_time() - start, "problems": len(emulator.diagnostics.problems)}


def forrester_case():
    def fine(x):
        return (6 * x - 2) ** 2 * np.sin(12 * x - 4)

    cheap, dear, new = np.linspace(0, 1, 11), np.array([0, 0.4, 0.6, 1]), np.linspace(0, 1, 201)
    x = pd.DataFrame({"x": np.r_[cheap, dear], "fidelity": [0] * 11 + [1] * 4})
    y = np.r_[0.5 * fine(cheap) + 10 * (cheap - 0.5) - 5, fine(dear)]
    return x, y, pd.DataFrame({"x": new, "fidelity": 1}), fine(new)


def forrester():
    case = forrester_case()
    return {"fidelity": scored(*case, fidelity="fidelity"), "a plain input": scored(*case)}


def cheap_or_not():
    """The interval score over that of the fine runs alone: its geometric mean and its worst, on three designs."""

    def ratio(pair, count, seed):
        x, y, new, truth, options = awkward_data.fidelities(*pair, (40, count))(np.random.default_rng(seed))
        fine = x["mesh"].to_numpy() == 1
        alone = scored(x[fine].drop(columns="mesh"), y[fine], new, truth, space=options["space"])
        return scored(x, y, new, truth, **options)["interval_score"] / alone["interval_score"]

    rows = {name: {} for name in awkward_data.PAIRS}
    for (name, pair), count in itertools.product(awkward_data.PAIRS.items(), (4, 7, 14)):
        ratios = np.array([ratio(pair, count, seed) for seed in (2, 3, 4)])
        rows[name] |= {f"{count} fine": geometric_mean(ratios), f"worst of {count}": ratios.max()}
        rows[name]["over 1.05"] = rows[name].pop("over 1.05", 0) + np.sum(ratios > 1.05)
    return rows


def loud_and_quiet():
    def simulate(x):
        return np.sin(6 * x) + rng.normal(0, 0.02 + 0.6 * x**2)

    rng, rows = np.random.default_rng(0), {}
    designs = {"replicates": np.repeat(np.linspace(0, 1, 25), 4), "no replicates": np.linspace(0, 1, 100)}
    for name, x in designs.items():
        y = simulate(x)
        for end, new in (("quiet", np.linspace(0, 0.2, 2000)), ("loud", np.linspace(0.8, 1, 2000))):
            truth = simulate(new)
            for noise in ("auto", "constant"):
                rows[f"{name}, {end} end, {noise}"] = scored(x, y, new, truth, noise=noise, method="laplace")
    return rows


def many_slopes():
    """200 runs of 50 inputs, whose slopes are too many for the exact matrix."""
    rng, weights = np.random.default_rng(0), 2 / np.arange(1, 51)

    def simulate(x):
        ridge = (x - 0.5) @ weights
        slopes = np.cos(ridge)[:, None] * weights + 2 * weights * (x - 0.3) / 5
        return np.sin(ridge) + (x - 0.3) ** 2 @ weights / 5, slopes

    x, new = rng.random((200, 50)), rng.random((500, 50))
    (y, slopes), truth = simulate(x), simulate(new)[0]
    return {"gradients": scored(x, y, new, truth, gradients=slopes), "values alone": scored(x, y, new, truth)}


def real(folder):
    x, y, new, index, truth, unit = real_case(folder, scaled=folder.name in SLOPED)
    if folder.name in NOISY:
        return {noise: scored(x, y, new, truth, noise=noise) for noise in ("auto", "constant")}
    if folder.name in CHEAP:
        case = x, y, new, truth
        return {
            "fidelity": scored(*case, index=index, fidelity="fidelity"),
            "a plain input": scored(*case, index=index),
        }
    n, outputs = SLOPED[folder.name], pd.read_csv(folder / "outputs.csv")
    case = x[:n], outputs[:n], new, truth, unit
    gradients = pd.read_csv(folder / "gradients.csv")[:n]
    return {"gradients": scored(*case, gradients=gradients), "values alone": scored(*case)}


def main():
    made = {
        function.__name__: function for function in (loud_and_quiet, forrester, cheap_or_not, many_slopes)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of cases")
    parser.add_argument("--cases", nargs="*", default=[*made, *NOISY, *CHEAP, *SLOPED])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.cases:
        if name in made or args.data:
            show(name, pd.DataFrame(made[name]() if name in made else real(args.data / name)).T)


if __name__ == "__main__":
    main()
