"""How often a calibration's 90% intervals hold the truth, and how often it warns of misfit, on synthetic problems.

python -m benchmarks.calibration_coverage [--problems 100] [--biased 25] [--planted 100] [--pairs 40]

"model": θ, the discrepancy and the noise are drawn from the priors. "biased": reality differs from the simulator by a
fixed function that is no draw of the prior. "exact": there is no discrepancy, and the noise is known. Then a misfit is
planted, of 5 sd: a wave of that amplitude, or one wild measurement. "two": only two measurements. Each problem has a
new simulator, design and emulator.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import bayesfgp as bf
from bayesfgp.questions.calibration.options import Described, Stated
from bayesfgp.questions.calibration.posing import pose
from bayesfgp.support.context import Context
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
    posed = pose({"": Described(em._fit, table, True, {})}, Stated(["a", "b"]), Context(0))
    problem, p = posed.parts[0].problem, posed.priors.at(rng.standard_normal((1, posed.priors.size)))[1][0]
    correlation = problem.discrepancy.over_controls(p[problem.slices.lengths], np.column_stack([x, x, x]))
    shape = rng.multivariate_normal(np.zeros(len(x)), correlation, method="eigh")
    return problem.discrepancy_sd(p)[0] * shape, problem.noise_sd(p)[0]


def variants(kind, em, x, rng):
    """Each has a name, the measurements' positions in x, reality less the simulator, their errors, and options."""
    at = np.repeat(np.arange(SETTINGS), REPLICATES)
    errors = rng.standard_normal(len(at))
    if kind in ("model", "two"):
        bias, noise = from_the_priors(em, x, rng)
        own = [0, -1] if kind == "two" else slice(None)
        samplers = ("auto", "nuts") if kind == "two" else ("auto",)
        return [(f"{kind}, {one}", at[own], bias, noise * errors[own], {"sampler": one}) for one in samplers]
    if kind == "biased":
        bias = 0.2 + 0.3 * np.sin(7 * x)
        return [
            (f"biased, discrepancy={on}", at, bias, NOISE * errors, {"discrepancy": on})
            for on in (True, False)
        ]
    known, wave = (
        {"noise": NOISE, "discrepancy": False},
        np.sin(rng.uniform(12, 20) * x + rng.uniform(0, 2 * np.pi)),
    )
    wild = 5 * rng.choice([-1, 1]) * (np.arange(len(at)) == rng.integers(len(at)))
    return [
        ("exact", at, 0 * x, NOISE * errors, known),
        ("a wave of 5 sd", at, 5 * NOISE * wave, NOISE * errors, known),
        ("one value off by 5 sd", at, 0 * x, NOISE * np.where(wild, wild, errors), known),
    ]


def one_problem(kind, seed):
    rng = np.random.default_rng([seed, ["biased", "model", "planted", "two"].index(kind)])
    simulator, theta = random_simulator(rng), rng.random(2)
    runs = bf.design.create(SPACE, RUNS, seed=seed)
    y = simulator(*runs[list(SPACE)].to_numpy().T)
    em = bf.fit(runs, y, space=SPACE, kernel="matern52", method="laplace", draws=8, seed=seed, **STATED)
    x = np.r_[(np.arange(SETTINGS) + rng.random(SETTINGS)) / SETTINGS, rng.random(NEW)]
    for name, at, bias, errors, options in variants(kind, em, x, rng):
        reality = simulator(x, *theta) + bias
        cal = em.calibrate({"x": x[at], "y": reality[at] + errors}, ["a", "b"], seed=seed, **options)
        ends = cal.summary(LEVEL).loc[["a", "b"]]
        lower, upper = (end.values for end in cal.predict(x[SETTINGS:], draws=100).interval(LEVEL))
        yield {
            "truth": name,
            "θ covered": np.mean((ends["lower"] <= theta) & (theta <= ends["upper"])),
            "θ width": np.mean(ends["upper"] - ends["lower"]),
            "reality covered": np.mean((lower <= reality[SETTINGS:]) & (reality[SETTINGS:] <= upper)),
            "misfit": not cal.check().attrs["matches"],
            "diverged": any("diverged" in one for one in cal.diagnostics.problems),
            "other trouble": any("diverged" not in one for one in cal.diagnostics.problems),
            "by NUTS": "by NUTS" in repr(cal),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=100, help="drawn from the model")
    parser.add_argument("--biased", type=int, default=25, help="with a biased simulator")
    parser.add_argument("--planted", type=int, default=100, help="with and without a planted misfit")
    parser.add_argument("--pairs", type=int, default=20, help="with two measurements")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    start = time.process_time()
    counts = {"model": args.problems, "biased": args.biased, "planted": args.planted, "two": args.pairs}
    rows = [row for kind, count in counts.items() for seed in range(count) for row in one_problem(kind, seed)]
    groups = pd.DataFrame(rows).groupby("truth", sort=False)
    errors = groups[["θ covered", "reality covered"]].sem().add_suffix(" ±")
    print(groups.mean().join(errors).round(3).to_string())
    print(f"{(time.process_time() - start) / len(rows):.1f} s of CPU a calibration, with its fit")


if __name__ == "__main__":
    main()
