"""Somewhere for the libraries' caches, where the home folder cannot be written, as in many containers."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def _is_writable(folder: Path) -> bool:
    """Whether it can be written to, or made."""
    nearest = next(one for one in (folder, *folder.parents) if os.path.lexists(one))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK)


@cache
def _stand_in() -> str:
    """A private folder for this process. One that others could write to would let them plant code."""
    folder, owner = tempfile.mkdtemp(prefix="bayesfgp-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # and not a forked worker, whose parent still needs it
            shutil.rmtree(folder, ignore_errors=True)

    return folder


def is_temporary(folder: str) -> bool:
    """Whether it lies in that private folder, and so goes when this process ends."""
    return bool(_stand_in.cache_info().currsize) and Path(folder).is_relative_to(_stand_in())


def provide_caches() -> None:
    """Point Numba, ArviZ and PyTensor to a temporary folder if their own cannot be written. Otherwise do nothing."""
    home, flags = Path(os.path.expanduser("~")).absolute(), os.environ.get("PYTENSOR_FLAGS", "")
    has_setting = "compiledir" in flags or "PYTENSORRC" in os.environ or os.path.exists(home / ".pytensorrc")
    with suppress(OSError):  # there is no temporary folder either
        if sys.platform == "linux" and not _is_writable(home / os.environ.get("XDG_CACHE_HOME", ".cache")):
            os.environ["XDG_CACHE_HOME"] = _stand_in()
        if os.name == "posix" and not has_setting and not _is_writable(home / ".pytensor"):
            os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, f"base_compiledir={_stand_in()}"]))
