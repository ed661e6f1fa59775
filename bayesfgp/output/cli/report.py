"""The command that writes a report."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bayesfgp.output.cli import common


def report(
    model: Annotated[Path, Argument(metavar="MODEL", help="A model written by `fit` or `calibrate`.")],
    output: Annotated[Path | None, common.output_option("HTML", "By default, MODEL ending in .html.")] = None,
    title: Annotated[str | None, Option(help="The page's heading.")] = None,
    draws: Annotated[int | None, Option(help="Use only so many of the emulator's draws, for speed.")] = None,
    cores: common.Cores = None,
) -> None:
    """Write one HTML page about an emulator or a calibration, for readers who are not statisticians."""
    from bayesfgp.api import load

    output = output or model.parent / f"{model.stem}.html"
    common.check_output(output, model)
    load(model).report(output, title=title, draws=draws)
    typer.echo(f"Wrote {output}", err=output.is_char_device() or output.is_fifo())
