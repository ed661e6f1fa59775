"""A fit of many outputs on Dask: its time, the share that stays serial, and what more workers would give.

python -m benchmarks.cluster [--runs 120] [--outputs 64] [--workers 1 2] [--fits default chains]
"""

import argparse
import heapq
import warnings
from concurrent.futures import Executor, Future
from functools import partial

import numpy as np
import pandas as pd

import bayesfgp as bf
from benchmarks.accuracy import show
from benchmarks.common import timed

PROJECTED = (2, 16, 64)
FITS = {
    "default": {},
    "chains": {"kernel": "matern52", "method": "nuts", "chains": 2, "tune": 100, "draws": 100},
}


class Recorder(Executor):
    """Does each task at once, and keeps its seconds. The tasks before a result is asked for are one batch."""

    def __init__(self):
        self.batches, self._first = [], None

    def submit(self, function, /, *arguments):
        future = _Noted()
        if self._first is None or self._first.was_read:
            self.batches.append([])
            self._first = future
        result, seconds = timed(function, *arguments)
        self.batches[-1].append(seconds)
        future.set_result(result)
        return future


class _Noted(Future):
    was_read = False

    def result(self, timeout=None):
        self.was_read = True
        return super().result(timeout)


def span(tasks, workers):
    """The seconds that they take, if each goes to the worker that is free first."""
    ends = [0.0] * workers
    for seconds in tasks:
        heapq.heapreplace(ends, ends[0] + seconds)
    return max(ends)


def unlike_outputs(runs, outputs):
    """Each is a wave in its own three of ten inputs."""
    rng = np.random.default_rng(0)
    x, rates = rng.random((runs, 10)), rng.uniform(1, 5, (3, outputs))
    a, b, c = np.moveaxis(x[:, np.argsort(rng.random((10, outputs)), axis=0)[:3]] * rates, 1, 0)
    return x, pd.DataFrame(np.sin(a + b) * np.cos(c) + np.abs(a - c) ** 1.5).add_prefix("y")


def on_dask(fit, small, workers):
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=workers, **settings) as cluster, Client(cluster) as client:
        small(executor=client.get_executor(pure=False))  # so that each worker has loaded the compiled code
        return timed(fit, executor=client.get_executor(pure=False))[1]


def measure(runs, outputs, workers, **options):
    """Dask's own cost is what one worker adds to the time, and is taken to stay serial."""
    options |= {"structure": "independent", "seed": 1, "cores": 1}
    fit, small = (partial(bf.fit, *unlike_outputs(*size), **options) for size in ((runs, outputs), (12, 4)))
    small()
    alone = timed(fit, executor=(recorder := Recorder()))[1]
    serial, found = alone - sum(map(sum, recorder.batches)), {k: on_dask(fit, small, k) for k in workers}
    cost = max(found.get(1, alone) - alone, 0)
    row = {"one core": alone, "serial share": serial / alone, "tasks": sum(map(len, recorder.batches))}
    row |= {f"measured on {k}": seconds for k, seconds in found.items()}
    return row | {
        f"projected on {k}": serial + cost + sum(span(one, k) for one in recorder.batches) for k in PROJECTED
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=120)
    parser.add_argument("--outputs", type=int, default=64)
    parser.add_argument("--workers", nargs="*", type=int, default=[1, 2])
    parser.add_argument("--fits", nargs="*", default=list(FITS), choices=list(FITS))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {one: measure(args.runs, args.outputs, args.workers, **FITS[one]) for one in args.fits}
    show("Seconds", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
