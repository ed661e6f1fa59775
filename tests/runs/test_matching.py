"""Runs are paired by their labels, however the two sides are stored."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayesfgp as bf
from bayesfgp.data import load_runs, read_table
from bayesfgp.support.errors import InputError
from tests.simulators import quick

N = 12
X = pd.DataFrame(np.random.default_rng(2).random((N, 2)), columns=["a", "b"])
T = np.arange(N) / 2
Y = X[["a"]].to_numpy() * np.cos(T) + X[["b"]].to_numpy()
AS_TEXT = sorted(range(N), key=str)
NAMES = [f"r{k}i1p1" for k in range(N)]


def ensemble(dim, labels=range(N)):
    return xr.Dataset({"tas": ((dim, "time"), Y)}, {dim: list(labels), "time": T})


def assert_right(runs, rows=slice(None)):
    assert runs.space.names == ("a", "b")
    assert_allclose(runs.space.decode(runs.x), X.to_numpy()[rows])
    assert_allclose(runs.y, Y[rows])


@pytest.mark.long
@pytest.mark.parametrize("labels", [range(N), range(101, 101 + N), NAMES])
@pytest.mark.parametrize("name", ["expt", "member", "run"])
@given(order=st.permutations(range(N)), turn=st.booleans())
def test_any_shared_label_pairs_the_runs(name, labels, order, turn):
    inputs, data = X.assign(**{name: list(labels)}), ensemble(name, labels).isel({name: order})
    assert_right(load_runs(inputs, data.transpose() if turn else data))
    table = pd.DataFrame(Y, columns=T).assign(**{name: list(labels)}).iloc[order].reset_index(drop=True)
    assert_right(load_runs(inputs, table))


def test_a_shared_label_may_be_a_further_coordinate_or_in_a_long_table():
    data = xr.Dataset({"tas": (("time", "k"), Y.T), "expt": ("k", np.array(NAMES, dtype="S"))}, {"time": T})
    assert_right(load_runs(X.assign(expt=NAMES), data.isel(k=AS_TEXT)))
    long = ensemble("expt", NAMES).to_dataframe().reset_index().sample(frac=1, random_state=0)
    assert_right(load_runs(X.assign(expt=NAMES), long.reset_index(drop=True)))


def test_a_shared_input_pairs_the_runs_and_stays_an_input():
    runs = load_runs(X, ensemble("a", X["a"].astype("float32")).isel(a=AS_TEXT))
    assert_right(runs)
    assert "matched by their values of 'a'" in runs.notes[0]
    latin = pd.DataFrame({"a": np.arange(N), "b": AS_TEXT})
    assert load_runs(latin, latin.assign(y=Y[:, 1])[::-1].reset_index(drop=True)).space.names == ("a", "b")


@pytest.mark.parametrize("labels", [range(N), range(1, N + 1), NAMES])
def test_labels_of_the_outputs_alone_count_the_rows(tmp_path, labels):
    data = ensemble("member", labels)
    data.isel(member=np.random.default_rng(0).permutation(N)).to_netcdf(tmp_path / "y.nc", engine="h5netcdf")
    assert_right(load_runs(X, tmp_path / "y.nc"))
    assert_right(load_runs(X, data.isel(member=np.argsort(list(map(str, labels))))))


def test_a_member_that_is_absent_leaves_the_others_in_place():
    kept = [k for k in AS_TEXT if k != 4]
    assert_right(
        load_runs(X.assign(member=range(N)), ensemble("member").isel(member=kept).transpose()), sorted(kept)
    )


def test_a_number_matches_the_label_that_holds_it():
    outputs = pd.DataFrame(Y, [f"case_{k:03}" for k in range(N)], T)[::-1]
    assert_right(load_runs(X.assign(run=range(N)), outputs))


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (xr.DataArray(Y, dims=("p", "q")), "'p', 'q' each have 12"),
        (ensemble("member").isel(member=np.roll(range(N), 3)), "by label or by position"),
        (ensemble("member", range(5, 5 + N)).isel(member=np.roll(range(N), -5)), "do not count"),
    ],
)
def test_what_is_ambiguous_is_refused(outputs, message):
    with pytest.raises(InputError, match=message):
        load_runs(X, outputs)


def test_the_runs_dimension_is_found_by_its_size():
    assert_array_equal(load_runs(X, xr.DataArray(Y[:, :5].T, dims=("p", "q"))).y, Y[:, :5])
    assert_array_equal(load_runs(X, xr.DataArray(Y)).y, Y)


@pytest.mark.parametrize("factor", ["case", "member", "sample"])
@pytest.mark.parametrize("other", ["b", "time"])
@pytest.mark.parametrize("labels", ["run", ""])
def test_a_factor_named_like_a_label_is_an_input(tmp_path, factor, other, labels):
    table = X.rename(columns={"b": other}).assign(**{factor: ["hot", "cold"] * 6, "y": Y[:, 0]})
    table.to_csv(tmp_path / "runs.csv", index_label=labels)
    runs = load_runs(tmp_path / "runs.csv", "y")
    assert runs.space.names == ("a", other, factor) and len(runs) == N


def test_runs_in_columns(tmp_path):
    x, y, heads = tmp_path / "x.csv", tmp_path / "y.csv", [f"run{k + 1}" for k in range(N)]
    X.set_axis(heads).T.to_csv(x, index_label="parameter")
    pd.DataFrame(Y.T, T, heads).iloc[:, ::-1].to_csv(y, index_label="time")
    runs = load_runs(x, y)
    assert_right(runs)
    assert_array_equal(runs.layout.coords["index"], T)
    X.T.to_csv(x, header=False)
    np.savetxt(y, np.column_stack([T, Y.T])[:4])
    assert_allclose(load_runs(x, y).y, Y[:, :4])
    X.assign(edge=["hone", "sharp"] * 6, lift=Y[:, 0]).set_axis(heads).T.to_csv(x)
    assert load_runs(x, "lift").space.names == ("a", "b", "edge")


def test_a_table_that_shows_no_sign_of_it_is_turned_on_request(tmp_path):
    np.savetxt(tmp_path / "y.txt", Y.T)
    assert_allclose(load_runs(X, read_table(tmp_path / "y.txt", transpose=True)).y, Y)


def test_outputs_named_like_runs_stay_outputs():
    outputs = pd.DataFrame(Y[:, :3], columns=["case1", "case2", "case3"])
    assert load_runs(X, outputs).layout.labels == ("case1", "case2", "case3")


def test_output_names_choose_or_name_the_outputs():
    table = pd.DataFrame(Y[:, :3], columns=["u", "v", "w"])
    assert_array_equal(load_runs(X, table, output_names=["w", "u"]).y, Y[:, [2, 0]])
    assert load_runs(X, Y, index=T, output_names="tas").layout.output_names == ["tas"]
    mixed = ensemble("run").assign(cost=("run", Y[:, 0]))
    assert_right(load_runs(X, mixed, output_names="tas"))
    with pytest.raises(InputError, match="no output named 'z'"):
        load_runs(X, table, output_names="z")


@pytest.mark.parametrize("slip", ["cast iron.", "ｃａｓｔ ｉｒｏｎ", "cast-iron", "cast iron,"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_slip_in_a_level_makes_no_new_level(slip, dtype):
    metal = pd.Series([slip, *["steel", "cast iron"] * 5, "steel"], dtype=dtype)
    runs = load_runs(X.assign(metal=metal), Y)
    assert runs.space["metal"].levels == ("cast iron", "steel") and runs.x[0, 2] == 0
    assert any(f"{slip!r} was read as 'cast iron'" in note for note in runs.notes)


@pytest.mark.parametrize("levels", [("A", "A+", "A-"), ("v1.2", "v12"), ("k-1", "k1"), ("m2", "m²")])
def test_levels_that_differ_in_earnest_are_kept(levels):
    assert load_runs(X.assign(grade=np.resize(levels, N)), Y).space["grade"].levels == levels


def test_salib_describes_the_space(tmp_path):
    (tmp_path / "problem.txt").write_text("# name lower upper\nspan   0   2\nrate   1e-3  10  NA  logunif\n")
    expected = bf.Space([bf.Continuous("span", 0, 2), bf.Continuous("rate", 1e-3, 10, log=True)])
    assert load_runs(X.to_numpy() + 0.01, Y, space=tmp_path / "problem.txt").space == expected
    problem = {
        "num_vars": 2,
        "names": ["span", "rate"],
        "bounds": [[0, 2], [5, 1]],
        "dists": ["unif", "norm"],
    }
    with pytest.warns(bf.EmulatorWarning, match="'rate', only the ranges"):
        assert bf.Space(problem)["rate"] == bf.Continuous("rate", 2, 8)


@pytest.mark.parametrize("names", [("a b", "a-b"), ("a_b", "a/b"), ("beta", "beta_index"), ("1", "1 index")])
def test_index_names_that_netcdf_would_spell_alike(tmp_path, names):
    index = dict(zip(names, ([0, 1, 2], [0, 1, 2, 3]), strict=True))
    quick(X, Y.reshape(N, 3, 4), index=index, structure="shared").save(tmp_path / "map.nc")
    assert bf.load(tmp_path / "map.nc").predict(X[:1]).mean.dims == ("run", *names)


def test_the_two_sides_may_have_their_own_words_for_the_label():
    inputs = X.assign(ens_id=range(N)).iloc[AS_TEXT].reset_index(drop=True)
    assert_right(load_runs(inputs, ensemble("member")), AS_TEXT)


def test_inputs_in_the_order_of_their_files_need_labelled_outputs():
    inputs = X.rename_axis("member").to_xarray().isel(member=AS_TEXT)
    assert_right(load_runs(inputs, ensemble("member")), AS_TEXT)
    with pytest.raises(InputError, match="by label or by position"):
        load_runs(inputs, Y)


def test_a_matrix_of_named_inputs_beside_the_outputs():
    assert_right(
        load_runs(
            ensemble("member").assign(
                values=xr.DataArray(X.to_numpy().T, {"name": ["a", "b"], "member": range(N)})
            ),
            "tas",
        )
    )


def test_a_square_table_is_turned_if_its_header_names_the_runs():
    assert_right(
        load_runs(
            X, pd.DataFrame(Y.T, pd.Index(T, name="time"), [f"run {k}" for k in range(N)]).reset_index()
        )
    )


@pytest.mark.parametrize("mark", [",", "\t", " "])
def test_a_blank_group_of_salib_keeps_the_distribution(tmp_path, mark):
    (tmp_path / "problem.txt").write_text("span,0,2,one,unif\nrate,1e-3,10,,logunif\n".replace(",", mark))
    assert bf.Space(tmp_path / "problem.txt")["rate"] == bf.Continuous("rate", 1e-3, 10, log=True)
