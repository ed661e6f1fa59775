"""A run in pieces. OpenFOAM writes postProcessing/NAME/START/FILE, with a folder for each time that it starts from.

Where FILE is there already, as when a case is run again, the new one has "_START" added to its name.
"""

import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayesfgp.data.files.cells import add_note, is_number
from bayesfgp.support.names import listing

_OVER_TIME = re.compile(rb"^#\s*Time\b(?!\s*[:=]?\s*\d)", re.MULTILINE)
_LATER = 60.0  # seconds. Copying a case sets its files' times in any order, but closer together than this


def _is_piece(path: Path) -> bool:
    """Profiles at one time lie in such folders too, but have no column of times."""
    with suppress(OSError):
        if is_number(path.parent.name) and "postProcessing" in path.parts:
            with path.open("rb") as file:
                return bool(_OVER_TIME.search(file.read(200_000)))
    return False


def _is_newer(path: Path, other: Path) -> bool:
    return path.stat().st_mtime > other.stat().st_mtime + _LATER


def _versions(path: Path) -> list[list[Path]]:
    """For each start time in order, the files of this name that exist: the first made, and then a rerun's."""
    stem, suffix = re.fullmatch(rf"(.+?)(?:_{re.escape(path.parent.name)})?(\.[a-z]+)?", path.name).groups("")  # type: ignore[union-attr]
    starts = sorted(
        (one for one in path.parents[1].iterdir() if is_number(one.name)), key=lambda one: float(one.name)
    )
    named = ([start / f"{stem}{suffix}", start / f"{stem}_{start.name}{suffix}"] for start in starts)
    return [found for pair in named if (found := [one for one in pair if one.is_file()])]


def first_piece(path: Path) -> Path:
    """The file that stands for all the pieces of its run."""
    return _versions(path)[0][0] if _is_piece(path) else path


def pieces_of(path: Path) -> tuple[list[Path], list[Path]]:
    """The files that make up a run's results, in order, and the stale ones."""
    if not _is_piece(path):
        return [path], []
    versions, kept, rerun = _versions(path), [], None
    for own in versions:
        newest = own[0] if _is_newer(own[0], own[-1]) else own[-1]
        if rerun is None or not _is_newer(rerun, newest):
            kept.append(newest)
            rerun = newest if newest != own[0] else rerun
    return kept, [one for own in versions for one in own if one not in kept]


def joined_up(tables: dict[Path, pd.DataFrame], stale: list[Path]) -> pd.DataFrame:
    """One table, in which each piece takes over from its own first time."""
    whole, *later = tables.values()
    for table in later:
        time = whole.columns[0]
        attrs, before = whole.attrs, whole[whole[time] < table[time].min()]
        whole = pd.concat([before, table], ignore_index=True)
        whole.attrs = attrs
    if later:
        add_note(whole, f"{listing(map(str, tables), most=4)} were joined, as the pieces of one run.")
    if stale:
        used = listing(map(str, tables), most=2)
        add_note(
            whole,
            f"{listing(map(str, stale), most=2)} is from before the case was run again, and gave way to {used}.",
        )
    return whole
