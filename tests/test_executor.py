"""Work on a real Dask cluster of worker processes, on this machine's loopback."""

import os
import threading
from concurrent.futures import Executor

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker

import bayesfgp as bf
from bayesfgp.output.cli import main
from bayesfgp.support.parallel import run_tasks
from tests.simulators import curves, design, quick

X, NEW = design(16, 2), design(12, 2, seed=1)
Y = curves(X)[:, :3]
OPTIONS = {"structure": "independent", "method": "nuts", "draws": 200, "tune": 100, "chains": 2}
pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.support.errors.EmulatorWarning")


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


class Fatal(Executor):
    """Passes tasks on. The worker that first finishes the task with this number dies before it can answer."""

    def __init__(self, executor, number, marker):
        self.executor, self.number, self.marker, self.count = executor, number, marker, 0

    def submit(self, function, /, *args):
        self.count += 1
        marker = self.marker

        def then_die(*args):
            result = function(*args)
            if not marker.exists():
                marker.write_text(get_worker().address)
                os._exit(1)
            return result

        return self.executor.submit(then_die if self.count == self.number else function, *args)


@pytest.mark.long
def test_a_cluster_gives_the_serial_result_even_when_a_worker_dies(client, tmp_path):
    serial = quick(X, Y, **OPTIONS)
    executor = Fatal(
        client.get_executor(pure=False), 8, tmp_path / "died"
    )  # three modes, three peaks, then chains
    remote = quick(X, Y, **OPTIONS, executor=executor)
    assert (tmp_path / "died").read_text() not in client.scheduler_info()["workers"]
    assert remote.trace.equals(serial.trace)
    assert remote.predict(NEW).to_frame().equals(serial.predict(NEW).to_frame())


@pytest.mark.long
def test_folds_and_prediction_chunks_on_a_cluster(client, monkeypatch):
    emulator, executor = (
        quick(X, Y, structure="basis", method="laplace", draws=8),
        client.get_executor(pure=False),
    )
    monkeypatch.setattr("bayesfgp.posterior.posterior._CHUNK_VALUES", 100)
    assert emulator.predict(NEW, executor=executor).to_frame().equals(emulator.predict(NEW).to_frame())
    assert np.allclose(
        emulator.cross_validate(2, executor=executor).values.to_array(),
        emulator.cross_validate(2).values.to_array(),
    )


@pytest.mark.long
def test_the_command_takes_a_schedulers_address(client, tmp_path):
    np.savetxt(tmp_path / "x.txt", X)
    np.save(tmp_path / "y.npy", Y)
    words = [
        "fit",
        tmp_path / "x.txt",
        tmp_path / "y.npy",
        "-o",
        tmp_path / "m.nc",
        "--scheduler",
        client.scheduler.address,
    ]
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    with pytest.raises(SystemExit, match="0"):
        main([*map(str, words), "--method=map", "--kernel=matern52", "--structure=basis", "--seed=1"])
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    assert bf.load(tmp_path / "m.nc").trace.equals(quick(X, Y, structure="basis").trace)


def test_a_failure_is_raised_and_the_tasks_that_wait_are_dropped():
    started, release = [], threading.Event()

    def task(number):
        started.append(number)
        return 1 / number if not number else release.wait(10)

    with pytest.raises(ZeroDivisionError):
        run_tasks(task, [(k,) for k in range(20)], threads=2)
    release.set()
    assert len(started) <= 3
