"""An exported calibration against its own prediction of reality."""

import numpy as np
import pytest

import bayesfgp as bf
from tests.export.test_emulators import ALL, FIXTURES, gaps, run
from tests.report import cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.long
@pytest.mark.parametrize(
    ("version", "experiment", "suffix"),
    [(2, None, "py"), (3, None, "py"), (4, "timed", "py"), (4, "counted", "py"), (4, "counted", "onnx")],
)
def test_it_agrees_at_new_controls_and_at_the_measured_ones(version, experiment, suffix, tmp_path):
    cal, path = bf.load(FIXTURES / f"calibration_v{version}.nc"), tmp_path / f"reality.{suffix}"
    rows = np.r_[np.linspace(0.05, 1.2, 9), cal.field["height"]][:, None]
    cal.export(path, experiment=experiment, draws=ALL)
    assert gaps(run(path, rows), cal.predict(rows, experiment=experiment)).max() < 2e-3


@pytest.mark.long
def test_so_do_curves_of_which_one_was_measured_off_the_grid(tmp_path):
    cal, rows = cases.calibration(), np.array([[0.2], [0.45], [1.1]])
    assert cal.export(tmp_path / "reality.py").difference < 0.05
    assert np.quantile(gaps(run(tmp_path / "reality.py", rows), cal.predict(rows)), 0.95) < 0.05


def test_a_held_control_is_no_input_and_a_noisy_emulator_counts_at_the_measured_settings(tmp_path, rng):
    x = cases.table(30)
    emulator = cases.fit(x, x.a + x.b * x.c + rng.normal(0, 0.05, 30), trend="linear")
    field = {"a": [0.2, 0.5, 0.8], "y": [0.41, 0.69, 1.02]}
    cal = emulator.calibrate(field, "b", controls={"c": 0.4}, noise=0.01, chains=2, draws=20, seed=1)
    rows = np.array([[0.2], [0.21], [0.8]])
    cal.export(tmp_path / "reality.py", draws=ALL)
    assert gaps(run(tmp_path / "reality.py", rows), cal.predict(rows)).max() < 2e-3


def test_one_with_no_controls_is_refused(tmp_path):
    with pytest.raises(bf.InputError, match="Every input is a parameter"):
        cases.unnamed_calibration().export(tmp_path / "reality.py")
