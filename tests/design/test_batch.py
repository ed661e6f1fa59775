import multiprocessing
import operator
import os
import shutil
import sys
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesfgp.data import load_runs
from bayesfgp.design import run
from bayesfgp.support.errors import EmulatorWarning, InputError

TABLE = pd.DataFrame({"x": [0.1, 1 / 3, 2.0, 3.0], "a/b": ["p", "q", "p", "=1+1"]}, index=[5, 6, 7, 8])
X = TABLE["x"].to_numpy()


class Counting:
    """Doubles x, and raises `error` at x = 2."""

    def __init__(self, error=None):
        self.seen, self.error = [], error

    def __call__(self, row):
        self.seen.append(row["x"])
        if self.error and row["x"] == 2:
            raise self.error
        return 2 * row["x"]


@pytest.mark.parametrize(
    ("simulator", "expected"),
    [
        (lambda row: row["x"], {"y": X}),
        (lambda row: [row["x"], len(row["a/b"])], {"y1": X, "y2": [1, 1, 1, 4]}),
        (lambda row: {"u": row["x"], "v": np.ones(2)}, {"u": X, "v[0]": 1, "v[1]": 1}),
        (lambda row: pd.Series({"u": row["x"], "v": None}), {"u": X, "v": np.nan}),
        (lambda row: pd.Series([1, row["x"]], index=[2.5, 0]), {0.0: X, 2.5: 1}),
        (lambda row: xr.DataArray([1, row["x"]], coords={"t": [0, 2.5]}), {0.0: 1, 2.5: X}),
        (lambda row: {"T": pd.Series([1, row["x"]], index=[0, 2.5])}, {"T(0)": 1, "T(2.5)": X}),
        (lambda row: np.ones(1 + (row["x"] > 2)), {"y1": 1, "y2": [np.nan] * 3 + [1]}),
    ],
)
def test_each_kind_of_result_becomes_a_table_and_survives_the_checkpoint(simulator, expected, tmp_path):
    expected = pd.DataFrame(expected, index=TABLE.index, dtype=float)
    pd.testing.assert_frame_equal(run(simulator, TABLE, checkpoint=tmp_path / "runs"), expected)
    pd.testing.assert_frame_equal(
        run(Counting(), TABLE, checkpoint=tmp_path / "runs"), expected, check_exact=True
    )


def test_a_curve_input_arrives_as_one_array():
    table = pd.DataFrame({"f[1]": [2.0], "f[0]": [1.0], "x": [3.0]})
    assert run(lambda row: [*row["f"], len(row)], table).to_numpy().tolist() == [[1, 2, 2]]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: sys.exit(3), "SystemExit: 3"),
        (lambda: None, "no finite number"),
        (lambda: np.inf, "no finite number"),
        (lambda: "diverged", "diverged"),
        (lambda: np.array([1j]), "complex"),
        (lambda: np.eye(2), "flatten"),
    ],
)
def test_a_failed_run_is_nan_and_is_reported(fault, message):
    with pytest.warns(EmulatorWarning, match=f"1 of 4 runs failed and are NaN: 7.*{message}"):
        outputs = run(lambda row: fault() if row["x"] == 2 else row["x"], TABLE)
    np.testing.assert_array_equal(outputs["y"], np.where(X == 2, np.nan, X))
    assert list(outputs.attrs["failures"]) == [7]


def test_an_interrupted_batch_resumes_and_failed_runs_are_tried_again(tmp_path):
    path = tmp_path / "runs.jsonl"
    with pytest.raises(KeyboardInterrupt):
        run(Counting(KeyboardInterrupt), TABLE, checkpoint=path)
    with pytest.warns(EmulatorWarning):
        run(second := Counting(ValueError), TABLE, checkpoint=path)
    TABLE[["a/b", "x"]].to_csv(tmp_path / "design.csv", index=False)
    outputs = run(third := Counting(), tmp_path / "design.csv", checkpoint=path)
    assert (second.seen, third.seen) == ([2, 3], [2])
    np.testing.assert_array_equal(outputs["y"], 2 * X)


@pytest.mark.parametrize("headers", [1, 2])
def test_a_released_checkpoint_resumes_even_if_two_processes_started_it(headers, tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "fixtures/checkpoint_v1.jsonl", tmp_path))
    path.write_text(path.read_text().split("\n")[0] * (headers - 1) + path.read_text())
    for _ in range(2):
        outputs = run(lambda row: {"u": -row["x"]}, TABLE, checkpoint=path)
        np.testing.assert_array_equal(outputs["u"], np.where(X == 2, -X, X))
        np.testing.assert_array_equal(outputs["T(2.5)"], np.where(X == 2, np.nan, X))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("simulator", "column", "name"),
    [
        (lambda row: {"status": "ok", "u": row["x"]}, "u", "status"),
        (lambda row: pd.Series({"u": row["x"], "log": Path("ok")}), "u", "log"),
        (lambda row: (row["x"], "ok"), "y1", "text"),
        (lambda row: ("ok", pd.Series([row["x"]], [0.5])), 0.5, "text"),
    ],
)
def test_text_beside_the_numbers_is_kept_apart(simulator, column, name, tmp_path):
    run(simulator, TABLE, checkpoint=tmp_path / "runs")
    outputs = run(Counting(), TABLE, checkpoint=tmp_path / "runs")
    assert outputs.to_dict("list") == {column: X.tolist()}
    assert outputs.attrs["text"] == {name: dict.fromkeys(TABLE.index, "ok")}


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda x: "stalled" if x == 2 else "ok", "'ok' in 3 runs and 'stalled' in 1"),
        (lambda x: {"a": x}, "left out"),
    ],
)
def test_a_status_that_varies_and_what_cannot_be_read_are_warned_of(extra, message):
    with pytest.warns(EmulatorWarning, match=message):
        assert run(lambda row: {"u": row["x"], "more": extra(row["x"])}, TABLE).shape == (4, 1)


@pytest.mark.parametrize("result", [np.eye(2), object(), [[1], [1, 2]], pd.Series([1, 2], [0, 0])])
def test_a_first_result_that_cannot_be_read_stops_the_rest(result):
    seen = []
    with pytest.raises(InputError, match="called off"):
        run(lambda row: seen.append(row) or result, TABLE)
    assert len(seen) == 1


def test_an_entry_cut_short_costs_only_its_own_run(tmp_path):
    path = tmp_path / "runs.jsonl"
    run(Counting(), TABLE, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-6])
    simulator = Counting()
    with pytest.warns(EmulatorWarning, match="incomplete"):
        run(simulator, TABLE, checkpoint=path)
    np.testing.assert_array_equal(run(simulator, TABLE, checkpoint=path)["y"], 2 * X)
    assert simulator.seen == [3]


def test_other_files_are_refused_untouched_before_any_run(tmp_path):
    run(Counting(), TABLE, checkpoint=tmp_path / "runs")
    (tmp_path / "notes").write_bytes(b"\xffmy notes")
    before, simulator = {path: path.read_bytes() for path in tmp_path.iterdir()}, Counting()
    for table, name, message in [
        (TABLE.assign(x=X + 1e-15), "runs", "different design"),
        (TABLE[::-1], "runs", "different design"),
        (TABLE, "notes", "not a checkpoint"),
        (TABLE, "missing/runs", "Cannot write"),
        (TABLE, ".", "Cannot read"),
    ]:
        with pytest.raises(InputError, match=message):
            run(simulator, table, checkpoint=tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert not simulator.seen


def test_runs_that_end_out_of_order_keep_their_rows():
    last_started = threading.Event()

    def simulator(row):
        if row["x"] == 3:
            last_started.set()
        return row["x"] if row["x"] != 0.1 or last_started.wait(10) else None

    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(run(simulator, TABLE, executor=pool)["y"], X)


def test_worker_processes_give_the_serial_result():
    simulator = operator.itemgetter("x")
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(run(simulator, TABLE, executor=pool), run(simulator, TABLE))
        with pytest.raises(InputError, match=r"All 4 runs failed.*(pickle|local object)"):
            run(lambda row: 1, TABLE, executor=pool)


class Scripted(Executor):
    """Makes two runs at once, ends the third with `error`, and then stalls or is broken."""

    def __init__(self, error):
        self.error, self.futures = error, []

    def submit(self, function, *args):
        if len(self.futures) == 3 and isinstance(self.error, BrokenExecutor):
            raise self.error
        self.futures.append(future := Future())
        if len(self.futures) < 3:
            future.set_result(function(*args))
        elif len(self.futures) == 3:
            future.set_exception(self.error)
        return future


def test_a_broken_executor_loses_no_finished_run():
    with pytest.warns(EmulatorWarning, match="2 of 4 runs failed.*worker died"):
        outputs = run(Counting(), TABLE, executor=Scripted(BrokenExecutor("worker died")))
    np.testing.assert_array_equal(outputs["y"], [0.2, 2 / 3, np.nan, np.nan])


def test_an_interruption_calls_off_waiting_runs():
    executor = Scripted(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        run(Counting(), TABLE, executor=executor)
    assert executor.futures[3].cancelled()


@pytest.mark.parametrize(
    ("simulator", "table", "options", "message"),
    [
        (lambda x, y: x, TABLE, {}, "All 4 runs failed.*TypeError.*one dict, whose keys are 'x', 'a/b'"),
        ("model.exe", TABLE, {}, "must be a function"),
        (len, TABLE, {"executor": 4}, "get_executor"),
        (len, TABLE[:0], {}, "empty|no r"),
    ],
)
def test_bad_calls_are_explained(simulator, table, options, message):
    with pytest.raises(InputError, match=message):
        run(simulator, table, **options)


def test_curves_cut_short_and_failed_runs_are_ready_to_fit():
    def simulator(row):
        curve = pd.Series(row["x"] * np.arange(1, 4), index=[0, 0.5, 2])
        return {"stress": curve.iloc[: 2 + (row["x"] > 1)]} if row["x"] != 2 else None

    with pytest.warns(EmulatorWarning):
        runs = load_runs(TABLE, run(simulator, TABLE))
    assert (runs.layout.name, runs.layout.coords["index"].tolist()) == ("stress", [0, 0.5, 2])
    assert runs.labels.tolist() == [5, 6, 8]
    np.testing.assert_allclose(runs.y, [[0.1, 0.2, np.nan], [1 / 3, 2 / 3, np.nan], [3, 6, 9]])


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_result(tmp_path):
    distributed, mark = pytest.importorskip("distributed"), tmp_path / "died"

    def simulator(row):
        if row["x"] == 2 and not mark.exists():
            mark.touch()
            os._exit(1)
        return 2 * row["x"]

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        cluster.get_client() as client,
    ):
        outputs = run(simulator, TABLE, executor=client.get_executor())
    assert mark.exists()
    pd.testing.assert_frame_equal(outputs, run(Counting(), TABLE))


def test_dask_makes_every_replicate(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.Client(processes=False, protocol="tcp", n_workers=1, **local) as client:
        outputs = run(
            lambda row: np.random.default_rng().random(),
            {"x": [1.0, 2.0] * 4},
            executor=client.get_executor(),
        )
    assert outputs["y"].nunique() == 8
