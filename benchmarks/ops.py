"""One gradient of each likelihood, beside the bare LAPACK and BLAS calls that it needs, and beside PyMC's own.

python -m benchmarks.ops
"""

import argparse
import tracemalloc

import numpy as np
from scipy.linalg import blas, lapack

import bayesfgp as bf
from bayesfgp.auto.training import with_trend
from bayesfgp.data import load_runs
from bayesfgp.inference.default_density import default_density
from bayesfgp.model.build import build_processes
from bayesfgp.model.options import Options
from bayesfgp.model.submodel import Submodel
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.parallel import one_blas_thread
from benchmarks.common import best_times
from benchmarks.hung import residual_stress

Kronecker = bf.structures.Kronecker
GRIDS = {
    "exponential": Kronecker(),
    "Matérn 5/2": Kronecker("matern52"),
    "white noise": Kronecker("matern52", white_noise=True),
}


def runs_of(n, m):
    x = np.random.default_rng(0).random((n, 10))
    return x, residual_stress(x, np.linspace(0, 1, m))


def gradient(n, m, structure):
    """One call of the compiled PyMC model with our Op in it, at Matérn 5/2 over 10 inputs."""
    runs = load_runs(*runs_of(n, m), index=np.linspace(0, 1, m) if m > 1 else None)
    training = with_trend(TrainingSet.of(runs, Options()), [])
    kernel = bf.kernels.Matern()
    (process,) = build_processes(structure, training, kernel)
    submodel = Submodel.of(process, training.x, training.y, Options())
    density, point = default_density(submodel), submodel.prior.mean - 1
    assert np.isfinite(density(point)[0])
    return lambda: density(point)


def bare(n, m, kind):
    """The factorisations, inverses and products that no gradient of that kind can do without."""
    rng = np.random.default_rng(0)
    runs, index = (
        np.asfortranarray(np.eye(k) + np.exp(-np.abs(np.subtract.outer(*2 * [rng.random(k)]))))
        for k in (n, m)
    )
    y = np.asfortranarray(rng.random((n, m)))

    def axis(matrix, data):
        if kind == "white noise":
            vectors = lapack.dsyevd(matrix)[1]
            return vectors @ blas.dsyrk(1, vectors.T @ data) @ vectors.T
        root = lapack.dpotrf(matrix, lower=1)[0]
        return blas.dsyrk(1, lapack.dpotrs(root, data, lower=1)[0]), lapack.dpotri(root, lower=1)

    transposed = np.asfortranarray(y.T)
    return lambda: (axis(runs, y), axis(index, transposed) if kind in ("Matérn 5/2", "white noise") else None)


def marginal_kron(n, m):
    import pymc as pm

    from bayesfgp.inference.samplers.density import ModelDensity

    x, y = runs_of(n, m)
    with pm.Model() as model:
        runs = pm.LogNormal("sd") ** 2 * pm.gp.cov.Matern52(10, ls=pm.LogNormal("length", 1, 1, shape=10))
        gp = pm.gp.MarginalKron(
            cov_funcs=[runs, pm.gp.cov.Matern52(1, ls=pm.LogNormal("index_length", -2, 1))]
        )
        gp.marginal_likelihood(
            "y",
            [x, np.linspace(0, 1, m)[:, None]],
            ((y - y.mean(axis=0)) / y.std()).ravel(),
            sigma=pm.LogNormal("noise", -2, 1),
        )
    density = ModelDensity(model)
    assert np.isfinite(density(density.start)[0])
    return lambda: density(density.start)


def traced_peak(m):
    """The MB that a gradient allocates. Numba allocates through Python, so tracemalloc sees it."""
    call = gradient(90, m, Kronecker())
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return peak


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    shared = bf.structures.Shared(joint=False)
    cases = [(n, m, "dense", shared) for n, m in [(80, 1), (200, 1), (500, 1), (1000, 1), (200, 200)]]
    cases += [(n, 376, name, grid) for name, grid in GRIDS.items() for n in (90, 200, 500)]
    with one_blas_thread():
        print("likelihood     runs  outputs       ms  over the bare calls")
        for n, m, kind, structure in cases:
            ours, floor = best_times(gradient(n, m, structure), bare(n, m, kind), seconds=0.7)
            print(f"{kind:13} {n:5} {m:8} {1e3 * ours:8.2f} {ours / floor:8.2f}", flush=True)
        theirs, *ours = best_times(
            marginal_kron(90, 376), *(gradient(90, 376, grid) for grid in GRIDS.values()), seconds=3
        )
        print(f"\npm.gp.MarginalKron at 90 × 376: {1e3 * theirs:.1f} ms")
        for name, own in zip(GRIDS, ours, strict=True):
            print(f"{name}: {1e3 * own:.2f} ms, {theirs / own:.1f} times as fast")
        short, long = best_times(*(gradient(90, m, Kronecker()) for m in (376, 3760)))
        small, large = traced_peak(376), traced_peak(3760)
        print(
            f"\nexponential at 3,760 points over 376: time {long / short:.1f}, "
            f"memory {large / small:.1f} ({large:.0f} MB)"
        )


if __name__ == "__main__":
    main()
