"""The hierarchical structure: simulation-based calibration of its sampler, and what it gains on real cases.

python -m benchmarks.hierarchy [--problems 100] [--data FOLDER --cases heart_cell jules diamond]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesfgp as bf
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.model.hierarchy import BETA, SIGMA2, SPREAD_SD, Level
from benchmarks.accuracy import real_case
from benchmarks.common import STATED, scores, timed

SPACE = bf.Space({"a": (0, 1), "b": (0, 1)})
RUNS, OUTPUTS, NUGGET = 12, 4, 1e-3
# Standardising would make the prior depend on the runs, which calibration forbids.
MODEL = {"structure": bf.structures.Hierarchical(standardise=False), "kernel": "matern52", "nugget": NUGGET}
RANKED, BINS = 99, 10  # draws, thinned so as to be nearly independent


def draw_level(level, shape, rng):
    mean, spread = rng.normal(level.mean, level.sd, shape), level.spread * np.exp(SPREAD_SD * rng.normal())
    return mean, spread, rng.normal(mean, spread, (OUTPUTS, *shape))


def problem(rng):
    """Runs drawn from the prior in plain NumPy, and the values that made them."""
    x = stats.qmc.LatinHypercube(2, rng=rng).random(RUNS)
    lengths = Level.of(next(iter(Covariance.of(bf.kernels.Matern(2.5), SPACE).parameters)))
    (mean, spread, logs), betas = draw_level(lengths, (2,), rng), draw_level(BETA, (), rng)[2]
    variance_mean, _, variances = draw_level(SIGMA2, (), rng)
    y = np.empty((RUNS, OUTPUTS))
    for j in range(OUTPUTS):
        h = np.sqrt(5) * np.abs(x[:, None] - x) / np.exp(logs[j])
        k = np.prod((1 + h + h**2 / 3) * np.exp(-h), axis=2) + NUGGET * np.eye(RUNS)
        y[:, j] = betas[j] + np.exp(variances[j] / 2) * np.linalg.cholesky(k) @ rng.standard_normal(RUNS)
    truth = {
        "log_length_scale_mean": mean[0],
        "log_length_scale_sd": spread,
        "sigma2": np.exp(variances[0]),
        "log_sigma2_mean": variance_mean,
        "beta": betas[0],
    }
    return x, y, truth


def ranks(seed):
    x, y, truth = problem(np.random.default_rng(seed))
    emulator = bf.fit(x, y, space=SPACE, method="nuts", draws=500, chains=2, seed=seed, **MODEL, **STATED)
    posterior, found = emulator.trace["posterior"], {}
    for name, value in truth.items():
        draws = posterior[name].values.reshape(1000, -1)[:: 1000 // RANKED, 0][:RANKED]
        found[name] = int(np.sum(draws < value))
    return found | {"converged": emulator.diagnostics.converged}


def calibration(problems):
    table = pd.DataFrame([ranks(seed) for seed in range(problems)])
    print(f"{table.pop('converged').sum()} of {problems} fits drew no warning. All are counted.")
    for name, own in table.items():
        counts = np.bincount(own * BINS // (RANKED + 1), minlength=BINS)
        print(f"{name:22} {counts}  p = {stats.chisquare(counts).pvalue:.2f}")


def gains(folder):
    x, y, new, _, truth, unit = real_case(folder, scaled=True)
    structures = {
        "independent": "independent",
        "pooled": bf.structures.Independent(pooled=True),
        "hierarchical": "hierarchical",
    }
    rows = {}
    for name, structure in structures.items():
        emulator, seconds = timed(
            bf.fit,
            x,
            y,
            structure=structure,
            kernel="matern52+warp",
            method="laplace",
            draws=32,
            seed=1,
            **STATED,
        )
        prediction = emulator.predict(new)
        rows[name] = scores(
            *(np.asarray(a) / unit for a in (truth, prediction.mean, *prediction.interval()))
        ) | {"seconds": seconds}
    print(f"\n{folder.name}\n{pd.DataFrame(rows).T.to_string(float_format='{:.4g}'.format)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=100)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--cases", nargs="*", default=["heart_cell", "jules", "diamond"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    if args.problems:
        calibration(args.problems)
    for case in args.cases if args.data else ():
        gains(args.data / case)


if __name__ == "__main__":
    main()
