"""Find the files that a pattern, a folder or a list stands for."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesfgp.data.runs.per_run.pieces import first_piece
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

NUMBER = re.compile(r"\d+(?:\.\d+)?")
_WILDCARD = re.compile(r"[*?]|\[.+\]")


def template(path: Path | str) -> str:
    """A path with a star for each of its numbers."""
    return NUMBER.sub("*", str(path))


def names_files(source: object) -> bool:
    """Whether a source is a folder, a pattern, or a list of paths."""
    if isinstance(source, list | tuple):
        are_paths = all(isinstance(item, str | os.PathLike) for item in source)
        return are_paths and any(not isinstance(item, str) or os.path.exists(item) for item in source)
    if not isinstance(source, str | os.PathLike):
        return False
    path = os.path.expanduser(source)
    return os.path.isdir(path) or (not os.path.exists(path) and bool(_WILDCARD.search(path)))


def name_of(source: object) -> str:
    """What to call the files in a message."""
    return "the runs' files" if isinstance(source, list | tuple) else str(source)


def find_files(source: Any) -> list[Path]:
    """A path for each run. It need not exist, where a run's folder lacks its file."""
    if isinstance(source, list | tuple):
        entries = [Path(item).expanduser() for item in source]
    elif (folder := Path(source).expanduser()).is_dir():
        entries = _visible(folder.iterdir())
        entries = _most_are_folders(entries) or [entry for entry in entries if entry.is_file()]
    else:
        entries = _matches(folder)
    if not any(entry.exists() for entry in entries):
        raise InputError(
            f"No file was found for {name_of(source)}. Check the path, and the folder you work in."
        )
    folders = _most_are_folders(entries)
    return list(dict.fromkeys(_in_folders(folders) if folders else map(first_piece, entries)))


def _most_are_folders(entries: list[Path]) -> list[Path]:
    """The folders, if they are most of the entries."""
    folders = [entry for entry in entries if entry.is_dir()]
    return folders if 2 * len(folders) > len(entries) else []


def _visible(paths: Iterable[Path]) -> list[Path]:
    return sorted(path for path in paths if not path.name.startswith((".", "~$")))


def _matches(pattern: Path) -> list[Path]:
    """The files that match; and those that would, in folders named like theirs."""
    found = [Path(name) for name in sorted(glob.glob(str(pattern), recursive=True))]
    last = max(k for k, part in enumerate(pattern.parts) if _WILDCARD.search(part) or k == 0)
    folders, rest = Path(*pattern.parts[: last + 1]), pattern.parts[last + 1 :]
    if not rest:
        return found
    templates = set(map(template, found))
    expected = (Path(folder, *rest) for folder in sorted(glob.glob(str(folders), recursive=True)))
    return [path for path in expected if template(path) in templates]


def _in_folders(folders: list[Path]) -> list[Path]:
    """The one file that most of the folders have."""
    inside = {
        folder: [*dict.fromkeys(first_piece(path) for path in _visible(folder.rglob("*")) if path.is_file())]
        for folder in folders
    }
    if all(len(files) <= 1 for files in inside.values()) and any(inside.values()):
        usual = next(files[0].relative_to(folder) for folder, files in inside.items() if files)
        return [files[0] if files else folder / usual for folder, files in inside.items()]
    counts = Counter(path.relative_to(folder) for folder, files in inside.items() for path in files)
    common = [name for name, count in counts.most_common() if 2 * count > len(folders)]
    if len(common) != 1:
        example = Path(template(folders[-1]), *list(counts)[:1])
        raise InputError(
            f"The runs' folders, such as {folders[0]}, hold {listing(map(str, counts), most=6)}. Name the file "
            f"of results with a pattern, such as {str(example)!r}."
        )
    return [folder / common[0] for folder in folders]
