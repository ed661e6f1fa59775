"""Run every benchmark at a size that takes seconds. The figures mean nothing; it shows that each still works.

python -m benchmarks.smoke [NAME ...]
"""

import argparse
import contextlib
import io
import sys
import tempfile
import time
import traceback
from importlib import import_module
from pathlib import Path

import numpy as np

import bayesfgp as bf

# A benchmark's arguments, where DATA is a folder with one case; or, if it has no small size, a call of its main part.
RUNS = {
    "ablation": "--data DATA --cases ball_drop --steps scales blend",
    "accuracy": "--data DATA --emulators bayesfgp sklearn --functions branin --sizes 5 --designs 1 --splits 1",
    "calibration": "DATA --sets ball_drop",
    "calibration_coverage": "--problems 1 --biased 1 --planted 1 --pairs 0",
    "calibration_exact": "--cases poisson --seeds 1",
    "cluster": "--runs 12 --outputs 2 --workers --fits chains",
    "designs": "--seeds 1 --sizes",
    "every_run": "--runs 60 --neighbours 5 --seeds 1 --questions optimum",
    "export": "--data DATA --method map",
    "fields": "--designs 1 --runs 8 --degrees 2 --truths 0 --nodes --method map",
    "functional_inputs": "--designs 1 --repeats 1 --method map",
    "hierarchy": lambda module: module.problem(np.random.default_rng(0)),
    "honesty": "--functions branin --designs Latin 3-level --method map --awkward margin --repeats 1",
    "hung": "--method map",
    "input_fields": "--cases peak --runs 8 --designs 1 --method map",
    "many_runs": "--runs 30",
    "mixed_inputs": "--seeds 1 --method map --cases waves --smt",
    "observations": "--cases forrester",
    "ops": lambda module: module.gradient(20, 5, bf.structures.Kronecker())(),
    "optimisation": "--problems branin constr --batches 4 --more 4 --seeds 1 --method map",
    "regimes": "--designs 1 --cases disc",
    "releases": lambda module: module.first(),
    "risk": "--problems four_branch --probabilities 1e-4 --designs 1 --small",
    "shapley": "--cases linear_3 --designs 1",
    "sampler": lambda module: module.marginal(np.random.default_rng(0).random((9, 8)), np.arange(9.0)),
    "sobol_coverage": "ishigami:20 --designs 1 --method map",
    "sobol_speed": lambda module: next(module.against_salib("ishigami", 20)),
    "speed": lambda module: module.work(20, 3, 10, 10),
    "study": "--problems damped two_regions branin --seeds 1 --budget 10 --method map --tools study",
    "updates": "DATA",
    "waves": "--simulators mirror --regions box --tools waves --seeds 1 --budget 24 --method map",
    "zhang": "--repeats 1",
}


def write_case(folder):
    ball = bf.load_example("ball_drop")
    folder.mkdir()
    ball.field.to_csv(folder / "field.csv", index=False)
    for name, table in (("inputs", ball.inputs), ("outputs", ball.outputs)):
        table[:20].to_csv(folder / f"{name}.csv", index=False)
        table[20:].to_csv(folder / f"test_{name}.csv", index=False)


def works(name, data):
    """Whether it ran. What it printed is shown only if it did not."""
    printed, start, run = io.StringIO(), time.monotonic(), RUNS[name]
    try:
        with contextlib.redirect_stdout(printed):
            module = import_module(f"benchmarks.{name}")
            if callable(run):
                run(module)
            else:
                sys.argv = [name, *(data if word == "DATA" else word for word in run.split())]
                module.main()
        # The comparison with peers carries on past an emulator that fails.
        assert "failed: " not in printed.getvalue()
    except Exception:
        print(printed.getvalue(), traceback.format_exc(), f"{name} failed", sep="\n")
        return False
    print(f"{name}: {time.monotonic() - start:.0f} s", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    names = parser.parse_args().names or RUNS
    with tempfile.TemporaryDirectory() as data:
        write_case(Path(data, "ball_drop"))
        results = [works(name, data) for name in names]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
