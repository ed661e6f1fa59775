"""Progress on standard error: a bar in a terminal or a notebook, and for long work a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from functools import cache
from importlib.util import find_spec

# Seconds before the first line in a log, so that quick work writes none, and between the later ones.
_FIRST_LINE, _NEXT_LINE = 10.0, 30.0


@cache
def announce_compiling() -> None:
    """Say once, in a terminal, what the wait is."""
    if sys.stderr is not None and sys.stderr.isatty():
        sys.stderr.write(
            "Compiling for this machine, which takes up to a minute. Later runs find the result cached.\n"
        )


def _line(text: str, done: float, total: float | None, seconds: float) -> str:
    line = f"{text}: {timedelta(seconds=round(seconds))} so far"
    if not total or not done:
        return line
    left = timedelta(seconds=round(seconds * max(total - done, 0) / done))
    return f"{line}, {min(done / total, 1):.0%} done, about {left} left"


@contextmanager
def progress_bar(
    text: str, total: int | None, show: bool | None, *, logged: bool = False
) -> Iterator[Callable[..., None]]:
    """Yield a function that advances the bar, by one step or by those given, and can revise its `total`.

    With no total the bar only pulses. `show` is True, False, or None to show it in a terminal or a notebook with
    widgets. Where no bar can be drawn, work that is `logged` writes lines instead. Once the block is left, as by
    Ctrl-C, the function raises, which stops any thread that is still at work and calls it.
    """
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeElapsedColumn,
        TimeRemainingColumn,
    )

    console, over = Console(stderr=True), threading.Event()
    can_show = find_spec("ipywidgets") is not None if console.is_jupyter else console.is_terminal
    in_lines = logged and not can_show and (show is None or show) and sys.stderr is not None
    visible = not in_lines and (can_show if show is None else show)
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=console, transient=show is None, refresh_per_second=4)
    task, start = bar.add_task(text, total=total), time.monotonic()
    due = 0.0 if show else _FIRST_LINE

    def advance(steps: int = 1, total: int | None = None) -> None:
        nonlocal due
        if over.is_set():
            raise InterruptedError
        bar.update(task, advance=steps, total=total)
        if in_lines and steps and (seconds := time.monotonic() - start) >= due:
            due = seconds + _NEXT_LINE
            print(
                _line(text, bar.tasks[0].completed, bar.tasks[0].total, seconds), file=sys.stderr, flush=True
            )

    try:
        with bar if visible else nullcontext():
            yield advance
    finally:
        over.set()
