"""A file of finished runs that only ever grows, so that no interruption can spoil what it holds.

It has one JSON value a line: a header that identifies the design, and then [position, outputs] for each run.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesfgp.data.files.cells import is_blank
from bayesfgp.data.space.inputs import level_key
from bayesfgp.study.results import Output
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.types import PathLike

_FORMAT = "bayesfgp runs 1"


class Checkpoint:
    """Open or start the checkpoint at `path` of the design with these `rows`.

    Attributes
    ----------
    finished : dict
        The outputs found in the file, by the position of their run.
    """

    def __init__(self, path: PathLike, rows: list[dict[str, Any]]) -> None:
        self.path = Path(path)
        self.finished: dict[int, list[Output]] = {}
        header = json.dumps({"format": _FORMAT, "design": _fingerprint(rows)})
        try:
            text = self.path.read_text(encoding="ascii", errors="replace") if self.path.exists() else ""
        except OSError as error:
            raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}. Name a file.") from None
        first, *lines = text.split("\n")
        if text and first != header:
            what = "holds the runs of a different design" if _FORMAT in first else "is not a checkpoint"
            raise InputError(
                f"{path} {what}, and was left as it is. Name another file, or to resume, pass the table that "
                "started it (a design is repeated only if its seed is given)."
            )
        damaged = 0
        for line in filter(None, lines):
            try:
                position, outputs = json.loads(line)
                self.finished[range(len(rows))[position]] = [Output(*output) for output in outputs]
            except (ValueError, TypeError, IndexError):
                damaged += 1
        if damaged and len(self.finished) < len(rows):
            warn(f"{damaged} entries of {path} are incomplete. Runs without a whole entry are made again.")
        # Writing even nothing shows, before any run is made, whether the file can be written.
        self._append("" if text else header)

    def add(self, position: int, outputs: list[Output]) -> None:
        """Put one finished run on disk."""
        # The line break comes first, so that an entry never joins one that was cut short.
        self._append("\n" + json.dumps([position, outputs]))

    def _append(self, text: str) -> None:
        try:
            with self.path.open("a", encoding="ascii") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write the checkpoint {self.path}: {error.strerror}. Check its folder and disk."
            ) from None


def _fingerprint(rows: list[dict[str, Any]]) -> str:
    """Hash the cells in a spelling that survives a trip through a file and a reordering of the columns."""

    def spelt(value: ArrayLike) -> list[str]:
        return ["" if is_blank(cell) else level_key(cell) for cell in np.ravel(value)]

    cells = [{name: spelt(value) for name, value in row.items()} for row in rows]
    return hashlib.sha256(json.dumps(cells, sort_keys=True).encode()).hexdigest()
