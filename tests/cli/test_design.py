import io

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from bayesfgp.design import create, quality
from bayesfgp.output.cli.design import design
from bayesfgp.study.design.methods import METHODS
from bayesfgp.support.errors import InputError

app = typer.Typer()
app.command()(design)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "space.toml").write_text('x = [0, 5]\ny = [1, 2]\nedge = ["[red]", "<b>"]\n')
    return tmp_path


def invoke(*args):
    result = CliRunner().invoke(app, ["space.toml", *args], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def read(text, **options):
    return pd.read_csv(io.BytesIO(text.encode()), engine="pyarrow", **options)


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ([], {}),
        (["--q", "3", "--effort", "0.5"], {"q": 3, "effort": 0.5}),
        (["--method", "cascading", "--clusters", "2"], {"method": "cascading", "clusters": 2}),
        (["--method", "projection", "--projection", "3"], {"method": "projection", "projections": [3]}),
        (["--constraint", "x + y <= 4", "--constraint", "x >= y"], {"constraints": ["x + y <= 4", "x >= y"]}),
    ],
)
def test_standard_output_is_the_table_from_python(args, options):
    result = invoke("-n", "9", "--seed", "1", "--quality", *args)
    pd.testing.assert_frame_equal(
        read(result.stdout), create("space.toml", 9, seed=1, **options), check_exact=True
    )
    assert "min_distance" in result.stderr


def test_adding_runs_and_measuring_them(folder):
    assert not invoke("-n", "6", "--seed", "1", "-o", "old.csv").stdout
    result = invoke("-n", "4", "--existing", "old.csv", "--seed", "1", "--quality")
    old, new = read((folder / "old.csv").read_text()), read(result.stdout)
    pd.testing.assert_frame_equal(new, create("space.toml", 4, existing=old, seed=1).reset_index(drop=True))
    assert (
        f"{quality(pd.concat([old, new], ignore_index=True), 'space.toml').loc['phi_q', 'value']:.4g}"
        in result.stderr
    )
    measured = read(invoke("--existing", "old.csv").stdout, index_col="measure")
    pd.testing.assert_frame_equal(measured, quality(old, "space.toml"))


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([], "Give --runs"),
        (["-n", "3", "--existing", "old.csv", "-o", "./old.csv"], "would replace"),
        (["-n", "3", "-o", "space.toml"], "would replace|CSV"),
        (["-n", "3", "-o", "missing/new.csv"], "missing"),
        (["-n", "3", "--method", "orthogonal", "-o", "old.csv"], "Ask for 8 runs"),
        (["--existing", "old.csv", "--method", "sobol"], "Give --runs"),
        (["-n", "1", "--quality", "-o", "old.csv"], "pairs of runs"),
    ],
)
def test_a_refused_command_changes_no_file(folder, args, message):
    invoke("-n", "4", "-o", "old.csv")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=message):
        invoke(*args)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_help_lists_every_method():
    assert all(method in invoke("--help").stdout for method in METHODS)


def test_the_output_has_the_format_of_its_name(folder):
    invoke("-n", "6", "--method", "sobol", "--seed", "1", "-o", "d.xlsx")
    invoke("-n", "6", "--method", "sobol", "--seed", "1", "-o", "d.csv")
    pd.testing.assert_frame_equal(pd.read_excel("d.xlsx"), pd.read_csv("d.csv"))
    with pytest.raises(InputError, match=r"as \.xls\. .*\.xlsx"):
        invoke("-n", "6", "-o", "d.xls")
    assert not (folder / "d.xls").exists()
