"""How the numerical core is compiled and cached by Numba."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from bayesfgp.native.linking import SelfContained

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


@cache
def source_digest() -> str:
    """A fingerprint of all the compiled core's source."""
    files = sorted(Path(__file__).parents[1].glob("**/native/*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def _versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    # Numba checks only a function's own file, so it would keep stale copies of what that calls.
    # It names cache files by __qualname__.
    function.__qualname__ = f"{function.__name__}_{source_digest()}"
    return function


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    compiler = numba.njit(nogil=True, no_cfunc_wrapper=True, pipeline_class=SelfContained, **_OPTIONS)
    return compiler(_versioned(function))


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It has no wrapper, which compiles faster."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(_versioned(function))


def inlined(function: Callable[..., Any]) -> Any:
    """A step with a single caller, compiled as part of it. Each level of calls would compile all below."""
    return numba.njit(inline="always")(function)


def c_function(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function with a C calling convention."""
    return numba.cfunc(signature, pipeline_class=SelfContained, **_OPTIONS)(_versioned(function))
