"""The commands that hand a model on: as a report, or as a file that runs anywhere."""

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
    focus: Annotated[
        list[str] | None, Option(metavar="NAMES", help="The inputs and outputs that lead.")
    ] = None,
    author: Annotated[str | None, Option(help="Who made the study.")] = None,
    purpose: Annotated[str | None, Option(help="What it is for.")] = None,
    remark: Annotated[list[str] | None, Option(help="A paragraph of your own. Repeatable.")] = None,
    tables: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also save each table as CSV there.")
    ] = None,
    rival: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Another calibration, to rank this one against. Repeatable."),
    ] = None,
    event: Annotated[list[str] | None, Option(help="Also give this event's probability. Repeatable.")] = None,
    vary: distributions.Vary = None,
    table: distributions.Table = None,
    correlation: distributions.Correlation = None,
    noise: risk.Noise = False,
    cores: common.Cores = None,
) -> None:
    """Write one HTML page about an emulator, calibration or history match, for readers who are not statisticians."""
    from bayesfgp.api import load
    from bayesfgp.calibrated import Calibration
    from bayesfgp.emulator import Emulator

    output = output or model.parent / f"{model.stem}.html"
    common.check_output(output, model, table, correlation, *rival or (), kind="report")
    if not event and (vary or table or correlation or noise):
        raise InputError("--vary, --table, --correlation and --noise describe an --event. Give one.")
    source = common.open_emulator(model) if event else load(model)
    text = common.given(author=author, purpose=purpose, remarks=remark)
    options = common.given(
        title=title, draws=draws, focus=common.split_names(focus), text=text, tables=tables
    )
    if isinstance(source, Emulator):
        given = distributions.read(source.space, vary, table)
        options["risks"] = [
            source.probability(one, given, correlation=correlation, noise=noise) for one in event or ()
        ]
    if rival and not isinstance(source, Calibration):
        raise InputError(f"--rival is for a calibration, and {model} holds none.")
    if rival:
        is_distinct = len({path.stem for path in rival}) == len(rival)
        options["rivals"] = {path.stem if is_distinct else str(path): load(path) for path in rival}
    source.report(output, **options)
    typer.echo(f"Wrote {output}", err=output.is_char_device() or output.is_fifo())


def export(
    model: Annotated[Path, Argument(metavar="MODEL", help="A model written by `fit` or `calibrate`.")],
    output: Annotated[Path, common.output_option("FILE", "Ending in .onnx, or in .py for NumPy.")],
    level: common.Level = 0.95,
    noise: Annotated[bool, Option(help="Whether an emulator's band includes the simulator's noise.")] = True,
    draws: Annotated[int | None, Option(help="Keep at most so many draws, for a smaller file.")] = None,
    experiment: Annotated[str | None, Option(help="Whose reality, if a calibration has several.")] = None,
    cores: common.Cores = None,
) -> None:
    """Write a model's mean, sd and band as a file that needs only onnxruntime, or only NumPy."""
    from bayesfgp.api import load
    from bayesfgp.calibrated import Calibration
    from bayesfgp.emulator import Emulator

    common.check_output(output, model, kind=None)
    source = load(model)
    if isinstance(source, Calibration) and noise:
        result = source.export(output, level=level, draws=draws, experiment=experiment)
    elif isinstance(source, Emulator) and experiment is None:
        result = source.export(output, level=level, draws=draws, noise=noise)
    else:
        raise InputError(
            "`export` takes an emulator, with or without --no-noise; or a calibration, with or without --experiment. "
            f"{model} is not that. For a history match, export the emulator that it was made from."
        )
    common.print_text(str(result))
