"""Compile the numerical routines side by side, so that the test processes find them in Numba's cache."""

from concurrent.futures import ProcessPoolExecutor

from bayesfgp.gp.solvers.likelihood import DENSE_ROUTINE, KRONECKER_ROUTINE, NOISY_ROUTINE, VECCHIA_ROUTINE
from bayesfgp.posterior.native.routines import MOMENTS_ROUTINE
from bayesfgp.questions.calibration.native.routines import LIKELIHOOD_ROUTINE
from bayesfgp.support.native.export import compiled


def build(routine):
    compiled(routine)


if __name__ == "__main__":
    routines = [
        LIKELIHOOD_ROUTINE,
        DENSE_ROUTINE,
        KRONECKER_ROUTINE,
        MOMENTS_ROUTINE,
        NOISY_ROUTINE,
        VECCHIA_ROUTINE,
    ]
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(build, routines))
