"""Compiling everything, by putting each piece of compiled code to a small use."""

import multiprocessing
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd

from bayesfgp.api import fit
from bayesfgp.gp.solvers import likelihood
from bayesfgp.gp.solvers.native import dense
from bayesfgp.posterior.native.routines import MOMENTS_ROUTINE
from bayesfgp.questions.calibration.native.routines import LIKELIHOOD_ROUTINE
from bayesfgp.support.caches import is_temporary
from bayesfgp.support.cores import cores
from bayesfgp.support.errors import InputError
from bayesfgp.support.native.export import compiled
from bayesfgp.support.native.jit import cache_folder
from bayesfgp.support.native.sealing import key_of, repeats, seal
from bayesfgp.support.parallel import limited_to

_X = pd.DataFrame(np.random.default_rng(0).random((24, 2)), columns=["a", "b"])
_Y = np.exp(np.sin(3 * _X["a"]) + _X["b"]).rename("y")


def _fits() -> None:
    noisy = _Y * np.random.default_rng(1).lognormal(0, 0.3, len(_Y))
    emulator = fit(_X, noisy, transform="log", kernel="matern52", method="nuts", draws=50, tune=50, seed=1)
    emulator.predict(pd.concat([_X * share for share in np.linspace(0.5, 1, 100)]), noise=False).to_frame()
    fit(_X, np.maximum(_Y, 3), support=(3, None), censor=True, method="map", seed=1)


def _slopes() -> None:
    fit(_X, _Y, method="cv", seed=1)
    slopes = pd.DataFrame({"d_y_d_a": 3 * np.cos(3 * _X["a"]) * _Y, "d_y_d_b": _Y})
    fit(_X, _Y, gradients=slopes, method="map", seed=1).predict(_X).to_frame()


def _many_runs() -> None:
    with ThreadPoolExecutor(1) as executor:
        for where in (None, executor):
            fit(_X, _Y, neighbours=5, seed=1, executor=where).loo()


def _calibration() -> None:
    emulator = fit(_X, _Y, method="map", seed=1)
    emulator.calibrate({"a": [0.2, 0.5, 0.7], "y": [3, 4, 4]}, ["b"], likelihood="poisson", seed=1).check()
    repeats(seal(MOMENTS_ROUTINE, []), key_of(MOMENTS_ROUTINE), 0, 1)


def run_quietly(job: Callable[[], None] | str) -> None:
    with warnings.catch_warnings(), limited_to(1):
        warnings.simplefilter("ignore")
        if isinstance(job, str):
            compiled(job)
        else:
            job()


# The routines come first, and the longest of them, since the uses need them.
ROUTINES = (
    likelihood.DENSE_ROUTINE,
    LIKELIHOOD_ROUTINE,
    likelihood.KRONECKER_ROUTINE,
    MOMENTS_ROUTINE,
    likelihood.NOISY_ROUTINE,
    likelihood.VECCHIA_ROUTINE,
)
USES = (_fits, _calibration, _many_runs, _slopes)


def compile_all() -> str:
    """Side by side, in new processes. It returns the folder under which the result is kept."""
    folders = [cache_folder(one) for one in (dense.likelihood, repeats)]
    if not all(folders) or is_temporary(str(folders[0])):
        raise InputError(
            "There is nowhere to keep compiled code: Numba's compiler is switched off, or neither the package's folder "
            "nor your home can be written. Unset NUMBA_DISABLE_JIT, or name a folder in NUMBA_CACHE_DIR."
        )
    with ProcessPoolExecutor(min(cores(), len(ROUTINES)), multiprocessing.get_context("spawn")) as pool:
        for jobs in (ROUTINES, USES):
            list(pool.map(run_quietly, jobs))
    return os.path.commonpath([*map(str, folders)])
