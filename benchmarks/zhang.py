"""Zhang's (2007) simulations: smoothing (table 4.3), the partial model (5.6), and joint kriging (table 3.9).

python -m benchmarks.zhang [--repeats 20]
"""

import argparse
import warnings

import numpy as np

import bayesfgp as bf

FunctionalLinear = bf.trends.FunctionalLinear
QUICK = {"method": "map", "kernel": "matern52+isotropic", "starts": 1, "seed": 1}


def smoothing(rng):
    u, x = np.arange(1, 201) / 201, rng.normal(size=100)
    truth = np.array([4 * np.sin(2 * np.pi * u), 16 * (u - 0.5) ** 2])
    y = truth[0] + np.outer(x, truth[1]) + rng.normal(0, np.sqrt(2), (100, 200))
    # The range (0, 1) leaves x as it is, so that the coefficients are the paper's.
    options = {"index": u, "space": {"x1": (0, 1)}, "structure": "shared", **QUICK}
    fits = [bf.fit(x, y, trend=FunctionalLinear(smooth=smooth), **options) for smooth in (False, True)]
    return [np.mean((fit.coefficients()["mean"].values - truth) ** 2, axis=1) for fit in fits]


def partial_model(rng, variance):
    u, x = np.arange(1, 246) / 246, rng.integers(0, 2, (16, 9))
    while np.linalg.matrix_rank(np.column_stack([np.ones(16), x])) < 10:
        x = rng.integers(0, 2, (16, 9))
    y = (
        np.sin(2 * np.pi * u)
        + np.outer(x[:, 0], np.cos(2 * np.pi * u))
        + np.outer(x[:, 1], 4 * (u - 0.5) ** 2)
    )
    y = y + (x[:, 2:] @ np.arange(1, 8) / 8)[:, None] + rng.normal(0, np.sqrt(variance), y.shape)
    trend = FunctionalLinear(["x1", "x2"], constant=[f"x{k}" for k in range(3, 10)])
    return bf.fit(x, y, index=u, trend=trend, **QUICK).trace["posterior"]["gamma"].values.ravel()


def joint_and_single(rng, level):
    """Model (3.72) on the engine design. A linear trend absorbs its coefficients, so they are drawn at random."""
    inputs = bf.load_example("engine_noise").inputs
    x = inputs.drop(columns="dam").assign(dam1=inputs["dam"] == 1, dam2=inputs["dam"] == 2).to_numpy(float)
    x, t = (x - x.min(axis=0)) / np.ptp(x, axis=0), rng.uniform(0.3, 0.7, 5)
    forms = np.outer(np.sum(x**2, axis=1), 1 - t) + np.outer(x.sum(axis=1) ** 2, t)
    y = x @ rng.normal(0, 0.3, (18, 5)) + level * (np.sin(24 * np.pi * t) + np.cos(24 * np.pi * t)) * np.exp(
        -forms / 2
    )
    options = {
        "kernel": "gaussian+isotropic",
        "trend": "linear",
        "method": "ml",
        "nugget": "floor",
        "seed": 1,
    }
    fits = [
        bf.fit(x, y, structure=structure, **options)
        for structure in (bf.structures.Shared(joint=False), "independent")
    ]
    return [150 * fit.loo().rmse ** 2 for fit in fits]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    repeats, rng = range(parser.parse_args().repeats), np.random.default_rng(0)
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    np.set_printoptions(precision=4, suppress=True)
    raw, smooth = np.mean([smoothing(rng) for _ in repeats], axis=0)
    print(f"MSE of (β₀, β₁): raw {raw}, smoothed {smooth}")
    for variance in (0.25, 4):
        gamma = np.array([partial_model(rng, variance) for _ in repeats])
        error = np.sqrt(np.mean((gamma - np.arange(1, 8) / 8) ** 2))
        print(f"γ at noise variance {variance}: mean {gamma.mean(axis=0)}, RMSE {error:.3f}")
    for level in (0.5, 2, 10):
        errors = np.array([joint_and_single(rng, level) for _ in repeats])
        joint, single = errors.mean(axis=0)
        print(
            f"c = {level}: joint {joint:.2e}, one by one {single:.2e}, gain {1 - joint / single:.3f}, "
            f"joint better in {np.mean(errors[:, 0] < errors[:, 1]):.0%}"
        )


if __name__ == "__main__":
    main()
