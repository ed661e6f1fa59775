"""The command `bayesfgp`. Each command imports what it needs when it runs, so that `--help` is quick."""

import codecs
import io
import os
import sys
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer
from typer import Option

from bayesfgp.output.cli import (
    calibrate,
    demo,
    design,
    emulate,
    history,
    optimize,
    reading,
    report,
    risk,
    sensitivity,
    study,
    warm,
)
from bayesfgp.support.errors import EmulatorWarning, InputError
from bayesfgp.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    reading.inspect,
    emulate.fit,
    emulate.predict,
    emulate.summary,
    emulate.validate,
    sensitivity.sobol,
    sensitivity.shapley,
    risk.probability,
    calibrate.calibrate,
    history.match,
    design.design,
    optimize.optimize,
    optimize.pareto,
    optimize.suggest,
    study.study,
    report.report,
    report.export,
    demo.demo,
    warm.warm,
):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"bayesfgp {__version__}")
        raise typer.Exit


Version = Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")]


@app.callback()
def _root(version: Version = False) -> None:
    """Bayesian emulators for computer experiments."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    typer.echo(f"Warning: {message}", err=True)


def _stand_ins(error: UnicodeError) -> tuple[str, int]:
    """For characters that the output's encoding lacks, as a Windows code page does. A Greek letter gets its name."""
    assert isinstance(error, UnicodeEncodeError)
    signs, texts = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "x", "²": "^2"}, []
    for one in error.object[error.start : error.end]:
        name = unicodedata.name(one, "").lower()
        texts.append(name.split()[-1] if name.startswith("greek") else signs.get(one, ascii(one)[1:-1]))
    return "".join(texts), error.end


codecs.register_error("bayesfgp", _stand_ins)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends it with one message and the exit status 1."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bayesfgp")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("always", EmulatorWarning)
        try:
            app(arguments, prog_name="bayesfgp")
        except (InputError, MemoryError) as error:
            message = str(error) or "out of memory. Use fewer runs, outputs or points."
            typer.echo(f"Error: {message}", err=True)
            sys.exit(1)
        except BrokenPipeError:  # as after `| head`; Python must not flush the dead stream at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
