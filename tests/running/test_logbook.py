import shutil
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.study.running import Logbook
from tests.running.helpers import made, posix, script

FIXTURES = Path(__file__).parents[1] / "fixtures"
IDENTITY = {"inputs": ["x"]}


class Simulator:
    """Doubles x, and raises `error` wherever `fails`."""

    def __init__(self, fails=lambda x: False, error=RuntimeError):
        self.seen, self.fails, self.error = [], fails, error

    def __call__(self, row):
        self.seen.append(row["x"])
        if self.fails(row["x"]):
            raise self.error(f"trouble at {row['x']}")
        return 2 * row["x"]


def test_inputs_come_back_as_they_were_given(tmp_path):
    table = pd.DataFrame(
        {
            "x": [0.1 + 0.2, np.nan, 1e-300, -1.0],
            "n": [1, 2, 3, 2**60 + 1],
            "mixed": [1, "1", True, 1.0],
            "text": ["NA", None, "=1+1\n", "µ"],
            "flag": [True, False, True, True],
            "kind": pd.Categorical(["b", "a", "b", None], ["b", "a", "c"], ordered=True),
        }
    )
    with (logbook := Logbook(tmp_path, {})).held():
        logbook.plan(table[:3])
        logbook.plan(table[3:][table.columns[::-1]])
        logbook.note({"answer": np.float32(0.5), "interval": np.array([0, 1])})
        with pytest.raises(bf.InputError, match="have the inputs"):
            logbook.plan(table[["x"]])
    for one in (logbook, Logbook(tmp_path, {})):
        pd.testing.assert_frame_equal(one.inputs, table.rename_axis("run"), check_exact=True)
        assert list(map(type, one.inputs["mixed"])) == [int, str, bool, float]
        assert one.unmade == [0, 1, 2, 3]
        assert one.notes == [{"answer": 0.5, "interval": [0, 1]}]


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_failure_is_final_and_an_interrupted_run_is_not(on_disk, tmp_path):
    logbook = Logbook(tmp_path if on_disk else None, IDENTITY)
    with logbook.held():
        logbook.plan(pd.DataFrame({"x": [0, 1]}))
        logbook.make(Simulator(lambda x: x == 0), None)
        logbook.plan(pd.DataFrame({"x": [2, 3, 4]}))
        with pytest.raises(KeyboardInterrupt):
            logbook.make(Simulator(lambda x: x == 3, KeyboardInterrupt), None)
    assert logbook.unmade == [3, 4]
    with logbook.held():
        logbook.make(last := Simulator(), None)
    assert (last.seen, logbook.failures) == ([3, 4], {0: "RuntimeError: trouble at 0"})
    np.testing.assert_array_equal(logbook.outputs["y"], [np.nan, 2, 4, 6, 8])


@pytest.mark.parametrize("earlier", [0, 5])
@pytest.mark.parametrize(("error", "tries"), [(NameError, 3), (RuntimeError, 8)])
def test_a_mistake_stops_early_and_costs_no_runs(earlier, error, tries, tmp_path):
    made(tmp_path, Simulator(), range(earlier))
    with pytest.raises(bf.InputError, match=f"{tries} runs in a row failed.*{error.__name__}: trouble"):
        made(tmp_path, broken := Simulator(lambda x: True, error), range(earlier, 30))
    assert len(broken.seen) == tries and not Logbook(tmp_path, IDENTITY).failures
    assert made(tmp_path, Simulator()).outputs["y"].tolist() == list(range(0, 60, 2))


def test_a_mistake_is_found_across_small_rounds_and_in_a_short_or_interrupted_first_one(tmp_path):
    broken = Simulator(lambda x: True)
    with pytest.raises(bf.InputError, match="2 runs in a row"):
        made(tmp_path, broken, [0, 1])
    with pytest.raises(KeyboardInterrupt):
        made(tmp_path, lambda row: broken(row) if row["x"] == 0 else Simulator(bool, KeyboardInterrupt)(row))
    assert not made(tmp_path, Simulator()).failures
    assert len(made(tmp_path, broken, range(2, 6)).failures) == 4
    with pytest.raises(bf.InputError, match="8 runs in a row"):
        made(tmp_path, broken, range(6, 10))
    assert Logbook(tmp_path, IDENTITY).unmade == list(range(2, 10))


@pytest.mark.parametrize("error", [RuntimeError, TypeError])
def test_a_simulator_that_truly_fails_often_can_go_on(error, tmp_path):
    simulator = Simulator(lambda x: x < 0, error)
    made(tmp_path, simulator, [1])
    with pytest.raises(bf.InputError, match="just call again"):
        made(tmp_path, simulator, range(-8 if error is RuntimeError else -3, 0))
    failed = len(made(tmp_path, simulator).failures)
    made(tmp_path, simulator, [2])
    # A success has now followed failures of this kind, so that no number of them is taken for a mistake.
    assert len(made(tmp_path, simulator, range(-20, 0)).failures) == failed + 20


def test_failures_that_come_back_first_are_no_mistake():
    class FailuresFirst(Executor):
        def __init__(self):
            self.calls = []

        def submit(self, function, *args):
            self.calls.append((future := Future(), function(*args)))
            if len(self.calls) == 24:
                for one, outcome in sorted(self.calls, key=lambda call: isinstance(call[1], list)):
                    one.set_result(outcome)
            return future

    assert len(made(None, Simulator(lambda x: x % 2 == 0), range(24), FailuresFirst()).failures) == 12


class Losing(Executor):
    """Loses the run x as often as `losses[x]` says."""

    def __init__(self, losses):
        self.losses = list(losses)

    def submit(self, function, simulator, row, ticket):
        future = Future()
        if self.losses[row["x"]]:
            self.losses[row["x"]] -= 1
            future.set_exception(ConnectionError("worker died"))
        else:
            future.set_result(function(simulator, row, ticket))
        return future


@given(st.lists(st.integers(0, 5), max_size=7))
def test_a_lost_run_is_tried_again_a_bounded_number_of_times(losses):
    losses = [0, *losses]
    logbook = made(None, simulator := Simulator(), range(len(losses)), Losing(losses))
    assert list(logbook.failures) == [x for x, lost in enumerate(losses) if lost >= 3]
    assert sorted(simulator.seen) == [x for x, lost in enumerate(losses) if lost < 3]


def test_an_executor_that_is_shut_down_fails_no_run(tmp_path):
    (pool := ThreadPoolExecutor(1)).shutdown()
    with pytest.raises(bf.InputError, match=r"2 runs went unmade.*new executor"):
        made(tmp_path, Simulator(), [1, 2], pool)
    assert Logbook(tmp_path, IDENTITY).unmade == [0, 1]


def test_a_file_cut_anywhere_resumes_and_repeats_no_whole_entry(tmp_path):
    made(tmp_path, Simulator(), [1, 2])
    made(tmp_path, Simulator(), [3])
    whole = (tmp_path / "logbook.jsonl").read_bytes()
    for size in range(whole.index(b"\n"), len(whole), 9):
        (tmp_path / "logbook.jsonl").write_bytes(whole[:size])
        kept = whole[: size + 1].count(b"]]]]\n")
        made(tmp_path, simulator := Simulator(), [4])
        logbook = Logbook(tmp_path, IDENTITY)
        assert logbook.inputs["x"].tolist() in ([4], [1, 2, 4], [1, 2, 3, 4])
        assert logbook.outputs["y"].tolist() == (2 * logbook.inputs["x"]).tolist()
        assert simulator.seen == logbook.inputs["x"].tolist()[kept:]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["x"]', '["z"]', r'different study.*inputs \["z"\], where this one has \["x"\]'),
        ('"version": 1', '"version": 2', "later bayesfgp"),
        ("bayesfgp study", "notes", "not a study's"),
        ('{"plan": 0', '{"pl', "damaged"),
    ],
)
def test_another_folder_is_refused_untouched(old, new, message, tmp_path):
    made(tmp_path, Simulator(), [1])
    (path := tmp_path / "logbook.jsonl").write_text(text := path.read_text().replace(old, new))
    with pytest.raises(bf.InputError, match=message):
        made(tmp_path, Simulator(), [2])
    assert path.read_text() == text and list(tmp_path.iterdir()) == [path]


def test_reading_makes_nothing_and_holding_reads_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    early = Logbook("a/study", IDENTITY)
    assert not list(tmp_path.iterdir()) and early.outputs.empty and not early.failures
    made("a/study", Simulator(), [1])
    monkeypatch.chdir("a")
    with early.held():
        assert early.outputs["y"].tolist() == [2]
        with pytest.raises(bf.InputError, match="in use"):
            made("study", Simulator(), [2])


@posix
def test_files_can_be_read_under_the_options_of_fit(tmp_path):
    solver = script(tmp_path, r"printf 'step depth heat\n1 0 {{ x }}\n2 0.5 -999\n' > out.txt")
    outputs = made(tmp_path / "study", solver, [3]).read_outputs(index="depth", missing=-999)
    np.testing.assert_array_equal(outputs[["heat(0)", "heat(0.5)"]], [[3, np.nan]])


def test_a_stored_study_opens_and_resumes(tmp_path):
    shutil.copy(FIXTURES / "logbook_v1.jsonl", tmp_path / "logbook.jsonl")
    logbook = Logbook(tmp_path, IDENTITY)
    assert logbook.inputs["x"].tolist() == [1, 2, 3, 4]
    assert (list(logbook.failures), logbook.unmade, logbook.notes) == ([1], [3], [{"answer": 0.5}])
    expected = {"heat(0)": [1, np.nan, 3, np.nan], "heat(0.5)": [7, np.nan, 7, np.nan]}
    pd.testing.assert_frame_equal(logbook.outputs, pd.DataFrame(expected).rename_axis("run"))
    resumed = made(tmp_path, lambda row: {"heat": pd.Series([row["x"], 7], [0, 0.5])})
    assert resumed.outputs.loc[[2, 3]].to_numpy().tolist() == [[3, 7], [4, 7]]
