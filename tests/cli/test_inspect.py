from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from tests.simulators import INDEX, curves, design

X = pd.DataFrame(design(12, 2), columns=["span", "load"])
QUICK = "--method map --kernel matern52 --structure shared --seed 1"


@pytest.fixture
def study(command):
    X.to_csv("x.csv", index=False)
    for k, values in enumerate(curves(X.to_numpy())):
        pd.DataFrame({"time": INDEX, "sag": values, "twist": -values}).to_csv(f"run{k}.csv", index=False)
    Path("run4.csv").write_text("")


def test_inspect_shows_the_runs_and_fits_nothing(command, study):
    before = sorted(Path().iterdir())
    for outputs in ("run*.csv", " ".join(f"run{k}.csv" for k in range(12))):
        status, out, _ = command(f"inspect x.csv {outputs} --outputs sag")
        assert status == 0
        assert all(
            text in out
            for text in ("11 runs", "load  0 to 1", "1 curve\n  sag", "7 points", "run4.csv is empty")
        )
    assert sorted(Path().iterdir()) == before


def test_inspect_lists_the_columns_of_a_lone_table(command, study):
    assert "2 columns\n  span  0 to 1" in command("inspect x.csv").out
    np.savetxt("turned.txt", X.T)
    assert "transpose" in command("inspect turned.txt x.csv").err
    assert "11 runs" in command("inspect turned.txt run*.csv --transpose inputs").out


def test_two_files_become_a_report(command, study):
    status, out, _ = command(f"fit x.csv run*.csv --report {QUICK}")
    assert status == 0 and "Wrote emulator.html" in out
    assert "twist" in Path("emulator.html").read_text(encoding="utf-8")
    assert bf.load("emulator.nc").outputs.shape == (11, 2, 7)
    for line, message in (
        ("--report", "exists already"),
        ("--report -o r.html", "-o r.nc"),
        ("", "--output"),
    ):
        result = command(f"fit x.csv run*.csv {line}")
        assert result.status != 0 and message in result.err
