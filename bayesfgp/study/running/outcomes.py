"""The ways in which a try at a run can end."""

import errno
from typing import Any, NamedTuple

from bayesfgp.support.errors import InputError


class Output(NamedTuple):
    """One output of one run, in JSON's types. A vector's `steps` count its entries; a scalar has one step.

    Its `kind` is "scalar", "vector", "curve", "text" or "object"; or for a file's table, one of `tables.KINDS`.
    """

    name: str
    kind: str
    steps: list[float]
    values: list[Any]


class RunFailed(RuntimeError):
    """The simulator failed at these inputs."""


class Unreadable(InputError):
    """The run ended, and its result cannot be read. Until some run has been read, that is taken for a mistake."""


class StillUnreadable(Unreadable):
    """The same, of a run that an earlier call made."""


class Blocked(InputError):
    """No run can be made or kept until the user has mended something, such as a full disk."""


class Lost(RuntimeError):
    """The run or its worker was killed, which says nothing of the simulator."""


class CalledOff(Exception):
    """The run was no longer wanted when its turn came."""


def describe(error: BaseException) -> str:
    """An error as text, which can be stored and sent. An exception that cannot be pickled would break a pool."""
    is_ours = type(error).__module__ == __name__
    return (str(error) if is_ours else f"{type(error).__name__}: {error}").rstrip(".: ")


def is_full_disk(error: BaseException | None) -> bool:
    """Whether an error, or one that led to it, says that there is no room."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return True
    return error is not None and is_full_disk(error.__context__)


def cannot_write(what: object, reason: object) -> Blocked:
    """The error for a file or folder that cannot be written."""
    return Blocked(
        f"Cannot write {what}: {reason}. Check its folder and the room on its disk, and call again."
    )
