"""One file or folder a run."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bayesfgp.data import load_runs
from bayesfgp.support.errors import InputError

N = 12
X = pd.DataFrame(np.random.default_rng(4).random((N, 2)), columns=["a", "b"])
LABELLED = X.assign(run=range(1, N + 1))
T = np.linspace(0, 2, 9)
Y = X[["a"]].to_numpy() * np.cos(3 * T) + X[["b"]].to_numpy()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def curve(k):
    return "# time p\n" + "".join(f"{t} {value:.17e}\n" for t, value in zip(T, Y[k], strict=True))


def write(form, text=curve, labels=range(1, N + 1)):
    paths = [Path(form.format(label)) for label in labels]
    for k, path in enumerate(paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text(k))
    return paths


def said(runs):
    return " ".join(runs.notes)


@pytest.mark.parametrize(
    "inputs", [X, LABELLED, LABELLED[::-1], X.assign(expt=range(1, N + 1))[::-1].reset_index(drop=True)]
)
@pytest.mark.parametrize(
    ("form", "source"),
    [
        ("case_{}/probe.dat", "case_*/probe.dat"),
        ("v2/case_{}/post/0/p", "v2"),
        ("case{:03}/probe.dat", "case*"),
        ("out/{}.txt", Path("out")),
        ("run_{0}/job_77{0}5.out", "**/*.out"),
        ("out/p_{}.txt", None),
    ],
)
def test_files_are_matched_by_their_number(inputs, form, source):
    paths = write(form)
    runs = load_runs(inputs, source or sorted(map(str, paths)))
    assert runs.space.names == ("a", "b") and runs.layout.name == "p"
    assert_array_equal(runs.y, Y[runs.labels - 1])
    assert_allclose(runs.space.decode(runs.x), X.iloc[runs.labels - 1])
    assert_array_equal(runs.layout.coords["time"], T)


@pytest.mark.parametrize("column", ["run", "folder"])
def test_files_are_matched_by_their_name(column):
    names = [
        f"{metal} {heat}"
        for metal in ("iron", "cast iron", "tin", "lead")
        for heat in ("hot", "warm", "cold")
    ]
    write("sims/{}/out.dat", labels=[name.replace(" ", "_") for name in names])
    assert_array_equal(load_runs(X.assign(**{column: names}), "sims").y, Y)


def test_files_are_matched_by_an_input_in_their_path():
    write("mach_{}.dat", labels=X["a"].round(6))
    runs = load_runs(X.rename(columns={"a": "Mach"}), "mach_*.dat")
    assert runs.space.names == ("Mach", "b")
    assert_array_equal(runs.y, Y)


def test_bad_files_are_named_and_the_rest_are_used():
    paths = write("case_{}/probe.dat")
    paths[0].unlink()
    paths[3].write_text("")
    paths[4].write_text("# time p\n")
    paths[6].write_text(curve(6)[: curve(6).index("\n1.0 ") + 9])  # within a number
    paths[8].write_text(curve(8)[: curve(8).index("\n2.0 ") + 1])
    paths[9].write_text(curve(9).replace("0.5 ", "0.5 oops", 1))
    paths[11].unlink()
    paths[1].write_text(curve(1).replace("time p", "TIME P"))
    paths[2].write_text(curve(2) + "1.75 0.1\n2.0 0.2\n")  # a restart
    paths[5].write_text(curve(5).replace("\n0.5 ", "\nnan "))
    runs, expected = load_runs(X, "case_*/probe.dat"), Y.copy()
    expected[6, 4:] = expected[8, 8:] = np.nan
    assert runs.labels.tolist() == [2, 7, 8, 9, 11]
    assert_array_equal(runs.y, expected[runs.labels - 1])
    assert all(str(paths[k]) in said(runs) for k in (0, 2, 3, 4, 5, 6, 8, 9, 11))


def test_healthy_files_draw_no_complaint():
    write("case_{}.dat", lambda k: curve(k).strip())
    runs = load_runs(LABELLED, "case_*.dat")
    assert_array_equal(runs.y, Y)
    assert "Cut short" not in said(runs)


def test_steps_of_their_own_are_resampled():
    def own(k):
        t = np.linspace(0, 2 - 0.002 * k, 150 + 7 * k)
        return pd.DataFrame({"t (s)": t, "p": X.a[k] * np.cos(3 * t) + X.b[k]}).to_csv(index=False)

    write("{}.csv", own)
    runs = load_runs(LABELLED, "*.csv", index=T[:-1])
    assert_allclose(runs.y, Y[:, :-1], atol=1e-3)
    assert "Cut short" not in said(runs)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (lambda k: f"lift,drag\n{Y[k, 0]},{Y[k, 1]}\n", ("lift", "drag")),
        (lambda k: f"lift = {Y[k, 0]}\ndrag = {Y[k, 1]}\n", ("lift", "drag")),
        (lambda k: f"{Y[k, 0]} lift\n{Y[k, 1]} drag\n", ("lift", "drag")),
        (lambda k: f"name,value\nlift,{Y[k, 0]}\ndrag,{Y[k, 1]}\n", ("lift", "drag")),
        (lambda k: f"a,lift,status\n{X.a[k]},{Y[k, 0]},ok\n", ("lift",)),
        (lambda k: f"{Y[k, 0]}", ("y",)),
        (lambda k: f"{Y[k, 0]} {Y[k, 1]}\n", ("y1", "y2")),
        (lambda k: "\n".join(map(str, Y[k, :3])), ("0", "1", "2")),
        (lambda k: "".join(f"{t} {y}\n" for t, y in zip(T[:3], Y[k], strict=False)), ("0", "0.25", "0.5")),
    ],
)
def test_what_a_file_may_hold(text, labels):
    write("out_{}.txt", text)
    runs = load_runs(LABELLED, "out_*.txt")
    assert runs.layout.labels == labels
    assert_array_equal(runs.y, Y[:, : len(labels)])


def test_netcdf_files():
    for k in range(N):
        variables = {
            "p": (("time", "level"), Y[k, :, None]),
            "cost": 3.0 + k,
            "map": (("i", "j"), Y[k].reshape(3, 3)),
        }
        xr.Dataset(variables, {"time": T}).to_netcdf(f"m{k + 1}.nc", engine="h5netcdf")
    Path("m5.nc").write_bytes(Path("m5.nc").read_bytes()[:900])
    for name, expected in (("p", Y), ("map", Y), ("cost", 3.0 + np.arange(N)[:, None])):
        runs = load_runs(LABELLED, "m*.nc", output_names=name)
        assert_array_equal(runs.y, np.delete(expected, 4, axis=0))
        assert "m5.nc is a damaged" in said(runs)
        assert_array_equal(runs.read_pairs(LABELLED[:3], [f"m{k}.nc" for k in (3, 1, 2)])[1], expected[:3])


def test_further_runs_may_come_as_files():
    write("case_{}/probe.dat")
    first = load_runs(LABELLED[:8], "case_*/probe.dat")
    assert "matched no run" in said(first)
    assert_array_equal(first.extended(LABELLED[8:], "case_*/probe.dat").y, Y)
    assert_array_equal(first.extended(LABELLED[8:9], [Path("case_9/probe.dat")]).y, Y[:9])


@pytest.mark.parametrize(
    ("inputs", "forms", "labels", "message"),
    [
        (X, ["out/c{}.dat"], range(1, N), "count from 0 or from 1"),
        (LABELLED, ["out/c{}.dat"], range(N), "Number the runs alike"),
        (X.assign(ribs=np.roll(range(N), 5)), ["out/c{}.dat"], range(N), "'ribs' might number the runs"),
        (X, ["out/{}.dat"], "abcdefghijkl", "no number or name"),
        (X, ["out/c{}.dat", "out/c{}.log"], range(N), "several kinds"),
        (X, ["out/c{}/p.dat", "out/c{}/u.dat"], range(N), r"pattern, such as 'out/c\*/p.dat'"),
        (X, ["elsewhere/c{}.dat"], range(N), "No file was found"),
    ],
)
def test_refusals(inputs, forms, labels, message):
    Path("out").mkdir()
    for form in forms:
        write(form, labels=labels)
    with pytest.raises(InputError, match=message):
        load_runs(inputs, Path("out"))
