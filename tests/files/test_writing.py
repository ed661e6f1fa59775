import errno
import io
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bayesfgp.data import atomic_path, check_writable, read_table, write_csv
from bayesfgp.data.files.binary import file_kind
from bayesfgp.data.files.writing import write_table
from bayesfgp.support.errors import InputError


@given(st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 2), min_size=1, max_size=6))
def test_floats_come_back_exactly(tmp_path, rows):
    write_csv(pd.DataFrame(rows, columns=["a", "b"]), tmp_path / "t.csv")
    assert_array_equal(read_table(tmp_path / "t.csv"), rows)


@pytest.mark.parametrize(
    "text",
    ["=1+1", "+a", "-a", "@a", "'=a", "a/b", "[red]", "<b>", "$x$", "#a", "% a", "a,b", "a;b", 'a"b', "µ m"],
)
def test_text_stays_text(tmp_path, text):
    frame = pd.DataFrame({text: [1.5, -2.5], "level": [text, "plain"]})
    write_csv(frame, tmp_path / "t.csv")
    back = read_table(tmp_path / "t.csv")
    assert back.to_dict("list") == frame.to_dict("list")
    write_csv(frame[[text]], tmp_path / "t.csv")
    assert list(read_table(tmp_path / "t.csv")) == [text]


def test_formulas_are_disarmed_and_labels_written():
    stream = io.StringIO()
    write_csv(pd.DataFrame({"=a": ["@b"], "-0.5": [-1.0]}, index=["=c"]), stream)
    assert stream.getvalue() == "run,'=a,-0.5\n'=c,'@b,-1.0\n"


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_fault_leaves_the_old_file_whole(tmp_path, fault, raised):
    path = tmp_path / "model.nc"
    path.write_text("old")
    with pytest.raises(raised) as caught, atomic_path(path) as temporary:
        temporary.write_text("half")
        raise fault
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    assert raised is KeyboardInterrupt or "disk is full" in str(caught.value)


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions and links")
def test_permissions_and_links_are_kept(tmp_path):
    usual, path, link = tmp_path / "usual", tmp_path / "new", tmp_path / "link"
    usual.touch()
    with atomic_path(path):
        pass
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o600)
    link.symlink_to(path)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o600


def test_wrong_paths_are_found_early(tmp_path):
    for path, message in [
        (tmp_path, "a folder"),
        (tmp_path / "no" / "m", "no folder"),
        (tmp_path / ("m" * 300), "long"),
    ]:
        with pytest.raises(InputError, match=message):
            check_writable(path)
    check_writable(tmp_path / "m")
    assert not list(tmp_path.iterdir())


def test_a_run_of_blanks_is_not_lost(tmp_path):
    write_csv(pd.DataFrame({"y": [1, np.nan, 3]}), tmp_path / "t.csv")
    assert len(read_table(tmp_path / "t.csv")) == 3


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet", ".txt"])
def test_a_table_is_written_as_its_name_says(tmp_path, suffix):
    table = pd.DataFrame({"=a": [0.1 + 0.2, np.nan, 1e-300], "kind": ["=1+1", "@x", "7 mm"], "n": [1, 2, 3]})
    write_table(table, path := tmp_path / f"t{suffix}")
    assert file_kind(path) == {".xlsx": "xlsx", ".parquet": "Parquet"}.get(suffix, "text")
    assert (b"\t" in path.read_bytes()[:9]) == (suffix == ".tsv")
    pd.testing.assert_frame_equal(read_table(path), table, check_dtype=False, check_exact=True)


def test_text_in_a_workbook_is_no_formula(tmp_path):
    write_table(pd.DataFrame({"=A1": ["=1+1", "#N/A", "007"]}), tmp_path / "t.xlsx")
    (cells,) = openpyxl.load_workbook(tmp_path / "t.xlsx").active.columns
    assert [(cell.value, cell.data_type) for cell in cells] == [
        (text, "s") for text in ("=A1", "=1+1", "#N/A", "007")
    ]


@pytest.mark.parametrize(
    ("name", "cell"), [("t.xls", ""), ("t.MAT", ""), ("t.csv.gz", ""), ("t.nc", ""), ("t.xlsx", "\x07")]
)
def test_what_cannot_be_written_under_a_name_is_refused(tmp_path, name, cell):
    with pytest.raises(InputError, match=r"\.csv"):
        write_table(pd.DataFrame({"a": [cell]}), tmp_path / name)
    assert not list(tmp_path.iterdir())
