"""Run a simulator over a design."""

import uuid
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.table import read_inputs
from bayesfgp.data.space.curves import column_groups
from bayesfgp.study.checkpoint import Checkpoint
from bayesfgp.study.results import Output, read_result, tabulate
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing
from bayesfgp.support.types import PathLike, TableLike

Simulator = Callable[[dict[str, Any]], object]
Outcome = list[Output] | str
"""A run's outputs, or why it has none."""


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
    simulator : callable
        Takes a dict from the name of each input to its value. The columns ``f[0]``, ``f[1]``, ... of a curve
        come as one array ``f``, and a nested input is NaN outside its branch. It returns a number, a vector,
        a curve (a pandas Series indexed by time or place), or a dict of those.
    table : DataFrame, array or path
        The design, one row a run.
    executor : concurrent.futures.Executor, optional
        Where to make the runs. By default they are made here, one after another. It is not shut down.
    checkpoint : path, optional
        A file to which each run is added as it ends. Runs found in it are not made again; failed ones are.
        It is tied to the table, not to the simulator: delete it after changing the simulator.

    Returns
    -------
    DataFrame of shape (runs, outputs)
        With the index of `table`. A run that raises an exception or gives no finite number is a row of NaN
        and is warned of; ``attrs["failures"]`` maps the label of each such run to its error.

    Raises
    ------
    InputError
        If every run fails, or the checkpoint belongs to another table.

    Examples
    --------
    >>> bf.design.run(lambda inputs: inputs["load"] ** 2, {"load": [1, 2, 3]})["y"].tolist()
    [1.0, 4.0, 9.0]
    """
    if not callable(simulator):
        raise InputError(
            f"The simulator must be a function of one dict of inputs, but got {simulator!r:.60}."
        )
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"`executor` must be a concurrent.futures.Executor, but got {executor!r:.60}. "
            "For a Dask client, pass client.get_executor()."
        )
    frame = read_inputs(table)
    if frame.empty:
        raise InputError("The design is empty. Give a table with one row a run.")
    rows = _rows(frame)
    store = None if checkpoint is None else Checkpoint(checkpoint, rows)
    finished = dict(store.finished) if store else {}
    pending = {position: row for position, row in enumerate(rows) if position not in finished}

    errors = {}
    with closing(_outcomes(simulator, pending, executor)) as outcomes:
        for position, outcome in outcomes:
            if isinstance(outcome, str):
                errors[position] = outcome
                continue
            finished[position] = outcome
            if store:
                store.add(position, outcome)

    labels = frame.index.tolist()
    failures = {labels[position]: errors[position] for position in sorted(errors)}
    if not finished:
        raise InputError(
            f"All {len(rows)} runs failed, the first with {errors[0]}. The simulator is called with one "
            f"dict, whose keys are {listing(rows[0])}."
        )
    if failures:
        warn(
            f"{len(errors)} of {len(rows)} runs failed and are NaN: {listing(failures)}. The first failed "
            f"with {errors[min(errors)]}. Every error is in the result's attrs['failures']."
        )
    outputs = tabulate(finished, len(rows)).set_axis(frame.index)
    outputs.attrs["failures"] = failures
    return outputs


def _rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows = frame.to_dict("records")
    for name, group in column_groups(list(frame.columns), "[]").items():
        if name not in frame.columns and sorted(group.values()) == list(range(len(group))):
            for row in rows:
                row[name] = np.array([row.pop(column) for column in sorted(group, key=group.__getitem__)])
    return rows


def _outcomes(
    simulator: Simulator, pending: dict[int, dict[str, Any]], executor: Executor | None
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each run as it ends. If the caller stops early, runs that have not started are called off."""
    if executor is None:
        yield from ((position, _attempt(simulator, row)) for position, row in pending.items())
        return
    futures: dict[Future[Outcome], int] = {}
    try:
        for position, row in pending.items():
            try:
                futures[executor.submit(_attempt, simulator, row, uuid.uuid4().hex)] = position
            except BrokenExecutor as error:
                yield position, _describe(error)
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # a lost worker, or a simulator that cannot be sent
                outcome = _describe(error)
            yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()


def _attempt(simulator: Simulator, row: dict[str, Any], _ticket: str = "") -> Outcome:
    """Make one run. Errors travel back as text, because an exception that cannot be pickled breaks a pool.

    Dask makes equal calls only once. A ticket of its own keeps each replicate a run of its own.
    """
    try:
        return read_result(simulator(dict(row)))
    except (Exception, SystemExit) as error:
        return _describe(error)


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".rstrip(".: ")
