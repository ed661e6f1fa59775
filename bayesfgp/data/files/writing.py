"""Write files without ever leaving half of one."""

import contextlib
import errno
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import pandas as pd

from bayesfgp.data.files.cells import escape, has_labels
from bayesfgp.data.files.workbook import write_sheet
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing
from bayesfgp.support.types import PathLike

# The endings that each kind of file may have, and those of other formats. Any further ending promises nothing.
_ENDINGS = {
    "table": (".csv", ".tsv", ".xlsx", ".parquet", ".json"),
    "result": (".json",),
    "model": (".nc", ".nc4", ".h5", ".hdf5"),
    "report": (".html", ".htm"),
}
_OTHER_ENDING = re.compile(
    r"\.(xls[mb]?|ods|mat|np[yz]|rds|rdata|feather|gz|bz2|xz|zip|pdf|docx|png|onnx|py|vt[uk]|xdmf|exo|msh)"
)


def _cannot_write(path: Path, error: OSError) -> InputError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause = "the disk is full. Free some space or choose another folder"
    else:
        cause = f"{error.strerror or error}. Choose another path"
    return InputError(f"Cannot write {path}: {cause}. Any earlier file of that name is unchanged.")


def _is_stream(path: Path) -> bool:
    """Whether a path is a device or a pipe, which must be written to and never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _create_beside(target: Path) -> Path:
    """A new empty file, with the suffix that tells writers the format and the permissions of the umask."""
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}{target.suffix}")
    temporary.touch(exist_ok=False)
    return temporary


def check_writable(path: PathLike) -> None:
    """Raise `InputError` now if a file could not be written at `path` later. Nothing is left behind."""
    target = Path(path).expanduser()
    try:
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise InputError(f"Cannot write {path}: it is a folder. Add a file name.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only. Choose another path.")
        if not _is_stream(target):
            _create_beside(target.resolve()).unlink()
    except OSError as error:
        raise _cannot_write(target, error) from None


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only if the block succeeds."""
    check_writable(path)
    given = Path(path).expanduser()
    if _is_stream(given):
        yield given
        return
    target, temporary = given.resolve(), None
    try:
        temporary = _create_beside(target)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise _cannot_write(given, error) from error
    finally:
        if temporary is not None:
            temporary.unlink(missing_ok=True)


def _as_text(cell: object) -> object:
    return escape(cell) if isinstance(cell, str) else cell


def check_name(path: PathLike, kind: str) -> None:
    """Refuse a name that promises another format than this `kind` of file can have."""
    suffix, own = Path(path).suffix.lower(), _ENDINGS[kind]
    if suffix not in own and (
        _OTHER_ENDING.fullmatch(suffix) or any(suffix in one for one in _ENDINGS.values())
    ):
        cure = " A browser prints the page as PDF." * (suffix == ".pdf" and kind == "report")
        raise InputError(f"Cannot write a {kind} as {suffix}. End {path} in {listing(own)}.{cure}")


def _with_labels(frame: pd.DataFrame) -> pd.DataFrame:
    if not has_labels(frame):
        return frame
    return frame.reset_index(names=[name or "run" for name in frame.index.names], allow_duplicates=True)


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table in the format that its name says, which by default is CSV."""
    check_name(path, "table")
    suffix = Path(path).suffix.lower()
    if suffix not in (".xlsx", ".parquet", ".json"):
        write_csv(frame, path, "\t" if suffix == ".tsv" else ",")
        return
    frame = _with_labels(frame).rename(columns=str)
    with atomic_path(path) as temporary:
        if suffix == ".xlsx":
            write_sheet(frame, temporary)
        elif suffix == ".json":
            temporary.write_text(json.dumps(records(frame), indent=2) + "\n", encoding="utf-8")
        else:
            mixed = frame.select_dtypes(
                "object", exclude="string"
            ).columns  # a column of Parquet has one type
            frame.assign(**{name: frame[name].map(str, na_action="ignore") for name in mixed}).to_parquet(
                temporary, index=False
            )


def records(frame: pd.DataFrame) -> list[dict[str, object]]:
    """A table's rows for JSON, where a blank is null."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def write_csv(frame: pd.DataFrame, target: PathLike | IO[str], separator: str = ",") -> None:
    """Write a table to a path or a text stream, such that `read_table` gives it back.

    Floats keep every digit. Text that a spreadsheet would run, such as ``=1+1``, gets a leading apostrophe.
    The index is written unless it is the unnamed count from 0; if unnamed, it is called "run".
    """
    frame = _with_labels(frame)
    frame = frame.set_axis([_as_text(name) for name in frame.columns], axis=1)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    # A row of blanks would read as an empty line, and its run would be lost.
    blank = "NaN" if frame.isna().all(axis=1).any() else ""
    text = frame.to_csv(index=False, sep=separator, lineterminator="\n", na_rep=blank)
    if not isinstance(target, str | os.PathLike):
        target.write(text)
        return
    with atomic_path(target) as temporary:
        # Excel takes a file for UTF-8 only if it has a byte-order mark.
        temporary.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
