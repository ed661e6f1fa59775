import numpy as np
import pandas as pd
import pytest

from bayesfgp.design import quality
from bayesfgp.support.errors import EmulatorWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SPACE = {"a": (10, 20), "b": {"lower": 1, "upper": 100, "log": True}}
CORNERS = pd.DataFrame({"a": [10, 20, 10], "b": [1, 1, 100]})


def test_three_corners_of_a_square_by_hand():
    values = quality(CORNERS, SPACE, q=4)["value"]
    mean = (2 + 0.5**0.5) / 3
    expected = {
        "min_distance": 1,
        "phi_q": 2.25**0.25,
        "reciprocal_distance": mean,
        "fill_distance": 1,
        "projected_reciprocal_distance": 2**0.5 * mean,
        "discrepancy": (13 / 12) ** 2 - 2 * (9 / 8) ** 2 + (3 * 2.25 + 4 * 1.5 + 2) / 9,
        "max_correlation": 0.5,
        "latin_share": 2 / 3,
    }
    assert values.to_dict() == pytest.approx(expected)


def test_the_space_is_inferred_from_the_table(rng):
    table = pd.DataFrame(rng.normal(size=(9, 2)), columns=["a", "b"])
    space = {name: (column.min(), column.max()) for name, column in table.items()}
    pd.testing.assert_frame_equal(quality(table), quality(table, space))


def test_the_fill_distance_stays_inside_the_constraints():
    square = {"x": (0, 1), "y": (0, 1)}
    values = quality([[0, 0], [1, 0], [0, 1]], square, constraints="x + y <= 1")["value"]
    assert values["fill_distance"] == pytest.approx(0.5**0.5, abs=0.01)
    with pytest.warns(EmulatorWarning, match="1 of the 2 runs break"):
        quality([[0, 0], [1, 1]], square, constraints="x + y <= 1")


def test_the_fill_distance_finds_the_worst_corner_of_many():
    table = pd.DataFrame([[0.4] * 30, [0.3] * 30]).add_prefix("x")
    values = quality(table, dict.fromkeys(table, (0, 1)))["value"]
    assert values["fill_distance"] == pytest.approx(0.6 * 30**0.5, rel=0.01)


def test_levels_and_repeats():
    values = quality({"edge": ["a", "b"]}, {"edge": ["a", "b", "c"]})["value"]
    assert values["min_distance"] == pytest.approx(0.5)
    assert values.iloc[4:].isna().all()
    assert quality(CORNERS.iloc[[0, 0, 1]], SPACE).loc["phi_q", "value"] == np.inf


def test_unusable_tables():
    with pytest.raises(InputError, match="pairs of runs"):
        quality(CORNERS.iloc[:1], SPACE)
    with pytest.warns(EmulatorWarning, match="beyond the range of 'a'"):
        quality(CORNERS.assign(a=[10, 25, 10]), SPACE)
