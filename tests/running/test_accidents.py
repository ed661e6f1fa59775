"""No finished run is lost or made twice. The processes, signals and locks here are real."""

import errno
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

import bayesfgp as bf
from bayesfgp.study.running import Logbook
from tests.running.helpers import is_gone, lines, made, posix, python, script, until

pytestmark = posix
TABLE = {"x": [0, 1, 2, 3]}
# From x = 1 on, a run waits for the file `go`.
WAITING = (
    'echo $$ >> "{0}/pids"; while [ {{{{ x }}}} != 0 ] && [ ! -e "{0}/go" ]; do sleep 0.05; done\n'
    "echo y = {{{{ x }}}} > out.txt"
)
DRIVER = """
import bayesfgp as bf, concurrent.futures as cf
solver = bf.Command(["sh", "solver.sh"], templates="solver.sh", outputs="out.txt", timeout={timeout})
bf.design.run(solver, {{"x": [0, 1, 2, 3]}}, executor={executor}, checkpoint="runs")
"""


@pytest.fixture
def start(tmp_path):
    """Starts a script, and afterwards releases its runs and ends whatever it left."""
    drivers = []
    yield lambda code: drivers.append(python(code, tmp_path)) or drivers[-1]
    (tmp_path / "go").touch()
    for driver in drivers:
        with suppress(ProcessLookupError):
            os.killpg(driver.pid, signal.SIGKILL)
        driver.wait()


@pytest.mark.long
def test_a_program_that_outlives_its_driver_is_waited_for(tmp_path, start):
    solver = script(tmp_path, WAITING.format(tmp_path))
    driver = start(DRIVER.format(executor=None, timeout=None))
    until(lambda: len(lines(tmp_path / "pids")) == 2)
    with pytest.raises(bf.InputError, match="in use by another process"):
        bf.design.run(solver, TABLE, checkpoint=tmp_path / "runs")
    driver.kill()
    driver.wait()
    threading.Timer(0.5, (tmp_path / "go").touch).start()
    assert bf.design.run(solver, TABLE, checkpoint=tmp_path / "runs")["y"].tolist() == TABLE["x"]
    assert lines(tmp_path / "started") == [*"0123"]


@pytest.mark.long
def test_the_time_limit_outlives_the_driver(tmp_path, start):
    script(tmp_path, WAITING.format(tmp_path))
    driver = start(DRIVER.format(executor=None, timeout=2))
    until(lambda: len(lines(tmp_path / "pids")) == 2)
    driver.kill()
    until(lambda: all(map(is_gone, lines(tmp_path / "pids"))))
    assert not (tmp_path / "runs.runs/0001/out.txt").exists()


@pytest.mark.long
def test_forked_workers_that_outlive_their_driver_keep_their_runs_and_hold_no_lock(tmp_path, start):
    driver = start("""
import bayesfgp as bf, concurrent.futures as cf, multiprocessing, os, time
def simulator(row):
    with open("started", "a") as file:
        print(row["x"], file=file)
    while not os.path.exists("go"):
        time.sleep(0.05)
    return row["x"]
pool = cf.ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
bf.design.run(simulator, {"x": [0, 1, 2, 3]}, executor=pool, checkpoint="runs")
""")
    until(lambda: len(lines(tmp_path / "started")) == 2)
    driver.kill()
    driver.wait()
    threading.Timer(0.5, (tmp_path / "go").touch).start()
    again = []
    outputs = bf.design.run(
        lambda row: again.append(row["x"]) or row["x"], TABLE, checkpoint=tmp_path / "runs"
    )
    assert outputs["y"].tolist() == TABLE["x"]
    assert sorted([*map(int, lines(tmp_path / "started")), *again]) == TABLE["x"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("executor", "started"), [("None", 2), ("cf.ThreadPoolExecutor(2)", 3), ("cf.ProcessPoolExecutor(2)", 3)]
)
def test_ctrl_c_ends_the_programs_and_fails_no_run(executor, started, tmp_path, start):
    solver = script(tmp_path, WAITING.format(tmp_path))
    driver = start(DRIVER.format(executor=executor, timeout=None))
    until(lambda: len(lines(tmp_path / "pids")) == started)
    os.killpg(driver.pid, signal.SIGINT)
    assert driver.wait(120)
    assert len(lines(tmp_path / "pids")) == started and all(map(is_gone, lines(tmp_path / "pids")))
    (tmp_path / "go").touch()
    assert bf.design.run(solver, TABLE, checkpoint=tmp_path / "runs")["y"].tolist() == TABLE["x"]
    assert lines(tmp_path / "started").count("0") == 1


def test_an_interrupt_keeps_the_runs_under_way_and_blames_none_of_them(capsys):
    logbook, barrier, printed = Logbook(None, {}), threading.Barrier(3), []

    def simulator(row):
        barrier.wait(60)
        if row["x"] == 0:
            raise KeyboardInterrupt
        with reading:
            until(lambda: printed.append(capsys.readouterr().err) or "Waiting for 2 runs" in "".join(printed))
        return 1 / (row["x"] - 2)

    reading = threading.Lock()
    with ThreadPoolExecutor(3) as pool, logbook.held(), pytest.raises(KeyboardInterrupt):
        logbook.plan(bf.read_table({"x": [0, 1, 2]}))
        logbook.make(simulator, pool)
    assert (logbook.unmade, logbook.failures) == ([0, 2], {})


def test_a_run_that_ends_after_an_interrupt_is_kept_without_being_waited_for(tmp_path):
    barrier, release = threading.Barrier(2), threading.Event()

    def simulator(row):
        barrier.wait(60)
        if row["x"] == 0:
            raise KeyboardInterrupt
        return 7 if release.wait(60) else None

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt):
            made(tmp_path, simulator, [0, 1], pool)
        release.set()
    assert made(tmp_path, lambda row: 1).outputs["y"].tolist() == [1, 7]


def crashing(log, row):
    with log.open("a") as file:
        print(row["x"], file=file)
    return os._exit(1) if row["x"] == 1 else row["x"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_only_the_run_that_keeps_breaking_the_pool_fails(tmp_path):
    def call(xs=()):
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            return made(tmp_path, partial(crashing, tmp_path / "started"), xs, pool)

    for xs in (range(4), ()):
        with pytest.raises(bf.InputError, match="new executor"):
            call(xs)
    logbook = call()
    assert list(logbook.failures) == [1] and "lost 3 times" in logbook.failures[1]
    assert lines(tmp_path / "started") == [*"012311"]


@pytest.mark.parametrize("has_receipts", [True, False])
def test_a_full_disk_stops_the_runs_and_loses_none(has_receipts, tmp_path, monkeypatch):
    seen = []

    def no_room(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def simulator(row):
        seen.append(row["x"])
        if row["x"] == 1:
            monkeypatch.setattr(os, "fsync", no_room)
        return row["x"]

    with pytest.raises(bf.InputError, match="No space left"):
        bf.design.run(simulator, TABLE, checkpoint=tmp_path / "runs")
    monkeypatch.undo()
    if has_receipts:  # as in a new process
        monkeypatch.setattr("bayesfgp.study.running.journal._UNSAVED", {})
    else:
        (tmp_path / "runs.runs/0001.json").write_text("[")
    assert bf.design.run(simulator, TABLE, checkpoint=tmp_path / "runs")["y"].tolist() == seen == TABLE["x"]
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_simulator_that_finds_the_disk_full_has_not_failed(tmp_path):
    def function(row):
        with open("/dev/full", "w") as file:
            file.write("results")

    for simulator in (function, script(tmp_path, "LC_ALL=C cat solver.sh > /dev/full")):
        with pytest.raises(bf.InputError, match="Free some space"):
            made(tmp_path / "study", simulator, [1])
    assert Logbook(tmp_path / "study", {"inputs": ["x"]}).unmade == [0, 1]


def test_a_simulator_may_change_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case").mkdir()
    made("study", lambda row: os.chdir(tmp_path / "case") or row["x"], [1, 2])
    assert Logbook("study", {"inputs": ["x"]}).outputs["y"].tolist() == [1, 2]
    assert not list((tmp_path / "case").iterdir())


@pytest.mark.long
def test_a_program_outlives_the_dask_worker_that_started_it(tmp_path):
    distributed = pytest.importorskip("distributed")
    kill = f'[ {{{{ x }}}} = 1 ] && kill -KILL $(cat "{tmp_path}/worker") && sleep 1\n'
    solver = script(tmp_path, kill + "echo y = {{ x }} > out.txt")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=50, **local) as cluster,
        cluster.get_client() as client,
    ):
        (worker,) = client.run(os.getpid).values()
        (tmp_path / "worker").write_text(str(worker))
        logbook = made(tmp_path / "study", solver, range(4), client.get_executor())
        assert is_gone(worker)
    np.testing.assert_array_equal(logbook.outputs["y"], range(4))
    assert sorted(lines(tmp_path / "started")) == [*"0123"]
