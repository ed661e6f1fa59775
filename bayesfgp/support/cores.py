"""How many cores may be used."""

import math
import os
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

# What a user, and then Slurm, PBS, Torque, Grid Engine and LSF, say that a job may use.
_VARIABLES = ("BAYESFGP_CORES", "SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
_CGROUP = Path("/sys/fs/cgroup")

LIMIT: ContextVar[int | None] = ContextVar("cores", default=None)


@cache
def _quota(root: Path) -> list[int]:
    """A container's share of the processors, if it has one, by either version of Linux's control groups."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((root / name).read_text() for name in names).split())
            return [math.ceil(quota / period)] if quota > 0 else []
    return []


def cores() -> int:
    """The limit that is in force; or else the least that this process, its container and its batch job allow."""
    if (limit := LIMIT.get()) is not None:
        return limit
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    given = [int(value) for name in _VARIABLES if (value := os.environ.get(name, "")).isdecimal()]
    return max(min([own, *given, *_quota(_CGROUP)]), 1)
