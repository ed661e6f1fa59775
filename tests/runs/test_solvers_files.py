"""Which run is which in what solvers and their drivers write, and runs that come in pieces."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bayesfgp.data import load_runs

N, T = 6, np.arange(1.0, 9)
X = pd.DataFrame(np.random.default_rng(8).uniform(1, 2, (N, 2)), columns=["a", "b"]).rename_axis("run")
Y = X[["a"]].to_numpy() * np.cos(T) + X[["b"]].to_numpy()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(path, times, values, age=0):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.c_[times, values], header="Time Cd")
    os.utime(path, (1e9 - age, 1e9 - age))


@pytest.mark.parametrize("form", ["{wall}_Re{Re}_tilt{tilt:g}.dat", "Re={Re}/tilt_{tilt:.2f}/{wall}/out.dat"])
def test_files_named_by_several_inputs(form):
    walls = ["steel"] * 4 + ["mild steel"] * 2
    design = pd.DataFrame({"tilt": [-2.5, 2.5] * 3, "Re": [100, 100, 2000, 2000, 100, 100], "wall": walls})
    paths = [form.format(**row) for row in design.to_dict("records")]
    for path, y in zip(paths, Y, strict=True):
        put(path, T, y)
    assert_array_equal(load_runs(design, sorted(paths)).y, Y)


def test_a_drivers_own_count_gives_way_to_the_inputs_labels():
    order = [4, 0, 5, 2, 1, 3]
    table = pd.DataFrame({"run_id": range(N), "input_run_id": order, "failed_flag": [0, 0, 1, 0, 0, 0]})
    table.assign(head=np.where(table["failed_flag"], -1e10, Y[order, 0])).to_csv("sweep_out.csv", index=False)
    runs = load_runs(X, "sweep_out.csv")
    assert runs.layout.output_names == ["head"] and "'failed_flag' marks run 5" in " ".join(runs.notes)
    assert_array_equal(runs.y[:, 0], Y[:5, 0])


def test_a_flag_of_failure_in_a_table_of_runs_is_no_input():
    runs = load_runs(X.assign(run_failed=[1, 0, 0, 0, 0, 0], y=Y[:, 0]), "y")
    assert list(runs.space.names) == ["a", "b"]
    assert_array_equal(runs.y[:, 0], Y[1:, 0])


@pytest.mark.parametrize(
    "pattern", ["case_*", "case_*/postProcessing/drag/*/force.dat", "case_*/postProcessing/drag/0/force.dat"]
)
def test_restarts_are_joined_and_the_later_piece_counts(pattern):
    for k, y in enumerate(Y):
        folder = f"case_{k}/postProcessing/drag"
        put(f"{folder}/0/force.dat", *((T[:6], np.r_[y[:4], 9, 9]) if k % 2 else (T, y)))
        if k % 2:
            put(f"{folder}/4/force.dat", T[4:], y[4:])
    runs = load_runs(X, pattern)
    assert_array_equal(runs.y, Y)
    assert "joined" in " ".join(runs.notes)


def test_a_rerun_beats_its_stale_file_and_that_files_restarts():
    for k, y in enumerate(Y):
        put(f"case_{k}/postProcessing/drag/0/force.dat", T, y + (k == 2), age=7200)
    put("case_2/postProcessing/drag/4/force.dat", T[4:], Y[2, 4:] + 1, age=3600)
    put("case_2/postProcessing/drag/0/force_0.dat", T, Y[2])
    runs = load_runs(X, "case_*/postProcessing/drag/0/force.dat")
    assert_array_equal(runs.y, Y)
    assert "run again" in " ".join(runs.notes)


def put_netcdf(changed):
    for k, y in enumerate(Y):
        times, attrs = changed if k == 3 else (T, {"units": "days since 2001-01-01"})
        xr.Dataset({"u": ("time", y)}, {"time": ("time", times, attrs)}).to_netcdf(f"run{k}.nc")


@pytest.mark.parametrize(
    ("times", "units"), [(24 * T, "hours since 2001-01-01"), (T + 366, "days since 2000-01-01 00:00:00")]
)
def test_times_in_other_units_are_converted(times, units):
    put_netcdf((times, {"units": units}))
    runs = load_runs(X, "run*.nc")
    assert_allclose(runs.layout.coords["time"], T)
    assert_allclose(runs.y, Y)


@pytest.mark.parametrize(
    "attrs", [{"units": "months since 2001-01-01"}, {"units": "days since 2001-01-01", "calendar": "360_day"}]
)
def test_times_that_cannot_be_converted_set_their_run_aside(attrs):
    put_netcdf((T, attrs))
    runs = load_runs(X, "run*.nc")
    assert_array_equal(runs.y, np.delete(Y, 3, axis=0))
    assert "run3.nc has 'time' in the units" in " ".join(runs.notes)


@pytest.mark.parametrize("lost", [0, 1, 3, 5, 14])
def test_a_last_line_without_an_end_counts_only_if_it_is_whole(lost):
    for k, y in enumerate(Y):
        np.savetxt(f"run{k}.dat", np.c_[T, y], "%.6e", header="t u")
    text = Path("run1.dat").read_text().rstrip()
    Path("run1.dat").write_text(text[: len(text) - lost])
    expected = Y.copy()
    expected[1, -1] = np.nan if lost else Y[1, -1]
    assert_allclose(load_runs(X, "run*.dat").y, expected, rtol=1e-6)
