import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bayesfgp.data import Categorical, Continuous, Functional, Space, as_space, read_points
from bayesfgp.support.errors import InputError

PLAIN = as_space({"load": (0, 10), "Young modulus": (100, 300)})
MIXED = Space(
    [
        Continuous("grit", 1, 9, when=("finish", "ground")),
        Categorical("finish", ["ground", "raw"], when=("edge", "chamfer")),
        Categorical("edge", ["chamfer", "hone"], correlation="full"),
        Categorical("dam", [1, 2, 3]),
        Continuous("rate", 1e-3, 1e3, log=True),
        Continuous("ribs", 0.1, 0.7, values=(0.1, 0.3, 0.7)),
        Functional("f", 5, lower=-1, upper=3),
    ]
)


@pytest.mark.parametrize(
    "source",
    [
        [2, 250],
        np.array([[2, 250]], dtype=np.float32),
        np.array([[2, 0, 250]])[:, ::2],
        np.array([[2, 250]], dtype=">i4"),
        np.array([["2", "250"]]),
        {"young_modulus": 250, " LOAD": 2, "spare": "text"},
        {"load": [2], "Young modulus": 250},
        [{"load": 2, "Young modulus": 250}],
        pd.Series({"Young modulus": 250, "load": 2}),
        pd.Series([2, 250]),
        pd.DataFrame([[2, 250]]),
        pd.DataFrame({"Young modulus": [250], "load": pd.array([2], dtype="Int64")}),
        xr.Dataset({"load": ("run", [2]), "Young modulus": ("run", [250])}),
        xr.Dataset({"load": 2, "Young modulus": 250}),
        xr.DataArray([[250], [2]], dims=("input", "run"), coords={"input": ["Young modulus", "load"]}),
        xr.DataArray([250, 2], coords={"input": ["Young modulus", "load"]}),
        xr.DataArray([[2, 250]]),
        np.array([(250, 2)], dtype=[("Young modulus", float), ("load", int)]),
    ],
)
def test_every_form_of_one_point(source):
    x = PLAIN.encode(source)
    assert_array_equal(x, [[0.2, 0.75]])
    assert x.dtype == np.float64 and x.flags.c_contiguous


@pytest.mark.parametrize("space", [PLAIN, MIXED])
def test_no_points(space):
    for source in ([], {}, np.empty((0, space.width)), space.decode(np.empty((0, space.width)))):
        assert space.encode(source).shape == (0, space.width)
    assert space.outside(space.encode([])) == {}


def test_a_single_input_takes_a_vector_or_a_number():
    space = as_space({"x": (0, 2)})
    assert_array_equal(space.encode([0, 1, 4]), [[0], [0.5], [2]])
    assert_array_equal(space.encode(pd.Series([0, 1])), [[0], [0.5]])
    assert_array_equal(space.encode(1), [[0.5]])


def test_the_array_path_equals_the_table_path(rng):
    points = np.asfortranarray(rng.normal(size=(50, 2)) * 100)
    assert_array_equal(PLAIN.encode(points), PLAIN.encode(pd.DataFrame(points, columns=PLAIN.names)))


def test_the_encoding_of_each_kind():
    common = {"dam": "3", "rate": 1, "ribs": 0.4} | {f"f[{k}]": k - 1 for k in range(5)}
    points = {
        "edge": ["chamfer", " Chamfer", "hone"],
        "finish": ["ground", "raw", None],
        "grit": [3, None, 7],
    }
    x = MIXED.encode(points | common)
    assert_array_equal(x[:, :4], [[0.25, 0, 0, 2], [0.5, 1, 0, 2], [0.5, 2, 1, 2]])
    assert_allclose(x[0, 4:], [0.5, 0.5, 0, 0.25, 0.5, 0.75, 1])
    assert_array_equal(MIXED.encode({"edge": "hone"} | common), x[2:])
    assert MIXED["finish"].n_codes == 3 and MIXED.slices["f"] == slice(6, 11)


@given(st.integers(0, 2**32))
def test_decoding_inverts_encoding(seed):
    x = MIXED.from_uniform(np.random.default_rng(seed).random((12, MIXED.width)))
    table = MIXED.decode(x)
    assert_allclose(MIXED.encode(table), x, atol=1e-14)
    assert_array_equal(table["grit"].notna(), table["finish"] == "ground")
    assert_array_equal(table["finish"].notna(), table["edge"] == "chamfer")
    assert set(table["ribs"]) <= {0.1, 0.3, 0.7} and MIXED.outside(x) == {}


def test_levels_get_equal_shares_of_the_cube():
    u = np.tile(np.linspace(0, 1, 30)[:, None], MIXED.width)
    assert MIXED.decode(MIXED.from_uniform(u))["dam"].value_counts().tolist() == [10, 10, 10]


def test_outside_is_a_fraction_of_the_range():
    assert PLAIN.outside(PLAIN.encode([[-1, 300], [13, 100]])) == pytest.approx({"load": 0.3})


def test_a_space_survives_json_and_pickle():
    assert Space.from_dict(json.loads(json.dumps(MIXED.to_dict()))) == MIXED
    assert pickle.loads(pickle.dumps(MIXED)) == MIXED
    assert len({MIXED, Space(MIXED.inputs), PLAIN}) == 2


def test_points_keep_their_labels():
    points = read_points(PLAIN, {"Run no.": ["a", "b"], "load": 1, "Young modulus": 100})
    assert points.labels.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.ones((2, 5)), "transposed"),
        ([1, 2, 3], "Expected 2 input columns"),
        ([[1, 2], [1, np.nan]], "row 2, column 'Young modulus': the value is missing"),
        (np.ma.masked_equal([[1, 2]], 2), "missing"),
        ([[np.inf, 2]], "infinite"),
        ([[1j, 2]], "not a number"),
        ({"load": 1}, "no column for 'Young modulus'"),
        ({"load": [1, 2], "Young modulus": [1, 2, 3]}, "different lengths"),
        ({"Load": 1, "LOAD": 2, "Young modulus": 1}, "could mean"),
        (None, "Expected a table"),
    ],
)
def test_bad_points(source, message):
    with pytest.raises(InputError, match=message):
        PLAIN.encode(source)


def test_bad_levels_and_logs():
    with pytest.raises(InputError, match=r"row 2.*'c' is not a level.*'a', 'b'"):
        as_space({"k": ["a", "b"]}).encode({"k": ["a", "c"]})
    with pytest.raises(InputError, match="log scale"):
        Space([MIXED["rate"]]).encode([0.0])


def test_toml(tmp_path):
    path = tmp_path / "space.toml"
    path.write_text(
        'load = [0, 5]\nedge = ["a", "b"]\n[angle]\nlower = 1\nupper = 2\nlog = true\nwhen = ["EDGE", "a"]\n'
        "[ribs]\nvalues = [4, 2]\n[dam]\nlevels = [1, 2]\n[f]\nsize = 4\ndomain = [0, 9]\n",
        encoding="utf-8-sig",
    )
    assert as_space(path).inputs == (
        Continuous("load", 0, 5),
        Categorical("edge", ("a", "b")),
        Continuous("angle", 1, 2, log=True, when=("edge", "a")),
        Continuous("ribs", 2, 4, values=(2, 4)),
        Categorical("dam", (1, 2)),
        Functional("f", 4, domain=(0, 9)),
    )
    path.write_text("load = [0, 5")
    with pytest.raises(InputError, match=r"space\.toml"):
        as_space(path)


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ({}, "at least one"),
        ({"a": (2, 1)}, "lower first"),
        ({"a": (0, np.inf)}, "finite"),
        ({"a": [1, 2, 3]}, "numeric levels"),
        ({"a": ["x", "x"]}, "distinct"),
        ({"a": {"lower": 0, "upper": 1, "log": True}}, "above 0"),
        ({"a": {"lower": 1, "upper": 2, "log": "no"}}, "true or false"),
        ({"a": {"lower": 0, "max": 1}}, "no option 'max'"),
        ({"a": {"lower": 0}}, "needs 'upper'"),
        ({"a": {"levels": ["x"], "correlation": "some"}}, "mcmillan"),
        ({"a": {"size": 3}}, "order <= size"),
        ({"a": {"lower": 0, "upper": 1, "when": ("b", "x")}}, "no categorical input named 'b'"),
        ({"a": {"levels": ["x"], "when": ("a", "x")}}, "circle"),
        ([Continuous("f[0]", 0, 1), Functional("f", 4)], "More than one"),
        ([(0, 1)], "A space is"),
    ],
)
def test_bad_descriptions(description, message):
    with pytest.raises(InputError, match=message):
        as_space(description)
