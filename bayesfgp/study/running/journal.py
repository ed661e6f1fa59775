"""A file that only ever grows, so that no interruption can spoil what it holds.

It has one JSON value a line: a header, and then [run, outputs] for each finished run. A logbook adds objects.
"""

import hashlib
import json
import os
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesfgp.data.files.cells import is_blank
from bayesfgp.data.space.inputs import level_key
from bayesfgp.study.running.attempt import Row, Slot
from bayesfgp.study.running.locks import Taken, lock
from bayesfgp.study.running.outcomes import Output, cannot_write
from bayesfgp.support.errors import InputError

Entry = dict[str, Any]
# Runs that no disk would take, by their key. They are written when their journal is next opened in this process.
_UNSAVED: dict[str, list[Output]] = {}


class Journal:
    """The journal at `path`, whose runs are made in `folder`. With neither, it lives in memory.

    A new file starts with `header`. `check` is given that of an old one, or {} if it has none, and raises to refuse it.

    Attributes
    ----------
    rows : list of dict
        The inputs of each run, which the owner supplies.
    finished : dict
        The outputs, by run.
    entries : list of dict
        The other entries that the file held when it was read.
    damaged : int
        How many of its lines were not whole.
    room : int
        The size of the largest run so far, in bytes.
    """

    def __init__(
        self, path: Path | None, folder: Path | None, header: Entry, check: Callable[[Entry], None]
    ) -> None:
        self.path, self.folder, self._header, self._check = path, folder, header, check
        self.rows: list[Row] = []
        self.finished: dict[int, list[Output]] = {}
        self.entries: list[Entry] = []
        self.damaged, self.room = 0, 0
        self._id: str | None = None
        self._holder: int | None = None
        self._mutex = threading.Lock()
        self._read()

    @property
    def is_held(self) -> bool:
        """Whether this thread may write."""
        return self._holder == threading.get_ident()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep all others out, and read the file again."""
        with ExitStack() as stack:
            try:
                if not self._mutex.acquire(blocking=False):
                    raise Taken
                stack.callback(self._mutex.release)
                if self.path and self.folder:
                    stack.enter_context(lock(f"{self.path}.lock"))
                    self._read()
                    self.folder.mkdir(exist_ok=True)
                    stack.callback(_remove_if_empty, self.folder)
            except Taken:
                raise InputError(
                    f"{self.path or 'The study'} is in use by another process or thread. Wait for that to end, or "
                    "keep these runs elsewhere."
                ) from None
            except OSError as error:
                raise cannot_write(self.path, error.strerror) from None
            # Writing even nothing shows, before any run is made, whether the file can be written.
            name = uuid.uuid4().hex if self._id is None else self._id
            self._append(json.dumps(self._header | {"id": name}) if self._id is None else "")
            self._id, self._holder = name, threading.get_ident()
            stack.callback(setattr, self, "_holder", None)
            yield

    def slot(self, run: int) -> Slot | None:
        """Where a run is made."""
        if self.folder is None:
            return None
        return Slot(self.folder / f"{run:04d}", f"{self._id} {run} {fingerprint([self.rows[run]])}")

    def add(self, entry: object) -> None:
        """Put an entry on disk, whole or not at all."""
        # The line break comes first, so that an entry never joins one that was cut short.
        self._append("\n" + json.dumps(entry))

    def keep(self, run: int, outputs: list[Output]) -> None:
        """Put a finished run on disk."""
        self.finished[run] = outputs
        if slot := self.slot(run):
            _UNSAVED[slot.key] = outputs
            self.room = max(self.room, len(json.dumps(outputs)))
            self.add([run, outputs])
            del _UNSAVED[slot.key]
            slot.clear()

    def recover(self) -> None:
        """Take in the runs that ended and never reached the file."""
        for run in range(len(self.rows)):
            if run not in self.finished and (slot := self.slot(run)):
                outputs = _UNSAVED.get(slot.key) or slot.outputs()
                if outputs and self.is_held:
                    self.keep(run, outputs)
                elif outputs:
                    self.finished[run] = outputs

    def _read(self) -> None:
        if self.path is None:
            return
        try:
            text = self.path.read_text(encoding="ascii", errors="replace")
        except FileNotFoundError:
            text = ""
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}. Check the path.") from None
        self.finished, self.entries, self.damaged, self._id = {}, [], 0, None
        if not text:
            return
        first, *lines = text.split("\n")
        header = {}
        with suppress(ValueError):
            # Whatever follows it is ignored: two processes that started together could each write one.
            header = json.JSONDecoder().raw_decode(first)[0]
        self._check(header if isinstance(header, dict) else {})
        self._id = header.get("id", "")
        for line in filter(None, lines):
            try:
                if isinstance(entry := json.loads(line), dict):
                    self.entries.append(entry)
                else:
                    run, outputs = entry
                    self.finished[int(run)] = [Output(*output) for output in outputs]
                    self.room = max(self.room, len(line))
            except (ValueError, TypeError):
                self.damaged += 1

    def _append(self, text: str) -> None:
        if self.path is None:
            return
        size = None
        try:
            with self.path.open("a", encoding="ascii", newline="") as file:
                size = file.tell()
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            if size is not None:
                with suppress(OSError):
                    os.truncate(self.path, size)
            raise cannot_write(self.path, error.strerror) from None


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def fingerprint(rows: list[Row]) -> str:
    """Hash the cells in a spelling that survives a trip through a file and a reordering of the columns."""

    def spelt(value: ArrayLike) -> list[str]:
        return ["" if is_blank(cell) else level_key(cell) for cell in np.ravel(value)]

    cells = [{name: spelt(value) for name, value in row.items()} for row in rows]
    return hashlib.sha256(json.dumps(cells, sort_keys=True).encode()).hexdigest()
