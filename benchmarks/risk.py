"""Small probabilities beside their true values: from nearly exact emulators, from poor ones, and with added runs.

python -m benchmarks.risk [exact] [poor] [rounds] [shapes] [--problems NAME ...] [--designs N] [--openturns]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesfgp as bf
from bayesfgp.questions.risk.margins import Margins
from bayesfgp.questions.risk.rare import estimate
from bayesfgp.questions.sensitivity.analysis import Analysis
from benchmarks.common import cpu_timed
from benchmarks.risk_problems import PROBLEMS


def by_openturns(problem, limit, seed):
    """Subset simulation on the true function, with 10⁵ points a step: the probability, and the number of calls."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    size = len(problem.sds)
    model = ot.PythonFunction(
        size, 1, func_sample=lambda z: problem.outputs(np.array(z)).max(axis=1)[:, None]
    )
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(size)))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), limit))
    algorithm.setMaximumOuterSampling(100)
    algorithm.setBlockSize(1000)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), model.getEvaluationCallsNumber()


def exact(name, problem, options):
    emulator = problem.fit(problem.runs, 1)
    for truth in options.probabilities or (1e-3, 1e-6, 1e-9):
        limit, found = problem.limit(truth), []
        for seed in range(options.designs or 5):
            arguments = problem.event(limit), problem.distributions
            p, seconds = cpu_timed(emulator.probability, *arguments, seed=seed, **options.size)
            found.append((p.median / truth - 1, p.interval()[0] <= truth <= p.interval()[1], seconds))
        errors, held, seconds = np.transpose(found)
        row = {"problem": name, "truth": truth, "worst error": max(errors, key=abs), "held": held.mean()}
        row |= {"regions": len(p.regions), "seconds": seconds.max()}
        if options.openturns:
            peers = [cpu_timed(by_openturns, problem, limit, seed) for seed in range(len(held))]
            row["OpenTURNS's worst"] = max((one / truth - 1 for (one, _), _ in peers), key=abs)
            row |= {"its calls": peers[0][0][1], "its seconds": max(seconds for _, seconds in peers)}
        yield row


def poor(name, problem, options):
    """Few runs, within 4 sds of the mean. The rarer event lies at or beyond their edge."""
    truths, found = options.probabilities or (1e-3, 1e-6), []
    limits = [problem.limit(truth) for truth in truths]
    for seed in range(options.designs or 20):
        emulator = problem.fit(problem.few, seed, 4)
        for truth, limit in zip(truths, limits, strict=True):
            p = emulator.probability(problem.event(limit), problem.distributions, **options.size)
            lower, upper = np.maximum(p.interval(), 1e-15)
            found.append((lower <= truth <= upper, truth > upper, bool(p._doubts), np.log10(upper / lower)))
    for k, truth in enumerate(truths):
        held, low, warned, decades = np.transpose(found[k :: len(truths)])
        row = {
            "problem": name,
            "runs": problem.few,
            "truth": truth,
            "held": held.mean(),
            "too low": low.mean(),
        }
        yield row | {"warned": warned.mean(), "decades": np.median(decades)}


def rounds(name, problem, options):
    """As many runs again: in four rounds from `suggest`, or in one larger design."""
    truth, found = (options.probabilities or [1e-6])[0], []
    event, batch = problem.event(problem.limit(truth)), problem.few // 4
    for seed in range(options.designs or 5):
        emulator = problem.fit(problem.few, seed, 4)
        for _ in range(4):
            new = emulator.probability(event, problem.distributions, **options.size).suggest(batch)
            emulator = emulator.update(new, problem.simulate(new))
        for how, one in (("suggest", emulator), ("one design", problem.fit(len(emulator.inputs), seed, 4))):
            p = one.probability(event, problem.distributions, **options.size)
            lower, median, upper = np.maximum([p.interval()[0], p.median, p.interval()[1]], 1e-15)
            found.append((how, max(median / truth, truth / median), upper / lower, lower <= truth <= upper))
    table = pd.DataFrame(found, columns=["how", "error factor", "interval's factor", "held"])
    for how, own in table.groupby("how"):
        row = {"problem": name, "runs": len(emulator.inputs), "how": how, **own.iloc[:, 1:3].median()}
        yield row | {"held": own["held"].mean()}


NORMAL = stats.norm()
# By name: the number of standard normals, a margin that is positive in the event, and the event's probability.
SHAPES = {
    "a plane": (50, lambda z: z.sum(axis=1) / 50**0.5 - 6, NORMAL.sf(6)),
    "a plane, yes or no": (20, lambda z: np.sign(z.sum(axis=1) / 20**0.5 - 6), NORMAL.sf(6)),
    "any input high": (20, lambda z: z.max(axis=1) - 5, 20 * NORMAL.sf(5)),
    "any input high, yes or no": (20, lambda z: np.sign(z.max(axis=1) - 5), 20 * NORMAL.sf(5)),
    "all inputs high": (5, lambda z: z.min(axis=1) - 2, NORMAL.sf(2) ** 5),
    "outside a sphere": (20, lambda z: np.linalg.norm(z, axis=1) - 8, stats.chi2.sf(64, 20)),
    "inside a small ball": (
        10,
        lambda z: 0.5 - np.linalg.norm(z - 0.5, axis=1),
        stats.ncx2.cdf(0.25, 10, 2.5),
    ),
    "a thin slab": (5, lambda z: 1e-7 - np.abs(z[:, 0] - 1), 2e-7 * NORMAL.pdf(1)),
    "a slope that misleads": (
        10,
        lambda z: np.maximum(0.1 * (z[:, 0] - 5.5), 5 * (z[:, 1] - 5)),
        NORMAL.sf([5, 5.5]).sum(),
    ),
    "a corner of a cube": (6, lambda z: 0.1 - NORMAL.sf(z).sum(axis=1), 0.1**6 / 720),
}


def shapes(name, shape, options):
    """The search alone. It is given the true margin, and its emulator's outputs are not looked at."""
    size, margin, truth = shape
    space, found = {f"x{k}": (0, 1) for k in range(size)}, []
    design = bf.design.create(space, size + 5, method="latin", seed=1)
    fit = bf.fit(design, design.sum(axis=1), space=space, method="map", kernel="gaussian", seed=1)._fit
    for seed in range(options.designs or 5):
        analysis = Analysis.of(fit, dict.fromkeys(space, NORMAL), None, "output", 1, seed)
        rare = estimate(Margins(analysis, lambda y, x: margin(x)[:, None, None], np.array([np.nan])), 2048)
        found.append((rare.draws.item() / truth - 1, rare.errors[1, 0] / truth))
    errors, stated = np.transpose(found)
    row = {"event": name, "inputs": size, "truth": truth, "worst error": max(errors, key=abs)}
    yield row | {"its stated error": stated[np.argmax(np.abs(errors))]}


def main():
    parts = {"exact": exact, "poor": poor, "rounds": rounds, "shapes": shapes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--problems", nargs="+", choices=[*PROBLEMS, *SHAPES])
    parser.add_argument("--probabilities", nargs="+", type=float)
    parser.add_argument("--designs", type=int, help="designs, or for `exact` seeds")
    parser.add_argument("--openturns", action="store_true")
    parser.add_argument(
        "--small", dest="size", action="store_const", const={"draws": 10, "points": 256}, default={}
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    for part in options.parts:
        cases = SHAPES if part == "shapes" else PROBLEMS
        cases = {name: case for name, case in cases.items() if name in (options.problems or cases)}
        rows = [row for name, case in cases.items() for row in parts[part](name, case, options)]
        print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format), flush=True)


if __name__ == "__main__":
    main()
