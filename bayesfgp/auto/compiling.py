"""A second process that compiles, during the first fit, what that fit will later find in Numba's cache."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from bayesfgp.support.cores import cores
from bayesfgp.support.native.jit import cache_folder

_SCRIPT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import compile_ahead; compile_ahead()"
# Each function's module under bayesfgp, its name, and its arguments: arrays of reals by their dimensions, or else a
# table of integers or one integer. The fit itself begins with the covariance. These are what it comes to last.
AHEAD = (
    ("gp.kernels.native.covariance", "covariance_adjoint", "112221"),
    ("gp.solvers.native.replicates", "scatter_terms", "1221"),
    ("gp.solvers.native.variances", "variance_terms", "11i211"),
    ("gp.solvers.native.replicates", "to_observations", "1222"),
    ("gp.solvers.native.variances", "weigh", "212"),
    ("gp.solvers.native.variances", "weigh_back", "212"),
    ("gp.kernels.native.entries", "cross", "t1122"),
)


def signature(letters: str) -> tuple[object, ...]:
    from numba import float64, int64

    kinds = {"1": float64[::1], "2": float64[:, ::1], "t": int64[:, ::1], "i": int64}
    return tuple(kinds[letter] for letter in letters)


def compile_ahead() -> None:
    for module, name, letters in AHEAD:
        getattr(import_module(f"bayesfgp.{module}"), name).compile(signature(letters))
    import numpy as np

    from bayesfgp.inference.samplers.native.normal_prior import posterior_function
    from bayesfgp.inference.samplers.native.whitened import nutpie_functions
    from bayesfgp.posterior.quantiles import mixture_quantiles

    mixture_quantiles(np.zeros((2, 1, 1)), np.ones((2, 1, 1)), np.full((2, 1), 5.0), np.array([0.5]))
    posterior_function()
    nutpie_functions()


def _is_first() -> bool:
    """Whether there is a cache on disk that lacks the likelihood."""
    from bayesfgp.gp.solvers.native.dense import likelihood

    folder = cache_folder(likelihood)
    return folder is not None and not any(folder.glob(f"dense.{likelihood.__qualname__}-*"))


@cache
def _helper() -> "subprocess.Popen[bytes] | None":
    """It is started once at most. Without it, the fit compiles everything by itself."""
    # Where Python is embedded or frozen, the executable is the host program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if cores() > 1 and is_python and _is_first():
        with suppress(OSError):
            line, quiet = [sys.executable, "-I", "-c", _SCRIPT, *map(str, sys.path)], subprocess.DEVNULL
            return subprocess.Popen(line, stdin=quiet, stdout=quiet, stderr=quiet)
    return None


@contextmanager
def help_with_compiling() -> Iterator[None]:
    """Meanwhile, if this is the first fit since installing and there is a second core."""
    helper = _helper()
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()
