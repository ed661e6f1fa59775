"""Start-up, REML beside libKriging, growth with size, and the largest jobs.

python -m benchmarks.speed [startup] [reml] [growth] [point] [million] [large]
"""

import argparse
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import bayesfgp as bf
from benchmarks.accuracy import function_case
from benchmarks.common import STATED, best_times, isolated, timed
from benchmarks.hung import residual_stress


def borehole(runs):
    x, y, new, _, truth, _ = function_case("borehole", runs // 8 + 1, 0)
    return x[:runs], y[:runs, 0], new, truth[:, 0]


def startup():
    x, y, new, _ = borehole(40)
    with tempfile.TemporaryDirectory() as folder:
        model, points = Path(folder, "model.nc"), Path(folder, "new.csv")
        emulator = bf.fit(x, y, method="laplace", seed=1)
        emulator.save(model)
        np.savetxt(points, new[:10], delimiter=",", header=",".join(emulator.space.names), comments="")
        lines = [
            ["-c", "import pymc"],
            ["-m", "bayesfgp", "--help"],
            ["-m", "bayesfgp", "predict", model, points],
        ]
        pymc, helping, predicting = best_times(
            *(
                partial(subprocess.run, [sys.executable, *line], capture_output=True, check=True)
                for line in lines
            )
        )
    print(
        f"import pymc {pymc:.2f} s; over that, --help {helping / pymc:.2f} and predict {predicting / pymc:.2f}"
    )


def reml():
    from pylibkriging import Kriging

    for runs in (100, 1000):
        x, y, new, truth = borehole(runs)
        lower, span = x.min(axis=0), np.ptp(x, axis=0)
        ours, theirs = (
            partial(bf.fit, x, y, method="reml", seed=1),
            partial(Kriging, y, np.array((x - lower) / span, order="F"), "matern5_2"),
        )
        own, peer = best_times(ours, theirs) if runs < 500 else (timed(ours)[1], timed(theirs)[1])
        means = (
            ours().predict(new).mean.values,
            theirs().predict(np.array((new - lower) / span, order="F"), True, False, False)[0].ravel(),
        )
        errors = [np.sqrt(np.mean((mean - truth) ** 2)) for mean in means]
        print(
            f"REML at {runs} runs: {own:.3f} s, libKriging {peer:.3f} s, ratio {own / peer:.2f}; "
            f"RMSE {errors[0]:.3g} and {errors[1]:.3g}",
            flush=True,
        )


def work(runs=100, outputs=50, inputs=10, points=1000):
    """The seconds and MB of a fit at the mode, and of a prediction with bands."""
    rng = np.random.default_rng(0)
    x, new = rng.random((runs, inputs)), rng.random((points, inputs))
    y = residual_stress(x[:, :10], np.linspace(0, 1, outputs))
    fit = partial(
        bf.fit, x, y, structure="shared", kernel="matern52", method="map", starts=1, seed=1, **STATED
    )
    emulator, results = fit(), []
    for step in (fit, lambda: emulator.predict(new).interval()):
        seconds = min(timed(step)[1] for _ in range(2))
        tracemalloc.start()
        step()
        results += [seconds, tracemalloc.get_traced_memory()[1] / 2**20]
        tracemalloc.stop()
    return np.array(results)


def growth():
    base = work()
    print("ten times the   fit: time  memory   prediction: time  memory")
    for name, size in [("runs", 1000), ("outputs", 500), ("inputs", 100), ("points", 10_000)]:
        print(
            f"{name:15}" + "{:10.1f}{:8.1f}{:19.1f}{:8.1f}".format(*work(**{name: size}) / base), flush=True
        )


def million_points():
    """An emulator of 80 runs, and where to predict."""
    x, y, *_ = borehole(80)
    new = x.min(axis=0) + np.ptp(x, axis=0) * np.random.default_rng(0).random((10**6, 8))
    return bf.fit(x, y, method="laplace", seed=1), new


def _million():
    emulator, new = million_points()
    few, seconds = timed((prediction := emulator.predict(new)).interval)
    every, longer = timed(emulator.predict(new, draws=1000).interval)
    gaps = np.abs(np.array(few) - every) / np.diff(every, axis=0)
    return (
        f"{seconds:.0f} s, and {longer:.0f} s from all the draws. The ends differ by {np.sqrt(np.mean(gaps**2)):.1%} "
        f"of the width, and {np.mean(gaps < 0.02):.0%} of them by under 2%. {prediction.notes}"
    )


def million():
    print("Bands at a million points from 80 runs: {}; peak {:.0f} MB".format(*isolated(_million)))


def point():
    rng = np.random.default_rng(0)
    x = rng.random((200, 10))
    emulator = bf.fit(x, residual_stress(x, np.linspace(0, 1, 3)), method="laplace", seed=1)
    mean, both = emulator.function(), emulator.function(variance=True)
    points = rng.uniform(0.1, 0.9, (200, 10))
    times = best_times(
        lambda: [mean(one) for one in points],
        lambda: [both(one) for one in points],
        lambda: [emulator.predict(one[None]).mean for one in points[:20]],
    )
    each = 1000 * np.array(times) / [200, 200, 20]
    print("One point: the function {:.2f} ms, with the variance {:.2f}, predict {:.0f}".format(*each), both)


def _large():
    x, y, new, truth = borehole(2000)
    emulator, seconds = timed(bf.fit, x, y, seed=1)
    return f"{seconds:.0f} s by {emulator.method}; {emulator.validate(new, truth)}"


def large():
    print("The default fit of 2,000 runs: {}, peak {:.0f} MB".format(*isolated(_large)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = [startup, reml, growth, point, million, large]
    parser.add_argument("parts", nargs="*")
    chosen = parser.parse_args().parts
    for part in parts:
        if not chosen or part.__name__ in chosen:
            part()


if __name__ == "__main__":
    main()
