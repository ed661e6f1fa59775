import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from bayesfgp.data import Layout
from bayesfgp.questions.calibration.field.measurements import read_field

SPACE = bf.Space({"load": (0, 10), "drag": (0, 1)})
SCALAR, GRID = Layout("time"), np.array([0.0, 1, 2])
SEVERAL = Layout("y", ("output",), {"output": np.array(["u", "v"])})
CURVE = Layout("y", ("index",), {"index": GRID})
CURVES = Layout("y", ("output", "t"), {"output": np.array(["u", "v"]), "t": GRID})
TABLE = {"load": [1, 1, 4], "time": [2.0, 3, 4]}


def read(source, layout=SCALAR, space=SPACE, **options):
    notes = []
    field = read_field(source, space, layout, notes, **{"parameters": ["drag"]} | options)
    return field, " ".join(notes)


def as_table(field, layout):
    return field.places(layout).assign(measured=field.y)


def table(source, layout, **options):
    return as_table(read(source, layout, **options)[0], layout).to_numpy().tolist()


def test_replicates_share_a_setting_and_blanks_are_noted():
    field, notes = read({"Load": [4, 1, 4, 7], "TIME": [2.0, 3, 5, np.nan], "operator": "kim"})
    assert field.setting.tolist() == [0, 1, 0] and field.x[:, 0].tolist() == [0.4, 0.1]
    assert "1 of the 4" in notes and "'operator' went unread" in notes


def test_a_file_and_its_notes(tmp_path):
    (path := tmp_path / "field.csv").write_text(
        "Drops, day 2\n\nload;time\n1,5;2,25\n3;4,5\n", encoding="utf-16"
    )
    field, notes = read(path)
    assert field.y.tolist() == [2.25, 4.5] and "went unread" in notes


def test_a_blank_row_needs_no_controls():
    assert read({"load": [1, np.nan, 4], "time": [2.0, np.nan, 4]})[0].y.tolist() == [2, 4]


@pytest.mark.parametrize(
    "source",
    [
        {"load": [1, 4], "0.5": [5.0, 7], "1.5": [6.0, 8]},
        {"load": [1, 4], "speed(0.5)": [5.0, 7], "speed(1.5)": [6.0, 8]},
        {"load": [1, 1, 4, 4], "index": [0.5, 1.5, 0.5, 1.5], "y": [5.0, 6, 7, 8]},
        {"speed": [5.0, 6, 7, 8], "time": [0.5, 1.5, 0.5, 1.5], "load": [1, 1, 4, 4]},
        {"depth": [0.5, 1.5, 0.5, 1.5], "speed": [5.0, 6, 7, 8], "load": [1, 1, 4, 4]},
        {"run": [1, 1, 2, 2], "load": [1, 1, 4, 4], "t": [0.5, 1.5, 0.5, 1.5], "value": [5.0, 6, 7, 8]},
    ],
)
def test_one_curve_wide_or_long(source):
    assert table(source, CURVE) == [[1, 0.5, 5], [1, 1.5, 6], [4, 0.5, 7], [4, 1.5, 8]]


def test_an_index_of_whole_numbers_is_not_taken_for_labels():
    assert table({"index": [0, 1, 2], "y": [5.0, 6, 7]}, CURVE, controls={"load": 2})[2] == [2, 2, 7]


@pytest.mark.parametrize(
    "source",
    [
        {"load": [1], "u(0.5)": [5.0], "v(0.5)": [6.0]},
        {"load": [1], "t": [0.5], "v": [6.0], "u": [5.0]},
        {"load": [1, 1], "t": [0.5, 0.5], "output": ["u", "V"], "value": [5.0, 6]},
    ],
)
def test_several_curves(source):
    assert sorted(table(source, CURVES)) == [[1, "u", 0.5, 5], [1, "v", 0.5, 6]]


def test_the_field_table_reads_back():
    first = as_table(read({"load": [1, 4], "u": [5.0, 7], "v": [6.0, np.nan]}, SEVERAL)[0], SEVERAL)
    assert table(first, SEVERAL) == first.to_numpy().tolist()
    first = as_table(read(TABLE)[0], SCALAR)
    assert table(first, SCALAR) == first.to_numpy().tolist()


def test_two_unnamed_curves_are_not_merged_into_one():
    with pytest.raises(bf.InputError, match="'heat'"):
        read({"load": [1], "speed(0.5)": [5.0], "heat(0.5)": [6.0]}, CURVE)


def test_parameters_default_to_what_is_not_given():
    field, notes = read({"time": [2.0]}, parameters=None, controls={"load": 3})
    assert field.roles.parameters == ("drag",) and field.x[0, 0] == 0.3 and "'drag'" in notes


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        (0.5, [0.5, 0.5, 0.5]),
        ("sd", [1, 1, 2]),
        ([1, 2], [1, 1, 2]),
        ({"U": 1, "v": 3}, [1, 3, 1]),
        ([[1, 2], [3, np.nan]], [1, 2, 3]),
    ],
)
def test_forms_of_known_noise(noise, expected):
    source = {"load": [1, 4], "u": [5.0, 7], "v": [6.0, np.nan], "sd": [1, 2]}
    assert read(source, SEVERAL, noise=noise)[0].sd.tolist() == expected


def test_noise_by_cell_follows_the_order_of_the_table():
    field = read({"load": [1], "v": [6.0], "u": [5.0]}, SEVERAL, noise=[[0.6, 0.5]])[0]
    assert (field.sd * 10).tolist() == field.y.tolist()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ({"load": [1], "tim": [2.0]}, {}, "no column for the output 'time'"),
        ({"lod": [1], "time": [2.0]}, {}, "no column for 'load'.*`controls`"),
        ({"load": [1], "time": ["fast"]}, {}, "column 'time'.*not a number"),
        ({"load": [1, np.nan], "time": [2.0, 3]}, {}, "row 2, column 'load'.*missing"),
        ({"load": [1], "time": [np.nan]}, {}, "Every measurement"),
        (pd.DataFrame({"load": [], "time": []}), {}, "no measurements"),
        (np.ones((3, 2)), {}, "no names"),
        (TABLE, {"parameters": ["darg"]}, "no input named 'darg'"),
        (TABLE, {"parameters": []}, "nothing to calibrate"),
        (TABLE, {"controls": {"load": 1}}, "only once"),
        (TABLE, {"controls": {"drag": 1}}, "Choose one"),
        (TABLE, {"controls": [1]}, "must be a dict"),
        ({"time": [2.0]}, {"controls": {"load": [1, 2]}}, "one value"),
        (TABLE, {"noise": 0}, "above zero"),
        (TABLE, {"noise": True}, "`noise`"),
        (TABLE, {"noise": "sd"}, "no column of standard deviations"),
        (TABLE, {"noise": np.eye(3)}, "noise_covariance"),
        (TABLE, {"noise": 1, "noise_covariance": np.eye(3)}, "not both"),
        (TABLE, {"noise_covariance": np.ones((3, 3))}, "positive definite"),
        (TABLE, {"noise_covariance": np.eye(2)}, "3 measurements"),
        (TABLE, {"space": bf.Space({"load": (0, 10), "drag": ["only"]})}, "cannot be a parameter"),
    ],
)
def test_bad_input_names_its_cause(source, options, message):
    with pytest.raises(bf.InputError, match=message):
        read(source, **options)


def test_dates_count_as_the_runs_dates_do():
    given = {"load": [1, 4], "day": ["1970-01-02", "1970-01-03"], "y": [5.0, 6]}
    dated = Layout("y", ("day",), {"day": GRID}, units={"day": "days since 1970-01-01"})
    assert read(given, dated)[0].index.ravel().tolist() == [1, 2]
    with pytest.raises(bf.InputError, match="'1970-01-02' is not a"):
        read(given, Layout("y", ("day",), {"day": GRID}))


def test_a_temperature_is_not_the_time_of_a_measurement():
    with pytest.raises(bf.InputError, match="no column for the curves'"):
        read({"load": [1, 4], "T": [1.0, 2], "z": [0.0, 1], "y": [5.0, 6]}, CURVE)
