"""What the benchmarks share: scoring, timing, and running in a fresh process."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

# For a benchmark of one stated model: beside a named kernel, these leave nothing to be chosen.
STATED = {"transform": "none", "support": (None, None), "regimes": False, "noise": "constant", "widen": False}


def scores(truth, mean, lower, upper):
    """RMSE, coverage and the interval score of 95% bands, over the values that are known."""
    known = np.isfinite(truth)
    y, mean, lower, upper = (np.reshape(a, np.shape(truth))[known] for a in (truth, mean, lower, upper))
    outside = np.clip(lower - y, 0, None) + np.clip(y - upper, 0, None)
    return {
        "rmse": np.sqrt(np.mean((y - mean) ** 2)),
        "coverage": np.mean(outside <= 1e-9 * np.ptp(y)),
        "interval_score": np.mean(upper - lower + 2 / 0.05 * outside),
    }


def timed(function, *args, **options):
    """The result and the seconds."""
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def cpu_timed(function, *args, **options):
    """The result, and the seconds of processor time."""
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def best_times(*functions, seconds=1.5):
    """Each function's least time. They take turns, so that a change in the machine's load reaches all alike."""
    least, end, rounds = [np.inf] * len(functions), time.perf_counter() + seconds, 0
    while rounds < 4 or time.perf_counter() < end:
        least, rounds = [min(old, timed(f)[1]) for old, f in zip(least, functions, strict=True)], rounds + 1
    return least


def _with_memory(function, args):
    return function(*args), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def isolated(function, *args):
    """The result from a new process, and that process's peak memory in MB (on Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_memory, function, args).result()
