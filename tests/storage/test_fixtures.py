"""Files written by format 1. They must open, and predict as they did, in every later release."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf

FIXTURES = Path(__file__).parents[1] / "fixtures"
EXPECTED = pd.read_csv(FIXTURES / "emulators_v1.csv").groupby("file")


@pytest.mark.parametrize("name", ["scalar", "separable", "kronecker", "basis", "mixed"])
def test_a_stored_emulator_still_gives_its_predictions(name):
    emulator, expected = bf.load(FIXTURES / f"{name}_v1.nc"), EXPECTED.get_group(name)
    points = emulator.inputs[:2].assign(x1=[0.37, 1.1])
    table = emulator.predict(points).to_frame()
    assert np.allclose(table, expected[table.columns], rtol=0, atol=1e-4 * expected["sd"].min())
    assert {"beta", "sigma2", "length_scale"} <= set(emulator.trace["posterior"].data_vars)
    assert len(emulator.update(points, emulator.outputs[:2].values).inputs) == len(emulator.inputs) + 2
