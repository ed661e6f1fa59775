"""Calibration on real measurements: ball_drop, spotweld and cu_flyer.

python -m benchmarks.calibration DATA [--sets ball_drop spotweld cu_flyer] [--emulators FOLDER]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfgp as bf


def emulator(folder, cache):
    """The default emulator, which is kept in `cache` if that is given."""
    path = cache and cache / f"{folder.name}.nc"
    if path and path.exists():
        return bf.load(path)
    fitted = bf.fit(folder / "inputs.csv", folder / "outputs.csv", seed=1)
    if path:
        fitted.save(path)
    return fitted


def calibrated(em, *args, **options):
    wall, cpu = time.perf_counter(), time.process_time()
    cal = em.calibrate(*args, seed=1, **options)
    print(f"\n{cal}\n{time.perf_counter() - wall:.0f} s, of which {time.process_time() - cpu:.0f} s of CPU")
    return cal


def ball_drop(em, folder):
    for discrepancy in (False, True):
        print(calibrated(em, folder / "field.csv", ["drag"], discrepancy=discrepancy).summary().round(3))


def spotweld(em, folder):
    field = pd.read_csv(folder / "field.csv")
    print(calibrated(em, field, ["tuning"]).summary().round(3))
    settings, rows = field.groupby(["load", "current", "thickness"]), []
    print(f"The replicates' sd is {np.sqrt(settings['diameter'].var().mean()):.3f}.")
    for k, (_, held) in enumerate(settings):
        for discrepancy in (False, True):
            options = {"discrepancy": discrepancy, "chains": 2, "draws": 200, "tune": 200, "seed": k}
            cal, y = em.calibrate(field.drop(held.index), ["tuning"], **options), held["diameter"]
            prediction = cal.predict(held.iloc[:1, :3], target="measurement", draws=200)
            lower, upper = (end.item() for end in prediction.interval(0.95))
            outside = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
            row = {"discrepancy": discrepancy, "error of the mean": (prediction.mean.item() - y.mean()) ** 2}
            rows.append(
                row
                | {"coverage": np.mean(outside == 0), "interval score": upper - lower + 40 * outside.mean()}
            )
    table = pd.DataFrame(rows)
    errors = table["error of the mean"].to_numpy().reshape(-1, 2)
    means = table.groupby("discrepancy").mean()
    means["error of the mean"] **= 0.5
    print(f"\nEach setting left out in turn:\n{means.round(3)}")
    print(
        f"The discrepancy gives the smaller error at {np.sum(errors[:, 1] < errors[:, 0])} of {len(errors)} "
        "settings."
    )


def cu_flyer(em, folder):
    cal = calibrated(em, folder / "field.csv", controls={"vel": 0.0308})
    print(cal.summary().to_string(float_format="{:.3g}".format))
    check, times = cal.check(0.95), np.unique(cal.field["index"])
    simulator = cal.predict(target="simulator", index=times).mean.sel(run=0, index=check["index"].to_numpy())
    print(f"{check['inside'].sum()} of {len(check)} measurements lie inside the 95% band.")
    print(
        f"Its median width is {(check['upper'] - check['lower']).median():.1f}; the curve rises by "
        f"{np.ptp(check['measured']):.0f}."
    )
    for name, mean in (("reality", check["mean"]), ("the calibrated simulator", simulator.values)):
        error = np.abs(mean - check["measured"])
        print(
            f"The error of {name} has the median {error.median():.1f} and the RMS "
            f"{np.sqrt(np.mean(error**2)):.1f}."
        )
    return cal


def main():
    studies = {study.__name__: study for study in (ball_drop, spotweld, cu_flyer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds a folder for each set")
    parser.add_argument("--sets", nargs="+", choices=list(studies), default=list(studies))
    parser.add_argument("--emulators", type=Path, help="a folder in which to keep the fitted emulators")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)  # they are printed as notes
    for name in args.sets:
        studies[name](emulator(args.data / name, args.emulators), args.data / name)


if __name__ == "__main__":
    main()
