"""How often a calibration's 90% intervals hold the truth, on synthetic problems.

python -m benchmarks.calibration_coverage [--problems 100]

"model": θ, the discrepancy and the noise are drawn from the priors. "biased": reality differs from the
simulator by a fixed function that is no draw of the prior. Each problem has a new simulator, design and
emulator.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import bayesfgp as bf
from bayesfgp.questions.calibration.field.measurements import read_field
from bayesfgp.questions.calibration.likelihood.priors import make_priors
from bayesfgp.questions.calibration.likelihood.problem import Problem
from benchmarks.common import STATED

SPACE = {"x": (0, 1), "a": (0, 1), "b": (0, 1)}
RUNS, SETTINGS, REPLICATES, NEW = 24, 6, 2, 10
LEVEL, NOISE = 0.9, 0.05


def random_simulator(rng):
    """A smooth function whose two parameters act on different ends of the control's range."""
    c = rng.uniform(0.5, 1.5, 4)
    return lambda x, a, b: (
        np.sin(3 * c[0] * x) + c[1] * np.expm1(a) * x + c[2] * (b + c[3] * a * b) * (1 - x) ** 2
    )


def from_the_priors(em, x, rng):
    """A discrepancy at x and a noise sd.

    The priors' scales come from the emulator and the measured settings.
    """
    table = {"x": x[:SETTINGS], "y": 0.0}  # the priors do not depend on the measured values
    field = read_field(table, em.space, em._layout, [], parameters=["a", "b"])
    problem = Problem(em._posterior, em._layout, field, True, False)
    slices = problem.slices
    p = make_priors(problem, {}).from_logistic(rng.logistic(size=slices.lengths.stop))
    correlation = problem.discrepancy.over_controls(p[slices.lengths], np.column_stack([x, x, x]))
    shape = rng.multivariate_normal(np.zeros(len(x)), correlation, method="eigh")
    return problem.sds(p[slices.discrepancy])[0] * shape, problem.sds(p[slices.noise])[0]


def one_problem(kind, seed):
    rng = np.random.default_rng([seed, kind == "model"])
    simulator, theta = random_simulator(rng), rng.random(2)
    runs = bf.design.create(SPACE, RUNS, seed=seed)
    y = simulator(*runs[list(SPACE)].to_numpy().T)
    em = bf.fit(runs, y, space=SPACE, kernel="matern52", method="laplace", draws=8, seed=seed, **STATED)
    x = np.r_[(np.arange(SETTINGS) + rng.random(SETTINGS)) / SETTINGS, rng.random(NEW)]
    bias, noise = from_the_priors(em, x, rng) if kind == "model" else (0.2 + 0.3 * np.sin(7 * x), NOISE)
    reality = simulator(x, *theta) + bias
    measured = np.repeat(reality[:SETTINGS], REPLICATES) + noise * rng.standard_normal(SETTINGS * REPLICATES)
    field, rows = {"x": np.repeat(x[:SETTINGS], REPLICATES), "y": measured}, []
    for discrepancy in (True,) if kind == "model" else (True, False):
        cal = em.calibrate(
            field, ["a", "b"], discrepancy=discrepancy, chains=2, draws=200, tune=150, seed=seed
        )
        ends = cal.summary(LEVEL).loc[["a", "b"]]
        lower, upper = (end.values for end in cal.predict(x[SETTINGS:], draws=100).interval(LEVEL))
        rows.append(
            {
                "truth": kind,
                "discrepancy": discrepancy,
                "θ covered": np.mean((ends["lower"] <= theta) & (theta <= ends["upper"])),
                "θ width": np.mean(ends["upper"] - ends["lower"]),
                "reality covered": np.mean((lower <= reality[SETTINGS:]) & (reality[SETTINGS:] <= upper)),
                "reality width": np.median(upper - lower),
            }
        )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=100, help="drawn from the model")
    parser.add_argument("--biased", type=int, default=25, help="with a biased simulator")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    start, counts = time.process_time(), {"model": args.problems, "biased": args.biased}
    rows = [row for kind, count in counts.items() for seed in range(count) for row in one_problem(kind, seed)]
    groups = pd.DataFrame(rows).groupby(["truth", "discrepancy"], sort=False)
    errors = groups[["θ covered", "reality covered"]].sem().add_suffix(" ±")
    print(groups.mean().join(errors).round(3).to_string())
    print(f"{(time.process_time() - start) / len(rows):.1f} s of CPU a calibration, with its fit")


if __name__ == "__main__":
    main()
