"""How much memory may still be taken."""

from contextlib import suppress
from pathlib import Path

from bayesfgp.support.errors import InputError

_CGROUP = Path("/sys/fs/cgroup")
_SMALL = 2**27  # bytes that are not worth asking about


def free_bytes() -> int:
    """The least that the machine, a container and a limit on the process's address space leave."""
    import psutil

    own = psutil.Process()
    free = [psutil.virtual_memory().available + psutil.swap_memory().free]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            free.append(int((_CGROUP / name).read_text()) - own.memory_info().rss)
    if hasattr(own, "rlimit") and (limit := own.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        free.append(limit - own.memory_info().vms)
    return max(min(free), 0)


def check_memory(values: int, what: str, cure: str) -> None:
    """Refuse at once what would need more reals than there is room for."""
    if 8 * values > _SMALL and 8 * values > (free := free_bytes()):
        raise InputError(
            f"{what} needs about {8e-9 * values:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {cure}"
        )
