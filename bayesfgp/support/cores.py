"""How many cores may be used."""

import math
import os
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from multiprocessing import current_process
from pathlib import Path

# What a user, and then Slurm, PBS, Torque, Grid Engine and LSF, say that a job may use.
_VARIABLES = (
    "BAYESFGP_CORES",
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)
# How joblib tells a worker its share. Elsewhere these are meant for BLAS alone, and say nothing of other threads.
_SHARES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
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
    """The limit in force; or else the least that this process, its container, its batch job and joblib allow."""
    if (limit := LIMIT.get()) is not None:
        return limit
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    names = _VARIABLES + _SHARES * current_process().name.startswith("LokyProcess")
    given = [int(value) for name in names if (value := os.environ.get(name, "")).isdecimal()]
    return max(min([own, *given, *_quota(_CGROUP)]), 1)
