"""Running independent tasks: on this machine's cores, or on any `concurrent.futures` executor."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from bayesfgp.support.checks import check_count
from bayesfgp.support.cores import LIMIT, cores

Result = TypeVar("Result")

_THREADED_RUNS = 200  # with fewer, NumPy's steps are so short that two threads are slower than one

_lock = threading.Lock()
_holders = 0
_limit = ExitStack()


@cache
def _libraries() -> list[ThreadpoolController]:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)

    found = ThreadpoolController().select(user_api="blas")
    return [found.select(filepath=library.filepath) for library in found.lib_controllers]


def _hold(controller: ThreadpoolController, process: ExitStack | None, thread: ExitStack) -> None:
    """Limit a library for the process, unless that is done, and for this thread. Each stack undoes its part."""
    (library,) = controller.lib_controllers
    if library.internal_api == "mkl":
        # threadpoolctl would limit this thread alone, and the sampler starts its own. Zero follows the process.
        for_thread, for_all = library.dynlib.MKL_Set_Num_Threads_Local, library.dynlib.MKL_Set_Num_Threads
        thread.callback(for_thread, for_thread(0))
        if process is not None:
            process.callback(for_all, library.num_threads)
            for_all(1)
    elif (stack := thread if getattr(library, "threading_layer", "") == "openmp" else process) is not None:
        stack.enter_context(controller.limit(limits=1))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is the process's, so it lasts until its last holder leaves.

    Tasks already fill the cores, BLAS threads slow small matrices, and rounding depends on their number.
    """
    global _holders
    with ExitStack() as thread:
        with _lock:
            for library in _libraries():
                _hold(library, None if _holders else _limit, thread)
            _holders += 1
        try:
            yield
        finally:
            with _lock:
                _holders -= 1
                if not _holders:
                    _limit.close()


@contextmanager
def limited_to(count: int | None) -> Iterator[None]:
    """Use at most so many cores meanwhile, if a number is given, and hold BLAS to one thread."""
    token = LIMIT.set(LIMIT.get() if count is None else min(check_count(count, "cores"), cores()))
    try:
        with one_blas_thread():
            yield
    finally:
        LIMIT.reset(token)


def threads_for(runs: int, most: int | None = None) -> int | None:
    """The threads for tasks that take many NumPy steps on so many runs. On a few, they only queue for the GIL."""
    return 1 if runs < _THREADED_RUNS else most


def _alone(function: Callable[..., Result], share: int | None, *arguments: object) -> Result:
    with limited_to(share):
        return function(*arguments)


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[object, ...]],
    executor: Executor | None = None,
    *,
    done: Callable[[], None] = lambda: None,
    threads: int | None = None,
) -> list[Result]:
    """`function(*task)` for each task, in order. `done` is called as each result is collected.

    With no executor, up to `threads` threads are used: the heavy work releases the GIL. A task must carry its
    own seed, so that the result does not depend on where or how often it runs.
    """
    tasks, results = list(tasks), []
    workers = min(len(tasks), cores(), threads or cores())
    if executor is None and workers <= 1:
        for task in tasks:
            results.append(_alone(function, None, *task))
            done()
        return results
    pool = executor or ThreadPoolExecutor(workers)
    share = 1 if executor else cores() // workers  # for any tasks of a task's own
    futures = [pool.submit(partial(_alone, function, share), *task) for task in tasks]
    try:
        for future in futures:
            results.append(future.result())
            done()
    finally:
        for future in futures[len(results) :]:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)
    return results
