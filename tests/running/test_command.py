import json
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.data import load_runs
from bayesfgp.study.running.templates import check_names, fill, texts_of
from tests.running.helpers import is_gone, lines, made, posix, script, until

pytestmark = posix
TABLE = pd.DataFrame({"x": [1.0, 2.0, 3.0, 4.0]})


@given(st.floats(allow_nan=False, allow_infinity=False), st.text("ax {}\\;\"'$\né"))
def test_numbers_keep_every_digit_and_text_stays_text(number, level):
    level += "{{ a }}\\1"
    filled = fill("{{a}}|{{ b (m) }}", texts_of({"a": np.float64(number), "b (m)": level}))
    first, rest = filled.split("|", 1)
    assert (float(first), rest) == (number, level)


def test_curves_whole_numbers_and_other_braces():
    text = "{{ f }}; {{ f[1] }}; {{ n }}; {{{ n }} * 2}; {{1, 2.5e3}}; {% raw %}; ${HOME}"
    check_names(text, ["f[0]", "f[1]", "n"], "It")
    expected = "0.5 2; 2; 3; {3 * 2}; {{1, 2.5e3}}; {% raw %}; ${HOME}"
    assert fill(text, texts_of({"f": np.array([0.5, 2]), "n": 3.0})) == expected


def test_a_run_gets_its_files_byte_for_byte_and_its_arguments_as_they_are(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    level = 'a\'; touch hacked; "$(touch hacked)" {{ x }} é'
    (tmp_path / "deck").write_bytes(b"\xb5m {{ x }}\r\n{{ level }}")
    (tmp_path / "case").mkdir()
    (tmp_path / "case/mesh").write_bytes(b"\0{{ x }}")
    (tmp_path / "case/solve").write_text('#!/bin/sh\nprintf %s "$1" > argument; echo y = 2; echo oh >&2\n')
    (tmp_path / "case/solve").chmod(0o755)
    solver = bf.Command(
        ["case/solve", "{{ level }}"], templates={"case/in/deck": "deck"}, files="case", outputs="stdout.log"
    )
    monkeypatch.chdir(tmp_path / "case")
    run = tmp_path / "run"
    assert pickle.loads(pickle.dumps(solver))({"x": 0.1 + 0.2, "level": level}, run).to_dict() == {"y": 2}
    assert (run / "case/in/deck").read_bytes() == b"\xb5m 0.30000000000000004\r\n" + level.encode()
    assert (run / "case/mesh").read_bytes() == b"\0{{ x }}"
    assert ((run / "argument").read_text(), lines(run / "stderr.log")) == (level, ["oh"])
    assert not list(tmp_path.rglob("hacked"))
    with pytest.raises(bf.InputError, match="in use"):
        solver({"x": 1, "level": ""}, run)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arguments": "sh solver.sh"}, "as a list"),
        ({"arguments": ["sh", "{{ y }}"]}, "no input is named 'y'"),
        ({"arguments": ["sh", "{{ x * 2 }}"]}, "no input is named"),
        ({"templates": ["typo"]}, r"typo has \{\{ xx \}\}.*Choose from 'x'"),
        ({"templates": ["absent"]}, "There is no"),
        ({"templates": ["binary"]}, "put it in `files`"),
        ({"templates": ["."]}, "belongs in `files`"),
        ({"templates": ["typo", "./typo"]}, "Two of"),
        ({"templates": {"../up": "typo"}}, "within the run's folder"),
        ({"templates": {"stdout.log": "typo"}}, "another name"),
        ({"files": 3}, "list of paths"),
        ({"files": {".": "."}}, "holds the runs"),
        ({"outputs": "/out.txt"}, "within the run's folder"),
        ({"outputs": None}, "within the run's folder"),
        ({"timeout": 0}, "positive number"),
        ({"arguments": ["no-such-solver"]}, "was not found"),
    ],
)
def test_mistakes_are_refused_before_any_run(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "typo").write_text("{{ xx }}")
    (tmp_path / "binary").write_bytes(b"\0")
    with pytest.raises(bf.InputError, match=message):
        solver = bf.Command(**{"arguments": ["touch", "ran"], "outputs": "ran"} | options)
        bf.design.run(solver, TABLE, checkpoint="runs")
    assert not list(tmp_path.rglob("ran"))


def test_each_way_of_failing_is_told(tmp_path):
    solver = script(
        tmp_path,
        "case {{ x }} in 1) echo y = 1 > out.txt;; 2) echo diverged >&2; exit 3;; 3) kill -SEGV $$;; "
        "5) kill -KILL $$;; esac",
    )
    failures = made(tmp_path / "study", solver, range(1, 6)).failures
    assert "exit code 3" in failures[1] and "diverged" in failures[1]
    assert "Segmentation" in failures[2] and "does not exist" in failures[3] and "lost 3 times" in failures[4]
    assert lines(tmp_path / "started") == [*"1234555"]


def test_the_time_limit_ends_the_program_and_all_its_children(tmp_path):
    escaped = "(setsid sleep 300 & echo $! >> pids)" if sys.platform == "linux" else ""
    solver = script(tmp_path, f"sleep 300 & echo $$ $! > pids\n{escaped}\nwait", timeout=1)
    with pytest.raises(RuntimeError, match="time limit of 1 s"):
        solver({"x": 1}, tmp_path / "run")
    pids = lines(tmp_path / "run/pids")
    assert len(pids) >= 2
    until(lambda: all(map(is_gone, pids)))


@pytest.mark.parametrize("workers", [0, 2])
def test_a_first_run_that_cannot_be_read_stops_all_and_is_read_once_mended(workers, tmp_path):
    def run(outputs):
        solver = script(tmp_path, "echo y = {{ x }} > out.txt", outputs=outputs)
        return bf.design.run(
            solver, {"x": range(6)}, executor=pool if workers else None, checkpoint=tmp_path / "runs"
        )

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(bf.InputError, match=r"typo.txt does not exist.*holds 'out.txt'.*Mend `outputs`"):
            run("typo.txt")
        assert len(lines(tmp_path / "started")) <= max(workers, 1)
        with pytest.raises(bf.InputError, match="ZeroDivisionError"):
            run(lambda folder: 1 / 0)
        assert run("out.txt")["y"].tolist() == [*range(6)]
    assert sorted(lines(tmp_path / "started")) == [*"012345"]


@pytest.mark.parametrize("outputs", ["out.txt", lambda folder: lines(folder / "out.txt")[-1:] or None])
def test_a_folder_without_results_is_run_again_once_the_program_is_mended(outputs, tmp_path):
    text = f'test -e "{tmp_path}/licence" && echo {{{{ x }}}} > out.txt; true'
    solver = script(tmp_path, text, outputs=outputs)
    with pytest.raises(bf.InputError, match=r"cannot be read|no finite number"):
        made(tmp_path / "study", solver, [1, 2])
    (tmp_path / "licence").touch()
    assert made(tmp_path / "study", solver).outputs.to_numpy().tolist() == [[1], [2]]
    assert (tmp_path / "study/runs/0000.try1/stderr.log").exists()
    with pytest.warns(bf.EmulatorWarning, match="have changed since 2 runs"):
        made(tmp_path / "study", script(tmp_path, "echo 0 > out.txt", outputs=outputs), [3])


def test_deleting_the_checkpoint_forgets_the_folders_too(tmp_path):
    solver = script(tmp_path, f'cp "{tmp_path}/answer" out.txt')
    for answer in (1, 2):
        (tmp_path / "answer").write_text(f"{answer}\n")
        assert bf.design.run(solver, TABLE[:1], checkpoint=tmp_path / "runs")["y"].tolist() == [answer]
        (tmp_path / "runs").unlink()


def adaptive(x):
    t = np.linspace(0, 1, 20 + int(x)) ** (1 + x / 10)
    return pd.DataFrame({"time": t, "u": np.sin(x * t), "v": x * t})


@pytest.mark.parametrize(
    "text",
    [
        lambda x: f"{x / 3}",
        lambda x: f"{x / 3} {x**2} 7.5\n",
        lambda x: f"drag = {x / 3}\nlift = {x**2}\n",
        lambda x: f"drag,status\n{x / 3},converged\n",
        lambda x: f"{x / 3}\n{x**2}\n0.25\n",
        lambda x: f"{x} 2.5 1\n0.5 {x} 7\n0.25 1 {x}\n",
        lambda x: adaptive(x).to_csv(index=False),
        lambda x: adaptive(x)[["time", "u"]].to_csv(index=False, header=False, sep=" "),
        lambda x: "a,b\n1,2\n" if x == 3 else f"f,gain\n10,{x}\n20,{x / 3}\n40,0.5\n",
    ],
)
@pytest.mark.filterwarnings("ignore:1 of 4 runs failed")
def test_the_outputs_are_those_that_fit_reads_from_the_files(text, tmp_path):
    for x in TABLE["x"]:
        (tmp_path / f"{x:g}.dat").write_text(text(x))
    solver = bf.Command(["cp", f"{tmp_path}/{{{{ x }}}}.dat", "out.dat"], outputs="out.dat")
    outputs = bf.design.run(solver, TABLE, checkpoint=tmp_path / "runs")
    ours, theirs = load_runs(TABLE, outputs), load_runs(TABLE, f"{tmp_path}/runs.runs/*/out.dat")
    np.testing.assert_array_equal(ours.y, theirs.y)
    assert ours.layout == theirs.layout
    assert list(outputs.attrs["failures"]) == sorted(set(range(4)) - set(theirs.labels))
    shutil.rmtree(tmp_path / "runs.runs")
    pd.testing.assert_frame_equal(bf.design.run(solver, TABLE, checkpoint=tmp_path / "runs"), outputs)


@pytest.mark.parametrize("as_result", [lambda table: table, lambda table: dict(table.items())])
def test_a_function_of_the_folder_may_give_curves_on_their_own_steps(as_result, tmp_path):
    def read(folder):
        return as_result(adaptive(json.loads((folder / "out.txt").read_text())).set_index("time"))

    runs = load_runs(TABLE, bf.design.run(script(tmp_path, "echo {{ x }} > out.txt", outputs=read), TABLE))
    (t,) = runs.layout.axes.values()
    xt = np.outer(TABLE["x"], t)
    assert len(t) < 30 and any("resampled" in note for note in runs.notes)
    np.testing.assert_allclose(runs.y, np.hstack([np.sin(xt), xt]), atol=5e-3)


FILTER = """An RC filter
V1 in 0 AC 1
R1 in out {{ resistance }}
C1 out 0 {{ capacitance }}
.control
set wr_vecnames
ac dec 5 10 100k
let gain = mag(v(out))
wrdata gain.txt gain
quit
.endc
.end
"""


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_gives_the_gain_of_a_filter(tmp_path):
    (tmp_path / "filter.cir").write_text(FILTER)
    solver = bf.Command(
        ["ngspice", "-b", "filter.cir"], templates=[tmp_path / "filter.cir"], outputs="gain.txt", timeout=600
    )
    table = bf.design.create({"resistance": (500, 2000), "capacitance": (5e-8, 2e-7)}, 5, seed=1)
    with ThreadPoolExecutor(2) as pool:
        runs = load_runs(table, bf.design.run(solver, table, executor=pool))
    (frequency,) = runs.layout.axes.values()
    assert (runs.layout.name, len(frequency)) == ("gain", 21)
    exact = 1 / np.hypot(1, 2 * np.pi * np.outer(table.prod(axis=1), frequency))
    np.testing.assert_allclose(runs.y, exact, rtol=1e-7)
