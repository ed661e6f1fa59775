import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from tests.simulators import INDEX, curves, design, scalar, with_gaps

X, FIT = design(14, 2), "fit x.csv y.csv -o m.nc --method map --kernel matern52 --seed 1"
SWITCHES = ("censor", "regimes", "blend", "widen")


@pytest.fixture(autouse=True)
def files(command):
    inputs = pd.DataFrame(X, columns=["a", "[red]"])
    inputs.to_csv("x.csv", index=False)
    inputs[["[red]", "a"]][:3].add(0.01).to_csv("new.csv", index=False)
    pd.DataFrame({"=1+1": scalar(X), "<b>": -(scalar(X) ** 2)}).to_csv("y.csv", index=False)
    pd.DataFrame(with_gaps(curves(X), "both"), columns=INDEX).to_csv("curves.csv", index=False)


def test_fit_predict_summary_and_validate(command):
    assert "Saved to m.nc" in command(FIT).out
    expected = bf.fit("x.csv", "y.csv", method="map", kernel="matern52", seed=1)
    printed = command("predict m.nc new.csv --level 0.8").out
    table = pd.read_csv(io.StringIO(printed), dtype=str)
    assert np.array_equal(
        table[["mean", "sd", "lower", "upper"]].map(float), expected.predict("new.csv").to_frame(0.8)
    )
    assert list(table["output"][:2]) == ["'=1+1", "<b>"]
    assert command("predict m.nc new.csv --level 0.8 -o out.csv").status == 0
    assert Path("out.csv").read_text(encoding="utf-8-sig") == printed
    assert "[red]]" in command("summary m.nc").out
    assert f"RMSE {expected.loo().rmse:.4g}" in command("validate m.nc").out
    assert "test set" in command("validate m.nc x.csv y.csv").out
    assert "3 folds" in command("validate m.nc --folds 3").out


@pytest.mark.parametrize(
    "flags",
    [
        "--structure basis",
        "--structure separable",
        "--structure independent",
        "--index-kernel matern32 --white-noise --varying-scale",
    ],
)
def test_curves_from_the_command_line(command, flags):
    assert command(f"{FIT.replace('y.csv', 'curves.csv')} {flags}").status == 0
    table = pd.read_csv(io.StringIO(command("predict m.nc new.csv --index 0.1:0.5:3").out))
    assert np.allclose(table["mean"], curves(X[:3] + 0.01, np.array([0.1, 0.3, 0.5])).ravel(), atol=0.05)


@pytest.mark.parametrize(
    "flags, expected",
    [
        ("", {"repeats": "auto", "starts": None} | dict.fromkeys(SWITCHES, "auto")),
        ("--repeats keep --starts 2", {"repeats": "keep", "starts": 2}),
        *((f"--{name}", dict.fromkeys(SWITCHES, "auto") | {name: True}) for name in SWITCHES),
        *((f"--no-{name}", dict.fromkeys(SWITCHES, "auto") | {name: False}) for name in SWITCHES),
    ],
)
def test_a_flag_sets_its_own_option_of_fit(command, monkeypatch, flags, expected):
    given = {}

    def fit(*_, **options):
        given.update(options)
        raise bf.InputError("Seen.")

    monkeypatch.setattr("bayesfgp.api.fit", fit)
    assert command(f"{FIT} {flags}").err == "Error: Seen.\n"
    assert {name: given[name] for name in expected} == expected


def test_summary_gives_each_choice_with_its_reason_and_a_flag_that_exists(command):
    flags = "--repeats keep --no-censor --no-regimes --no-blend --no-widen --starts 2"
    assert command(f"{FIT} {flags}").status == 0
    text, offered = " ".join(command("summary m.nc").out.split()), command("fit --help").out
    for step, chosen, why, option in bf.load("m.nc").choices.to_numpy():
        assert f"{step} {chosen} [--{option}] {why}" in text
        assert f"--{option} " in offered
    assert all(f"You gave `{name}`." in text for name in ("repeats", "starts", *SWITCHES))


def test_one_table_may_hold_inputs_and_outputs(command):
    pd.concat([pd.read_csv("x.csv"), pd.read_csv("y.csv")], axis=1).to_csv("all.csv")
    assert command(FIT.replace("x.csv y.csv", "all.csv --outputs <b> --inputs a,[red]")).status == 0
    assert bf.load("m.nc").space.names == ("a", "[red]")


@pytest.mark.parametrize(
    "line, message",
    [
        (FIT.replace("x.csv", "absent.csv"), "absent.csv"),
        (FIT.replace("x.csv", "new.csv"), "rows"),
        (FIT + " --nugget lots", "nugget"),
        (FIT + " --repeats some", "Choose from auto, keep, merge"),
        (FIT + " --starts 0", "`starts`"),
        (FIT + " --index a,b", "--index"),
        (FIT.replace("m.nc", "y.csv"), "also an input"),
        ("predict x.csv new.csv", "not a bayesfgp model"),
        ("validate m.nc x.csv y.csv --folds 2", "not both"),
    ],
)
def test_an_error_is_one_message_and_a_non_zero_exit(command, line, message):
    result = command(line)
    assert (result.status, result.out, result.err.count("\n")) == (1, "", 1)
    assert result.err.startswith("Error: ")
    assert message in result.err


def test_a_wrong_output_path_is_found_before_the_fit(command, monkeypatch):
    monkeypatch.setattr("bayesfgp.api.fit", lambda *_, **__: pytest.fail("fitted first"))
    assert "no_folder" in command(FIT.replace("m.nc", "no_folder/m.nc")).err


@pytest.mark.long
@pytest.mark.parametrize(
    "line, absent",
    [
        ("--help", "numpy pandas pymc"),
        ("predict m.nc new.csv", "pymc pytensor arviz nutpie matplotlib scipy.stats scipy.optimize"),
    ],
)
def test_light_commands_import_nothing_heavy(command, line, absent):
    command(FIT)
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    script = f"import sys; sys.path[:0] = {sys.path!r}; {report}; from bayesfgp.cli import main; main({line.split()!r})"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stderr.split()
    assert "bayesfgp.output.cli" in modules
    assert not set(modules) & set(absent.split())


def test_scales_limits_and_markers(command):
    y = pd.DataFrame({"rate": np.exp(5 * X[:, 0]), "share": 0.1 + 0.8 * X[:, 1]})
    y.loc[3, "rate"] = -999
    y.to_csv("y.csv", index=False)
    assert "missing" in command(f"{FIT} --transform rate=log").err
    assert "LOWER:UPPER" in command(f"{FIT} --support 0").err
    assert (
        command(f"{FIT} --transform rate=log,share=logit --support share=0:2 --missing -999,-1").status == 0
    )
    rate, share = bf.load("m.nc")._posterior.scales.each
    assert (rate.name, share.name, share.upper) == ("log", "logit", 2)
