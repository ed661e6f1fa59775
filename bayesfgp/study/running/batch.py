"""Run a simulator over a design."""

from concurrent.futures import Executor
from pathlib import Path

import pandas as pd

from bayesfgp.data.files.table import read_inputs
from bayesfgp.study.running.attempt import Row, Simulator
from bayesfgp.study.running.command import Command
from bayesfgp.study.running.journal import Entry, Journal, fingerprint
from bayesfgp.study.running.making import Making, check_simulator, rows_of
from bayesfgp.study.running.results import tabulate
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing
from bayesfgp.support.types import PathLike, TableLike

_FORMAT = "bayesfgp runs 1"


def run(
    simulator: Simulator,
    table: TableLike,
    *,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> pd.DataFrame:
    """Call a simulator once for each row of a design, and gather its outputs for `bayesfgp.fit`.

    Parameters
    ----------
    simulator : callable or Command
        Takes a dict from the name of each input to its value. The columns ``f[0]``, ``f[1]``, ... of a curve
        come as one array ``f``, and a nested input is NaN outside its branch. It returns a number, a vector,
        a curve (a pandas Series indexed by time or place), or a dict of those. Text beside them is kept in
        ``attrs["text"]``.
    table : DataFrame, array or path
        The design, one row a run.
    executor : concurrent.futures.Executor, optional
        Where to make the runs. By default they are made here, one after another. It is not shut down.
    checkpoint : path, optional
        A file to which each run is added as it ends. Runs found in it are not made again; failed ones are.
        It is tied to the table, not to the simulator: delete it after changing the simulator. The runs of
        a `Command` get their folders beside it, in ``<checkpoint>.runs``.

    Returns
    -------
    DataFrame of shape (runs, outputs)
        With the index of `table`. A run that raises an exception or gives no finite number is a row of NaN
        and is warned of; ``attrs["failures"]`` maps the label of each such run to its error.

    Raises
    ------
    InputError
        If every run fails, the first to end cannot be read, or the checkpoint is in use or of another table.

    Examples
    --------
    >>> bf.design.run(lambda inputs: inputs["load"] ** 2, {"load": [1, 2, 3]})["y"].tolist()
    [1.0, 4.0, 9.0]
    """
    frame = read_inputs(table)
    check_simulator(simulator, frame.columns, executor)
    if frame.empty:
        raise InputError("The design is empty. Give a table with one row a run.")
    rows = rows_of(frame)
    positions, journal = range(len(rows)), _journal(checkpoint, rows)
    errors: dict[int, str] = {}
    with journal.held():
        journal.recover()
        if journal.damaged and not journal.finished.keys() >= set(positions):
            warn(
                f"{journal.damaged} entries of {checkpoint} are incomplete. Runs without a whole entry are made again."
            )
        making = Making(journal, simulator, executor)
        making.on_failure = errors.__setitem__
        making.make(positions)
    finished = {
        position: journal.finished[position] for position in positions if position in journal.finished
    }
    errors = {
        position: errors.get(position, str(making.broken))
        for position in positions
        if position not in finished
    }
    if not finished:
        keys = f" The simulator is called with one dict, whose keys are {listing(rows[0])}."
        raise InputError(
            f"All {len(rows)} runs failed, the first with: {errors[0]}.{'' if isinstance(simulator, Command) else keys}"
        )

    outputs, unusable = tabulate(finished, len(rows), one_grid=isinstance(simulator, Command))
    labels, errors = frame.index.tolist(), errors | unusable
    failures = {labels[position]: errors[position] for position in sorted(errors)}
    if failures:
        warn(
            f"{len(errors)} of {len(rows)} runs failed and are NaN: {listing(failures)}. The first failed "
            f"with: {errors[min(errors)]}. Every error is in the result's attrs['failures']."
        )
    if not isinstance(simulator, Command):  # whose notes are of reading files, and are for `fit` to show
        for note in outputs.attrs.get("notes", ()):
            warn(note)
    outputs = outputs.set_axis(frame.index)
    outputs.attrs["failures"] = failures
    for name, texts in outputs.attrs.get("text", {}).items():
        outputs.attrs["text"][name] = {labels[position]: text for position, text in texts.items()}
    return outputs


def _journal(checkpoint: PathLike | None, rows: list[Row]) -> Journal:
    header = {} if checkpoint is None else {"format": _FORMAT, "design": fingerprint(rows)}

    def check(found: Entry) -> None:
        if any(found.get(key) != value for key, value in header.items()):
            is_ours = found.get("format") == _FORMAT
            raise InputError(
                f"{checkpoint} {'holds the runs of a different design' if is_ours else 'is not a checkpoint'}, and "
                "was left as it is. Name another file, or to resume, pass the table that started it (a design is "
                "repeated only if its seed is given)."
            )

    # The path is settled now, since a simulator may change the working folder.
    path = None if checkpoint is None else Path(checkpoint).expanduser().resolve()
    journal = Journal(path, path and Path(f"{path}.runs"), header, check)
    journal.rows = rows
    return journal
