"""Hand runs to an executor, and keep each as it ends, whatever else happens."""

import os
import pickle
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue

import numpy as np
import pandas as pd

from bayesfgp.data.space.curves import column_groups
from bayesfgp.study.running.attempt import Outcome, Row, Simulator, Ticket, attempt
from bayesfgp.study.running.command import Command, stop_program
from bayesfgp.study.running.journal import Journal
from bayesfgp.study.running.outcomes import (
    Blocked,
    CalledOff,
    Lost,
    RunFailed,
    StillUnreadable,
    Unreadable,
    cannot_write,
    describe,
)
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count

# A run that is lost so often has failed. The first loss may be a neighbour's fault, and the second bad luck.
_MOST_LOSSES = 3
_PAUSE = 0.5  # seconds of one wait: on Windows, Ctrl-C cannot break into it
_LEAST_ROOM = 256  # bytes for a receipt before any is known. A disk gives a whole block, of some 4,000
# What a future raises when the simulator cannot be sent to a worker, or rebuilt there.
_UNSENDABLE = (pickle.PickleError, AttributeError, TypeError, ImportError)
_MEND = (
    " Mend `outputs` and call again: this run will be read, and not made again. If the program merely failed at "
    "these inputs, just call again."
)
_MEND_AND_KEEP = (
    " Mend `outputs`. If the program merely failed at these inputs, give a checkpoint, and call twice."
)


def check_simulator(simulator: object, names: Iterable[str], executor: object) -> None:
    """Raise what can be known before any run. `names` are the columns of the inputs."""
    if not callable(simulator):
        raise InputError(
            f"The simulator must be a function of one dict of inputs, or a bf.Command, but got {simulator!r:.60}."
        )
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"`executor` must be a concurrent.futures.Executor, but got {executor!r:.60}. "
            "For a Dask client, pass client.get_executor()."
        )
    if isinstance(simulator, Command):
        simulator.check(names)


def rows_of(frame: pd.DataFrame) -> list[Row]:
    """What the simulator is given for each run."""
    rows = frame.to_dict("records")
    for name, group in column_groups(list(frame.columns), "[]").items():
        if name not in frame.columns and sorted(group.values()) == list(range(len(group))):
            for row in rows:
                row[name] = np.array([row.pop(column) for column in sorted(group, key=group.__getitem__)])
    return rows


class Making:
    """One call's runs. Those that finish go to the journal, which must be held. The rest are told of.

    Attributes
    ----------
    on_failure : callable
        Is given each run that failed, and why. It may raise, to stop the others.
    on_loss : callable
        Is given each run that was under way when a worker was lost.
    on_end : callable
        Is called when a run has finished or failed.
    losses : Counter
        How often each run has been lost. Those that have are made last and alone, to see which is to blame.
    broken : str or None
        Why the executor takes no more runs.
    """

    def __init__(self, journal: Journal, simulator: Simulator, executor: Executor | None) -> None:
        self.journal, self.simulator, self.executor = journal, simulator, executor
        self.on_failure: Callable[[int, str], None] = lambda run, text: None
        self.on_loss: Callable[[int], None] = lambda run: None
        self.on_end: Callable[[], None] = lambda: None
        self.losses: Counter[int] = Counter()
        self.broken: str | None = None
        self._failed: set[int] = set()
        self._unreadable: set[int] = set()

    def make(self, runs: Sequence[int]) -> None:
        """Go on until each has finished or failed, or the executor is broken."""
        with _back_in_the_working_folder():
            while not self.broken and (wave := self._next_wave(runs)):
                with self._permit() as permit:
                    if self.executor is None:
                        for run in wave:
                            self._take(run, attempt(*self._task(run, permit)))
                    else:
                        self._hand_out(self.executor, wave, permit)

    def _next_wave(self, runs: Sequence[int]) -> list[int]:
        left = [run for run in runs if run not in self.journal.finished and run not in self._failed]
        # A folder that still cannot be read is run again only when other runs have shown that reading works, or when
        # there are no others.
        doubtful = set() if self.journal.finished else self._unreadable
        return [run for run in left if not self.losses[run] and run not in doubtful] or left[:1]

    @contextmanager
    def _permit(self) -> Iterator[Path | None]:
        if (folder := self.journal.folder) is None:
            yield None
            return
        permit = folder / f".permit-{uuid.uuid4().hex}"
        try:
            for old in folder.glob(".permit-*"):  # of a call that was killed
                old.unlink(missing_ok=True)
            permit.touch()
        except OSError as error:
            raise cannot_write(folder, error.strerror) from None
        try:
            yield permit
        finally:
            permit.unlink(missing_ok=True)

    def _task(self, run: int, permit: Path | None) -> tuple[Simulator, Row, Ticket]:
        journal = self.journal
        room = 2 * journal.room + _LEAST_ROOM  # runs that take their own steps differ in size
        is_trial, afresh = not journal.finished, run in self._unreadable
        ticket = Ticket(uuid.uuid4().hex, journal.slot(run), permit, room, is_trial, afresh)
        return self.simulator, journal.rows[run], ticket

    def _hand_out(self, executor: Executor, runs: list[int], permit: Path | None) -> None:
        futures: dict[Future[Outcome], int] = {}
        ended: SimpleQueue[Future[Outcome]] = SimpleQueue()
        given_up: dict[int, Outcome] = {}
        were_called_off = 0
        try:
            for run in runs:
                try:
                    future = executor.submit(attempt, *self._task(run, permit))
                except _UNSENDABLE as error:
                    self._take(run, RunFailed(describe(error)))
                    continue
                except Exception as error:
                    self.broken = describe(error)
                    break
                futures[future] = run
                future.add_done_callback(ended.put)
            while futures:
                try:
                    future = ended.get(timeout=_PAUSE)
                except Empty:
                    continue
                outcome = _outcome(future)
                were_called_off += isinstance(outcome, CalledOff)
                if future.cancelled() or isinstance(future.exception(), BrokenExecutor):
                    given_up[futures[future]] = outcome
                else:
                    self._take(futures[future], outcome)
                del futures[future]
        except BaseException as error:
            self._wind_up(futures, permit, is_interrupt=not isinstance(error, Exception))
            raise
        if were_called_off == len(runs):
            raise Blocked(
                f"The workers have another {self.journal.folder}. Keep the runs on a disk that all share."
            )
        # A broken pool gives up even the runs that were waiting. Those that had started have room for a receipt.
        lost = [run for run in runs if run in given_up]
        started = [run for run in lost if (slot := self.journal.slot(run)) and slot.receipt.exists()]
        for run in started or lost[:1]:
            self._take(run, given_up[run])

    def _take(self, run: int, outcome: Outcome) -> None:
        slot = self.journal.slot(run)
        if slot and isinstance(outcome, Exception):
            outcome = slot.outputs() or outcome  # a worker may die after its run has finished
        if isinstance(outcome, list):
            self.journal.keep(run, outcome)
            self.on_end()
            return
        if slot and not isinstance(outcome, CalledOff):
            slot.clear()
        if isinstance(outcome, Blocked):
            raise outcome
        if isinstance(outcome, StillUnreadable):
            self._unreadable.add(run)
        elif isinstance(outcome, Unreadable) and not self.journal.finished:
            cure = "" if not isinstance(self.simulator, Command) else _MEND if slot else _MEND_AND_KEEP
            raise InputError(
                f"{describe(outcome)}. No run has been read yet, so the others were called off.{cure}"
            )
        elif isinstance(outcome, Lost):
            self.losses[run] += 1
            self.on_loss(run)
            if self.losses[run] >= _MOST_LOSSES:
                self._fail(run, f"It was lost {self.losses[run]} times, at last with {describe(outcome)}")
        elif not isinstance(outcome, CalledOff):
            self._fail(run, describe(outcome))

    def _fail(self, run: int, text: str) -> None:
        self._failed.add(run)
        self.on_end()
        self.on_failure(run, text)

    def _wind_up(self, futures: dict[Future[Outcome], int], permit: Path | None, is_interrupt: bool) -> None:
        """Call off the runs that wait, and keep those that finish. An interrupt also ends the programs under way.

        Failures go unrecorded from here on, since the cause of the stop may be theirs too.
        """
        if permit:
            with suppress(OSError):
                permit.unlink()
        stops = is_interrupt and isinstance(self.simulator, Command)
        slots = {future: slot for future, run in futures.items() if (slot := self.journal.slot(run))}
        left = {future for future in futures if not future.cancel()}
        is_told = False
        while True:
            for slot in slots.values() if stops else ():
                stop_program(slot.folder)
            done, left = wait(left, _PAUSE)
            for future in done:
                outcome = None if future.exception() else future.result()
                if isinstance(outcome, list) and futures[future] not in self.journal.finished:
                    with suppress(Blocked):  # it stays in its receipt, or in memory
                        self.journal.keep(futures[future], outcome)
            # A run that will leave a receipt here need not be waited for.
            if all(not stops and future in slots and slots[future].receipt.exists() for future in left):
                return
            if not is_told:
                print(
                    f"Waiting for {count(len(left), 'run')} under way. Ctrl-C stops waiting.", file=sys.stderr
                )
                is_told = True


@contextmanager
def _back_in_the_working_folder() -> Iterator[None]:
    """Wrappers of solvers often leave it."""
    home = None
    with suppress(OSError):  # it may have been removed
        home = os.getcwd()
    try:
        yield
    finally:
        with suppress(OSError):
            os.chdir(home or os.curdir)


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except _UNSENDABLE as error:
        return RunFailed(describe(error))
    except Exception as error:
        return Lost(describe(error))
