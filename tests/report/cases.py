"""Small emulators of every kind, each fitted once, for the tests of the plots and the report."""

import warnings
from functools import cache, wraps

import numpy as np
import pandas as pd

import bayesfgp as bf

SCRIPT, BOLD, MATH = "</script><script>alert(1)</script>", "<b>b</b>&amp;", r"$x$ $\oops{$"
T = np.linspace(0, 2, 9)


def case(build):
    @cache
    @wraps(build)
    def built():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bf.EmulatorWarning)
            return build()

    return built


def fit(x, y, **options):
    """One stated model, which is quick. The case `automatic` leaves the choices open."""
    defaults = {"method": "laplace", "draws": 8, "kernel": "matern52", "transform": "none", "seed": 1}
    no_searches = {"support": (None, None), "regimes": False, "noise": "constant", "widen": False}
    return bf.fit(x, y, **defaults | no_searches | options)


def table(runs, names="abc"):
    return bf.design.create(dict.fromkeys(names, (0, 1)), runs, method="halton", seed=1)


@case
def scalar():
    """Its input c is idle."""
    x = table(30)
    return fit(x, {"lift": np.sin(4 * x.a) + 0.5 * x.b**2})


@case
def automatic():
    """All is chosen but the method. It is so smooth that its bands are very narrow."""
    x = table(24, "ab")
    return bf.fit(x, {"lift": 1000 * np.cos(x.a + x.b)}, method="laplace", draws=64, seed=1)


@case
def awkward():
    """Every kind of input, names that look like markup, and an output on the log scale."""
    space = [
        bf.Continuous(MATH, 1e-2, 10, log=True),
        bf.Categorical(SCRIPT, [BOLD, "_plain"]),
        bf.Continuous("angle", 10, 20, when=(SCRIPT, "_plain")),
        bf.Functional("load", 3, order=2, upper=5, weighted=True),
    ]
    x = bf.design.create(space, 24, method="latin", seed=1)
    y = x[MATH] ** 0.3 * np.exp(x["angle"].fillna(5) / 10 + 0.1 * x["load[2]"])
    return fit(x, {"<i>$y$</i>": y}, space=space, transform="log")


@case
def many():
    """200 outputs, of which the first is constant and the second pure noise."""
    x = table(20, "ab")
    y = np.sin(np.outer(x.a, np.linspace(1, 3, 200))) + x.b.to_numpy()[:, None]
    y[:, 0], y[:, 1] = 7, np.random.default_rng(0).normal(size=20)
    return fit(x, pd.DataFrame(y).add_prefix("out"), structure="shared", method="map", draws=None)


@case
def curves():
    """Two curves, cut short in some runs. Stress is constant at first, and then follows a and later b."""
    x = table(20, "ab")
    a, b = x.to_numpy().T[:, :, None]
    y = {"stress": T * (2 - T) * np.sin(2 * a) + T**3 * b / 8, "heat": 1000 * np.cos(b + T)}
    for curve in y.values():
        curve[:3, -2:] = np.nan
    return fit(x, y, index={"time": T}, structure="shared", trend="linear")


@case
def surface():
    x = table(14, "ab")
    a, b = x.to_numpy().T[:, :, None, None]
    y = np.sin(a + T[:4, None]) + b**2 * T
    return fit(x, {"depth": y}, index={"east": T[:4], "north": T}, structure="shared")


@case
def three_runs():
    return fit({"x": [0.0, 0.4, 1.0]}, [1.0, 3.0, 2.0], method="reml", draws=None)


@case
def constant():
    return fit(table(6, "ab"), np.full(6, 2.5))


def calibrated(emulator, field, **options):
    return emulator.calibrate(field, ["b"], chains=2, draws=200, tune=150, emulator_draws=2, **options)


@case
def calibration():
    """Of `curves`, at b = 0.6, with measurements off the grid."""
    a, t = (v.ravel() for v in np.meshgrid([0.2, 0.7], [0.3, 0.9, 1.4, 1.9]))
    stress = t * (2 - t) * np.sin(2 * a) + t**3 * 0.6 / 8 + np.random.default_rng(0).normal(0, 0.02, len(a))
    return calibrated(curves(), {"a": a, "time": t, "stress": stress}, noise=0.02)


@case
def unnamed_calibration():
    """Of curves that came with no names, against a table that has them. Its a and b trade off."""
    x = table(20, "ab")
    emulator = fit(x, np.outer(x.a + x.b, T) + np.outer(x.a, T**2) / 20, index=T, structure="shared")
    field = {"hours": T[1:], "sag": T[1:] + T[1:] ** 2 / 40}
    return emulator.calibrate(field, noise=0.05, discrepancy=False, chains=2, draws=200, emulator_draws=2)
