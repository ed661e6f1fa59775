"""Limits on the cores that are used."""

import io
import os
import sys
import threading

import numpy as np
import pytest

import bayesfgp as bf
from bayesfgp.output.cli import main
from bayesfgp.support import cores as limits
from bayesfgp.support import parallel
from bayesfgp.support.progress import announce_compiling
from tests.simulators import INDEX, curves, design, quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
X = design(20, 2)


@pytest.fixture(autouse=True)
def eight_cores(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(limits, "_CGROUP", tmp_path)
    for name in limits._VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def pools(monkeypatch):
    """The size of each pool of threads that is made."""
    sizes, make = [], parallel.ThreadPoolExecutor
    monkeypatch.setattr(parallel, "ThreadPoolExecutor", lambda size: sizes.append(size) or make(size))
    return sizes


@pytest.mark.parametrize(("value", "expected"), [("3", 3), ("64", 8), ("", 8), ("2(x4)", 8), ("0", 1)])
def test_a_batch_jobs_limit(value, expected, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", value)
    assert limits.cores() == expected


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "200000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
    ],
)
def test_a_containers_quota(files, expected, tmp_path):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert limits.cores() == expected


def test_tasks_within_tasks_share_the_limit():
    def inner():
        return set(parallel.run_tasks(threading.get_ident, [()] * 8)), limits.cores()

    with parallel.limited_to(4):
        threads, shares = zip(*parallel.run_tasks(inner, [()] * 2), strict=True)
    assert shares == (2, 2) and max(map(len, threads)) <= 2 and limits.cores() == 8


def test_fits_and_questions_keep_to_it_with_one_result(pools):
    def work(cores):
        emulator = quick(X, curves(X), structure="independent", cores=cores)
        emulator.update(X[:1] / 2, curves(X[:1] / 2), cores=cores)
        emulator.cross_validate(2, cores=cores)
        return emulator.sobol(draws=30, cores=cores).total, emulator.predict(X / 2, cores=cores).gradient

    alone = work(1)
    assert not pools
    assert all(a.equals(b) for a, b in zip(alone, work(3), strict=True)) and max(pools) == 3
    with pytest.raises(bf.InputError, match="cores"):
        quick(X, curves(X), cores=0)


@pytest.mark.parametrize(
    ("runs", "transform", "is_threaded"), [(20, "none", False), (20, "log", True), (200, "none", True)]
)
@pytest.mark.parametrize("question", ["sobol", "effects"])
def test_quadrature_on_few_runs_keeps_to_one_thread(question, runs, transform, is_threaded, pools):
    x = design(runs, 2)
    emulator = quick(x, 2 + np.sin(5 * x[:, 0]) * x[:, 1], transform=transform)
    pools.clear()
    getattr(emulator, question)(draws=20)
    assert bool(pools) == is_threaded


def test_the_flag(pools, tmp_path):
    quick(X, curves(X), index=INDEX).save(tmp_path / "m.nc")
    for flag, most in ([], 4), (["--cores", "2"], 2):
        pools.clear()
        with pytest.raises(SystemExit, match="0"):
            main(["sobol", str(tmp_path / "m.nc"), "--functional", "max", "--draws", "40", *flag])
        assert max(pools) == most
    assert limits.cores() == 8


@pytest.mark.parametrize("is_terminal", [True, False])
def test_compiling_is_announced_once_and_only_in_a_terminal(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    announce_compiling.cache_clear()
    announce_compiling()
    announce_compiling()
    assert stream.getvalue().count("Compiling") == is_terminal
