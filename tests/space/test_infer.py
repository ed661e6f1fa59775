import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayesfgp.data import Categorical, Continuous, Space, load_runs
from bayesfgp.support.errors import InputError


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ([3, 1, 2], Continuous("a", 1, 3)),
        ([1, 2, 2], Continuous("a", 1, 2)),
        ([1, 2] * 3, Continuous("a", 1, 2, values=(1, 2))),
        ([True, False] * 3, Continuous("a", 0, 1, values=(0, 1))),
        (["TRUE", "false"] * 3, Continuous("a", 0, 1, values=(0, 1))),
        ([4, 4, 4], Continuous("a", 2, 6, values=(4,))),
        ([1, 10, 100, 1000], Continuous("a", 1, 1000, log=True)),
        ([1, 10, 100], Continuous("a", 1, 100)),
        (np.linspace(1e-4, 1, 20), Continuous("a", 1e-4, 1)),
        (["b", "a ", "a"], Categorical("a", ("a", "b"))),
        (["None", "Na", "None"], Categorical("a", ("Na", "None"))),
        (["+", "-"] * 3, Categorical("a", ("+", "-"))),
        (["2D", "3D"] * 3, Categorical("a", ("2D", "3D"))),
        (pd.Categorical([3, 1], categories=[3, 2, 1]), Categorical("a", (3, 1))),
    ],
)
def test_kinds(column, expected):
    assert Space.infer({"a": column}).inputs == (expected,)


def test_a_branch_is_found_from_its_blanks():
    table = {"angle": [17, None, 20, None], "edge": ["c", "h", "c", "h"], "grit": [None, "x", "", "y"]}
    space = Space.infer(table)
    assert space["angle"] == Continuous("angle", 17, 20, when=("edge", "c"))
    assert space["grit"] == Categorical("grit", ("x", "y"), when=("edge", "h"))


def test_a_declared_numeric_factor_can_be_a_parent():
    runs = load_runs({"x1": [1, 1, 2], "x2": [5, 6, np.nan]}, [1, 2, 3], space=[Categorical("x1", [1, 2])])
    assert runs.space["x2"].when == ("x1", 1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"a": [1.5, "1.O", 2.5]}, r"row 2, column 'a': '1\.O' is not a number"),
        ({"a": [1.5, "oops"]}, "row 2"),
        ({"a": ["1 mm", "2 mm", "1 mm"]}, "without a unit"),
        ({"a": ["5%", "10%"]}, "not a number"),
        ({"a": pd.date_range("2020", periods=3)}, "date"),
        ({"a": [1, None, 3, 4], "e": list("ccch")}, "row 2, column 'a': the value is missing"),
        ({"a": [1, 2, None, None], "e": list("abcc")}, "one level only"),
        ({"a": [1, np.inf]}, "row 2.*infinite"),
        ({"a": [None, None]}, "empty"),
        ({"a": list("abcdefg")}, "call it 'run'"),
        ({"a": ["Co", "CO"]}, "differ only in case"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(InputError, match=message):
        Space.infer(table)


@given(st.integers(-200, 200))
def test_units_do_not_change_the_encoding(power):
    x = np.column_stack([np.linspace(-1, 2, 8), np.logspace(-3, 3, 8), np.full(8, 3.0), 1e9 + np.arange(8)])
    scaled = load_runs(x * 10.0**power, np.arange(8))
    assert_allclose(scaled.x, load_runs(x, np.arange(8)).x, atol=1e-7)
