import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from bayesfgp.output.cli import main


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    a = np.tile(np.linspace(0, 1, 8), 2)
    x = pd.DataFrame({"a=b": a, "kind": ["x,y"] * 8 + ["[red]"] * 8})
    y = pd.DataFrame({"loss": (a - 0.4) ** 2 + 0.1 * (x["kind"] == "[red]"), "mass": a})
    path = tmp_path_factory.mktemp("optimize") / "model.nc"
    options = {"method": "map", "kernel": "gaussian", "structure": "shared", "transform": "none"}
    bf.fit(x, y, space={"kind": ["x,y", "[red]"]}, seed=1, **options).save(path)
    return path


@pytest.fixture
def run(model, capsys):
    def run(command, *arguments):
        with pytest.raises(SystemExit) as stop:
            main([command, str(model), *map(str, arguments)])
        return stop.value.code or 0, *capsys.readouterr()

    return run


def test_optimize(run, tmp_path):
    path = tmp_path / "best.csv"
    status, out, _ = run(
        "optimize", "loss", "--constraint", "mass >= 0.6", "--bound", "kind=[red]", "-o", path
    )
    assert status == 0
    assert out.startswith("Minimum of loss: 0.1")
    assert "[red]" in out and "mass >= 0.6" in out
    assert pd.read_csv(path).iloc[0].tolist() == [pytest.approx(0.6, abs=0.005), "[red]"]


def test_environments(run, tmp_path):
    (tmp_path / "cases.csv").write_text('kind\n"x,y"\n[red]\n')
    for option in (["--environment", "kind"], ["--scenarios", tmp_path / "cases.csv"]):
        out = run("optimize", "worst(loss)", *option)[1]
        assert float(out.split()[3]) == pytest.approx(0.1, abs=0.002)


def test_an_infeasible_setting_is_not_written(run, tmp_path):
    status, _, err = run("optimize", "loss", "--constraint", "mass >= 2", "-o", tmp_path / "best.csv")
    assert status == 1 and "comes closest" in err
    assert not (tmp_path / "best.csv").exists()


def test_suggest(run):
    status, out, err = run("suggest", "loss", "-n", 2, "--bound", "a=b=0.2,0.5", "--bound", "kind=x,y")
    table = pd.read_csv(io.StringIO(out))
    assert status == 0 and "Scores (improvement)" in err
    assert table["kind"].tolist() == ["x,y"] * 2
    assert table["a=b"][0] == pytest.approx(0.4, abs=0.02)


@pytest.mark.long
def test_pareto(run, tmp_path):
    status, out, _ = run("pareto", "loss", "mass", "--highest", "mass", "-o", tmp_path / "front.csv")
    table = pd.read_csv(tmp_path / "front.csv")
    assert status == 0 and "mass (maximised)" in out and set(table["kind"]) == {"x,y"}
    assert table["a=b"].iloc[[0, -1]].tolist() == pytest.approx([0.4, 1], abs=0.02)
    assert (table["loss lower"] < table["loss upper"]).all()


def test_suggest_for_a_front_and_over_an_environment(run):
    front = pd.read_csv(io.StringIO(run("suggest", "loss", "mass")[1]))
    assert front["kind"].item() == "x,y" and front["a=b"].item() < 0.41
    worst = pd.read_csv(io.StringIO(run("suggest", "worst(loss)", "--environment", "kind")[1]))
    assert worst.iloc[0].tolist() == [pytest.approx(0.4, abs=0.02), "[red]"]


def test_suggest_asks_any_other_result_for_its_own_runs(run, monkeypatch):
    def suggest(runs, *, pending, seed):
        return pd.DataFrame({"a": [seed] * runs})

    monkeypatch.setattr("bayesfgp.api.load", lambda path: SimpleNamespace(suggest=suggest))
    assert run("suggest", "-n", 2, "--seed", 7)[:2] == (0, "a\n7\n7\n")
    for extra, name in (
        (["loss"], "An objective"),
        (["--bound", "a=1"], "--bound"),
        (["--maximize"], "--maximize"),
    ):
        status, _, err = run("suggest", *extra)
        assert status == 1 and f"{name} is only for an emulator" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["optimize"], "'loss', 'mass'"),
        (["optimize", "loss", "--bound", "kind"], "NAME=VALUE"),
        (["optimize", "loss", "--bound", "a=b=1", "--bound", "A=b=0"], "twice"),
        (["suggest", "loss", "--criterion", "contour"], "threshold"),
        (["pareto", "loss"], "two or three"),
        (["pareto", "loss", "mass", "--maximize", "--highest", "mass"], "only one"),
    ],
)
def test_bad_commands(run, arguments, message):
    status, _, err = run(*arguments)
    assert status == 1 and message in err


def test_the_model_is_never_overwritten(run, model):
    assert "also an input" in run("suggest", "loss", "-o", model)[2]
