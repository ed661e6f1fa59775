"""One try at one run, where it is made. Its result is put on disk there, in case whoever asked for it has died."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bayesfgp.study.running.command import Command
from bayesfgp.study.running.locks import Taken, lock
from bayesfgp.study.running.outcomes import (
    Blocked,
    CalledOff,
    Lost,
    Output,
    RunFailed,
    Unreadable,
    cannot_write,
    describe,
    is_full_disk,
)
from bayesfgp.study.running.results import read_result

Row = dict[str, Any]
Simulator = Callable[[Row], object]
Outcome = list[Output] | Exception
"""A run's outputs, or one of the exceptions in `outcomes`, which hold only text."""


class Slot(NamedTuple):
    """Where a run is kept: its `folder`, and beside that a receipt, which holds its outputs until the journal does.

    The `key` tells it from a run of the same number in an earlier study.
    """

    folder: Path
    key: str

    @property
    def receipt(self) -> Path:
        return self.folder.with_suffix(".json")

    def outputs(self) -> list[Output] | None:
        """What the receipt holds, if it is whole and is this run's."""
        with suppress(OSError, ValueError, TypeError):
            key, outputs = json.loads(self.receipt.read_bytes())
            if key == self.key:
                return [Output(*output) for output in outputs]
        return None

    def clear(self) -> None:
        with suppress(OSError):
            self.receipt.unlink()


class Ticket(NamedTuple):
    """What a worker is told beside the inputs.

    Attributes
    ----------
    name : str
        Different for every try. Dask makes equal calls only once, and a replicate must be a run of its own.
    slot, permit : optional
        A run starts only while the file `permit` exists. That calls off the runs that a pool has already handed out.
    room : int
        Bytes to set aside for the receipt before the run, so that it can be written even if the disk then fills.
    is_trial : bool
        Whether no run has been read yet, so that one which cannot be read is to call off the others.
    afresh : bool
        Whether to run a program again even though it ended well before.
    """

    name: str
    slot: Slot | None
    permit: Path | None
    room: int
    is_trial: bool
    afresh: bool


def attempt(simulator: Simulator, row: Row, ticket: Ticket) -> Outcome:
    """Make one run, unless an earlier try has made it or is still at it."""
    slot, permit = ticket.slot, ticket.permit
    if slot is None or permit is None:
        return _simulate(simulator, row, ticket)
    if not slot.folder.parent.is_dir():
        if isinstance(simulator, Command):
            return Blocked(
                f"A worker cannot see {slot.folder.parent}. Keep the runs on a disk that all of them share"
            )
        return _simulate(simulator, row, ticket)
    try:
        with lock(slot.folder.with_suffix(".lock"), waits=permit.exists):
            if outputs := slot.outputs():
                return outputs
            if not permit.exists():
                return CalledOff()
            slot.receipt.write_bytes(b" " * ticket.room)
            outcome = _simulate(simulator, row, ticket)
            # A failure gets no receipt. Whatever killed the caller may have caused it.
            if isinstance(outcome, list):
                with suppress(OSError), slot.receipt.open("r+b") as file:
                    file.write(json.dumps([slot.key, outcome]).encode())
            elif isinstance(outcome, Blocked) or (ticket.is_trial and type(outcome) is Unreadable):
                with suppress(OSError):
                    permit.unlink()
            return outcome
    except Taken:
        return CalledOff()
    except OSError as error:
        return cannot_write(slot.receipt, error.strerror)


def _simulate(simulator: Simulator, row: Row, ticket: Ticket) -> Outcome:
    try:
        if isinstance(simulator, Command):
            folder, key = ticket.slot or (None, "")
            return simulator.make(row, folder, key, ticket.afresh)
        return read_result(simulator(dict(row)))
    except (Exception, SystemExit) as error:
        if is_full_disk(error):
            return Blocked(f"The disk is full ({describe(error)}). Free some space, and call again.")
        if isinstance(error, Blocked | Lost | Unreadable):
            return type(error)(str(error))
        return RunFailed(describe(error))
