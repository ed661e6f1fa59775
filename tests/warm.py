"""Compile the numerical cores side by side, so that the test processes find them in Numba's cache."""

from concurrent.futures import ProcessPoolExecutor

from bayesfgp.calibration.compiled.core import linked
from bayesfgp.solvers.native.exports import from_python


def compile_cores(names):
    for name in names:
        linked() if name == "calibration" else from_python(name)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(compile_cores, [["dense", "noisy"], ["kronecker", "calibration"]]))
