import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import bayesfgp as bf
from bayesfgp.output.cli import app


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    x = pd.DataFrame(np.random.default_rng(0).random((24, 2)), columns=["=1+1", "[red]"])
    x["kind"] = list("pqr") * 8
    y = np.outer(x["[red]"], [3, 4, 5]) + np.outer(x["=1+1"] * (x["kind"] == "q"), [0, 1, 2])
    path = tmp_path_factory.mktemp("sobol") / "model.nc"
    options = {"method": "map", "kernel": "matern52", "structure": "shared", "transform": "none", "seed": 1}
    bf.fit(x, y, index={"t": [0, 1, 2]}, **options).save(path)
    return path


def sobol(model, *args):
    result = CliRunner().invoke(
        app, ["sobol", str(model), "--draws", "10", *map(str, args)], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


def test_prints_a_ranked_table_and_writes_csv(model, tmp_path):
    lines = sobol(model, "--level", 0.8, "-o", tmp_path / "s.csv").splitlines()
    assert "pooled over the outputs, with 80% intervals" in lines[0] and lines[3].startswith("[red]")
    table, wanted = (
        pd.read_csv(tmp_path / "s.csv", index_col="input"),
        bf.load(model).sobol(draws=10).summary(0.8),
    )
    assert table.pop("verdict").tolist() == wanted.pop("verdict").tolist()
    assert_allclose(table, wanted)
    assert "'=1+1" in table.index


@pytest.mark.parametrize(
    ("args", "options"),
    [
        (
            ["--vary", "=1+1=0.2:0.4", "--vary", "kind=p,q"],
            {"distributions": {"=1+1": (0.2, 0.4), "kind": ["p", "q"]}},
        ),
        (["--vary", "[red]=norm(0.5, 0.1)"], {"distributions": {"[red]": stats.norm(0.5, 0.1)}}),
        (["--vary", "[red]=0.5"], {"distributions": {"[red]": 0.5}}),
        (["--group", "g=[red],kind"], {"groups": {"g": ["[red]", "kind"]}}),
        (["--functional", "max", "--points", 8], {"functional": "max", "points": 8}),
    ],
)
def test_json_holds_the_table_from_python(model, tmp_path, args, options):
    sobol(model, "--each", "-o", tmp_path / "s.json", *args)
    found, wanted = json.loads((tmp_path / "s.json").read_text()), bf.load(model).sobol(draws=10, **options)
    assert found["indices"] == wanted.to_frame().reset_index().to_dict("records")
    assert (found["method"], found["notes"]) == (wanted.method, list(wanted.notes))


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--vary", "kind"], "NAME=VALUE"),
        (["--vary", "kind=z"], "known levels"),
        (["--vary", "kind=p", "--vary", "kind=q"], "twice"),
        (["--vary", "[red]=describe(1)"], "no distribution"),
        (["--vary", "[red]=beta(1)"], "a, b, and then loc"),
        (["--level", 95], "between 0 and 1"),
    ],
)
def test_bad_options(model, args, message):
    with pytest.raises(bf.InputError, match=message):
        sobol(model, *args)


def test_the_model_is_never_overwritten(model):
    with pytest.raises(bf.InputError, match="also an input"):
        sobol(model, "-o", model)
