"""The examples of Muehlenstaedt, Fruth and Roustant: ranking, weighting and the order of the splines.

python -m benchmarks.functional_inputs [--designs 20] [--repeats 20] [--method laplace]
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import bayesfgp as bf


def make_space(*, order=4, weighted=True, ranges=((0, 1), (0, 1))):
    numbers = [bf.Continuous(f"x{k + 1}", *ends) for k, ends in enumerate([*ranges, (0, 1)])]
    return bf.Space(
        [*numbers, *(bf.Functional(f"f{k}", 7, order=order, weighted=weighted) for k in (1, 2, 3))]
    )


def branin_space(**options):
    return make_space(ranges=((-5, 10), (0, 15)), **options)


def integral(space, table, name, weight):
    t, masses = space[name].quadrature(4)
    return table[list(space[name].columns)].to_numpy() @ space[name].basis(t).T @ (masses * weight(t))


def first_example(space, table):
    curves = 4 * integral(space, table, "f1", lambda t: t) + integral(space, table, "f2", np.ones_like)
    return (table["x1"] + 2 * table["x2"] + curves).to_numpy()


def second_example(space, table):
    x1, x2, pi = table["x1"].to_numpy(), table["x2"].to_numpy(), np.pi
    branin = (x2 - 5 / (4 * pi**2) * x1**2 + 5 / pi * x1 - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * np.cos(x1) + 10
    early, late = integral(space, table, "f1", lambda t: 1 - t), integral(space, table, "f2", lambda t: t)
    return branin + 4 / 3 * pi * (42 * early + pi * ((x1 + 5) / 5 + 15) * late)


def random_points(space, count, seed):
    return space.decode(np.random.default_rng(seed).random((count, space.width)))


def fit(space, table, simulator, method, seed):
    options = {"kernel": "matern52", "transform": "none", "draws": 48}
    return bf.fit(table, simulator(space, table), space=space, method=method, seed=seed, **options)


def rmse(emulator, table, truth):
    return float(np.sqrt(np.mean((emulator.predict(table).mean.values - truth) ** 2)))


def ranking(designs, method):
    space, importances, weights = make_space(), [], []
    for seed in range(designs):
        emulator = fit(space, bf.design.create(space, 20, seed=seed), first_example, method, seed)
        importances.append(emulator.importance()["mean"].to_series())
        weights.append(emulator.curve_weights("f1")["mean"].to_series().iloc[::25])
    last = sum(set(one.nsmallest(2).index) == {"x3", "f3"} for one in importances)
    rising = sum(one.is_monotonic_increasing for one in weights)
    print(f"Example 1, {designs} designs: idle inputs last in {last}, f1's weight always rising in {rising}")
    print(
        pd.DataFrame(importances)
        .median()
        .to_frame("median importance")
        .T.to_string(float_format="{:.2g}".format)
    )
    print(pd.DataFrame(weights).median().to_frame("median weight of f1").T.round(2).to_string(), end="\n\n")


def weighting(designs, method):
    spaces, rows = {"weighted": branin_space(), "unweighted": branin_space(weighted=False)}, []
    test = random_points(spaces["weighted"], 300, 1000)
    truth = second_example(spaces["weighted"], test)
    for seed in range(designs):
        table = bf.design.create(spaces["weighted"], 40, seed=seed)
        fits = {name: fit(space, table, second_example, method, seed) for name, space in spaces.items()}
        rows.append({name: rmse(emulator, test, truth) for name, emulator in fits.items()})
    errors = pd.DataFrame(rows)
    print(f"Example 2, {designs} designs: weighting wins in {sum(errors['weighted'] < errors['unweighted'])}")
    summary = {
        "RMSE": errors.mean(),
        "standard error": errors.sem(),
        "RMSE / sd": errors.mean() / truth.std(),
    }
    print(pd.DataFrame(summary).round(3).to_string(), end="\n\n")


def as_splines(space, source, table):
    """The table's curves, which are splines of `source`, projected onto those of `space`."""
    t, masses = np.linspace(0, 1, 4201)[1::2], 1 / 2100  # midpoints, in cells that no knot cuts
    table = table.copy()
    for name in ("f1", "f2", "f3"):
        cross = source[name].basis(t).T @ space[name].basis(t) * masses
        columns = list(space[name].columns)
        table[columns] = table[columns].to_numpy() @ cross @ np.linalg.inv(space[name].gram())
    return table


def orders(repeats, method):
    spaces, rows = {order: branin_space(order=order) for order in range(1, 6)}, {}
    tests = {order: random_points(space, 600, 2000 + order) for order, space in spaces.items()}
    truth = np.concatenate([second_example(spaces[order], test) for order, test in tests.items()])
    for order, space in spaces.items():
        pooled = pd.concat(
            [as_splines(space, spaces[own], test) for own, test in tests.items()], ignore_index=True
        )
        plain = bf.Space([replace(i, weighted=False) if isinstance(i, bf.Functional) else i for i in space])
        for seed in range(repeats):
            table = bf.design.create(space, 20, seed=seed)
            rows[order, seed] = {
                name: rmse(fit(one, table, second_example, method, seed), pooled, truth)
                for name, one in (("weighted", space), ("unweighted", plain))
            }
    print(f"RMSE by the order of the splines, {repeats} designs each")
    print(pd.DataFrame(rows).T.groupby(level=0).agg(["mean", "sem"]).round(1).T.to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=20, help="for examples 1 and 2")
    parser.add_argument("--repeats", type=int, default=20, help="for each order; the paper has 100")
    parser.add_argument("--method", default="laplace")
    args = parser.parse_args()
    # Projected onto smoother splines, a step overshoots the range of the coefficients.
    warnings.filterwarnings("ignore", "This is extrapolation")
    if args.designs:
        ranking(args.designs, args.method)
        weighting(args.designs, args.method)
    if args.repeats:
        orders(args.repeats, args.method)


if __name__ == "__main__":
    main()
