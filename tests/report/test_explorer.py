import numpy as np
import pandas as pd
import pytest

from bayesfgp.output.report.evidence import Evidence
from bayesfgp.output.report.explorer import explorer
from tests.report import cases


def offered(data, name, output=0, start=0):
    """An input's entry, and its mean, lower and upper values (3, stops, points)."""
    entry = next(one for one in data["inputs"] if one["name"] == name)
    first = start * data["rows"] + entry["first"]
    return entry, np.array(data["outputs"][output]["values"], float)[:, first : first + len(entry["labels"])]


def predicted(emulator, table, draws=None, **where):
    prediction = emulator.predict(table, draws=draws)
    return np.array([v.sel(where) for v in (prediction.mean, *prediction.interval())])


def test_every_kind_of_input_agrees_with_predict():
    emulator, edge = cases.awkward(), cases.SCRIPT
    data = explorer(Evidence(emulator)).explorer
    middle = {cases.MATH: 0.1**0.5, edge: cases.BOLD, "angle": 15} | {f"load[{k}]": 2.5 for k in range(3)}
    level = np.linspace(0, 5, 21)
    for name, changes in {
        cases.MATH: {cases.MATH: np.geomspace(1e-2, 10, 21)},
        edge: {edge: [cases.BOLD, "_plain"]},
        "angle": {"angle": np.linspace(10, 20, 21), edge: "_plain"},
        "load": {f"load[{k}]": level for k in range(3)},
    }.items():
        table = pd.DataFrame(middle | changes)
        np.testing.assert_allclose(offered(data, name)[1][..., 0], predicted(emulator, table), rtol=1e-4)


def test_by_default_the_table_has_all_the_draws_and_digits_that_the_band_needs():
    """Forty of the draws would be off by some hundredths of the band, and this band is a sliver of the range."""
    emulator = cases.automatic()
    evidence = Evidence(emulator)
    assert evidence.quick._posterior.n_draws < emulator._posterior.n_draws
    section = explorer(evidence)
    entry, values = offered(section.explorer, "a")
    table = pd.DataFrame({"a": entry["values"], "b": emulator.space["b"].from_unit(0.5)})
    expected = predicted(emulator, table)
    width = expected[2] - expected[1]
    assert width.min() < 1e-3 * np.ptp(expected[0])
    assert np.all(np.abs(values[..., 0] - expected) < 1e-3 * width)
    assert "draws" not in section.notes[0]


def test_a_line_across_a_map_agrees_with_predict_from_a_run():
    emulator = cases.surface()
    data = explorer(Evidence(emulator)).explorer
    entry, values = offered(data, "a", output=2, start=1)
    run = int(data["starts"][1]["name"].split()[1].rstrip(","))
    assert data["outputs"][2]["name"] == "depth at east = 0.5"
    table = emulator.inputs.loc[[run] * 21].reset_index(drop=True).assign(a=entry["values"])
    np.testing.assert_allclose(values, predicted(emulator, table, east=0.5), atol=1e-4)


@pytest.mark.parametrize(("case", "output", "where"), [("many", 5, "out6"), ("curves", 1, "heat")])
def test_some_of_the_outputs_and_draws_agree_with_predict(case, output, where):
    emulator = getattr(cases, case)()
    section = explorer(Evidence(emulator, draws=4))
    entry, values = offered(section.explorer, "b", output)
    table = pd.DataFrame({"a": emulator.space["a"].from_unit(0.5), "b": entry["values"]})
    expected = predicted(emulator, table, draws=4, output=where).reshape(values.shape)
    np.testing.assert_allclose(values, expected, atol=1e-4 * np.ptp(expected))
    assert ("uses 4 of the emulator's" in section.notes[0]) == (case == "curves")
