"""How far exported emulators are from `predict` on real cases, how large they are, and how quick.

python -m benchmarks.export --data FOLDER [--models FOLDER] [--numpy PYTHON] [--onnx PYTHON]

Each file is run by another Python, which may have only NumPy or only onnxruntime, at the case's test runs. A case
that has none is tried at random points. With --models, each default fit is kept there, and is made only once.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfgp as bf
from bayesfgp.output.export.inputs import as_numbers
from benchmarks.common import best_times, timed

MOST_POINTS = 500
RUNNER = """
import runpy, sys, time, warnings
import numpy as np
warnings.simplefilter("ignore")
path, folder = sys.argv[1:]
x = np.load(folder + "/x.npy")
if path.endswith(".py"):
    predict = runpy.run_path(path)["predict"]
    run = lambda rows: list(predict(rows).values())
else:
    import onnxruntime
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options)
    run = lambda rows: session.run(None, {"inputs": rows})
seconds = []
for k in range(7):
    start = time.perf_counter()
    run(x[k % len(x)][None])
    seconds.append(time.perf_counter() - start)
np.savez(folder + "/found.npz", results=run(x), seconds=min(seconds))
"""


def emulator_of(case, args):
    kept = args.models and args.models / f"{case.name}.nc"
    if kept and kept.exists():
        return bf.load(kept)
    inputs, slopes = pd.read_csv(case / "inputs.csv"), case / "gradients.csv"
    given = {
        "fidelity": "fidelity" if "fidelity" in inputs else None,
        "gradients": slopes if slopes.exists() else None,
    }
    emulator = bf.fit(inputs, case / "outputs.csv", method=args.method, seed=1, **given)
    if kept:
        emulator.save(kept)
    return emulator


def row_of(case, args, folder):
    emulator = emulator_of(case, args)
    space, tests = emulator.space, case / "test_inputs.csv"
    random = space.at_finest(space.from_uniform(np.random.default_rng(0).random((MOST_POINTS, space.width))))
    x = space.at_finest(space.encode(tests)[:MOST_POINTS]) if tests.exists() else random
    np.save(folder / "x.npy", as_numbers(space, list(space.plain), x))
    points = space.decode(x)
    prediction = emulator.predict(points)
    exact = np.array([prediction.mean, *prediction.interval()])
    row = {"predict ms": 1000 * best_times(lambda: emulator.predict(points[:1]).to_frame(), seconds=0)[0]}
    for suffix, python in (("py", args.numpy), ("onnx", args.onnx)):
        exported, seconds = timed(emulator.export, folder / f"emulator.{suffix}")
        subprocess.run([python, "-I", "-c", RUNNER, exported.path, folder], check=True)
        with np.load(folder / "found.npz") as found:
            gaps = np.abs(found["results"][[0, 2, 3]] - exact)
            is_near = gaps <= (exact[2] - exact[1]) / 20 + 1e-12 * np.abs(exact)
            row |= {
                "draws": f"{exported.draws} of {exported.all_draws}",
                "stated": exported.difference,
                f"{suffix} within": is_near.reshape(3, -1).mean(axis=1).min(),
                f"{suffix} MB": exported.size / 1e6,
                f"{suffix} ms": 1000 * float(found["seconds"]),
                f"{suffix} export s": seconds,
            }
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--cases", nargs="*")
    parser.add_argument("--models", type=Path)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--numpy", default=sys.executable)
    parser.add_argument("--onnx", default=sys.executable)
    args, rows = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    for case in sorted(path.parent for path in args.data.glob("*/inputs.csv")):
        if not args.cases or case.name in args.cases:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    rows[case.name] = row_of(case, args, Path(folder))
                    print(case.name, rows[case.name], flush=True)
                except bf.InputError as error:
                    print(f"{case.name} is refused: {error}", flush=True)
    print(
        "\n'within' is the least share, of the means and of each end, within a twentieth of the band's width."
    )
    print(pd.DataFrame.from_dict(rows, "index").to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
