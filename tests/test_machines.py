"""Machines unlike the developers': other encodings, full disks, little memory, and a share of the cores."""

import io
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayesfgp as bf
from bayesfgp.inference.samplers.density import compiling
from bayesfgp.output.cli import main
from bayesfgp.support import cores, memory, parallel
from tests.simulators import INDEX, curves, design, quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
X = design(20, 2)

COMPILED = """
import os, pathlib, resource, shutil, signal, sys
from bayesfgp.support.native.jit import entry

@entry
def double(x):
    return 2 * x

cache = pathlib.Path(os.environ["NUMBA_CACHE_DIR"])
if sys.argv[1] == "full":
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
elif sys.argv[1] == "gone":
    shutil.rmtree(cache)
    cache.touch()
for path in cache.rglob("*.nbi") if sys.argv[1] == "cut" else ():
    path.write_bytes(path.read_bytes()[:30])
print(double(21))
"""


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_cache_that_is_full_cut_short_or_gone_stops_nothing(tmp_path):
    (tmp_path / "work.py").write_text(COMPILED)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for state in "full", "sound", "cut", "gone":
        done = subprocess.run([sys.executable, "work.py", state], cwd=tmp_path, env=env, capture_output=True)
        assert done.stdout.strip() == b"42", done.stderr.decode()


def in_code_page(monkeypatch, *words):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), encoding="cp1252"))
    with pytest.raises(SystemExit, match="0"):
        main([str(word) for word in words])
    sys.stdout.flush()
    return raw.getvalue()


def test_output_in_a_windows_code_page(tmp_path, monkeypatch):
    inputs = pd.DataFrame(X, columns=["θ", "熱"])
    quick(inputs, X.sum(axis=1)).save(tmp_path / "m.nc")
    assert b"theta" in in_code_page(monkeypatch, "summary", tmp_path / "m.nc")
    (tmp_path / "space.toml").write_text('"θ" = [0, 1]\n"熱" = [1, 2]\n', encoding="utf-8")
    (tmp_path / "d.csv").write_bytes(
        in_code_page(monkeypatch, "design", tmp_path / "space.toml", "-n", 4, "--method", "sobol")
    )
    assert list(bf.data.read_table(tmp_path / "d.csv")) == ["θ", "熱"]


def test_a_slurm_job_without_tasks(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(os, "environ", {"SLURM_CPUS_ON_NODE": "1"})
    assert cores.cores() == 1


def test_a_joblib_worker_keeps_to_its_share(monkeypatch):
    def share():
        os.sched_getaffinity, cores._quota = lambda _: range(8), lambda _: []
        return cores.cores()

    for name in cores._VARIABLES + cores._SHARES:
        monkeypatch.delenv(name, raising=False)
    with joblib.parallel_config("loky", inner_max_num_threads=3):
        assert joblib.Parallel(2)(joblib.delayed(share)() for _ in range(2)) == [3, 3]
    joblib.externals.loky.get_reusable_executor().shutdown()


def test_a_prediction_too_large_for_memory_is_refused_before_the_work(monkeypatch):
    emulator = quick(X, curves(X), index=INDEX)
    assert memory.free_bytes() > 2**27
    monkeypatch.setattr(memory, "free_bytes", lambda: 2**27)
    monkeypatch.setattr(type(emulator._posterior), "mixture", None)
    points = np.random.default_rng(0).random((20_000, 2))
    for ask in (lambda p: p.mean, lambda p: p.interval(), lambda p: p.gradient, lambda p: p.to_frame()):
        with pytest.raises(bf.InputError, match=r"GB of memory.*some of the points at a time"):
            ask(emulator.predict(points, index=np.linspace(INDEX[0], INDEX[-1], 500)))


def test_every_thread_of_a_task_has_one_blas_thread():
    def counts():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    def here_and_in_a_thread_of_its_own():
        with ThreadPoolExecutor(1) as pool:
            return counts() | pool.submit(counts).result()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = counts()
        with parallel.one_blas_thread():
            assert parallel.run_tasks(here_and_in_a_thread_of_its_own, [()] * 4, pool) == [{1}] * 4
        assert counts() == before


def test_compiling_a_graph_leaves_no_temporary_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with compiling():
        x = pt.dscalar()
        assert pytensor.function([x], pt.exp(x) * 2, mode="NUMBA")(0.0) == 2
    assert not list(tmp_path.iterdir())
