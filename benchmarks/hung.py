"""A full Bayesian fit at the size of Hung, Joseph and Melkote's machining study: 90 truncated curves of 376 points.

python -m benchmarks.hung
"""

import argparse

import numpy as np

import bayesfgp as bf
from benchmarks.common import timed

DEPTH = np.linspace(0, 1, 376)


def residual_stress(x, depth=DEPTH):
    """A made-up stress profile under a machined surface: tension that decays, over a dip of compression."""
    u = x.T[:, :, None]
    tension = (150 + 300 * u[0] * u[1] + 80 * np.sin(3 * u[2])) * np.exp(-depth / (0.04 + 0.08 * u[3]))
    dip = (300 + 200 * u[4] + 100 * u[0] ** 2) * np.exp(
        -(((depth - 0.15 - 0.2 * u[5]) / (0.15 + 0.1 * u[6])) ** 2)
    )
    return tension - dip + 60 * (u[7] - 0.5 + 0.3 * u[8] * u[9]) * depth


def truncated_runs(seed=0):
    """The inputs, and curves that each stop at random after 100 to 376 points."""
    rng = np.random.default_rng(seed)
    x = bf.design.create({f"x{k + 1}": (0, 1) for k in range(10)}, 90, seed=seed).to_numpy()
    lengths = np.r_[376, rng.integers(100, 377, 89)]
    return x, np.where(np.arange(376) < lengths[:, None], residual_stress(x), np.nan)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", default="nuts")
    args = parser.parse_args()
    (x, y), new = truncated_runs(), np.random.default_rng(1).random((200, 10))
    truth, options = residual_stress(new), {"structure": "kronecker", "kernel": "matern52", "seed": args.seed}

    emulator, seconds = timed(bf.fit, x, y, index=DEPTH, method=args.method, **options)
    print(
        f"{args.method} on the staircase, imports and compiling included: {seconds:.0f} s\n{emulator.diagnostics}"
    )
    common = bf.fit(
        x, y[:, :100], index=DEPTH[:100], method="map" if args.method == "map" else "laplace", **options
    )
    mean, short = emulator.predict(new).mean.values, common.predict(new).mean.values
    # With no data beyond its grid, the short emulator can only follow its exponential kernel back to the mean.
    length = float(common.trace["posterior"]["index_length_scale"].median()) * DEPTH[99]
    level = np.nanmean(y[:, :100])
    carried = np.hstack(
        [short, level + (short[:, -1:] - level) * np.exp(-(DEPTH[100:] - DEPTH[99]) / length)]
    )
    for name, where in [
        ("first 100 points", slice(100)),
        ("the rest", slice(100, None)),
        ("whole curve", slice(None)),
    ]:
        cut, alone = (np.sqrt(np.mean((values - truth)[:, where] ** 2)) for values in (mean, carried))
        print(f"RMSE on {name}: {cut:.2f} from the cut curves, {alone:.2f} from their common 100 points")
    lower, upper = emulator.predict(new).interval()
    print(f"95% bands cover {np.mean((lower.values <= truth) & (truth <= upper.values)):.3f}")


if __name__ == "__main__":
    main()
