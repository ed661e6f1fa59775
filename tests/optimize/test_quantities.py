import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesfgp import InputError, Space
from bayesfgp.data import Layout
from bayesfgp.questions.optimize.quantities import read_limits, read_quantity

CURVES = Layout("y", ("output", "t"), {"output": ["stress", "load (N)"], "t": [0, 0.1 + 0.2, 1]})
NUMBERS = Layout("y", ("output",), {"output": ["<b>", "max(a)", "x <= 1"]})
MAP = Layout("heat", ("u", "v"), {"u": [0, 1], "v": [0, 1, 2]})
SPACE = Space({"a": (0, 1), "b": (0, 1)})
Y = np.array([1.0, 4, 2, 10, 30, 20])


@pytest.mark.parametrize(
    ("text", "layout", "value"),
    [
        ("max(stress)", CURVES, 4),
        (" argmin(Load (N)) ", CURVES, 0),
        ("integral(stress)", CURVES, 0.3 * 2.5 + 0.7 * 3),
        ("load (N)(0.3)", CURVES, 30),
        ("worst(min(load (N)))", CURVES, 10),
        ("max(a)", NUMBERS, 4),
        ("mean", NUMBERS, 7 / 3),
        ("heat(1, 1)", MAP, 30),
        ("mean(heat)", MAP, (2.75 + 22.5) / 2),
        (lambda y: y[1, 2] - y[0, 0], CURVES, 19),
    ],
)
def test_quantities(text, layout, value):
    np.testing.assert_allclose(read_quantity(text, layout)(np.tile(Y[: layout.size], (2, 1))), [value] * 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "Say which number"),
        ("stress", r"max\(stress\)"),
        ("max", "does not name one number"),
        ("sd(sd(max(stress)))", "does not name one number"),
        ("stress(0.5)", "nearest point is 0.3"),
        (lambda y: y, "must return one number"),
        (lambda y: np.nan, "must return one number"),
    ],
)
def test_what_is_no_quantity(text, message):
    with pytest.raises(InputError, match=message):
        read_quantity(text, CURVES)(Y)


@pytest.mark.parametrize(
    ("constraint", "shown"),
    [
        ("<b><=-1e3", "<b> <= -1000"),
        ("2 > <b>", "<b> <= 2"),
        ("x <= 1 ≥ .5", "x <= 1 >= 0.5"),
        ("3 >= max(a) >= 1", "1 <= max(a) <= 3"),
        ("2 == <b>", "<b> == 2"),
        ({"<b>": (1, None)}, "<b> >= 1"),
    ],
)
def test_limits(constraint, shown):
    (limit,), linear = read_limits([constraint, "a + 2*b <= 1"], NUMBERS, SPACE)
    assert (str(limit), linear) == (shown, ["a + 2*b <= 1"])


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2).map(sorted))
def test_any_numbers_are_read_exactly(ends):
    (limit,), _ = read_limits(f"{ends[0]!r}<=max(stress)<={ends[1]!r}", CURVES, SPACE)
    assert [limit.lower, limit.upper] == ends


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("stress <= 1", "To limit an output"),
        ("2 <= max(stress) <= 1", "lower one first"),
        ("1 <= worst(max(stress)) <= 2", "two constraints"),
        ({"max(stress)": 3}, r"\(lower, upper\)"),
        (3, "A constraint is text"),
    ],
)
def test_bad_limits(constraint, message):
    with pytest.raises(InputError, match=message):
        read_limits(constraint, CURVES, SPACE)
