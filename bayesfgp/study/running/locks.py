"""A lock that dies with its holder. The supervisor loads this file alone, so it needs only the standard library.

It is a POSIX record lock. The `flock` that libraries use passes to forked children, so the idle workers that a killed
process pool leaves behind would hold it for ever.
"""

import errno
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

_PAUSE = 0.05  # seconds between tries: nothing beside a run, and no load on a file server
# A record lock does not keep out the threads of its own process. They claim (process, path) here first.
_CLAIMS: dict[tuple[int, str], int] = {}


class Taken(Exception):
    """Another process or thread has the lock."""


@contextmanager
def lock(path: str | os.PathLike[str], waits: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """Hold the file `path`, which is made and then removed. Raise `Taken` once `waits()` is false."""
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(_lock_now(os.path.realpath(path)))
                break
            except Taken:
                if not waits():
                    raise
            time.sleep(_PAUSE)
        yield


@contextmanager
def _lock_now(path: str) -> Iterator[None]:
    key, thread = (os.getpid(), path), threading.get_ident()
    if _CLAIMS.get(key) == thread or _CLAIMS.setdefault(key, thread) != thread:
        raise Taken
    with ExitStack() as stack:
        stack.callback(_CLAIMS.pop, key)
        file = stack.enter_context(open(path, "ab"))
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                stack.callback(_remove, path)
                stack.callback(file.close)  # Windows removes no open file
            else:
                import fcntl

                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The last holder may have removed the file since it was opened here.
                if not os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                    raise Taken
                stack.callback(_remove, path)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN, errno.ENOENT, errno.ESTALE):
                raise Taken from None
            raise OSError(error.errno, f"its file system gives no locks ({error.strerror})") from None
        yield


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
