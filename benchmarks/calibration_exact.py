"""Calibration against the exact posterior of a cheap simulator, which is emulated almost exactly.

python -m benchmarks.calibration_exact [--cases NAME ...] [--seeds 3] [--sampler auto]

The exact posterior is by quadrature on a grid. The distance is the total variation between the marginals, in 20 bins
that each hold a twentieth of the exact one.
"""

import argparse
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import bayesfgp as bf

SPACE = {"u": (0, 1), "a": (0, 1), "b": (0, 1)}
U = np.linspace(0.05, 0.95, 12)
BINS = 20
SIMULATORS = {
    "decay": lambda u, a, b: (10 + 30 * a) * np.exp(-(0.5 + 2 * b) * u),
    "wave": lambda u, a, b: 5 * np.sin(3 * u + a) + 4 * b * u,
    "line": lambda u, a, b: 6 * a * u + 3 * b,
    "bowl": lambda u, a, b: 20 * (a - 0.4) ** 2 * (1 + 3 * a) + 2 * b * u,
}


@cache
def emulator(name):
    x = bf.design.create(SPACE, 80, seed=1)
    y = SIMULATORS[name](*x.to_numpy().T)
    return bf.fit(x, {"y": y}, space=SPACE, method="map", kernel="gaussian", transform="none", seed=1)


def grid(count, size):
    """The midpoints of each axis, shaped to broadcast against each other and against the measurements."""
    axis = (np.arange(size) + 0.5) / size
    return [np.expand_dims(axis, [j for j in range(count + 1) if j != k]) for k in range(count)]


def scatter(kind, mean, sd):
    return {
        "normal": lambda: stats.norm(mean, sd),
        "student_t": lambda: stats.t(4, mean, sd),
        "lognormal": lambda: stats.lognorm(sd, scale=mean),
        "poisson": lambda: stats.poisson(mean),
        "negative_binomial": lambda: stats.nbinom(sd**-2, 1 / (1 + mean * sd**2)),
    }[kind]()


def log_density(law, y):
    return law.logpmf(y) if hasattr(law.dist, "pmf") else law.logpdf(y)


def of_a_likelihood(kind, sd, limit=None):
    def case(rng):
        y = scatter(kind, SIMULATORS["decay"](U, 0.6, 0.4), sd).rvs(random_state=rng)
        law, is_low = scatter(kind, SIMULATORS["decay"](U, *grid(2, 400)), sd), y < (limit or -np.inf)
        logs = log_density(law, y)
        if limit:
            logs = np.where(is_low, law.logcdf(limit - 1e-9), logs)
        field = {"u": U, "y": [f"<{limit}" if low else value for low, value in zip(is_low, y, strict=True)]}
        options = {"likelihood": kind, "noise": None if kind == "poisson" else sd, "discrepancy": False}
        return bf.Experiment(emulator("decay"), field, **options), {}, logs.sum(axis=-1)

    return case


def unknown_noise(rng):
    y, axes = rng.normal(SIMULATORS["decay"](U, 0.6, 0.4), 1.5), grid(2, 400)
    logs = -len(U) / 2 * np.log(np.sum((SIMULATORS["decay"](U, *axes) - y) ** 2, axis=-1))
    return bf.Experiment(emulator("decay"), {"u": U, "y": y}, discrepancy=False), {}, logs


def normalisation(rng):
    y, mean = rng.normal(1.1 * SIMULATORS["decay"](U, 0.6, 0.4), 1.0), SIMULATORS["decay"](U, *grid(2, 400))
    factors = stats.norm(1, 0.1).ppf((np.arange(200) + 0.5) / 200)
    each = [-np.sum((factor * mean - y) ** 2, axis=-1) / 2 for factor in factors]
    options = {"noise": 1.0, "systematic": "10%", "discrepancy": False}
    return bf.Experiment(emulator("decay"), {"u": U, "y": y}, **options), {}, np.logaddexp.reduce(each)


def measured(name, rng, truth, axes, sd=0.5):
    y = rng.normal(SIMULATORS[name](U, *truth), sd)
    logs = -np.sum((SIMULATORS[name](U, *axes) - y) ** 2, axis=-1) / (2 * sd**2)
    return bf.Experiment(emulator(name), {"u": U, "y": y}, noise=sd, discrepancy=False), logs


def several(*names):
    def case(rng):
        found = {name: measured(name, rng, (0.6, 0.4), grid(2, 500), 1.0) for name in names}
        return {name: one for name, (one, _) in found.items()}, {}, sum(logs for _, logs in found.values())

    return case


def own_to_each(option):
    def case(rng):
        a, first, second = grid(3, 160)
        found = {"wave": measured("wave", rng, (0.6, 0.3), (a, first), 1.0)}
        found["line"] = measured("line", rng, (0.6, 0.6), (a, second), 1.0)
        logs = sum(own for _, own in found.values())
        if option == "pooled":  # the population's mean is uniform, and its sd is log-logistic
            centre, gap = (first + second)[..., 0] / 2, (first - second)[..., 0]
            each = [
                stats.norm.pdf(gap, 0, sd * np.sqrt(2))
                * np.ptp([stats.norm.cdf(end, centre, sd / np.sqrt(2)) for end in (0, 1)], axis=0)
                for sd in stats.fisk(1 / 0.6, scale=0.1).ppf((np.arange(400) + 0.5) / 400)
            ]
            logs = logs + np.log(np.sum(each, axis=0))
        return {name: one for name, (one, _) in found.items()}, {option: ["b"]}, logs

    return case


def constrained(rng):
    a, b = grid(2, 500)
    one, logs = measured("line", rng, (0.45, 0.5), (a, b), 1.0)
    return one, {"constraints": "a <= b"}, np.where((a <= b)[..., 0], logs, -np.inf)


def two_modes(rng):
    one, logs = measured("bowl", rng, (0.6, 0.4), grid(2, 1500), 0.3)
    return one, {}, logs


CASES = {
    "normal": of_a_likelihood("normal", 1.5),
    "student_t": of_a_likelihood("student_t", 1.5),
    "lognormal": of_a_likelihood("lognormal", 0.15),
    "poisson": of_a_likelihood("poisson", 1.0),
    "negative_binomial": of_a_likelihood("negative_binomial", 0.3),
    "censored": of_a_likelihood("normal", 1.5, limit=14),
    "censored_counts": of_a_likelihood("poisson", 1.0, limit=14),
    "unknown_noise": unknown_noise,
    "normalisation": normalisation,
    "constraint": constrained,
    "two_experiments": several("decay", "wave"),
    "three_experiments": several("decay", "wave", "line"),
    "separate": own_to_each("separate"),
    "pooled": own_to_each("pooled"),
    "two_modes": two_modes,
}


def distance(draws, masses):
    """The total variation from a marginal with these masses in equal cells of [0, 1]."""
    shares = np.interp(draws, np.linspace(0, 1, len(masses) + 1), np.r_[0, np.cumsum(masses)])
    return np.abs(np.histogram(shares, BINS, (0, 1))[0] / len(draws) - 1 / BINS).sum() / 2


def trial(name, seed, sampler="auto"):
    experiments, options, logs = CASES[name](np.random.default_rng(seed))
    start = time.process_time()
    cal = bf.calibrate(experiments, ["a", "b"], sampler=sampler, seed=seed, **options)
    seconds, masses = time.process_time() - start, np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    marginals = [np.moveaxis(masses, k, 0).reshape(len(masses), -1).sum(axis=1) for k in range(masses.ndim)]
    worst = max(
        distance(cal.draws[own], marginal) for own, marginal in zip(cal.parameters, marginals, strict=True)
    )
    return {
        "case": name,
        "distance": worst,
        "CPU": seconds,
        "mass below a = 0.4": marginals[0][: len(masses) * 2 // 5].sum(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--sampler", default="auto")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    table = pd.DataFrame(
        trial(name, seed, args.sampler) for name in args.cases for seed in range(1, args.seeds + 1)
    )
    summary = table.groupby("case", sort=False).agg({"distance": ["mean", "max"], "CPU": "median"})
    print(summary.round(3).to_string())
    if "two_modes" in args.cases:
        print(
            "The mass of one of the two modes:",
            table.query("case == 'two_modes'").iloc[:, -1].round(2).tolist(),
        )


if __name__ == "__main__":
    main()
