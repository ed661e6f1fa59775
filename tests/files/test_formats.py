import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_array_equal
from scipy.io import savemat

from bayesfgp.data import load_runs, read_table
from bayesfgp.support.errors import InputError

RNG = np.random.default_rng(1)
X, Y, T = RNG.random((6, 2)), RNG.random((6, 4)), np.array([0, 1, 2.5, 4])
TABLE = pd.DataFrame({"a": X[:, 0], "edge": ["hone", "sharp"] * 3, "y": Y[:, 0]})


def save_version_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file.create_dataset(name, data=np.atleast_2d(value).T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")


@pytest.mark.parametrize("save", [savemat, save_version_73])
def test_matlab_files(tmp_path, save):
    path = tmp_path / "study.mat"
    save(path, {"X": X, "Y": Y, "t": T})
    runs = load_runs(path, path)
    assert_array_equal(runs.y, Y)
    assert_array_equal(runs.layout.coords["t"], T)
    assert_array_equal(load_runs(path, "Y").y, Y)
    save(path, {"a": X[:, 0], "b": X[:, 1:], "lift": Y[:, 0]})
    runs = load_runs(path, "lift")
    assert runs.space.names == ("a", "b")
    assert_array_equal(runs.y, Y[:, :1])


def test_matlab_structs_and_text(tmp_path):
    savemat(tmp_path / "s.mat", {"study": {name: column.to_numpy() for name, column in TABLE.items()}})
    assert read_table(tmp_path / "s.mat").to_dict("list") == TABLE.to_dict("list")
    savemat(tmp_path / "s.mat", {"title": "nothing"})
    with pytest.raises(InputError, match="no numeric array"):
        read_table(tmp_path / "s.mat")
    (tmp_path / "s.mat").write_bytes((tmp_path / "s.mat").read_bytes()[:140])
    with pytest.raises(InputError, match="damaged or incomplete MATLAB"):
        read_table(tmp_path / "s.mat")


@pytest.mark.parametrize("compression", ["gzip", "xz", None])
def test_r_files(tmp_path, compression):
    table = TABLE.astype({"edge": "category"}).set_axis(range(1, 7))
    rdata.write_rds(tmp_path / "runs.rds", table, compression=compression)
    runs = load_runs(tmp_path / "runs.rds", "y")
    assert runs.space.names == ("a", "edge") and runs.space["edge"].levels == ("hone", "sharp")
    assert_array_equal(runs.y, Y[:, :1])
    rdata.write_rda(tmp_path / "all.RData", {"X": X, "y": Y}, compression=compression)
    assert_array_equal(load_runs(tmp_path / "all.RData", tmp_path / "all.RData").y, Y)


def test_r_files_name_the_library_that_they_need(tmp_path, monkeypatch):
    rdata.write_rds(tmp_path / "x.rds", X)
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match="pip install rdata"):
        read_table(tmp_path / "x.rds")


def workbook(path, saved):
    """A column of formulas, each of which ends in the XML that `saved` gives it."""
    book = openpyxl.Workbook()
    for row in [["a", "y"], [1, "=A2*2"], [2, "=A3*2"]]:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"].replace("<v></v>", "<v />").replace("<v/>", "<v />")
    for row, (kind, value) in enumerate(saved, 2):
        sheet = sheet.replace(
            f'"B{row}"><f>A{row}*2</f><v />', f'"B{row}"{kind}><f>A{row}*2</f><v>{value}</v>'
        )
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in (parts | {"xl/worksheets/sheet1.xml": sheet}).items():
            archive.writestr(name, text)
    return path


def test_formulas_give_their_saved_values_or_are_refused(tmp_path):
    path = tmp_path / "book.xlsx"
    assert_array_equal(read_table(workbook(path, [("", 2), (' t="str"', "")]))["y"], [2, np.nan])
    for saved in ([("", 2)], [("", 0), ("", 0)]):
        with pytest.raises(InputError, match=r"formula in .*'B3' has no saved value"):
            read_table(workbook(path, saved))


@pytest.mark.parametrize(
    "wrap", [list, tuple, lambda rows: {"y": rows}, lambda rows: [[*row] for row in rows]]
)
def test_masks_are_kept_wherever_they_lie(wrap):
    rows = [np.ma.masked_greater(row, 0.9) for row in Y]
    assert_array_equal(load_runs(X, wrap(rows), index=T).y, np.where(Y > 0.9, np.nan, Y))
    assert (Y > 0.9).any()


def test_a_masked_input_is_missing():
    with pytest.raises(InputError, match="the value is missing"):
        load_runs([np.ma.masked_equal(row, X[2, 1]) for row in X], Y)
