"""How the numerical routines are compiled and cached by Numba."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, NoReturn

import numba
from numba.core.caching import Cache

from bayesfgp.support.errors import InputError
from bayesfgp.support.native.linking import CHANGED, ForLinking, SelfContained

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

# A cache only saves time, so one that is full, gone or cut short must not stop the work. Numba reads and writes each
# within this guard, PyTensor's too, but by itself forgives only a locked file on Windows.
Cache._guard_against_spurious_io_errors = lambda _: suppress(OSError, EOFError, UnpicklingError)


@cache
def source_digest() -> str:
    """A fingerprint of the source of all the compiled code, and of the way that it is compiled."""
    sources = [file.read_bytes() for file in sorted(Path(__file__).parents[2].glob("**/native/*.py"))]
    return hashlib.sha256(b"".join(sources) + repr(CHANGED).encode()).hexdigest()[:10]


def _refuse(*_: object, **__: object) -> NoReturn:
    raise InputError(
        "This needs compiled code, but NUMBA_DISABLE_JIT has switched Numba's compiler off. Unset that variable, or "
        "take `disable_jit` out of the file .numba_config.yaml, and start Python again."
    )


def cached(
    decorator: Callable[..., Any], function: Callable[..., Any], *arguments: object, **options: object
) -> Any:
    """Numba's `decorator` applied to a function, with a cache if there is anywhere to keep one.

    If the compiler is switched off, the function raises when it is called. Most of this code has no meaning in plain
    Python, and the rest would be far too slow.
    """
    if numba.config.DISABLE_JIT:
        return _refuse
    # Numba checks only a function's own file, so it would keep stale copies of what that calls, and would mix code
    # from two pipelines. It names cache files by __qualname__.
    function.__qualname__ = f"{function.__name__}_{source_digest()}"
    options = {name: value for name, value in options.items() if name not in CHANGED}
    try:
        return decorator(*arguments, cache=True, **options)(function)
    except RuntimeError as error:
        if "no locator" not in str(error):
            raise
    return decorator(*arguments, **options)(function)


def cache_folder(function: Any) -> Path | None:
    """Where a compiled function is kept, if anywhere."""
    folder = getattr(getattr(function, "stats", None), "cache_path", None)
    return None if folder is None else Path(folder)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": SelfContained}
    return cached(numba.njit, function, **options, **_OPTIONS)


def inner(function: Callable[..., Any], **further: bool) -> Any:
    """Compile a function that only an `entry` or a `c_function` calls, directly or through others like it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": ForLinking}
    return cached(numba.njit, function, **options, **further, **_OPTIONS)


def bare(function: Callable[..., Any], **further: bool) -> Any:
    """An `inner` function that neither makes nor returns an array, and so is spared counting references."""
    return inner(function, _nrt=False, **further)


def hot(function: Callable[..., Any]) -> Any:
    """A `bare` step of a tight loop, which LLVM always inlines."""
    return bare(function, forceinline=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A step with a single caller, compiled as part of it. Each level of calls would compile all below."""
    return numba.njit(inline="always")(function)


def c_function(signature: object, function: Callable[..., Any]) -> Any:
    """Compile a function with a C calling convention. That happens at once, since its callers need its address."""
    if numba.config.DISABLE_JIT:
        _refuse()
    return cached(numba.cfunc, function, signature, pipeline_class=SelfContained, **_OPTIONS)
