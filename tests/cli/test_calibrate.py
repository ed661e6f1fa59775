import pytest

import bayesfgp as bf
from bayesfgp.output.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
BALL = bf.load_example("ball_drop")
QUICK = ["--chains", "2", "--draws", "100", "--seed", "1"]


@pytest.fixture(scope="module")
def emulator():
    return bf.fit(BALL.inputs, BALL.outputs, kernel="matern52", method="map", seed=1)


@pytest.fixture
def run(emulator, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    emulator.save("model.nc")
    BALL.field.assign(sd=0.2).to_csv("field.csv", index=False)
    (tmp_path / "one.csv").write_text("time\n2.8\n2.9\n")

    def invoke(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        return stop.value.code, *capsys.readouterr()

    return invoke


def test_it_saves_what_python_gives(run, emulator):
    options = ["--parameters", "drag", "--no-discrepancy", "--noise", "sd", "--range", "drag=0.2:0.9", *QUICK]
    code, out, _ = run("calibrate", "model.nc", "field.csv", "-o", "cal.nc", *options)
    expected = emulator.calibrate(
        BALL.field,
        ["drag"],
        discrepancy=False,
        noise=0.2,
        priors={"drag": (0.2, 0.9)},
        chains=2,
        draws=100,
        seed=1,
    )
    assert code == 0 and f"{expected.check()['inside'].sum()} of 6 measurements" in out
    assert bf.load("cal.nc").summary().equals(expected.summary())
    assert "drag" in run("summary", "cal.nc")[1]


def test_a_control_as_an_option(run):
    code, out, err = run(
        "calibrate", "model.nc", "one.csv", "--control", "height=0.4", "--noise", "0.1", *QUICK
    )
    assert code == 0 and "2 measurements at 1 setting" in out and "not given: 'drag'" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--parameters", "darg"], "no input named 'darg'"),
        (["--control", "height"], "NAME=VALUE"),
        (["--range", "drag=0.5"], "LOWER:UPPER"),
        (["--level", "95"], "between 0 and 1"),
        (["-o", "field.csv"], "also an input"),
    ],
)
def test_bad_options_end_in_one_message(run, options, message):
    code, out, err = run("calibrate", "model.nc", "field.csv", *options)
    assert code == 1 and not out and message in err
