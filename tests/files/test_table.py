import datetime
import pickle
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayesfgp.data import load_runs, read_table, to_numbers
from bayesfgp.data.files import limits
from bayesfgp.support.errors import InputError

CLEAN = "µ,load\n0.5,1200\n-1.25,3\n2,40\n"
VALUES = [[0.5, 1200], [-1.25, 3], [2, 40]]
FRAME = pd.DataFrame(VALUES, columns=["µ", "load"])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def assert_clean(frame):
    assert list(frame.columns) == ["µ", "load"]
    assert_array_equal(frame.to_numpy(), VALUES)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",,\n", "\n\n", "\n,\n", " \n")),
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", "   ", " , ", ",,")),
        *(CLEAN.replace(",", separator).replace(".", ",") for separator in (";", "\t", " ")),
        *(
            title + CLEAN
            for title in ("Results\n", "Results,,\n\n", "Study: 4\nBy, date: now\n", "# a\n% b\n")
        ),
        *(
            CLEAN.replace("load\n", f"load\n{units}\n")
            for units in ("m,N", "[m],[1/s]", "-,-", ",kg/m3", "---,---")
        ),
        *(
            CLEAN.replace("1200", n)
            for n in ('"1,200"', '"1,200.0"', "1.2D+03", "1 200", "+1.2E3", "１２００")
        ),
        CLEAN.replace("-", "−"),
        CLEAN.replace("2,40", "µ,load\n2,40"),
        CLEAN + "Exported by the solver\n",
        CLEAN.strip(),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# made by hand\n# " + CLEAN.replace(",", " ").replace("40", "40 # odd"),
        "µ;load\n0,5;1.200\n-1,25;3\n2;40\n",
        '"µ","load"\n"0,5","1200"\n"-1,25","3"\n"2","40"\n',
        FRAME.to_csv(),
        FRAME.to_csv().replace(",µ", "Unnamed: 0,µ"),
        '"µ" "load"\n"1" 0.5 1200\n"2" -1.25 3\n"3" 2 40\n',
    ],
)
def test_ordinary_files_read_as_the_clean_one(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize("gap", ["", "NA", "NaN", ".", "#N/A", "n/a", "-"])
def test_missing_values(read, gap):
    assert_array_equal(read(f"a,b\n{gap},2\n3,4\n5,{gap}\n"), [[np.nan, 2], [3, 4], [5, np.nan]])


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("1.0D+03 0.25-101\n 3 4\n", ["x1", "x2"], [[1000, 0.25e-101], [3, 4]]),
        ("A title\n1,5,2\n2,3,1\n", ["x1", "x2", "x3"], [[1, 5, 2], [2, 3, 1]]),
        ("1,5\n2,3\n", ["x1", "x2"], [[1, 5], [2, 3]]),
        ("peak load\n1,5\n2\n", ["peak load"], [[1.5], [2]]),
        ("peak load\nkN\n1.5\n2\n", ["peak load"], [[1.5], [2]]),
        ("Results of the study\nload\n1.5\n2\n", ["load"], [[1.5], [2]]),
        ("Report\n\nload\n1.5\n2\n", ["load"], [[1.5], [2]]),
        ("t [s]  v (m/s)\n1 2\n", ["t [s]", "v (m/s)"], [[1, 2]]),
        ("0,0.5,1\n3,1,4\n", ["0", "0.5", "1"], [[3, 1, 4]]),
        ("a,0.1,0.2\n3,1,4\n", ["a", "0.1", "0.2"], [[3, 1, 4]]),
        (",0.1,0.2\n0,1,4\n1,5,9\n", ["0.1", "0.2"], [[1, 4], [5, 9]]),
        ("%C,e\n1,mild steel\n2,cast iron\n", ["%C", "e"], [[1, "mild steel"], [2, "cast iron"]]),
        ("e\nmild steel\ncast iron\n", ["e"], [["mild steel"], ["cast iron"]]),
        ("a,b\n-,-\n+,-\n-,+\n+,+\n", ["a", "b"], [["-", "-"], ["+", "-"], ["-", "+"], ["+", "+"]]),
        ("rise,run\n1,2.5\n", ["rise", "run"], [[1, 2.5]]),
        ("# 0.1 0.2 0.9\n3 1 4\n", ["0.1", "0.2", "0.9"], [[3, 1, 4]]),
        ("# 0.1 0.2 0.9\n1 3 4\n", ["x1", "x2", "x3"], [[1, 3, 4]]),
        ("a,b\n", ["a", "b"], []),
    ],
)
def test_headers(read, content, names, values):
    frame = read(content)
    assert list(frame.columns) == names and frame.to_numpy().tolist() == values


@pytest.mark.parametrize("name", ["run", "Run No.", "RUN_ID", "run #", "", "case", "ID", "#"])
def test_a_run_column_is_a_label(read, name):
    frame = read(f"{name},a\n7,1.5\n3,2.5\n")
    assert list(frame.columns) == ["a"] and frame.index.tolist() == [7, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 has more values"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "line 3 has fewer values"),
        ("a,a\n1,2\n", "both named 'a'"),
        ("a,,b\n1,2.5,3\n", "column 2 has no name"),
        ("a\tb\n1,234\t5\n", "line 2: '1,234' could have"),
        ("a;b\n1.234;5\n", "line 2: '1.234' could have"),
        ("a;b\n1,5;2\n1.5;2\n", "line 3.*another decimal mark"),
        ('a,b\n"1,2\n' + "3,4\n" * 5, "line 2.*never closed"),
        ("run,a\n1,2\nTotal,2\n", "not a run"),
        ('{"a": [1]}', "JSON"),
        (pickle.dumps([1], protocol=4), "pickle"),
        (b"\xd0\xcf\x11\xe0....", "Excel"),
        (b"PK\x03\x04....", "damaged"),
        (b"PAR1....", "damaged"),
        (b"\x89HDF....", "damaged"),
        (b"\x93NUMPY\x01", "damaged"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=r"runs\.csv.*" + message):
        read(content)


@pytest.mark.parametrize("bad", ["1.2.3", "#DIV/0!", "about 12", "failed", "1_0"])
@pytest.mark.parametrize("template", ["a\n{}\n2\n3\n", "a,b\n{},1\n2,2\n3,3\n"])
def test_a_bad_first_value_is_not_taken_for_a_heading(read, template, bad):
    with pytest.raises(InputError, match=r"runs\.csv, data row 1 \(line 2\), column 'a'"):
        to_numbers(read(template.format(bad)), "a")


def test_options_settle_doubt(read):
    assert read("a\tb\n1,234\t5\n", decimal=",").iloc[0, 0] == 1.234
    assert read("a\tb\n1,234\t5\n", decimal=".").iloc[0, 0] == 1234
    assert list(read("długość\n1\n".encode("cp1250"), encoding="cp1250")) == ["długość"]
    assert list(read("3,1\n5,9\n", header=True)) == ["3", "1"]
    assert len(read("0,0.5,1\n3,1,4\n", header=False)) == 2


def test_guesses_are_noted(read):
    frame = read("Опыт\nдавление,температура\nПа,К\n1,2\n".encode("cp1251"))
    assert list(frame) == ["давление", "температура"]
    assert all(word in " ".join(frame.attrs["notes"]) for word in ("cp1251", "Опыт", "units"))


def test_binary_formats(tmp_path):
    writers = {
        "xlsx": FRAME.to_excel,
        "parquet": FRAME.to_parquet,
        "nc": lambda path: FRAME.to_xarray().to_netcdf(path, engine="h5netcdf"),
        "npz": lambda path: np.savez(path, **FRAME),
    }
    for suffix, write in writers.items():
        write(tmp_path / f"runs.{suffix}")
        assert_clean(read_table(tmp_path / f"runs.{suffix}"))
    np.save(tmp_path / "runs.npy", VALUES)
    assert_array_equal(read_table(tmp_path / "runs.npy"), VALUES)
    np.save(tmp_path / "runs.npy", np.array([{}]))
    with pytest.raises(InputError, match="Python objects"):
        read_table(tmp_path / "runs.npy")


def test_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "study.xlsx"
    book.active.append(["About this study"])
    sheets = {
        "Inputs": [[None, "Design"], [], [None, "a", "b"], [None, 1.234, "1,5"], [None, 2, 3]],
        "Outputs": [[0.5, 1, 1.5], [3, 1, 4], [1, 5, 2]],
        "Log": [["a", "day"], [1, datetime.date(2020, 1, 2)]],
    }
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    assert read_table(path, sheet="inputs").to_numpy().tolist() == [[1.234, 1.5], [2, 3]]
    assert load_runs(path, path).layout.labels == ("0.5", "1", "1.5")
    with pytest.raises(InputError, match="sheets 'Inputs', 'Outputs', 'Log'"):
        read_table(path)


def test_limits_come_before_reading(tmp_path, read, monkeypatch):
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
        )
    with pytest.raises(InputError, match="would fit"):
        read_table(tmp_path / "huge.npy")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="the limit is"):
        read(CLEAN)


def test_wrong_paths(tmp_path):
    with pytest.raises(InputError, match="Check the path"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


def test_a_frame_is_left_as_it_was():
    frame = pd.DataFrame({" run": [5, 6], 1.0: [1, 2]})
    assert list(read_table(frame)) == ["1"]
    assert list(frame) == [" run", 1.0] and frame.attrs == {}


def test_plain_files_need_no_heavy_imports():
    code = (
        "import sys; from bayesfgp.data import *; e = load_example('engine_noise');"
        "load_runs(e.inputs, e.outputs);"
        "print([m for m in ('scipy', 'openpyxl', 'charset_normalizer') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
