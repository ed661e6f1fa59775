from pathlib import Path

import pandas as pd
import pytest

import bayesfgp as bf


@pytest.fixture
def files(command):
    space = dict.fromkeys("ab", (0, 1))
    x = bf.design.create(space, 15, seed=1)
    y = pd.DataFrame({"p": x["a"] + x["b"], "q": x["a"] - x["b"]})
    bf.fit(x, y, space=space, method="map", kernel="gaussian", structure="shared", seed=1).save("model.nc")
    Path("p.csv").write_text("p\n1.0\n")
    Path("q.csv").write_text("q\n0.2\n")


def test_waves_go_from_file_to_file_and_then_to_runs_and_a_report(command, files):
    assert command("match model.nc p.csv --noise 0.05 --points 500 -o first.nc").status == 0
    result = command("match model.nc q.csv --noise q=0.05 --after first.nc -o second.nc --plausible left.csv")
    assert "after 2 waves" in result.out and bf.load("second.nc").share == pytest.approx(0.045, rel=0.2)
    assert command("suggest second.nc -n 4 -o new.csv").status == 0
    for x in map(pd.read_csv, ("left.csv", "new.csv")):
        assert len(x) >= 4 and x.eval("abs(a + b - 1) < 0.16 and abs(a - b - 0.2) < 0.16").all()
    assert command("report second.nc").status == 0 and "After 2 waves" in Path("second.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "needs the noise"),
        ("--noise 0.1 --after model.nc", "holds no history match"),
        ("--noise 0.1 -o one --plausible one", "the same file"),
    ],
)
def test_a_mistake_is_named(command, files, options, message):
    result = command(f"match model.nc p.csv {options}")
    assert result.status == 1 and message in result.err
