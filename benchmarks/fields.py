"""Fields: a finite-element plate with a hole, and how a fit grows with the number of nodes.

python -m benchmarks.fields [--designs 3] [--runs 40] [--nodes 100000 1000000] [--method auto]
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import LinearNDInterpolator

import bayesfgp as bf
from benchmarks import plate

SPACING, TESTS = 0.06, 10
SENSORS = pd.DataFrame({"x": [0.4, 1.0, 1.0, 1.3, 1.6, 1.9], "y": [0.2, 0.75, 0.22, 0.6, 0.8, 0.3]})
NOISE = {"stretch": 2e-4, "stress": 0.2}
# Errors are divided by those of straight lines through the same emulator, and through the test runs' own solutions.
RIVALS = ("over lines", "over lines through the truth")


def at_random(count, rng):
    return pd.DataFrame({name: rng.uniform(*ends, count) for name, ends in plate.SPACE.items()})


def solved(meshes, x, degree):
    return [plate.solve(mesh, run, degree) for mesh, run in zip(meshes, x.to_dict("records"), strict=True)]


def stacked(results, nodes=slice(None)):
    return {name: np.array([one[name][nodes] for one in results]) for name in NOISE}


def scored(what, prediction, truth, rivals):
    ends = [prediction.mean, *prediction.interval()]
    for name in NOISE:
        (mean, lower, upper), known = (own.sel(output=name).values for own in ends), truth[name]
        error, *others = (
            np.sqrt(np.nanmean((own - known) ** 2)) for own in (mean, *(one[name] for one in rivals))
        )
        held = np.mean((lower <= known) & (known <= upper))
        yield {
            "test": what,
            "field": name,
            **dict(zip(RIVALS, error / np.array(others), strict=True)),
            "coverage": held,
        }


def by_lines(points, fields, places):
    return {name: LinearNDInterpolator(points, own.T)(places).T for name, own in fields.items()}


def means(em, new):
    return {name: own.values for name, own in em.predict(new).mean.to_dataset("output").items()}


def hidden(x, new, design, degree, options):
    """A quarter of the nodes are kept from the fit. Those on the outer edges stay, so that all lie inside."""
    mesh = plate.mesh(SPACING, design)
    nodes = pd.DataFrame(mesh.p.T, columns=["x", "y"])
    is_inner = (nodes % [2, 1] > 0).all(axis=1).to_numpy()
    is_hidden = is_inner & (np.random.default_rng(design).random(len(nodes)) < 0.25)
    runs, tests = (solved([mesh] * len(own), own, degree) for own in (x, new))
    seen, places = nodes[~is_hidden], nodes[is_hidden]
    em = bf.fit(x, stacked(runs, ~is_hidden), index=seen, **options)
    rivals = [by_lines(seen, own, places) for own in (means(em, new), stacked(tests, ~is_hidden))]
    return scored("hidden nodes", em.predict(new, index=places), stacked(tests, is_hidden), rivals)


def meshed_anew(x, new, design, degree, options):
    """Each run has its own mesh, and the test runs have one more."""
    meshes, other = (
        [plate.mesh(SPACING, [design, k]) for k in range(len(x))],
        plate.mesh(SPACING, design + 100),
    )
    runs, finest = solved(meshes, x, degree), max(meshes, key=lambda mesh: mesh.nvertices)
    with tempfile.TemporaryDirectory() as folder:
        for k, (mesh, fields) in enumerate(zip(meshes, runs, strict=True)):
            plate.write(Path(folder, f"run_{k}.vtu"), mesh, fields)
        em = bf.fit(x, str(Path(folder, "run_*.vtu")), **options)
    nodes, places = (pd.DataFrame(mesh.p.T, columns=["x", "y"]) for mesh in (finest, other))
    carried = [by_lines(mesh.p.T, fields, nodes) for mesh, fields in zip(meshes, runs, strict=True)]
    straight = means(bf.fit(x, stacked(carried), index=nodes, **options), new)
    rivals = [
        by_lines(nodes, own, places) for own in (straight, stacked(solved([finest] * len(new), new, degree)))
    ]
    truth = stacked(solved([other] * len(new), new, degree))
    return em, scored("each run meshed anew", em.predict(new, index=places), truth, rivals)


def calibrated(em, truths, rng):
    """The sensors read a plate that is solved on a far finer mesh, with noise."""
    fine = plate.mesh(SPACING / 2.5, 0)
    for truth, fields in zip(truths.to_dict("records"), solved([fine] * len(truths), truths, 2), strict=True):
        exact = by_lines(fine.p.T, fields, SENSORS)
        sensors = SENSORS.assign(**{name: exact[name] + rng.normal(0, sd, 6) for name, sd in NOISE.items()})
        summary = em.calibrate(sensors, noise=NOISE, seed=1).summary()
        for name, (low, high) in plate.SPACE.items():
            _, lower, upper = summary.loc[name]
            yield {
                "parameter": name,
                "held": lower <= truth[name] <= upper,
                "width": (upper - lower) / (high - low),
            }


def spot(x, points):
    """It moves, and so has many shapes."""
    out, (u, v) = np.empty((len(x), len(points))), points.T
    for row, (a, b, c, d, e) in zip(out, x, strict=True):
        peak = np.exp(-((u - 0.2 - 0.6 * b) ** 2 + (v - 0.3 - 0.4 * c) ** 2) / 0.05)
        row[:] = (1 + a) * peak + np.sin(3 * u * (1 + d)) * v + 0.2 * e * u
    return out


def at_size(nodes, runs, is_logged):
    """In a process of its own, whose greatest memory includes the outputs that it was given."""
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    rng, row = np.random.default_rng(0), {"nodes": nodes, "field": "exp(2 spot)" if is_logged else "spot"}
    points, new = rng.random((nodes, 2)), rng.random((3, 5))
    x = bf.design.create(dict.fromkeys("abcde", (0, 1)), runs, method="latin", seed=1)
    y, truth = spot(x.to_numpy(), points), spot(new, points)
    for values in (*y, *truth) if is_logged else ():
        np.exp(2 * values, out=values)

    def timed(name, work):
        start = time.perf_counter()
        result = work()
        row[f"{name} (s)"] = time.perf_counter() - start
        return result

    em = timed("fit", lambda: bf.fit(x, y, index=pd.DataFrame(points, columns=["x", "y"]), seed=1))
    row["memory (GB)"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    lower, upper = timed("3 bands", em.predict(new).interval)
    row["coverage"] = np.mean((lower.values <= truth) & (truth <= upper.values))
    if nodes <= 100_000:
        timed("Sobol", em.sobol)
        with tempfile.TemporaryDirectory() as folder:
            timed("report", lambda: em.report(Path(folder, "report.html")))
            row["report (MB)"] = Path(folder, "report.html").stat().st_size / 1e6
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=3)
    parser.add_argument("--runs", type=int, default=40, help="of the plate; five times as many at each size")
    parser.add_argument("--nodes", nargs="*", type=int, default=[100_000, 1_000_000])
    parser.add_argument("--degrees", nargs="*", type=int, default=[2, 1], help="of the plate's elements")
    parser.add_argument("--truths", type=int, default=4, help="that are calibrated to, for each design")
    parser.add_argument("--method", default="auto")
    given = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    rows, held, options = [], [], {"space": plate.SPACE, "method": given.method, "seed": 1}
    for design in range(given.designs):
        rng = np.random.default_rng(design)
        x, new = bf.design.create(plate.SPACE, given.runs, seed=design), at_random(TESTS, rng)
        for degree in given.degrees:
            em, anew = meshed_anew(x, new, design, degree, options)
            rows += [
                row | {"elements": f"P{degree}"} for row in (*hidden(x, new, design, degree, options), *anew)
            ]
            held += calibrated(em, at_random(given.truths, rng), rng) if degree == 2 else []
    if rows:
        table = pd.DataFrame(rows).groupby(["test", "elements", "field"])
        print(
            table.agg(dict.fromkeys(RIVALS, ("mean", "max")) | {"coverage": ("mean", "min")})
            .round(2)
            .to_string()
        )
    if held:
        print(pd.DataFrame(held).groupby("parameter", sort=False).mean().round(2).to_string())
    if sizes := [(nodes, 5 * given.runs, is_logged) for nodes in given.nodes for is_logged in (False, True)]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
            rows = [pool.submit(at_size, *size).result() for size in sizes]
        print(pd.DataFrame(rows).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
