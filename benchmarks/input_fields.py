"""Inputs that are maps, against kriging on their principal components and on the L² distance between them.

python -m benchmarks.input_fields [--cases NAME ...] [--runs 10 20 50] [--designs 3] [--method auto]
"""

import argparse
import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist

import bayesfgp as bf

SIDE, TESTS = 24, 100
GRID = np.stack(np.meshgrid(*2 * [np.linspace(0, 1, SIDE)], indexing="ij"), -1).reshape(-1, 2)


@cache
def root(length, smooth):
    h = cdist(GRID, GRID) / length
    values, vectors = np.linalg.eigh(np.exp(-(h**2) / 2) if smooth else np.exp(-h))
    return vectors * np.sqrt(np.maximum(values, 0))


def rough(count, rng):
    return (rng.standard_normal((count, SIDE**2)) @ root(0.3, False).T).reshape(count, SIDE, SIDE)


def smooth(count, rng):
    return (rng.standard_normal((count, SIDE**2)) @ root(0.3, True).T).reshape(count, SIDE, SIDE)


def spots(count, rng):
    """A family with four parameters: one spot's place, width and height."""
    u = rng.random((count, 4, 1))
    squares = (GRID[:, 0] - 0.3 - 0.4 * u[:, 0]) ** 2 + (GRID[:, 1] - 0.3 - 0.4 * u[:, 1]) ** 2
    return ((1 + u[:, 2]) * np.exp(-squares / (0.04 + 0.06 * u[:, 3]))).reshape(count, SIDE, SIDE)


def solved(conductivity, source):
    """−∇·(k∇u) = source by finite volumes, with u = 1 on the left, 0 on the right, and no flow elsewhere."""
    cells, k = np.arange(SIDE**2).reshape(SIDE, SIDE), conductivity.ravel()
    a, b = np.r_[cells[:-1].ravel(), cells[:, :-1].ravel()], np.r_[cells[1:].ravel(), cells[:, 1:].ravel()]
    links = sparse.coo_array((2 / (1 / k[a] + 1 / k[b]), (a, b)), 2 * (SIDE**2,))
    left, right = (2 * k * np.isin(cells.ravel(), side) for side in (cells[0], cells[-1]))
    matrix = sparse.diags_array((links + links.T).sum(axis=1) + left + right) - links - links.T
    u = spsolve(matrix.tocsc(), left + source.ravel() / SIDE**2)
    return u.reshape(SIDE, SIDE), right @ u


def flow(g):
    """Through ground whose permeability is exp(g)."""
    return solved(np.exp(g), 0 * g)[1]


def head(g):
    return solved(np.exp(0.5 * g), 0 * g)[0][SIDE // 3, SIDE // 2]


def heat(g):
    """The temperature at one point of a plate with the source g. It is linear in g."""
    return solved(np.ones(g.shape), 10 * g)[0][SIDE // 3, SIDE // 3]


def peak(g):
    return solved(np.ones(g.shape), 20 * g)[0][2:-2].max()


CASES = {
    "flow, rough ground": (rough, flow),
    "flow, smooth ground": (smooth, flow),
    "head, rough ground": (rough, head),
    "heat, rough source": (rough, heat),
    "heat, smooth source": (smooth, heat),
    "peak, one spot": (spots, peak),
}


def kriging(x, y, new, lengths):
    """Ordinary kriging with a Gaussian kernel and a nugget, by restricted likelihood, with so many length scales."""
    unit = np.sqrt(2 * x.var(axis=0).sum())

    def fitted(theta):
        scale = unit * np.exp(theta[:-1])
        k = np.exp(-cdist(x / scale, x / scale, "sqeuclidean") / 2) + np.exp(theta[-1]) * np.eye(len(y))
        ones = np.linalg.solve(k, np.ones(len(y)))
        level = ones @ y / ones.sum()
        weights = np.linalg.solve(k, y - level)
        deviance = (
            (len(y) - 1) * np.log(abs((y - level) @ weights))
            + np.linalg.slogdet(k)[1]
            + np.log(abs(ones.sum()))
        )
        return deviance, level, weights, scale

    bounds = [(-3, 4)] * lengths + [(-20, 0)]
    starts = ([start] * lengths + [nugget] for start in (-1, 0.5, 2) for nugget in (-4, -12))
    best = min(
        (minimize(lambda t: fitted(t)[0], start, bounds=bounds) for start in starts), key=lambda one: one.fun
    )
    _, level, weights, scale = fitted(best.x)
    return level + np.exp(-cdist(new / scale, x / scale, "sqeuclidean") / 2) @ weights


def on_components(x, y, new):
    """On those that hold 95% of the variance, but at most one for three runs, each with its own length scale."""
    _, sizes, directions = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    count = min(np.searchsorted(np.cumsum(sizes**2), 0.95 * np.sum(sizes**2)) + 1, len(y) // 3)
    return kriging(x @ directions[:count].T, y, new @ directions[:count].T, count)


def case(name, runs, design):
    draw, simulator = CASES[name]
    maps = draw(runs + TESTS, np.random.default_rng([design, runs]))
    y = np.array([simulator(one) for one in maps])
    return pd.DataFrame({"g": list(maps[:runs])}), y[:runs], pd.DataFrame({"g": list(maps[runs:])}), y[runs:]


def compared(name, runs, design, **options):
    x, y, new, truth = case(name, runs, design)
    prediction = bf.fit(x, y, seed=1, **options).predict(new)
    lower, upper = prediction.interval()
    flat, flat_new = (np.array(own["g"].tolist()).reshape(len(own), -1) for own in (x, new))
    means = {
        "bayesfgp": prediction.mean.values,
        "components": on_components(flat, y, flat_new),
        "L² distance": kriging(flat, y, flat_new, 1),
    }
    errors = {tool: np.sqrt(np.mean((mean - truth) ** 2)) / truth.std() for tool, mean in means.items()}
    return {
        "case": name,
        "runs": runs,
        **errors,
        "coverage": np.mean((lower <= truth) & (truth <= upper)).item(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", default=list(CASES))
    parser.add_argument("--runs", nargs="*", type=int, default=[10, 20, 50])
    parser.add_argument("--designs", type=int, default=3)
    parser.add_argument("--method", default="auto")
    given = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    names = [name for name in CASES if name.startswith(tuple(given.cases))]
    rows = [
        compared(name, runs, design, method=given.method)
        for name in names
        for runs in given.runs
        for design in range(given.designs)
    ]
    table = pd.DataFrame(rows).groupby(["case", "runs"], sort=False).mean()
    print("The error over the output's sd, as a mean over the designs", table.round(3).to_string(), sep="\n")
    for peer in ("components", "L² distance"):
        ratios = table["bayesfgp"] / table[peer]
        print(
            f"Over {peer}: {np.exp(np.log(ratios).mean()):.2f}, with {np.sum(ratios < 1)} wins of {len(ratios)}"
        )


if __name__ == "__main__":
    main()
