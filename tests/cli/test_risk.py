import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfgp as bf

QUICK = {"method": "map", "kernel": "gaussian", "transform": "none", "seed": 1}
SMALL = ["--draws", 10, "--points", 256]
NORMALS = ["--vary", "a=norm(0,1)", "--vary", "b=norm(0,1)"]


@pytest.fixture(scope="module")
def emulator():
    x = bf.design.create(space := dict.fromkeys("abc", (-6, 6)), 20, seed=1)
    return bf.fit(x, (x.a + x.b + 0.1 * x.c).rename("<y>"), space=space, **QUICK)


@pytest.fixture(autouse=True)
def files(command, emulator, rng):
    emulator.save("model.nc")
    pd.DataFrame(rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 500), columns=["a", "b"]).to_csv(
        "draws.csv"
    )
    Path("r.csv").write_text(",a,b\na,1,0.5\nb,0.5,1\n", encoding="utf-8")


def test_probability_prints_writes_and_suggests(command):
    options = [*NORMALS, "--vary", "c=0", "--correlation", "r.csv", "--suggest", 2, "--runs", "next.csv"]
    result = command(["probability", "model.nc", "<y> > 8", *options, *SMALL, "-o", "p.json"])
    assert (result.status, result.err) == (0, "") and result.out.startswith("Probability of <y> > 8: ")
    saved = json.loads(Path("p.json").read_text(encoding="utf-8"))
    assert saved["median"] == pytest.approx(stats.norm.sf(8 / 3**0.5), rel=0.1)
    assert saved["regions"][0]["likeliest"] == pytest.approx({"a": 4, "b": 4, "c": 0}, abs=0.01)
    assert pd.read_csv("next.csv").sum(axis=1).tolist() == pytest.approx([8, 8], abs=1)


def test_every_command_that_takes_a_distribution_takes_a_table(command):
    given = ["--table", "draws.csv", "--vary", "c=0"]
    assert command(["shapley", "model.nc", *given, "--draws", 4, "--points", 32, "-o", "s.csv"]).status == 0
    assert pd.read_csv("s.csv", index_col="input")["verdict"].to_dict() == {
        "a": "active",
        "b": "active",
        "c": "inactive",
    }
    assert "shapley" in command(["sobol", "model.nc", *given]).err
    assert command(["sobol", "model.nc", *given, "--group", "ab=a,b", *SMALL]).status == 0
    assert "sd(<y>): 1.7" in command("optimize model.nc sd(<y>) --scenarios draws.csv").out
    Path("space.toml").write_text("a = [-6, 6]\nb = [-6, 6]\nc = [-6, 6]\n", encoding="utf-8")
    assert command(["design", "space.toml", "-n", 9, *given, "-o", "d.csv"]).status == 0
    assert np.isin(pd.read_csv("d.csv")["a"].round(9), pd.read_csv("draws.csv")["a"].round(9)).all()


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
def test_a_saved_calibration_is_a_table(command, emulator):
    field = pd.DataFrame({"c": [-1, 0, 1], "<y>": [0.9, 1.0, 1.1]})
    emulator.calibrate(field, ["a", "b"], noise=0.3, discrepancy=False, seed=1).save("cal.nc")
    result = command(["probability", "model.nc", "<y> > 1", "--table", "cal.nc", *SMALL, "-o", "p.json"])
    assert "no draws of 'c'" in result.out
    assert json.loads(Path("p.json").read_text(encoding="utf-8"))["median"] == pytest.approx(0.5, abs=0.05)


def test_the_report_has_a_section_for_an_event(command):
    assert (
        command(["report", "model.nc", "--event", "<y> > 6", *NORMALS, "--vary", "c=0", "--draws", 8]).status
        == 0
    )
    page = Path("model.html").read_text(encoding="utf-8")
    assert "Risk: &lt;y&gt; &gt; 6" in page and "<y>" not in page.partition("<script")[0]
    assert "norm(0, 1)" in page and "one in 9" in page


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("probability model.nc <y>>1 --table draws.csv", "no column for 'c'"),
        ("probability model.nc <y>>1 --table model.nc", "holds an emulator"),
        ("probability model.nc <y>>1 --table absent.csv", "Cannot read"),
        ("probability model.nc <y>>1 --correlation r.csv -o r.csv", "also an input"),
        ("probability model.nc <y>>1 --runs next.csv", "--suggest"),
        ("probability model.nc a>1", "names no output"),
        ("report model.nc --vary a=0", "--event"),
    ],
)
def test_bad_input(command, line, message):
    result = command(line)
    assert (result.status, message in result.err) == (1, True)
