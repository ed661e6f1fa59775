import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesfgp as bf

SOLVER = """
a, b = {{ a }}, {{ b }}
if a + b > 1.75:
    raise SystemExit("<b>diverged</b>")
print("mass =", a + b**2)
print("sag =", (a - 0.3) ** 2 + (b - 0.4) ** 2)
"""
START = f"""
seed = 1
batch = 3
[solver]
arguments = [{sys.executable!r}, "-S", "beam.py"]
templates = ["beam.py"]
outputs = "stdout.log"
[inputs]
a = [0, 1]
b = [0, 1]
[fit]
method = "map"
kernel = "gaussian"
"""


def write(text):
    Path("case").mkdir(exist_ok=True)
    Path("case/beam.py").write_text(SOLVER)
    Path("case/field.csv").write_text("mass,sag\n0.99,0.13\n")
    Path("case/beam.toml").write_text(text)


@pytest.mark.long
def test_a_study_goes_from_a_template_to_a_report_and_resumes(command):
    questions = """
    [optimize]
    objective = "sag"
    budget = 18
    tolerance = 0.01
    [calibrate]
    field = "field.csv"
    parameters = ["a", "b"]
    priors = { b = [0.5, 1] }
    noise = 0.005
    discrepancy = false
    draws = 100
    budget = 30
    [[probability]]
    event = "mass > 0.99"
    table = "beam/calibration.nc"
    draws = 20
    points = 256
    tolerance = 0.1
    budget = 36
    """
    write(START + questions)
    result = command("study case/beam.toml --workers 2")
    assert result.status == 0 and result.out.count("Stopped: settled") == 3, result.err
    assert pd.read_csv("case/beam/optimum.csv").iloc[0].tolist() == pytest.approx([0.3, 0.4], abs=0.01)
    assert bf.load("case/beam/calibration.nc").draws.mean().tolist() == pytest.approx([0.5, 0.7], abs=0.03)
    runs, page = pd.read_csv("case/beam/runs.csv"), Path("case/beam/report.html").read_text()
    assert runs["mass"].dropna().tolist() == pytest.approx((runs["a"] + runs["b"] ** 2)[runs["mass"].notna()])
    for words in ("Has the calibration settled?", "The best setting", "Risk: mass &gt; 0.99"):
        assert words in page
    assert "<b>diverged" not in page and str(Path.cwd()) not in page
    assert len(command("suggest case/beam/calibration.nc -n 3").out.splitlines()) == 4
    assert command("study case/beam.toml").status == 0
    assert len(list(Path("case/beam/runs").iterdir())) == len(runs) == len(pd.read_csv("case/beam/runs.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START, "asks nothing"),
        (START + "[optimise]\nbudget = 20", "unknown key 'optimise'"),
        (START + "[emulate]\nbudget = 9\n[optimize]\nobjective = 'sag'", "needs 'budget'"),
        (START + "[emulate]\nbudget = 9\n[pareto]\nbudget = 9\nobjective = 'sag'", "unknown key 'objective'"),
        (START + "[emulate]\nbudget = 9\n[calibrate]\nbudget = 9\nfield = 'lost.csv'", "lost.csv"),
        (START + "seed = 3\n[emulate]\nbudget = 9", "does not belong in [fit]"),
        (START.replace("b = [0, 1]", "c = [0, 1]") + "[emulate]\nbudget = 9", "'b'"),
        (START.replace("outputs", "output") + "[emulate]\nbudget = 9", "unknown key 'output'"),
        ("[emulate]\nbudget = 9", "needs the table"),
        ("[emulate", "as TOML"),
    ],
)
def test_a_mistake_anywhere_in_the_file_is_found_before_any_run(command, text, message):
    write(text)
    result = command("study case/beam.toml")
    assert result.status == 1 and message in result.err and not Path("case/beam").exists()
