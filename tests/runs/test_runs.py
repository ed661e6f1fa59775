import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bayesfgp.data import Continuous, load_example, load_runs
from bayesfgp.support.errors import InputError

TABLE = pd.DataFrame({"a": [0.0, 1, 2, 4], "b": [1.5, 0.5, 2.5, 1], "y": [10.0, 11, 12, 14]})
X, Y = TABLE[["a", "b"]], TABLE["y"]
INPUTS = "a\n0.5\n1.5\n2.5\n"
LABELLED = "run,a\n1,0.5\n2,1.5\n3,2.5\n"


@pytest.fixture
def load(tmp_path):
    def load(inputs, outputs, **options):
        (tmp_path / "x.csv").write_text(inputs)
        (tmp_path / "y.csv").write_text(outputs)
        return load_runs(tmp_path / "x.csv", str(tmp_path / "y.csv"), **options)

    return load


def pairs(runs):
    return sorted(zip(runs.space.decode(runs.x).iloc[:, 0], runs.y[:, 0], strict=True))


@pytest.mark.parametrize(
    ("inputs", "outputs", "options"),
    [
        (X, Y, {}),
        (X, TABLE, {}),
        (TABLE, "Y", {}),
        (TABLE, ["y"], {}),
        (TABLE.assign(z=1), "y", {"input_names": ["a", "b"]}),
        (TABLE.assign(Comments=list("wxyz")), "y", {}),
        (TABLE, None, {"space": {"a": (0, 4), "b": (0, 3)}}),
        (TABLE.to_xarray(), "y", {}),
        (X.to_numpy(), Y.tolist(), {"input_names": ["a", "b"]}),
        (X.to_numpy(), Y.to_numpy(dtype=int), {"space": {"a": (0, 4), "b": (0, 3)}}),
        (X.iloc[[2, 0, 3, 1]], Y.iloc[[3, 2, 1, 0]], {}),
        (X.iloc[[2, 0, 3, 1]].to_numpy(), Y.iloc[[2, 0, 3, 1]], {"input_names": ["a", "b"]}),
        (X.set_axis(list("pqrs")), Y.set_axis(list("pqrs"))[::-1], {}),
    ],
)
def test_ways_to_give_the_same_runs(inputs, outputs, options):
    runs = load_runs(inputs, outputs, **options)
    assert runs.space.names == ("a", "b") and runs.layout.dims == ()
    assert pairs(runs) == [(0, 10), (1, 11), (2, 12), (4, 14)]


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        (INPUTS, "y\n5\n\n6\n7\n\n"),
        (INPUTS, "5\n6\n7\n"),
        (INPUTS, "a,y\n1.5,6\n0.5,5\n2.5,7\n"),
        (INPUTS, "0\n5\n6\n7\n"),
        (INPUTS, "run,y\n3,7\n1,5\n2,6\n"),
        (INPUTS, "0.5,1,2.5,4\n5,0,3,1\n6,2,1,5\n7,1,8,0\n"),
        (INPUTS, "5,0,3,1\n6,2,1,5\n7,1,8,0\n"),
        (LABELLED, "y,Run\n7,003\n5,1.0\n6,2\n"),
        (LABELLED, '"","y"\n"3",7\n"1",5\n"2",6\n'),
        ("run,a\n3,0.5\n1,1.5\n2,2.5\n", "y\n5\n6\n7\n"),
        ("0,1\n0.5,0.1\n1.5,0.7\n2.5,0.3\n", "y\n5\n6\n7\n"),
    ],
)
def test_rows_of_files_are_matched(load, inputs, outputs):
    assert pairs(load(inputs, outputs)) == [(0.5, 5), (1.5, 6), (2.5, 7)]


@pytest.mark.parametrize(
    "outputs", ["y\n5\nNA\n7\n", "y\n5\n\n7\n", "y,z\n5,1\n,\n7,1\n", "run,y\n3,7\n1,5\n"]
)
def test_a_run_without_output_is_named_and_set_aside(load, outputs):
    runs = load(LABELLED, outputs)
    assert pairs(runs) == [(0.5, 5), (2.5, 7)] and runs.labels.tolist() == [1, 3]
    assert any("no output at all: run 2" in note for note in runs.notes)


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        (INPUTS, "y\n5\n6\n", r"3 rows in .*x\.csv but 2 in .*y\.csv"),
        (INPUTS, "y\n5\n6\n\n\n\n", "3 rows"),
        (INPUTS, "5\n6\n7\n8\n", "3 rows"),
        (INPUTS, "5.1,1.2\n6.1,3.2\n7.1,2.2\n8.1,0.2\n", "3 rows"),
        (INPUTS, "0,0.5,1\n5,1,3\n6,9,2\n", "looks like the index"),
        (INPUTS, "p,q,r\n5,6,7\n", "transposed"),
        (INPUTS, INPUTS, "also an input"),
        ("a\n0.5\n0.5\n2.5\n", "a,y\n2.5,6\n0.5,5\n0.5,7\n", "another order"),
        (LABELLED, ",y\n0,5\n1,6\n2,7\n", "Run 0 of"),
        (LABELLED, "run,y\n1,5\n2,6\n2,7\n", "more than one row is run 2"),
        (INPUTS, "y,z\n5,\n6,\n7,\n", "'z'.*missing in every run"),
        (INPUTS, "y\n5\ninf\n7\n", r"line 3.*infinite"),
        (INPUTS, "y\n5\nNA\nNA\n", "only 1 of the 3"),
    ],
)
def test_refusals_of_files(load, inputs, outputs, message):
    with pytest.raises(InputError, match=message):
        load(inputs, outputs)


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        (X.to_numpy().T, Y, "transposed"),
        (X, np.ones((2, 4)), "transposed"),
        (X, Y[:3], "4 rows"),
        (X.iloc[[2, 0, 3, 1]], Y, "by label or by position"),
        (X[:1], Y[:1], "At least 2"),
        (TABLE, "z", "no file or column named 'z'"),
        (TABLE, None, "No outputs"),
        (np.zeros(500_001), np.zeros(500_001), "limit is 500,000"),
        ([1, 2], np.broadcast_to(0.0, (2, 10**9)), "one point in 10,000 would fit"),
        (np.broadcast_to(0.0, (9000, 1)), np.broadcast_to(0.0, (9000, 90_000)), "would fit"),
        (np.broadcast_to(0.0, (9000, 1)), np.broadcast_to(0.0, (9000, 300, 300)), "would fit"),
    ],
)
def test_refusals_in_memory(inputs, outputs, message):
    with pytest.raises(InputError, match=message):
        load_runs(inputs, outputs)


def test_awkward_but_usable_runs(rng):
    x = np.column_stack([rng.random((3, 5)), np.full(3, 7.0)])[[0, 1, 1, 2]]
    y = np.array([[1e-12, 5], [2e-12, 5], [3e-12, 5], [np.nan, 5]])
    runs = load_runs(x, y)
    assert_array_equal(runs.y, y)
    assert not np.shares_memory(runs.y, y)
    assert runs.notes == ("Input 'x6' is the same in every run, so its effect cannot be learnt.",)
    assert runs.space.outside(runs.x) == {} and "x6" in runs.space.outside(
        runs.space.encode([*x[0, :5], 7.1])
    )


def test_a_partial_space_and_a_label_that_is_an_input():
    table = TABLE.assign(ID=[10, 12, 14, 20])
    assert load_runs(table, "y").labels.tolist() == [10, 12, 14, 20]
    runs = load_runs(table, "y", space={"ID": (10, 15)})
    assert runs.space["ID"] == Continuous("ID", 10, 15) and len(runs.space) == 3
    assert any("beyond the declared range of 'ID'" in note for note in runs.notes)
    assert_array_equal(runs.space.encode(table), runs.x)


def test_one_source_with_curves(tmp_path, rng):
    y = rng.random((4, 3))
    data = xr.Dataset({"a": ("run", X["a"]), "v": (("run", "t"), y)}, {"t": [1, 2, 4]})
    data.to_netcdf(tmp_path / "all.nc", engine="h5netcdf")
    np.savez(tmp_path / "all.npz", X=X, y=y)
    wide = pd.concat([X, pd.DataFrame(y, columns=[1, 2, 4])], axis=1)
    for source, outputs in [(tmp_path / "all.nc", "v"), (tmp_path / "all.npz",) * 2, (wide, None)]:
        runs = load_runs(source, outputs)
        assert_array_equal(runs.y, y)
        assert_array_equal(runs.read_pairs(source, outputs)[1], y)


def test_more_runs_and_test_sets():
    runs = load_runs(X, Y)
    more = runs.extended({"b": [1, 2], "a": [8, 0]}, [np.nan, 20]).extended([2, 1.5], 21)
    assert more.labels.tolist() == [0, 1, 2, 3, 5, 6] and more.y[4:, 0].tolist() == [20, 21]
    assert_array_equal(more.x[4:], [[0, 0.75], [0.5, 0.5]])
    assert more.take([1, -1]).labels.tolist() == [1, 6]
    points, y = runs.read_pairs(X.assign(run=list("pqrs")), {"run": ["s", "p"], "y": [4, 1]})
    assert_array_equal(y[:, 0], [1, np.nan, np.nan, 4])
    assert points.labels.tolist() == list("pqrs")
    assert_array_equal(runs.read_pairs(TABLE)[1], runs.y)
    several = load_runs(X, np.column_stack([Y, -Y]))
    assert several.extended([2, 1.5], [7, 8]).y[-1].tolist() == [7, 8]


def test_examples():
    shapes = {"engine_noise": (30, 17, 6), "ball_drop": (25, 2, 1), "damped_sine": (21, 1, 1)}
    for name, shape in shapes.items():
        example = load_example(name)
        runs = load_runs(example.inputs, example.outputs, space=example.space)
        assert (*runs.x.shape, runs.layout.size) == shape and runs.notes == ()
        assert (example.field is not None) == (name == "ball_drop")
    assert load_example("engine_noise").space["dam"].levels == (1, 2, 3)
    with pytest.raises(InputError, match="ball_drop"):
        load_example("other")
