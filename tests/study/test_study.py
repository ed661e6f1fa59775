import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesfgp as bf

SPACE = {"a": (0, 1), "b": (0, 1)}
QUICK = {"method": "map", "kernel": "gaussian", "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("error::bayesfgp.EmulatorWarning")


def beam(x):
    return {"mass": x["a"] + x["b"] ** 2, "sag": np.exp(-2 * x["a"]) + (x["b"] - 0.4) ** 2}


class Counted:
    """A simulator that lists its runs, and is interrupted before one of them."""

    def __init__(self, simulator, interrupted=None):
        self.simulator, self.interrupted, self.runs = simulator, interrupted, []

    def __call__(self, x):
        if len(self.runs) == self.interrupted:
            self.interrupted = None
            raise KeyboardInterrupt
        self.runs.append((x["a"], x["b"]))
        return self.simulator(x)


@pytest.fixture(scope="module")
def study():
    study = bf.Study(Counted(beam), SPACE, batch=3, **QUICK)
    study.emulate(40)
    return study


def test_an_emulator_is_as_good_as_was_asked_and_the_study_stops_there(study, rng):
    new = pd.DataFrame(rng.random((300, 2)), columns=["a", "b"])
    truth, rounds = pd.DataFrame(beam(new)), study.rounds.query("question == 'emulate'")
    assert (np.std(study.emulator.predict(new).mean.to_numpy() - truth, axis=0) < 0.01 * truth.std()).all()
    assert rounds["stopped"].tolist() == [""] * (len(rounds) - 1) + ["settled"] and rounds["runs"].max() < 40
    assert (rounds["doubt"].iloc[-2:] <= 0.01).all() and set(np.diff(rounds["runs"])) == {3}
    pd.testing.assert_frame_equal(study.outputs, pd.DataFrame(beam(study.inputs)))


def test_the_runs_serve_the_next_question_and_none_is_made_twice(study):
    before = len(study.inputs)
    best = study.optimize("sag", constraints="mass <= 0.9", budget=60, tolerance=1e-3)
    b = np.linspace(0, 0.9, 9001)
    assert best.value == pytest.approx(beam({"a": 0.9 - b**2, "b": b})["sag"].min(), abs=1e-3)
    assert study.stopped == "settled" and before < len(study.inputs) <= before + 9
    assert len(set(study._loop.simulator.runs)) == len(study._loop.simulator.runs) == len(study.inputs)


def test_a_question_that_has_settled_costs_nothing_again(study):
    study.optimize("mass", budget=80, tolerance=1e-3)
    runs, rounds = len(study.inputs), len(study.rounds)
    study.optimize("mass", budget=80, tolerance=1e-3)
    assert (len(study.inputs), len(study.rounds), study.stopped) == (runs, rounds, "settled")


def test_a_spent_budget_is_said_and_a_larger_one_goes_on():
    study = bf.Study(lambda x: np.sin(9 * x["a"]) * x["b"], SPACE, batch=4, **QUICK)
    for budget in (9, 14):
        with pytest.warns(bf.EmulatorWarning, match=f"budget is spent after {budget} runs"):
            study.emulate(budget)
        assert (len(study.inputs), study.stopped) == (budget, "budget spent")
    with pytest.warns(bf.EmulatorWarning, match="budget is spent after 14 runs"):
        assert len(study.emulate(10).inputs) == 14


@pytest.mark.long
@pytest.mark.parametrize("interrupted", [3, 9, 13])
def test_a_study_that_is_resumed_goes_on_as_it_would_have(tmp_path, interrupted):
    whole, broken = Counted(beam), Counted(beam, interrupted)
    bf.Study(whole, SPACE, batch=2, **QUICK).emulate(16, tolerance=0)
    with pytest.raises(KeyboardInterrupt):
        bf.Study(broken, SPACE, folder=tmp_path, batch=2, **QUICK).emulate(16, tolerance=0)
    seed = 1 if interrupted < 8 else None  # after a round, the folder has it
    again = bf.Study(broken, SPACE, folder=tmp_path, batch=2, **QUICK | {"seed": seed})
    assert len(again.inputs) == interrupted and again.stopped is None and "still to make" in repr(again)
    again.emulate(16, tolerance=0)
    assert broken.runs == whole.runs and again.rounds["runs"].tolist() == [8, 10, 12, 14, 16]


def test_a_folder_of_version_1_opens_and_goes_on(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "study_v1.jsonl", tmp_path / "logbook.jsonl")
    study = bf.Study(simulator := Counted(beam), SPACE, folder=tmp_path, **QUICK)
    assert study.rounds["runs"].tolist() == [8, 10] and study.stopped == "budget spent"
    pd.testing.assert_frame_equal(study.outputs, pd.DataFrame(beam(study.inputs)))
    study.optimize("sag", budget=11, tolerance=0)
    assert len(simulator.runs) == 1 and study.rounds["optimum"].notna().all()


@pytest.mark.long
def test_a_study_learns_where_the_simulator_fails():
    def simulator(x):
        if x["a"] > 0.7:
            raise RuntimeError("diverged")
        return (x["a"] - 0.9) ** 2 + (x["b"] - 0.3) ** 2

    study = bf.Study(simulator, SPACE, batch=2, **QUICK)
    with pytest.warns(bf.EmulatorWarning) as caught:
        best = study.optimize(budget=24)
    assert any("kept away from where runs fail" in str(one.message) for one in caught)
    assert 0.68 < best.inputs["a"].item() <= 0.701 and best.inputs["b"].item() == pytest.approx(0.3, abs=0.03)
    assert set(study.failures) == set(study.inputs.query("a > 0.7").index)
    assert study.inputs["a"][-6:].max() < 0.72  # an emulator that ignored the failures would stay at 0.9
    assert study.rounds["failed"].iloc[-1] == len(study.failures) == study.outputs["y"].isna().sum()


def test_an_event_that_cannot_happen_settles_as_a_bound():
    study = bf.Study(beam, SPACE, batch=2, **QUICK)
    p = study.probability("mass > 3", budget=30, draws=20, points=256)
    assert (p.median, study.stopped) == (0, "settled") and p.interval()[1] > 0 and len(study.inputs) < 16


@pytest.mark.parametrize(("question", "discrepancy"), [("calibrate", False), ("history_match", 0)])
def test_no_runs_are_spent_on_the_error_between_a_curves_points(question, discrepancy):
    t, between = np.arange(6.0), np.array([0.5, 1.5, 2.5])
    study = bf.Study(lambda x: pd.Series(np.sin(t + x["a"]), t).rename_axis("t"), {"a": (0, 1)}, **QUICK)
    field = {"t": between, "y": np.sin(between + 0.4)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        getattr(study, question)(field, ["a"], noise=0.002, discrepancy=discrepancy, budget=30)
    assert study.stopped == "settled" and len(study.inputs) < 20
    assert question == "history_match" or any("between their points" in str(one.message) for one in caught)


def test_a_space_of_few_settings_is_used_up():
    space = [bf.Continuous("a", 0, 2, values=(0, 1, 2)), bf.Continuous("b", 0, 2, values=(0, 1, 2))]
    study = bf.Study(Counted(lambda x: np.sin(3 * x["a"] + x["b"] ** 2)), space, batch=2, **QUICK)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.EmulatorWarning)  # of a design with so few values
        study.emulate(40, tolerance=0)
    assert (
        study.stopped == "nothing left to run"
        and len(study.inputs.drop_duplicates()) == len(study.inputs) == 9
    )


def test_the_first_design_keeps_to_the_constraints_on_inputs():
    study = bf.Study(beam, SPACE, **QUICK)
    study.optimize("sag", constraints=["a*b <= 0.1", "mass <= 2"], budget=7, tolerance=0)
    assert len(study.inputs) == 7 and study.inputs.prod(axis=1).max() <= 0.1 + 1e-6


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda study: study.emulate(3), "too small for 2 inputs"),
        (lambda study: study.emulate(20.5), "budget"),
        (lambda study: study.emulate(20, tolerance=-1), "zero or more"),
        (lambda study: study.optimize("mass", budget=20, maximise=True), "maximize"),
        (lambda study: study.calibrate("absent.csv", budget=20), "absent.csv"),
        (lambda study: study.probability("mass > 1", {"c": stats.norm()}, budget=20), "'c'"),
        (lambda study: study.emulator, "no runs yet"),
        (lambda study: bf.plots.rounds(study), "no rounds yet"),
        (lambda study: bf.Study(beam, SPACE, metod="map"), "method"),
        (lambda study: bf.Study(beam, SPACE, method="best"), "best"),
        (lambda study: bf.Study(beam, SPACE, batch=0), "batch"),
        (lambda study: bf.Study(bf.Command(["solver"], outputs="out.txt"), SPACE), "needs a `folder`"),
    ],
)
def test_a_mistake_is_refused_before_any_run(ask, message):
    simulator = Counted(beam)
    with pytest.raises(bf.InputError, match=message):
        ask(bf.Study(simulator, SPACE, **QUICK))
    assert not simulator.runs


def test_the_plot_shows_the_rounds(study):
    study.optimize("mass", budget=80, tolerance=1e-3)
    rounds = study.rounds.query("question == 'optimize mass'")
    for name, column in ((None, "optimum"), ("doubt", "doubt")):
        ax = bf.plots.rounds(study, name, ax=Figure().add_subplot())
        np.testing.assert_array_equal(ax.lines[0].get_xydata(), rounds[["runs", column]])
    assert bf.plots.rounds(study, question="emulate", ax=Figure().add_subplot()).get_ylabel() == "doubt"


@pytest.mark.long
def test_a_probability_with_two_regions_settles_on_the_truth():
    study = bf.Study(
        lambda x: np.abs(x["a"]) ** 2.5 + 0 * x["b"], dict.fromkeys("ab", (-5, 5)), batch=3, **QUICK
    )
    p = study.probability(f"y > {4**2.5}", dict.fromkeys("ab", stats.norm()), budget=45, draws=50, points=512)
    assert p.median == pytest.approx(2 * stats.norm.sf(4), rel=0.05) and len(p.regions) == 2


@pytest.mark.long
def test_a_front_and_a_match_settle_and_are_reported_beside_a_calibration(study, tmp_path):
    front = study.pareto(["mass", "sag"], budget=90, draws=100)
    truth = pd.DataFrame(beam(front.inputs))
    # On the front the two gradients are opposed: 2 (b − 0.4) = −2 exp(−2a) · 2b.
    inner = front.inputs.query("0.01 < a < 0.99")
    np.testing.assert_allclose(inner["b"], 0.4 / (1 + 2 * np.exp(-2 * inner["a"])), atol=0.03)
    assert study.stopped == "settled" and np.allclose(front.values, truth, atol=0.01)
    match = study.history_match({"mass": [0.7], "sag": [0.3]}, ["a", "b"], noise=0.01, budget=90, points=500)
    misses = (pd.DataFrame(beam(match.plausible)) - [0.7, 0.3]).abs()
    assert study.stopped == "settled" and 0.02 < misses.max(axis=None) < 0.033
    study.calibrate({"mass": [0.7], "sag": [0.3]}, ["a", "b"], noise=0.01, discrepancy=False, budget=90)
    study.report(tmp_path / "study.html", draws=2)
    page = (tmp_path / "study.html").read_text()
    for words in (
        "The settings along the front",
        "What each output rules out",
        "Has the calibration settled?",
    ):
        assert words in page
