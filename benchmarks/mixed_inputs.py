"""Continuous and categorical inputs together, against SMT's mixed kriging: RMSE over the output's sd.

python -m benchmarks.mixed_inputs [--seeds 5] [--method laplace]
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayesfgp as bf
from benchmarks.functions import FUNCTIONS

LEVELS = ["a", "b", "c"]


def waves(x):
    """Three curves, of which the second is nearly the opposite of the others."""
    speed, sign = np.array([6.8, 7.0, 7.2])[x[:, 1].astype(int)], np.where(x[:, 1] == 1, -1, 1)
    return sign * np.cos(speed * np.pi * x[:, 0] / 2)


def with_levels(name, count):
    """A standard function whose last `count` inputs take three values, under labels that hide their order."""
    function = FUNCTIONS[name]

    def simulator(x):
        u = x.copy()
        u[:, -count:] = np.array([0.5, 1.0, 0.0])[x[:, -count:].astype(int)]
        return function(function.from_unit(u))

    return simulator, len(function.ranges) - count, count


# The simulator, its numbers of continuous and of categorical inputs, and the number of runs.
CASES = {
    "waves": (waves, 1, 1, 18),
    "branin": (*with_levels("branin", 1), 18),
    "otl_circuit": (*with_levels("otl_circuit", 2), 36),
}


def ours(correlation, method, space, x, y, test, seed):
    items = [replace(i, correlation=correlation) if isinstance(i, bf.Categorical) else i for i in space]
    emulator = bf.fit(space.decode(x), y, space=items, method=method, draws=48, seed=seed)
    return emulator.predict(space.decode(test)).mean.values


def smt(kernel, space, x, y, test, seed):
    from smt.applications.mixed_integer import MixedIntegerKrigingModel
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    variables = [
        CategoricalVariable(LEVELS) if isinstance(i, bf.Categorical) else FloatVariable(0, 1) for i in space
    ]
    options = {"categorical_kernel": MixIntKernelType[kernel], "hyper_opt": "Cobyla", "print_global": False}
    model = MixedIntegerKrigingModel(surrogate=KRG(design_space=DesignSpace(variables), seed=seed, **options))
    model.set_training_values(x, y)
    model.train()
    return model.predict_values(test).ravel()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--method", default="laplace")
    parser.add_argument("--cases", nargs="*", default=list(CASES), choices=list(CASES))
    parser.add_argument("--smt", nargs="*", default=["GOWER", "HOMO_HSPHERE"], help="its categorical kernels")
    args = parser.parse_args()
    models = {name: partial(ours, name, args.method) for name in ("exchangeable", "mcmillan", "full")}
    models |= {f"SMT {kernel}": partial(smt, kernel) for kernel in args.smt}
    for case in args.cases:
        simulator, numbers, factors, runs = CASES[case]
        space = bf.Space(
            {f"x{k}": (0, 1) for k in range(numbers)} | {f"c{k}": LEVELS for k in range(factors)}
        )
        test, rows = space.from_uniform(np.random.default_rng(1000).random((500, space.width))), {}
        for seed in range(args.seeds):
            x = space.encode(bf.design.create(space, runs, seed=seed))
            for name, model in models.items():
                start = time.process_time()
                error = model(space, x, simulator(x), test, seed) - simulator(test)
                relative = np.sqrt(np.mean(error**2)) / simulator(test).std()
                rows[name, seed] = {"error": relative, "CPU seconds": time.process_time() - start}
        table = pd.DataFrame(rows).T.groupby(level=0, sort=False)
        summary = table.agg({"error": ["mean", "median"], "CPU seconds": "median"})
        print(f"{case}, {runs} runs\n{summary.to_string(float_format='{:.3g}'.format)}\n", flush=True)


if __name__ == "__main__":
    main()
