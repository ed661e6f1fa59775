import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayesfgp.data import load_runs
from bayesfgp.support.errors import EmulatorWarning, InputError

X = {"a": [1.0, 2.0, 3.0]}


def long_table(steps, shape=np.sin):
    parts = [pd.DataFrame({"run": k, "time": t, "v": k * shape(np.array(t))}) for k, t in enumerate(steps, 1)]
    return pd.concat(parts, ignore_index=True)


def test_a_shared_grid_is_only_pivoted():
    table = long_table([[0, 1, 3], [0, 1], [0, 1, 3, 3]]).sample(frac=1, random_state=0)
    expected = np.outer([1, 2, 3], np.sin([0, 1, 3]))
    expected[1, 2] = np.nan
    for runs in (
        load_runs(X, table),
        load_runs(X, table.assign(run=table.run - 1)[["v", "run", "time"]]),
        load_runs(X, table.set_index(["run", "time"])["v"]),
        load_runs(
            X | {"case": list("pqr")},
            table.assign(case=table.run.map(" pqr".__getitem__)).drop(columns="run"),
        ),
        load_runs(table.assign(a=table.run * 1.0).sort_values("run"), "v"),
    ):
        assert_array_equal(runs.y, expected)
        assert (runs.layout.name, runs.layout.dims, runs.space.names) == ("v", ("time",), ("a",))
        assert not any("resampled" in note for note in runs.notes)


def test_own_steps_are_resampled_with_an_honest_error():
    runs = load_runs(X, long_table([np.linspace(0, 6, 31), np.linspace(0, 4, 23), np.linspace(0, 6, 37)]))
    t = runs.layout.coords["time"]
    error = runs.y - np.outer([1, 2, 3], np.sin(t))
    assert_array_equal(np.isnan(error), np.outer([0, 1, 0], t > 4))
    stated = float(re.search(r"loses (\S+) root", runs.notes[0])[1])
    assert stated / 5 < np.sqrt(np.nanmean(error**2)) < 2 * stated < 0.01


def test_a_given_grid_and_holes():
    table = long_table([[0, 1, 2, 3], [0, 1.4, 3], [0, 2.2]], shape=lambda t: t)
    table.loc[1, "v"] = np.nan
    runs = load_runs(X, table, index=[0.5, 2, 2.5])
    assert_allclose(runs.y, [[np.nan, 2, 2.5], [1, 4, 5], [1.5, 6, np.nan]])
    with pytest.warns(EmulatorWarning, match="resampled"):
        assert_allclose(runs.read_pairs(X, table)[1], runs.y)


def test_the_grid_follows_steps_that_span_decades():
    runs = load_runs(X, long_table([np.logspace(-4, 0, count) for count in (30, 33, 37)], shape=np.log))
    assert_allclose(runs.y, np.outer([1, 2, 3], np.log(runs.layout.coords["time"])), atol=0.02)
    assert (runs.layout.coords["time"] < 0.01).sum() > 10


def test_several_curves_and_maps():
    table = long_table([[0, 1]] * 3).assign(w=7.0)
    assert load_runs(X, table).layout.labels == ("v(0)", "v(1)", "w(0)", "w(1)")
    maps = load_runs(X, pd.concat([table, table.assign(w=8.0, v=-table.v)]), index=["w", "time"])
    assert maps.layout.dims == ("w", "time")
    assert_array_equal(maps.y[0], [0, np.sin(1), 0, -np.sin(1)])


def test_a_run_without_rows_is_set_aside():
    runs = load_runs(X, long_table([[0, 1]] * 3).query("run != 2"))
    assert_array_equal(runs.x, [[0], [1]])
    assert any("row 2" in note for note in runs.notes)


def test_refusals():
    table = long_table([[0, 1, 1]] * 3)
    with pytest.raises(InputError, match="step 1 twice"):
        load_runs(X, table.assign(v=np.arange(9)))
    with pytest.raises(InputError, match="Add a column 'run'"):
        load_runs(X, table.query("run < 3"))


def test_a_repeated_input_called_case_is_not_a_run():
    runs = load_runs({"case": list("ppqq"), "a": [1, 2, 1, 2], "y": [1, 2, 3, 4]}, "y")
    assert runs.space.names == ("case", "a") and len(runs) == 4
