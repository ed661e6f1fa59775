"""The command that writes a report."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bayesfgp.output.cli import common, distributions, risk
from bayesfgp.support.errors import InputError


def report(
    model: Annotated[
        Path, Argument(metavar="MODEL", help="A model written by `fit`, `calibrate` or `match`.")
    ],
    output: Annotated[Path | None, common.output_option("HTML", "By default, MODEL ending in .html.")] = None,
    title: Annotated[str | None, Option(help="The page's heading.")] = None,
    draws: Annotated[int | None, Option(help="Use only so many of the emulator's draws, for speed.")] = None,
    event: Annotated[list[str] | None, Option(help="Also give this event's probability. Repeatable.")] = None,
    vary: distributions.Vary = None,
    table: distributions.Table = None,
    correlation: distributions.Correlation = None,
    noise: risk.Noise = False,
    cores: common.Cores = None,
) -> None:
    """Write one HTML page about an emulator, calibration or history match, for readers who are not statisticians."""
    from bayesfgp.api import load
    from bayesfgp.emulator import Emulator

    output = output or model.parent / f"{model.stem}.html"
    common.check_output(output, model, table, correlation)
    if not event and (vary or table or correlation or noise):
        raise InputError("--vary, --table, --correlation and --noise describe an --event. Give one.")
    source = common.open_emulator(model) if event else load(model)
    if isinstance(source, Emulator):
        given = distributions.read(source.space, vary, table)
        risks = [source.probability(one, given, correlation=correlation, noise=noise) for one in event or ()]
        source.report(output, title=title, draws=draws, risks=risks)
    else:
        source.report(output, title=title, draws=draws)
    typer.echo(f"Wrote {output}", err=output.is_char_device() or output.is_fifo())
