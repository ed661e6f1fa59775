"""Calibration on real measurements: ball_drop, spotweld, cu_flyer and jet_quenching.

python -m benchmarks.calibration DATA [--sets NAME ...] [--emulators FOLDER] [--nuts DRAWS]

With --nuts, cu_flyer and jet_quenching are instead set against NUTS, with so many draws in each of four chains.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp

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
            options = {"discrepancy": discrepancy, "chains": 2, "draws": 200, "seed": k}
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
    for name, mean in (
        ("the prediction from the others", check["mean"]),
        ("the calibrated simulator", simulator.values),
    ):
        error = np.abs(mean - check["measured"])
        print(
            f"The error of {name} has the median {error.median():.1f} and the RMS "
            f"{np.sqrt(np.mean(error**2)):.1f}."
        )


def known_noise(folder):
    return pd.read_csv(folder / "field_sd.csv").iloc[0].to_dict()


def jet_quenching(em, folder):
    """All at once, and then with an emulator and an experiment for each system of colliding nuclei."""
    noise, field = known_noise(folder), pd.read_csv(folder / "field.csv")
    rivals = {"one experiment": calibrated(em, field, noise=noise)}
    inputs, outputs, systems = pd.read_csv(folder / "inputs.csv"), pd.read_csv(folder / "outputs.csv"), {}
    for system in dict.fromkeys(name.split("_")[1] for name in field):
        names = [name for name in field if system in name]
        own = bf.fit(inputs, outputs[names], seed=1)
        systems[system] = bf.Experiment(own, field[names], noise={name: noise[name] for name in names})
    for name, options in {"three experiments": {}, "three, each with its own Q": {"separate": ["Q"]}}.items():
        start = time.process_time()
        rivals[name] = bf.calibrate(systems, seed=1, **options)
        print(f"\n{rivals[name]}\n{time.process_time() - start:.0f} s of CPU")
    print(bf.compare(rivals).round(2).to_string())


def against_nuts(em, folder, draws):
    """The default under several seeds. A tail is the share of its draws beyond an end of NUTS's 95% interval."""
    is_jet, rows = folder.name == "jet_quenching", {}
    options = {"noise": known_noise(folder)} if is_jet else {"controls": {"vel": 0.0308}}
    long = calibrated(em, folder / "field.csv", sampler="nuts", draws=draws, **options)
    print(f"NUTS's 95% intervals:\n{long.draws.quantile([0.025, 0.975]).T}")
    lower, upper = (long.draws.quantile(share) for share in (0.025, 0.975))
    for seed, guides in [(1, None), (2, None), (3, None), (4, 4), (5, 24)]:
        start = time.process_time()
        found = em.calibrate(folder / "field.csv", seed=seed, emulator_draws=guides, **options).draws
        tails = np.r_[(found < lower).mean(), (found > upper).mean()]
        ratios = (found.quantile(0.975) - found.quantile(0.025)) / (upper - lower)
        rows[f"seed {seed}, emulator_draws={guides}"] = {
            "CPU": time.process_time() - start,
            "largest distance": max(ks_2samp(found[name], long.draws[name]).statistic for name in found),
            "mean tail": tails.mean(),
            "least tail": tails.min(),
            "least width": ratios.min(),
            "most width": ratios.max(),
        } | ({"upper end of B": found["B"].quantile(0.975)} if is_jet else {})
    print(pd.DataFrame(rows).T.round(3).to_string())


def main():
    studies = {study.__name__: study for study in (ball_drop, spotweld, cu_flyer, jet_quenching)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds a folder for each set")
    parser.add_argument("--sets", nargs="+", choices=list(studies))
    parser.add_argument("--emulators", type=Path, help="a folder in which to keep the fitted emulators")
    parser.add_argument("--nuts", type=int, metavar="DRAWS")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)  # they are printed as notes
    for name in args.sets or (["cu_flyer", "jet_quenching"] if args.nuts else studies):
        em, folder = emulator(args.data / name, args.emulators), args.data / name
        against_nuts(em, folder, args.nuts) if args.nuts else studies[name](em, folder)


if __name__ == "__main__":
    main()
