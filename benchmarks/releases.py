"""The times of fits, calibrations, bands and first runs, beside another copy of the package.

python -m benchmarks.releases OTHER DATA [--parts fits calibrations bands first] [--cases NAME ...]

OTHER is a folder that holds that copy's `bayesfgp`. The two work at the same time, on a core each. For
the first runs after installing, they take turns on all the cores, and it is the time on the clock that counts.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import geometric_mean, real_case, show
from benchmarks.common import cpu_timed, timed
from benchmarks.speed import million_points

ROOT = Path(__file__).parents[1]
_MOST_RUNS = 1000


def first(*_):
    """A small fit and calibration. Without caches they are the first after installing; otherwise they warm up."""
    import bayesfgp as bf

    x = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["a", "b"])
    emulator, fitting = timed(lambda: bf.fit(x, (np.sin(3 * x["a"]) + x["b"]).rename("y"), seed=1))
    field = pd.DataFrame({"a": [0.2, 0.7], "y": [1.0, 1.3]})
    return {"first fit": fitting, "first calibration": timed(emulator.calibrate, field, ["b"], seed=1)[1]}


def fits(data, *cases):
    import bayesfgp as bf

    first()
    seconds = {}
    for name in cases:
        x, y, _, index, *_ = real_case(Path(data, name))
        seconds[name] = cpu_timed(bf.fit, x, y, index=index, seed=1)[1]
    return seconds


def calibrations(data, *_):
    import bayesfgp as bf

    first()
    noise = pd.read_csv(Path(data, "jet_quenching", "field_sd.csv")).iloc[0].to_dict()
    seconds = {}
    for name, options in {
        "jet_quenching": {"noise": noise},
        "cu_flyer": {"controls": {"vel": 0.0308}},
    }.items():
        emulator = bf.fit(Path(data, name, "inputs.csv"), Path(data, name, "outputs.csv"), seed=1)
        emulator.save(saved := Path(tempfile.mkdtemp(), "emulator.nc"))
        for seed in (1, 2, 3):  # each from the file, so that none finds the work of another done
            calibrate, field = bf.load(saved).calibrate, Path(data, name, "field.csv")
            seconds[f"{name}, seed {seed}"] = cpu_timed(calibrate, field, seed=seed, **options)[1]
        shutil.rmtree(saved.parent)
    return seconds


def bands(*_):
    emulator, new = million_points()
    emulator.predict(new[:1000]).interval()  # compiles what is needed
    return {"a million bands": cpu_timed(emulator.predict(new).interval)[1]}


def work(core, part, *arguments):
    if part != "first":
        os.sched_setaffinity(0, {int(core)})
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[part](*arguments)))


def side_by_side(other, part, arguments):
    script = "import sys; from benchmarks.releases import work; work(*sys.argv[1:])"
    with tempfile.TemporaryDirectory() as empty:
        workers = {}
        for core, (name, folder) in enumerate({"other": other, "this": ROOT}.items()):
            settings = {"PYTHONPATH": str(ROOT)}
            if part == "first":
                cache = Path(empty, name)
                settings |= {"NUMBA_CACHE_DIR": str(cache), "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            line = [sys.executable, "-c", script, str(core), part, *arguments]
            workers[name] = subprocess.Popen(
                line, cwd=folder, env=os.environ | settings, stdout=subprocess.PIPE
            )
            if part == "first":
                workers[name].wait()
        return pd.DataFrame({name: json.loads(one.communicate()[0]) for name, one in workers.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="*", default=["fits", "calibrations", "bands", "first"])
    parser.add_argument("--cases", nargs="*")
    args = parser.parse_args()
    folders = sorted(path.parent for path in args.data.glob("*/test_outputs.csv"))
    cases = args.cases or [one.name for one in folders if len(pd.read_csv(one / "inputs.csv")) <= _MOST_RUNS]
    for part in args.parts:
        table = side_by_side(args.other, part, [str(args.data.resolve()), *cases])
        show(part, table.assign(faster=table["other"] / table["this"]))
        print(
            f"Geometric mean: {geometric_mean(table['other'] / table['this']):.2f} times as fast", flush=True
        )


if __name__ == "__main__":
    main()
