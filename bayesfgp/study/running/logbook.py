"""The growing record of a study: the runs that it planned, how each ended, and its own notes."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.runs.markers import as_markers
from bayesfgp.data.runs.pairing import Expected
from bayesfgp.study.running.attempt import Simulator
from bayesfgp.study.running.command import Command
from bayesfgp.study.running.journal import Entry, Journal
from bayesfgp.study.running.making import Making, check_simulator, rows_of
from bayesfgp.study.running.outcomes import cannot_write
from bayesfgp.study.running.results import tabulate
from bayesfgp.study.running.tables import NO_OPTIONS
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import count, listing
from bayesfgp.support.progress import progress_bar
from bayesfgp.support.types import PathLike

_FORMAT, _VERSION = "bayesfgp study", 1
# So many failures in a row, of kinds that no success has ever followed, are taken for a mistake. A simulator that
# fails in half its space starts so once in 256 studies.
_STREAK = 8
# Fewer will do for the errors that Python raises at a slip in the code.
_STREAK_OF_SLIPS = 3
_SLIP = re.compile(r"(Name|UnboundLocal|Attribute|Key|Type|Import|ModuleNotFound|Syntax|Pickling)Error\b")


class Logbook:
    """What `folder` holds, or with no folder, a record in memory. A folder of another `identity` is refused.

    Attributes
    ----------
    folder : Path or None
    notes : list of dict
    """

    def __init__(self, folder: PathLike | None, identity: Mapping[str, Any]) -> None:
        self.folder = None if folder is None else Path(folder).expanduser().resolve()
        self._identity = _as_json(identity)
        header = {"format": _FORMAT, "version": _VERSION, "identity": self._identity}
        path, runs = (self.folder and self.folder / name for name in ("logbook.jsonl", "runs"))
        self._journal = Journal(path, runs, header, self._check)
        self._cache: tuple[tuple[int, int], tuple[pd.DataFrame, dict[int, str]]] | None = None
        self._replay()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other processes out of the folder, and read it again. All writing is done inside."""
        if self._journal.is_held:
            yield
            return
        if self.folder:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise cannot_write(self.folder, error.strerror) from None
        with self._journal.held():
            if self.folder:
                self._replay()
            yield

    def plan(self, table: pd.DataFrame) -> None:
        """Record new runs, all or none."""
        if self._plans and set(table.columns) != set(self._plans[0].columns):
            raise InputError(
                f"The runs have the inputs {listing(self._plans[0])}, not {listing(table.columns)}."
            )
        if len(table):
            columns = [_stored(table[name]) for name in table]
            self._add({"plan": len(self._journal.rows), "columns": columns})

    def note(self, record: Mapping[str, Any]) -> None:
        """Add a record made of JSON's types, or NumPy's, to the `notes`."""
        self._add({"note": record})

    def make(self, simulator: Simulator, executor: Executor | None, progress: bool | None = None) -> None:
        """Make every planned run that has no outcome.

        Raises `InputError` if the failures look like a mistake, or the executor breaks. The runs are then left unmade.
        """
        assert self._journal.is_held
        if self._failures and not self._journal.finished:  # a call was interrupted before it could judge them
            self._add({"withdrawn": list(self._failures)})
        # After a stop, the runs that were never tried are the better test of whether anything works.
        runs = sorted(self.unmade, key=self._withdrawn.__contains__)
        if not runs:
            return
        check_simulator(simulator, self._plans[0].columns, executor)
        if isinstance(simulator, Command) and simulator.signature != self._signature:
            if self._signature and self._journal.finished:
                warn(
                    f"The command's arguments, templates or outputs have changed since {len(self._journal.finished)} "
                    f"runs in {self.folder} were made. If that changes the results, start again in another folder."
                )
            self._add({"command": simulator.signature})
        order = sorted(self._journal.finished.keys() | self._failures.keys()) + runs

        def on_failure(run: int, text: str) -> None:
            self._add({"failed": run, "error": text})
            self._stop_at_a_mistake(order)

        making = Making(self._journal, simulator, executor)
        making.losses, making.on_failure = self._losses.copy(), on_failure
        making.on_loss = lambda run: self._add({"lost": run})
        with progress_bar("Running the simulator", len(runs), progress, logged=True) as making.on_end:
            making.make(runs)
        if making.broken:
            raise InputError(
                f"The executor takes no more runs ({making.broken}), so {count(len(self.unmade), 'run')} went "
                "unmade. The finished ones are kept. Call again with a new executor."
            )

    @property
    def inputs(self) -> pd.DataFrame:
        """A row for each planned run."""
        return (pd.concat(self._plans) if self._plans else pd.DataFrame()).set_axis(self._index)

    @property
    def outputs(self) -> pd.DataFrame:
        """A row for each planned run, with NaN where it failed or is unmade."""
        return self._tabulated()[0].copy()

    def read_outputs(self, index: Any = None, missing: Any = None) -> pd.DataFrame:
        """The `outputs`, with the runs' files read under these options of `fit`, which must precede resampling."""
        return self._tabulate(Expected((), as_markers(missing), index=index))[0]

    @property
    def failures(self) -> dict[int, str]:
        """Why each failed run failed."""
        return dict(sorted((self._failures | self._tabulated()[1]).items()))

    @property
    def unmade(self) -> list[int]:
        """The runs that have neither finished nor failed."""
        return [run for run in self._index if run not in self._journal.finished and run not in self._failures]

    @property
    def _index(self) -> pd.RangeIndex:
        return pd.RangeIndex(len(self._journal.rows), name="run")

    def _tabulated(self) -> tuple[pd.DataFrame, dict[int, str]]:
        size = (len(self._journal.rows), len(self._journal.finished))
        if self._cache is None or self._cache[0] != size:
            self._cache = size, self._tabulate(NO_OPTIONS)
        return self._cache[1]

    def _tabulate(self, expected: Expected) -> tuple[pd.DataFrame, dict[int, str]]:
        table, unusable = tabulate(self._journal.finished, len(self._journal.rows), expected=expected)
        return table.set_axis(self._index), unusable

    def _stop_at_a_mistake(self, order: list[int]) -> None:
        """Withdraw the failures since the last success, and raise, if they look like no property of the simulator.

        They count in the `order` in which the runs were handed out, since failures tend to come back first.
        """
        finished, failures = self._journal.finished, self._failures
        last = max((k for k, run in enumerate(order) if run in finished), default=-1)
        usual = {_kind(failures[run]) for run in order[: last + 1] if run in failures}
        since = order[last + 1 :]
        odd = [run for run in since if run in failures and _kind(failures[run]) not in usual]
        ended = set(takewhile(failures.__contains__, since))
        streak = [run for run in odd if run in ended]
        slips = [run for run in streak if _SLIP.match(failures[run])]
        is_long = len(streak) >= _STREAK or len(slips) >= _STREAK_OF_SLIPS
        # Runs that fail again after a stop do not stop it again, or a study with truly bad luck could never go on.
        if (is_long and not self._withdrawn.issuperset(streak)) or len(streak) == len(order):
            cause = failures[(slips or streak)[0]]
            self._add({"withdrawn": odd})
            keys = f" The simulator is called with one dict, whose keys are {listing(self._journal.rows[0])}."
            raise InputError(
                f"{count(len(streak), 'run')} in a row failed, so the study stopped. The cause was: {cause}."
                f"{keys if slips else ''} These runs do not count, and will be made when you call again. If the "
                "simulator is right to fail there, just call again, or narrow the inputs' ranges."
            )

    def _check(self, header: Entry) -> None:
        if header.get("format") != _FORMAT:
            raise InputError(f"The logbook.jsonl in {self.folder} is not a study's. Name another folder.")
        if header.get("version") != _VERSION:
            raise InputError(
                f"The study in {self.folder} was written by a later bayesfgp. Upgrade to open it."
            )
        old, new = header.get("identity", {}), self._identity
        for key in sorted(old.keys() | new.keys()):
            was, now = (json.dumps(one.get(key), sort_keys=True) for one in (old, new))
            if was != now:
                raise InputError(
                    f"{self.folder} holds a different study, and was left as it is: it has {key} {was:.300}, where "
                    f"this one has {now:.300}. Name another folder, or to resume, give what started it."
                )

    def _add(self, entry: Entry) -> None:
        assert self._journal.is_held
        entry = _as_json(entry)
        self._journal.add(entry)
        self._apply(entry)

    def _replay(self) -> None:
        self.notes: list[dict[str, Any]] = []
        self._plans: list[pd.DataFrame] = []
        self._failures: dict[int, str] = {}
        self._withdrawn: set[int] = set()
        self._losses: Counter[int] = Counter()
        self._signature: str | None = None
        self._cache = None
        self._journal.rows = []
        for entry in self._journal.entries:
            self._apply(entry)
        if not self._journal.finished.keys() | self._failures.keys() <= set(self._index):
            raise self._damaged()
        self._journal.recover()
        self._failures = {
            run: text for run, text in self._failures.items() if run not in self._journal.finished
        }

    def _apply(self, entry: Entry) -> None:
        if "plan" in entry:
            if entry["plan"] != len(self._journal.rows):
                raise self._damaged()
            self._plans.append(
                table := pd.DataFrame({one["name"]: _restored(one) for one in entry["columns"]})
            )
            self._journal.rows += rows_of(table)
        elif "failed" in entry:
            self._failures[entry["failed"]] = entry["error"]
        elif "lost" in entry:
            self._losses[entry["lost"]] += 1
        elif "withdrawn" in entry:
            for run in entry["withdrawn"]:
                self._withdrawn.add(run)
                self._failures.pop(run, None)
                self._losses.pop(run, None)
        elif "command" in entry:
            self._signature = entry["command"]
        elif "note" in entry:
            self.notes.append(entry["note"])

    def _damaged(self) -> InputError:
        return InputError(
            f"{self._journal.path} is damaged: the inputs of some runs are missing from it. It was left as it is. "
            "Restore it from a copy, or name another folder."
        )


def _kind(error: str) -> str:
    """An error without the numbers and paths in it, which differ from run to run."""
    return re.sub(r"\S*[\d/\\]\S*", "", error)


def _as_json(value: Mapping[str, Any]) -> Entry:
    """The value as it will be read back."""

    def plain(item: object) -> object:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise InputError(f"A study cannot store {item!r:.60}. Give it as text or as a number.")

    return json.loads(json.dumps(dict(value), default=plain))


def _stored(column: pd.Series) -> Entry:
    """A column in JSON's types, which tell 1 from 1.0, True and "1"."""
    values = [None if cell is pd.NA else cell for cell in column.tolist()]
    stored = {"name": column.name, "dtype": str(column.dtype), "values": values}
    if isinstance(column.dtype, pd.CategoricalDtype):
        stored |= {"levels": column.cat.categories.tolist(), "ordered": bool(column.cat.ordered)}
    return stored


def _restored(stored: Entry) -> pd.Series:
    cells = pd.Series(
        [tuple(cell) if isinstance(cell, list) else cell for cell in stored["values"]], dtype=object
    )
    if "levels" in stored:
        return cells.astype(pd.CategoricalDtype(stored["levels"], stored["ordered"]))
    if stored["dtype"] == "str":  # the text of pandas 3. Under pandas 2, a NaN would become "nan"
        return cells.astype("str").where(cells.notna())
    return cells.astype(stored["dtype"])
