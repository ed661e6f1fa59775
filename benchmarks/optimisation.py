"""Optima and Pareto fronts, beside BoTorch's from the same first design and the same number of runs.

python -m benchmarks.optimisation [--tools bayesfgp botorch] [--problems branin zdt1] [--batches 1 4] [--seeds 3]

With `--keep FILE`, each finished study is added to that file, and those already in it are not made again.
"""

import argparse
import itertools
import json
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

from benchmarks.functions import FUNCTIONS


@dataclass(frozen=True)
class Problem:
    """`formula` takes an array for each input in [0, 1]. It gives what to minimise, then what must not be positive.

    `target` holds the minimum, or for a front the point from which its hypervolume is measured.
    """

    formula: Callable[..., list[np.ndarray]]
    inputs: int
    target: tuple[float, ...]

    def __call__(self, u):
        return np.column_stack(self.formula(*u.T))

    def feasible(self, y):
        """The objectives of the runs that meet the constraints."""
        return y[np.all(y[:, len(self.target) :] <= 0, axis=1), : len(self.target)]


def _standard(name):
    return lambda *u: [FUNCTIONS[name](FUNCTIONS[name].from_unit(np.column_stack(u)))]


def _camel(a, b):
    a, b = 6 * a - 3, 4 * b - 2
    return [(4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2]


def _rosenbrock(*u):
    x = 4 * np.array(u) - 2
    return [np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2, axis=0)]


def _gramacy(a, b):
    return [a + b, 1.5 - a - 2 * b - np.sin(2 * np.pi * (a**2 - 2 * b)) / 2, a**2 + b**2 - 1.5]


def _branin_currin(a, b):
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return [*_standard("branin")(a, b), -np.expm1(-0.5 / np.maximum(b, 1e-9)) * ratio]


def _zdt1(a, *rest):
    g = 1 + 9 * np.mean(rest, axis=0)
    return [a, g - np.sqrt(a * g)]


def _constr(a, b):
    a, b = 0.1 + 0.9 * a, 5 * b
    return [a, (1 + b) / a, 6 - b - 9 * a, 1 + b - 9 * a]


def _dtlz2(a, b, *rest):
    radius, a, b = 1 + np.sum((np.array(rest) - 0.5) ** 2, axis=0), np.pi / 2 * a, np.pi / 2 * b
    return [radius * np.cos(a) * np.cos(b), radius * np.cos(a) * np.sin(b), radius * np.sin(a)]


PROBLEMS = {
    "branin": Problem(_standard("branin"), 2, (FUNCTIONS["branin"].minimum,)),
    "camel": Problem(_camel, 2, (-1.0316285,)),
    "gramacy": Problem(_gramacy, 2, (0.599788,)),
    "rosenbrock": Problem(_rosenbrock, 4, (0.0,)),
    "hartmann6": Problem(_standard("hartmann6"), 6, (FUNCTIONS["hartmann6"].minimum,)),
    "branin_currin": Problem(_branin_currin, 2, (18, 6)),
    "constr": Problem(_constr, 2, (1.1, 10)),
    "zdt1": Problem(_zdt1, 4, (1.1, 1.1)),
    "dtlz2": Problem(_dtlz2, 4, (1.1, 1.1, 1.1)),
}


def with_bayesfgp(problem, u, batch, seed, method):
    """Yields each batch, and is then sent its outputs."""
    import bayesfgp as bf

    y, count = problem(u), len(problem.target)
    space, names = {f"x{k}": (0, 1) for k in range(problem.inputs)}, [f"y{k}" for k in range(y.shape[1])]
    inputs, outputs = pd.DataFrame(u, columns=list(space)), pd.DataFrame(y, columns=names)
    emulator = bf.fit(inputs, outputs, space=space, method=method, draws=48, seed=seed)
    objective, constraints = names[:count] if count > 1 else names[0], [f"{y} <= 0" for y in names[count:]]
    while True:
        table = emulator.suggest(batch, objective=objective, constraints=constraints)
        emulator = emulator.update(table, pd.DataFrame((yield table.to_numpy()), columns=names))


def with_botorch(problem, u, batch, seed, _):
    """Its default process, with qLogNEI or qLogNEHVI. It is told the point from which a front will be measured."""
    import torch
    from botorch.acquisition import qLogNoisyExpectedImprovement
    from botorch.acquisition.multi_objective import IdentityMCMultiOutputObjective
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.acquisition.objective import GenericMCObjective
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    x, y, count = torch.tensor(u), -torch.tensor(problem(u)), len(problem.target)  # it maximises
    bounds = torch.tensor([[0.0], [1.0]], dtype=x.dtype).repeat(1, problem.inputs)
    constraints = [lambda z, k=k: -z[..., k] for k in range(count, y.shape[1])] or None
    while True:
        model = SingleTaskGP(x, y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        shared = {"X_baseline": x, "constraints": constraints, "prune_baseline": True}
        shared["sampler"] = SobolQMCNormalSampler(torch.Size([128]))
        if count == 1:
            first = GenericMCObjective(lambda z, X=None: z[..., 0])
            gain = qLogNoisyExpectedImprovement(model, objective=first, **shared)
        else:
            some, corner = IdentityMCMultiOutputObjective(list(range(count))), [-v for v in problem.target]
            gain = qLogNoisyExpectedHypervolumeImprovement(model, corner, objective=some, **shared)
        new = optimize_acqf(gain, bounds, batch, num_restarts=8, raw_samples=512, sequential=True)[0]
        x, y = torch.cat([x, new]), torch.cat([y, -torch.tensor((yield new.numpy()))])


TOOLS = {"bayesfgp": with_bayesfgp, "botorch": with_botorch}


def study(tool, name, batch, seed, more, method):
    """The outputs of 2d + 4 first runs and of `more` chosen ones, and the CPU seconds that it all took."""
    problem, start = PROBLEMS[name], time.process_time()
    u = qmc.LatinHypercube(problem.inputs, optimization="random-cd", rng=seed).random(2 * problem.inputs + 4)
    batches, y, new = TOOLS[tool](problem, u, batch, seed, method), problem(u), None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(more // batch):
            new = problem(batches.send(new))
            y = np.vstack([y, new])
    return {"outputs": y.tolist(), "seconds": time.process_time() - start}


def hypervolume(y, corner):
    """The volume below the corner that the points dominate, slice by slice."""
    y = y[np.all(y < corner, axis=1)]
    y = y[np.argsort(y[:, -1])]
    heights = np.diff(np.r_[y[:, -1], corner[-1]])
    if len(corner) == 2:
        return heights @ (corner[0] - np.minimum.accumulate(y[:, 0]))
    return sum(height * hypervolume(y[: k + 1, :-1], corner[:-1]) for k, height in enumerate(heights))


def whole_volume(name):
    """That of the true front. Sobol points that are pushed onto the faces come within 0.2% of it in two inputs."""
    if exact := {"zdt1": 1.1**2 - 1 / 3, "dtlz2": 1.1**3 - np.pi / 6}.get(name):
        return exact
    problem = PROBLEMS[name]
    u = np.clip(1.2 * qmc.Sobol(problem.inputs, rng=0).random(2**20) - 0.1, 0, 1)
    return hypervolume(problem.feasible(problem(u)), problem.target)


def losses(name, studies):
    """How far the best run is above the minimum; or the percentage of the front's hypervolume that the runs lack."""
    problem = PROBLEMS[name]
    found = [problem.feasible(np.array(outputs)) for outputs in studies]
    if len(problem.target) == 1:
        return [np.min(y, initial=np.inf) - problem.target[0] for y in found]
    return 100 - 100 * np.array([hypervolume(y, problem.target) for y in found]) / whole_volume(name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=["bayesfgp"])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--batches", nargs="+", type=int, default=[1, 4], help="runs suggested at a time")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--more", type=int, default=20, help="runs after the first design")
    parser.add_argument("--method", default="laplace")
    parser.add_argument("--keep", type=Path)
    args, rows = parser.parse_args(), []
    for seed, name, batch, tool in itertools.product(
        range(args.seeds), args.problems, args.batches, args.tools
    ):
        case = {"tool": tool, "name": name, "batch": batch, "seed": seed, "more": args.more}
        case["method"] = args.method if tool == "bayesfgp" else None
        kept = map(json.loads, args.keep.read_text().splitlines()) if args.keep and args.keep.exists() else []
        if not (row := next((one for one in kept if case.items() <= one.items()), None)):
            row = case | study(**case)
            if args.keep:
                with args.keep.open("a") as file:
                    print(json.dumps(row), file=file)
        rows.append(row)
    table = pd.DataFrame(rows)
    table["loss"] = (
        table.groupby("name")["outputs"].transform(lambda own: losses(own.name, own)).astype(float)
    )
    summary = table.groupby(["name", "batch", "tool"], sort=False).agg(
        median=("loss", "median"), least=("loss", "min"), most=("loss", "max"), seconds=("seconds", "mean")
    )
    print(summary.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
