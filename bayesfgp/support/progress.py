"""A progress bar on standard error, shown only to a person: in a terminal or a notebook."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib.util import find_spec


@cache
def announce_compiling() -> None:
    """Say once, in a terminal, what the wait is."""
    if sys.stderr is not None and sys.stderr.isatty():
        sys.stderr.write(
            "Compiling for this machine, which takes up to a minute. Later runs find the result cached.\n"
        )


@contextmanager
def progress_bar(text: str, total: int | None, show: bool | None) -> Iterator[Callable[..., None]]:
    """Yield a function that advances the bar, by one step or by those given. With no `total` the bar only pulses.

    `show` is True, False, or None to show it in a terminal or a notebook with widgets. Once the block is left,
    as by Ctrl-C, the function raises, which stops any thread that is still at work and calls it.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console, over = Console(stderr=True), threading.Event()
    can_show = find_spec("ipywidgets") is not None if console.is_jupyter else console.is_terminal
    visible = can_show if show is None else show
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=show is None, refresh_per_second=4)
    task = bar.add_task(text, total=total)

    def advance(steps: int = 1) -> None:
        if over.is_set():
            raise InterruptedError
        bar.advance(task, steps)

    try:
        with bar if visible else nullcontext():
            yield advance
    finally:
        over.set()
