import pytest
from scipy import stats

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


def test_the_options_of_the_likelihood(run, emulator):
    options = [
        "--likelihood",
        "time=student_t",
        "--systematic",
        "2%",
        "--constraint",
        "drag <= 0.5",
        "--missing",
        "-9",
    ]
    assert run("calibrate", "model.nc", "field.csv", "-o", "cal.nc", *options, *QUICK)[0] == 0
    stated = {"likelihood": "student_t", "systematic": "2%", "constraints": "drag <= 0.5"}
    assert bf.load("cal.nc").draws.equals(
        emulator.calibrate(BALL.field, chains=2, draws=100, seed=1, **stated).draws
    )


STUDY = """
separate = ["drag"]
priors = {"drag[104]" = "beta(2, 2)"}

[experiments.104]
emulator = "../model.nc"
field = "../field.csv"
noise = "sd"
discrepancy = false

[experiments.low]
emulator = "../model.nc"
field = "../one.csv"
controls = {height = 0.4}
noise = 0.1
"""


def test_experiments_come_from_a_file(run, emulator, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "shots.toml").write_text(STUDY)
    code, out, _ = run("calibrate", "study/shots.toml", "-o", "cal.nc", *QUICK)
    shots = {
        104: bf.Experiment(emulator, "field.csv", noise="sd", discrepancy=False),
        "low": bf.Experiment(emulator, "one.csv", controls={"height": 0.4}, noise=0.1),
    }
    expected = bf.calibrate(
        shots, separate="drag", priors={"drag[104]": stats.beta(2, 2)}, chains=2, draws=100, seed=1
    )
    assert code == 0 and "of 8 measurements" in out and bf.load("cal.nc").draws.equals(expected.draws)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (STUDY.replace("noise = 0.1", "nosie = 0.1"), [], "unknown key 'nosie'"),
        (STUDY.replace('field = "../one.csv"', ""), [], "needs the path of its 'field'"),
        (STUDY.replace("beta", "system"), [], "no distribution 'system'"),
        ("separate = ", [], "as TOML"),
        ("", [], "no experiments"),
        (STUDY, ["--noise", "1"], "in that file alone"),
        (STUDY, ["-o", "one.csv"], "also an input"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_bad_file_ends_in_one_message(run, tmp_path, text, options, message):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "shots.toml").write_text(text)
    code, out, err = run("calibrate", "study/shots.toml", *options)
    assert code == 1 and not out and message in err
