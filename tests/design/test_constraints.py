import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesfgp.data.space.constraints import is_limit_on, read_constraints, read_limits
from bayesfgp.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["a", "b", "c^2"]


@pytest.mark.parametrize(
    ("text", "oracle"),
    [
        ("a*b <= 1", lambda a, b, c: [a * b - 1]),
        ("sqrt(a**2 + b^2) ≥ 'c^2'", lambda a, b, c: [c - np.hypot(a, b)]),
        ("-a^2 + 2^-b < pi", lambda a, b, c: [0.5**b - a * a - np.pi]),
        (
            "1 <= max(a, b, 1) / min(a, 9) <= 2",
            lambda a, b, c: [1 - (top := np.fmax(a, b).clip(1) / a), top - 2],
        ),
        ("exp(a) == abs(log(b))", lambda a, b, c: np.outer([1, -1], np.exp(a) - np.abs(np.log(b)))),
        ("sin(a) * cos(b) > tan(log10(a))", lambda a, b, c: [np.tan(np.log10(a)) - np.sin(a) * np.cos(b)]),
    ],
)
def test_text_means_what_it_says(rng, text, oracle):
    values, limits = rng.uniform(0.5, 2, (20, 3)), read_limits(text, NAMES)
    assert not limits.is_linear
    np.testing.assert_allclose(limits.excess(values).T, oracle(*values.T), atol=1e-12)
    with pytest.raises(InputError, match="not linear"):
        read_constraints(text, NAMES)


@given(
    st.recursive(
        st.sampled_from(["a", "b", "2.0", "0.5"]),
        lambda part: st.tuples(part, st.sampled_from("+-*"), part).map(lambda p: f"(-{p[0]} {p[1]} {p[2]})"),
    )
)
def test_arithmetic_agrees_with_pandas(text):
    table = pd.DataFrame(np.random.default_rng(0).random((5, 3)), columns=NAMES)
    excess = read_limits(f"{text} <= a", NAMES).excess(table)
    np.testing.assert_allclose(excess[:, 0], table.eval(f"{text} - a"), atol=1e-9)


def test_kinds_mix_and_unused_columns_may_be_blank():
    limits = read_limits(["log(a) <= 0", "sqrt(4) * b <= 2^3", ([0, -1, 0], 0)], NAMES)
    assert (limits.a.tolist(), limits.b.tolist()) == ([[0, 2, 0], [0, -1, 0]], [8, 0])
    assert limits.names == ("a", "b")
    assert limits.excess(np.array([[1, 5, np.nan], [-1, 0, 0]])).tolist() == [[2, -5, 0], [-8, 0, np.inf]]
    for pairs in (1, 2, 3):
        assert read_limits([([1, 0, 0], 1)] * pairs, NAMES).a.shape == (pairs, 3)
    assert read_limits(None, NAMES).excess(np.ones((4, 3))).shape == (4, 0)


def test_functions_get_the_table_with_its_levels_and_cannot_spoil_it():
    table = pd.DataFrame({"x": [1.0, 4.0], "edge": ["hone", "chamfer"]})
    limits = read_limits([lambda t: t.pop("x") - 2, lambda t: t["edge"] == "hone", "x <= 3"], list(table))
    assert limits.excess(table).tolist() == [[-2, -1, -1], [1, 2, 1]]
    assert limits.names == tuple(table) == ("x", "edge")
    for function, message in [(lambda t: t["y"], "failed with KeyError"), (lambda t: True, "for 2 rows")]:
        with pytest.raises(InputError, match=message):
            read_limits(function, list(table)).excess(table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a <= 9**9**9**9", "too large"),
        ("a / 0 <= 1", "undefined"),
        ("a.real <= 1", "not allowed"),
        ("print(a) <= 1", "not allowed"),
        ("sqrt(a, b) <= 1", "one value"),
        ("max(a) <= 1", "two or more"),
        ("a * mass <= 1", "no input named 'mass'"),
        pytest.param("-" * 10_000 + "a <= 1", "Cannot read", id="deep"),
    ],
)
def test_bad_text_is_explained(text, message):
    assert is_limit_on("a*b <= 1", NAMES)
    assert not is_limit_on(text, NAMES)
    with pytest.raises(InputError, match=message):
        read_limits(text, NAMES)
