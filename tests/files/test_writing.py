import errno
import io
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bayesfgp.data import atomic_path, check_writable, read_table, write_csv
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
