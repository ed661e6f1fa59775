"""How the numerical routines are compiled and cached by Numba."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from bayesfgp.support.native.linking import ForLinking, SelfContained

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


@cache
def source_digest() -> str:
    """A fingerprint of the source of all the compiled code."""
    files = sorted(Path(__file__).parents[2].glob("**/native/*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def _versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    # Numba checks only a function's own file, so it would keep stale copies of what that calls.
    # It names cache files by __qualname__.
    function.__qualname__ = f"{function.__name__}_{source_digest()}"
    return function


def cached(
    decorator: Callable[..., Any], function: Callable[..., Any], *arguments: Any, **options: Any
) -> Any:
    """Numba's `decorator` applied to a function, with a cache if there is anywhere to keep one."""
    try:
        return decorator(*arguments, cache=True, **options)(function)
    except RuntimeError as error:
        if "no locator" not in str(error):
            raise
    return decorator(*arguments, **options)(function)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": SelfContained}
    return cached(numba.njit, _versioned(function), **options, **_OPTIONS)


def inner(function: Callable[..., Any], **further: Any) -> Any:
    """Compile a function that only an `entry` or a `c_function` calls, directly or through others like it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": ForLinking}
    return cached(numba.njit, _versioned(function), **options, **further, **_OPTIONS)


def bare(function: Callable[..., Any], **further: Any) -> Any:
    """An `inner` function that neither makes nor returns an array, and so is spared counting references."""
    return inner(function, _nrt=False, **further)


def hot(function: Callable[..., Any]) -> Any:
    """A `bare` step of a tight loop, which LLVM always inlines."""
    return bare(function, forceinline=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A step with a single caller, compiled as part of it. Each level of calls would compile all below."""
    return numba.njit(inline="always")(function)


def c_function(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile a function with a C calling convention."""
    return cached(numba.cfunc, _versioned(function), signature, pipeline_class=SelfContained, **_OPTIONS)
