import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bayesfgp.data import Layout, load_runs, write_csv
from bayesfgp.support.errors import EmulatorWarning, InputError

X = np.linspace(0, 1, 5)
Y = np.random.default_rng(0).normal(size=(5, 6))
CUBE, T = Y.reshape(5, 2, 3), [0.1, 0.2, 0.4]
CURVES = xr.DataArray(CUBE, dims=("run", "what", "time"), coords={"what": ["u", "v"], "time": T})


@pytest.mark.parametrize(
    ("outputs", "index", "dims", "last"),
    [
        (Y[:, 0], None, (), "y"),
        (Y[:, :1], None, (), "y"),
        (pd.Series(Y[:, 0], name="flow"), None, (), "flow"),
        (Y, None, ("output",), "y6"),
        (pd.DataFrame(Y), None, ("output",), "y6"),
        ({"a": Y[:, 0], "b": Y[:, 1]}, None, ("output",), "b"),
        (Y, np.arange(6) / 2, ("index",), "2.5"),
        (Y, {"depth": range(6)}, ("depth",), "5"),
        (pd.DataFrame(Y[:, :3], columns=T), None, ("index",), "0.4"),
        (pd.DataFrame(Y[:, :3], columns=["t=1", "t=2", "t=3"]), None, ("index",), "3"),
        (pd.DataFrame(Y[:, :3], columns=T), [1, 2, 3], ("index",), "3"),
        (pd.DataFrame(Y[:, :3], columns=list("abc")), T, ("index",), "0.4"),
        (xr.DataArray(Y, dims=("case", "sample")), None, ("sample_index",), "5"),
        (xr.DataArray(Y[:, :3].T, {"t": np.float32(T)}, ("t", "run")), None, ("t",), "0.4"),
        (CUBE, None, ("index_1", "index_2"), "y(1, 2)"),
        (Y, ([5, 6], T), ("index_1", "index_2"), "y(6, 0.4)"),
        (CUBE, {"r": [5, 6], "z": T}, ("r", "z"), "y(6, 0.4)"),
        (CUBE, T, ("output", "index"), "y2(0.4)"),
        ({"u": CUBE[:, 0], "v": CUBE[:, 1]}, T, ("output", "index"), "v(0.4)"),
        ({"u": CUBE[:, 0], "v": CUBE[:, 1], "time": T}, None, ("output", "time"), "v(0.4)"),
        (CURVES, None, ("output", "time"), "v(0.4)"),
        (CURVES.to_dataset("what"), None, ("output", "time"), "v(0.4)"),
    ],
)
def test_layouts(tmp_path, outputs, index, dims, last):
    runs = load_runs(X, outputs, index=index)
    layout = runs.layout
    assert (layout.dims, layout.labels[-1]) == (dims, last)
    assert_array_equal(runs.y, Y[:, : layout.size])
    stored = Layout.from_dict(json.loads(json.dumps(layout.to_dict())))
    assert stored == layout
    write_csv(
        pd.DataFrame(runs.y, columns=layout.labels).iloc[:, ::-1].rename_axis("run"), tmp_path / "y.csv"
    )
    for again in (outputs, layout.wrap(runs.y, {"run": runs.labels}), tmp_path / "y.csv"):
        assert_array_equal(replace(runs, layout=stored).read_pairs(X, again)[1], runs.y)


def test_wrap_and_with_index():
    layout = load_runs(X, CURVES).layout
    wrapped = layout.wrap(Y[None], {"draw": None, "run": list("abcde")})
    assert wrapped.sel(draw=0, run="c", output="v", time=0.2) == CUBE[2, 1, 1]
    assert layout.with_index([0.3]).labels == layout.with_index({"time": 0.3}).labels == ("u(0.3)", "v(0.3)")
    with pytest.raises(InputError, match="not a curve"):
        Layout().with_index([1])


def test_an_unsorted_index_is_sorted_in_test_sets_too():
    runs = load_runs(X, Y[:, [2, 0, 1, 0]], index=[3, 1, 2, 1])
    assert_array_equal(runs.y, Y[:, :3])
    assert any("sorted" in note for note in runs.notes)
    assert_array_equal(runs.read_pairs(X, Y[:, [2, 0, 1, 0]])[1], Y[:, :3])


def test_test_outputs_on_other_points():
    runs = load_runs(X, Y[:, :3], index=[1, 2, 3])

    def read(outputs):
        return runs.read_pairs(X[:1], outputs)[1]

    assert_array_equal(read({3: [7], 1: [5]}), [[5, np.nan, 7]])
    assert_array_equal(read([4, 5, 6]), [[4, 5, 6]])
    with pytest.warns(EmulatorWarning, match="resampled"):
        assert_allclose(read({0.5: [1], 2.5: [5]}), [[2, 4, np.nan]])
    for source, message in [
        ({10: [1], 20: [2]}, "same points"),
        (Y.T[:3], "transposed"),
        ({"a": [1]}, "Expected"),
    ]:
        with pytest.raises(InputError, match=message):
            read(source)


@pytest.mark.parametrize(
    ("outputs", "index", "message"),
    [
        (Y, [1, 2], "2 points, but each run has 6"),
        (Y[:, :2], [1, 1], "point 1 twice"),
        (Y[:, :2], [1, np.nan], "finite"),
        (Y[:, :2], np.array(["soon", "later"]), "numbers, or dates"),
        (CUBE, (T, [1, 2]), "3 × 2 points"),
        (pd.DataFrame(Y[:, :3], columns=[1, 2, "3x"]), None, "except for '3x'"),
        ({"u": Y, "peak": X}, None, "share one shape"),
        (CURVES.assign_coords(what=["u", "u"]), None, "its own name"),
        (CUBE * np.inf, None, "infinite"),
        ([[1, 2], [1]], None, "different lengths"),
    ],
)
def test_refusals(outputs, index, message):
    with pytest.raises(InputError, match=message):
        load_runs(X, outputs, index=index)
