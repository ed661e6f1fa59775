"""Write files without ever leaving half of one."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import pandas as pd

from bayesfgp.data.files.cells import escape, has_labels
from bayesfgp.support.errors import InputError
from bayesfgp.support.types import PathLike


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


def write_csv(frame: pd.DataFrame, target: PathLike | IO[str]) -> None:
    """Write a table to a path or a text stream, such that `read_table` gives it back.

    Floats keep every digit. Text that a spreadsheet would run, such as ``=1+1``, gets a leading apostrophe.
    The index is written unless it is the unnamed count from 0; if unnamed, it is called "run".
    """
    if has_labels(frame):
        names = [name or "run" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    frame = frame.set_axis([_as_text(name) for name in frame.columns], axis=1)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    # A row of blanks would read as an empty line, and its run would be lost.
    blank = "NaN" if frame.isna().all(axis=1).any() else ""
    text = frame.to_csv(index=False, lineterminator="\n", na_rep=blank)
    if not isinstance(target, str | os.PathLike):
        target.write(text)
        return
    with atomic_path(target) as temporary:
        # Excel takes a file for UTF-8 only if it has a byte-order mark.
        temporary.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
