"""Compile the numerical cores side by side, so that the test processes find them in Numba's cache."""

from concurrent.futures import ProcessPoolExecutor

from bayesfgp.calibration.native.cores import LIKELIHOOD_CORE, MOMENTS_CORE
from bayesfgp.native.export import compiled
from bayesfgp.solvers.likelihood import DENSE_CORE, KRONECKER_CORE, NOISY_CORE, VECCHIA_CORE


def compile_cores(cores):
    for core in cores:
        compiled(core)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(
            pool.map(
                compile_cores,
                [[DENSE_CORE, KRONECKER_CORE, NOISY_CORE], [LIKELIHOOD_CORE, MOMENTS_CORE, VECCHIA_CORE]],
            )
        )
